//! What crosses a link. `docs/formats.md` gives the bytes.

use serde::{Deserialize, Serialize};
use waystation_schema::model::{Lane, Numbers, Origin, Piece, SeqRange, StreamId};
use waystation_schema::{Epoch, ParticipantKey, TopicName};

use crate::{EntityMessage, GatewayMessage, Scope};

/// The newest version of the protocol that this release speaks.
pub const VERSION: u32 = 1;

/// One message. `B` is a block of samples, which this crate never looks into.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Message<B> {
    /// The first message, in both directions.
    Join(Join),
    /// More topics that the sender wants.
    Want(Vec<Want>),
    /// Topics that the sender, a gateway, no longer wants.
    Unwant(Vec<TopicName>),
    /// A summary of the sender's last numbers, per topic.
    Digests(Vec<Digest>),
    /// The digests that answer this many `Join` and `Want` messages have all been sent.
    Digested(u64),
    /// Asks for the last numbers of topics whose digest differed.
    ListRequest(Vec<TopicName>),
    /// How far the sender has followed some streams.
    LastSampleNumbers(LastSampleNumbers),
    /// Asks for a stream's samples.
    TransferRequest(TransferRequest),
    /// Samples, or a gap.
    Transfer(Transfer<B>),
    /// Withdraws the request with this handle.
    Cancel(u32),
    /// The request with this handle, which was only for holes, has been answered in full.
    Done(u32),
    /// Lets the other end send this many more bytes of transfers.
    Credit(u64),
    /// Every TRANSIENT_LOCAL writer that the sender can reach.
    Presence(Vec<Reach>),
    /// Asks to be told who has these streams on disk.
    Watch(Vec<StreamId>),
    /// Who has watched streams on disk.
    Stored(Vec<Stored>),
    /// Something about other domains.
    Gateway(GatewayMessage),
    /// Something about participants, data writers and data readers.
    Entities(EntityMessage),
    /// Keeps an idle link alive.
    Heartbeat,
    /// The sender is closing the link, and why.
    Bye(Bye),
}

/// Who is at this end of a link.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Join {
    /// The newest protocol version that it speaks.
    pub version: u32,
    /// The oldest.
    pub min_version: u32,
    /// Its key.
    pub participant: ParticipantKey,
    /// Its present run.
    pub epoch: Epoch,
    /// Its name, for people.
    pub name: String,
    /// Its domain.
    pub domain: u32,
    /// Patterns of the topics that it wants.
    pub topics: Vec<String>,
    /// The credit that the other end starts with.
    pub window: u64,
    /// The silence after which it gives the link up, in milliseconds.
    pub timeout_ms: u64,
    /// The most bytes a second that either end is to send.
    pub bandwidth: Option<u64>,
    /// It takes only the topics that match every one of these lists of patterns.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub takes_only: Vec<Vec<String>>,
    /// Likewise for what it sends.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub sends_only: Vec<Vec<String>>,
    /// Whether this is a link between the gateways of two domains.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub gateway: bool,
    /// Whether it dialled, and will dial again under the same key after an outage or a restart.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub returns: bool,
}

/// A link's last message.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Bye {
    /// Why, for programs.
    pub code: ByeCode,
    /// Why, for people. Its words may change with any release.
    pub text: String,
}

/// Why a link is closed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum ByeCode {
    /// The sender is shutting down.
    Stopping,
    /// The sender dialled, and will not do so again.
    Leaving,
    /// The sender has not let the receiver join.
    Refused,
    /// Anything else, and any code of a newer release.
    #[serde(other)]
    Failed,
}

/// One topic that a node wants.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Want {
    /// The topic.
    pub topic: TopicName,
    /// How much of it.
    pub scope: Scope,
}

/// A hash of the last numbers of those streams of a topic that the receiver wants or wrote.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Digest {
    /// The topic.
    pub topic: TopicName,
    /// The hash.
    pub hash: u64,
}

/// The last numbers of some of a topic's streams.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct LastSampleNumbers {
    /// The topic.
    pub topic: TopicName,
    /// The streams.
    pub streams: Vec<StreamNumbers>,
    /// Whether this ends the answer to a `ListRequest`.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub ends_list: bool,
}

/// How far the sender has followed one stream.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct StreamNumbers {
    /// The stream's lane.
    pub lane: Lane,
    /// Its writer.
    pub participant: ParticipantKey,
    /// The writer's run.
    pub epoch: Epoch,
    /// The stream's first number.
    pub first: u64,
    /// The last that the sender knows.
    pub last: u64,
    /// Whether asking the sender for holes again may be worthwhile: it has filled one of its own,
    /// or dropped a damaged block that spoilt a transfer.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub refilled: bool,
}

impl StreamNumbers {
    pub(crate) fn new(stream: &StreamId, numbers: Numbers, refilled: bool) -> Self {
        let (Origin { participant, epoch }, Numbers { first, last }) = (stream.origin, numbers);
        Self { lane: stream.lane, participant, epoch, first, last, refilled }
    }

    pub(crate) fn parts(&self, topic: &TopicName) -> (StreamId, Numbers) {
        let origin = Origin { participant: self.participant, epoch: self.epoch };
        let stream = StreamId { topic: topic.clone(), lane: self.lane, origin };
        (stream, Numbers { first: self.first, last: self.last })
    }
}

/// Asks for a stream's samples.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct TransferRequest {
    /// The asker's name for this request. Transfers carry it in place of the stream's id.
    pub handle: u32,
    /// The stream.
    pub stream: StreamId,
    /// Everything from this number on, for as long as the link lasts.
    pub from: Option<u64>,
    /// Earlier numbers that the asker still misses.
    pub holes: Vec<SeqRange>,
    /// Whether a VOLATILE stream is to start from now, although the asker had some of it before.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub afresh: bool,
}

/// One step of the answer to a request: the paper's Transfer, or a Gap.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Transfer<B> {
    /// The request.
    pub handle: u32,
    /// The last number of the stream that the sender knows.
    pub last: u64,
    /// The credit that this uses up.
    pub cost: u32,
    /// The samples or the gap.
    pub piece: Piece<B>,
}

/// One node's word that it has samples on disk.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Stored {
    /// The stream.
    pub stream: StreamId,
    /// The node.
    pub holder: ParticipantKey,
    /// The numbers that it has stored, or knows to be superseded.
    pub ranges: Vec<SeqRange>,
}

/// How far away a writer is.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reach {
    /// The writer.
    pub origin: Origin,
    /// The links between it and the sender.
    pub hops: u8,
}

impl<B> Message<B> {
    /// The credit that it uses up.
    pub fn cost(&self) -> u64 {
        if let Self::Transfer(transfer) = self { transfer.cost.into() } else { 0 }
    }

    /// The same message with its transfer, if it has one, in another form.
    pub fn map_transfer<C, E>(
        self,
        convert: impl FnOnce(Piece<B>) -> Result<Piece<C>, E>,
    ) -> Result<Message<C>, E> {
        Ok(match self {
            Self::Transfer(Transfer { handle, last, cost, piece }) => {
                Message::Transfer(Transfer { handle, last, cost, piece: convert(piece)? })
            }
            Self::Join(join) => Message::Join(join),
            Self::Want(wants) => Message::Want(wants),
            Self::Unwant(topics) => Message::Unwant(topics),
            Self::Gateway(message) => Message::Gateway(message),
            Self::Digests(digests) => Message::Digests(digests),
            Self::Digested(count) => Message::Digested(count),
            Self::ListRequest(topics) => Message::ListRequest(topics),
            Self::LastSampleNumbers(numbers) => Message::LastSampleNumbers(numbers),
            Self::TransferRequest(request) => Message::TransferRequest(request),
            Self::Cancel(handle) => Message::Cancel(handle),
            Self::Done(handle) => Message::Done(handle),
            Self::Credit(bytes) => Message::Credit(bytes),
            Self::Presence(reaches) => Message::Presence(reaches),
            Self::Watch(streams) => Message::Watch(streams),
            Self::Stored(claims) => Message::Stored(claims),
            Self::Entities(message) => Message::Entities(message),
            Self::Heartbeat => Message::Heartbeat,
            Self::Bye(bye) => Message::Bye(bye),
        })
    }
}
