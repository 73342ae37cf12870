//! What a node knows about one link.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::convert::Infallible;
use std::time::Duration;

use foldhash::HashMap;
use waystation_schema::model::{Numbers, Origin, SeqSet, StreamId};
use waystation_schema::{ParticipantKey, TopicName};

use super::crossing::{Border, Exchange};
use super::directory::Tidings;
use super::push::Pushes;
use super::stall::Debt;
use super::{Config, Role};
use crate::{Interest, Message, Permit};

/// The other end, once it has joined.
pub(super) struct Peer {
    pub origin: Origin,
    pub domain: u32,
    pub returns: bool,
    pub name: String,
    pub interest: Interest,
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
    pub role: Role,
    pub bandwidth: Option<u64>,
    pub returns: bool,
    pub permit: Permit,
    pub peer: Option<Peer>,
    /// `None` within a domain.
    pub border: Option<Border>,
    pub exchange: Exchange,
    pub tidings: Tidings,
    /// The streams that the peer watches.
    pub watch_count: usize,
    pub outbox: VecDeque<Message<Infallible>>,
    pub owed: Owed,
    pub differences: Differences,

    pub wants_sent: u64,
    pub wants_digested: u64,
    pub wants_received: u64,
    /// How many of those messages were the `Join` and the `Want`s that came with it.
    pub greetings: u64,
    /// The topics wanted since and not yet answered, each with the count at its `Want`.
    pub undigested: BTreeMap<TopicName, u64>,
    pub awaited_lists: BTreeSet<TopicName>,

    pub pushes: Pushes,
    /// The last numbers of VOLATILE streams when the peer first wanted them.
    pub baselines: BTreeMap<StreamId, u64>,

    /// This node's open requests.
    pub requests: HashMap<u32, StreamId>,
    pub next_handle: u32,
    /// How much may still be on its way for requests that were withdrawn.
    pub withdrawn_credit: u64,
    /// The holes that the peer has already had its chance to fill.
    pub asked: BTreeMap<StreamId, SeqSet>,
    /// The TRANSIENT_LOCAL writers that the peer reaches, and in how many hops.
    pub reaches: BTreeMap<Origin, u8>,

    /// The longest that it may stay idle.
    pub heartbeat: Duration,
    pub opened_at: Duration,
    pub heard_at: Duration,
    pub sent_at: Duration,
    /// When a transfer that was asked for last came, or a message was part-way in.
    pub busy_at: Duration,
    pub debt: Debt,
}

impl Link {
    /// Whether this node takes the stream over this link.
    pub fn wants(&self, config: &Config, stream: &StreamId) -> bool {
        let is_wanted = match &self.border {
            Some(border) => border.imports.contains_key(&stream.topic),
            None => config.interest.wants(stream),
        };
        is_wanted && self.permit.lets_in(&stream.topic)
    }

    pub fn peer_wants(&self, stream: &StreamId) -> bool {
        self.peer.as_ref().is_some_and(|peer| peer.interest.wants(stream))
            && self.permit.lets_out(&stream.topic)
    }

    /// Whether this node is told how far the peer has got in a stream: it wants it, or wrote it.
    pub fn follows(&self, config: &Config, stream: &StreamId) -> bool {
        self.is_own(config.origin, stream) || self.wants(config, stream)
    }

    pub fn peer_follows(&self, stream: &StreamId) -> bool {
        self.peer.as_ref().is_some_and(|peer| self.is_own(peer.origin, stream))
            || self.peer_wants(stream)
    }

    fn is_own(&self, end: Origin, stream: &StreamId) -> bool {
        stream.origin.participant == end.participant && self.permit.covers(&stream.topic)
    }

    /// Whether the peer can be expected to have what this node has of a stream. Another domain's
    /// gateway need not want a topic back to hold all of it.
    fn peer_keeps(&self, stream: &StreamId) -> bool {
        self.peer_follows(stream)
            || self.border.as_ref().is_some_and(|b| b.imports.contains_key(&stream.topic))
    }

    /// Whether it is worth noting that the peer is behind in a stream.
    pub fn compares(&self, config: &Config, stream: &StreamId) -> bool {
        self.follows(config, stream) && self.peer_keeps(stream)
    }

    /// Whether the peer may be asked for a stream's holes.
    pub fn may_refill(&self, config: &Config, stream: &StreamId) -> bool {
        let is_own = self.border.is_none() && self.is_own(config.origin, stream);
        self.wants(config, stream) || (is_own && self.permit.lets_in(&stream.topic))
    }

    /// Whether the peer has said what it holds of the topic, or nothing of that could be taken.
    pub fn has_listed(&self, topic: &TopicName) -> bool {
        let is_awaited = self.wants_digested < self.greetings
            || self.undigested.contains_key(topic)
            || self.awaited_lists.contains(topic);
        !is_awaited || !self.permit.lets_in(topic)
    }

    /// The peer's last number of a stream in which this node's is `ours`, if it has any.
    pub fn peer_last(&self, stream: &StreamId, ours: u64) -> Option<u64> {
        let Differences { ahead, behind } = &self.differences;
        let differing =
            ahead.get(stream).map(|numbers| numbers.last).or(behind.get(stream).copied());
        differing.or(self.peer_keeps(stream).then_some(ours))
    }
}
