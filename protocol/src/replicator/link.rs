//! What a node knows about one link.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::convert::Infallible;
use std::time::Duration;

use foldhash::HashMap;
use waystation_schema::model::{Numbers, Origin, SeqSet, StreamId};
use waystation_schema::{ParticipantKey, TopicName};

use super::push::Pushes;
use crate::{Interest, Message};

/// The other end, once it has joined.
pub(super) struct Peer {
    pub origin: Origin,
    pub name: String,
    pub interest: Interest,
}

/// Whether a node with this identity and interest is told how far others have got in a stream.
pub(super) fn follows(origin: Origin, interest: &Interest, stream: &StreamId) -> bool {
    stream.origin.participant == origin.participant || interest.wants(stream)
}

/// The peer's numbers, where they are not this node's own. A link in step holds nothing.
#[derive(Default)]
pub(super) struct Differences {
    pub ahead: BTreeMap<StreamId, Numbers>,
    /// Only of streams that both ends follow.
    pub behind: BTreeMap<StreamId, u64>,
}

/// What is owed to the peer. These are sets, so a peer that does not read cannot grow them.
#[derive(Default)]
pub(super) struct Owed {
    pub digests: BTreeSet<TopicName>,
    /// The count of `Join` and `Want` messages to confirm after the digests.
    pub digested: Option<u64>,
    pub lists: BTreeSet<TopicName>,
    /// Each with whether a hole was filled.
    pub numbers: BTreeMap<StreamId, bool>,
    /// Last numbers that can wait for the next tick. Telling a VOLATILE stream's source of each
    /// sample would double the packets and delay the reader's answer.
    pub later: BTreeSet<StreamId>,
    pub credit: u64,
    pub presence: bool,
    pub watches: BTreeSet<StreamId>,
    /// Each with the holder to tell of.
    pub stored: BTreeSet<(StreamId, ParticipantKey)>,
}

#[derive(Default)]
pub(super) struct Link {
    pub peer: Option<Peer>,
    pub outbox: VecDeque<Message<Infallible>>,
    pub owed: Owed,
    pub differences: Differences,

    pub wants_sent: u64,
    pub wants_digested: u64,
    pub wants_received: u64,
    pub awaited_lists: BTreeSet<TopicName>,

    pub pushes: Pushes,
    /// The last numbers of VOLATILE streams when the peer first wanted them.
    pub baselines: BTreeMap<StreamId, u64>,

    /// This node's open requests.
    pub requests: HashMap<u32, StreamId>,
    pub next_handle: u32,
    /// The holes that the peer has already had its chance to fill.
    pub asked: BTreeMap<StreamId, SeqSet>,
    /// The TRANSIENT_LOCAL writers that the peer reaches, and in how many hops.
    pub reaches: BTreeMap<Origin, u8>,

    /// The longest that it may stay idle.
    pub heartbeat: Duration,
    pub opened_at: Duration,
    pub heard_at: Duration,
    pub sent_at: Duration,
    /// When a transfer last came, or was part-way in.
    pub busy_at: Duration,
}

impl Link {
    pub fn peer_follows(&self, stream: &StreamId) -> bool {
        self.peer.as_ref().is_some_and(|peer| follows(peer.origin, &peer.interest, stream))
    }

    /// Whether the peer has said what it holds of the topic.
    pub fn has_listed(&self, topic: &TopicName) -> bool {
        self.wants_digested == self.wants_sent && !self.awaited_lists.contains(topic)
    }

    /// The peer's last number of a stream in which this node's is `ours`, if it has any.
    pub fn peer_last(&self, stream: &StreamId, ours: u64) -> Option<u64> {
        let Differences { ahead, behind } = &self.differences;
        let differing =
            ahead.get(stream).map(|numbers| numbers.last).or(behind.get(stream).copied());
        differing.or(self.peer_follows(stream).then_some(ours))
    }
}
