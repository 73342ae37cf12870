//! One replicator, whose peers say only what a test makes them say.

use std::collections::BTreeMap;
use std::time::Duration;

use waystation_protocol::{
    Budget, Config, Endpoints, GatewayMessage, Interest, Join, LastSampleNumbers, LinkError,
    LinkId, Message, Path, Permit, Refusal, RemoteWait, Replicator, Repository, Role,
    StreamNumbers, Terms, Transfer, TransferRequest, VERSION,
};
use waystation_schema::model::{
    Change, Durability, Lane, Numbers, Origin, Piece, SeqRange, SeqSet, StreamId,
};
use waystation_schema::{Epoch, ParticipantKey, TopicName};

pub type Said = Message<()>;

/// The node's own key and domain. It admits the gateways of domain [`ABROAD`].
pub const OWN: u8 = 0;
pub const HOME: u32 = 1;
pub const ABROAD: u32 = 2;

pub fn topic(name: &str) -> TopicName {
    name.parse().unwrap()
}

pub fn origin(key: u8) -> Origin {
    let participant = ParticipantKey::from_bytes([key; 16]);
    Origin { participant, epoch: Epoch::from_bytes([key; 16]) }
}

pub fn stream(name: &str, writer: u8) -> StreamId {
    StreamId { topic: topic(name), lane: Lane::Data, origin: origin(writer) }
}

/// Allows one topic, both ways.
pub fn only(name: &str) -> Permit {
    Permit::new(vec![name.to_owned()], vec![name.to_owned()])
}

pub fn numbers(stream: &StreamId, first: u64, last: u64) -> Said {
    let StreamId { topic, lane, origin: Origin { participant, epoch } } = stream.clone();
    let streams = vec![StreamNumbers { lane, participant, epoch, first, last, refilled: false }];
    Message::LastSampleNumbers(LastSampleNumbers { topic, streams, ends_list: false })
}

pub fn transfer(handle: u32, seq: u64) -> Said {
    let piece = Piece::Block { range: SeqRange::new(seq, seq), depth: None, block: () };
    Message::Transfer(Transfer { handle, last: seq, cost: 1, piece })
}

/// The path of a gateway's own topics, as a link from [`ABROAD`] gives it.
pub fn path(gateway: u8) -> Path {
    let gateway = origin(gateway).participant;
    Path { gateway, domains: vec![ABROAD], nodes: Vec::new(), about: None }
}

pub fn endpoints(path: Path, topics: Vec<TopicName>) -> Said {
    Message::Gateway(GatewayMessage::Endpoints(Endpoints { path, topics }))
}

/// A repository that holds only numbers.
#[derive(Default)]
pub struct Shelf {
    streams: BTreeMap<StreamId, Numbers>,
    changes: Vec<Change>,
}

impl Repository for Shelf {
    type Outgoing = ();
    type Incoming = ();

    fn topics(&self) -> Vec<TopicName> {
        let mut topics: Vec<_> = self.streams.keys().map(|stream| stream.topic.clone()).collect();
        topics.dedup();
        topics
    }

    fn streams(&self, topic: &TopicName) -> Vec<(StreamId, Numbers)> {
        let streams = self.streams.range(StreamId::of_topic(topic, Lane::Definition..=Lane::Data));
        streams.map(|(stream, numbers)| (stream.clone(), *numbers)).collect()
    }

    fn numbers(&self, stream: &StreamId) -> Option<Numbers> {
        self.streams.get(stream).copied()
    }

    fn holes(&self, _: &StreamId) -> SeqSet {
        SeqSet::default()
    }

    fn kept(&self, stream: &StreamId) -> Vec<SeqRange> {
        self.numbers(stream).map(|n| SeqRange::new(n.first, n.last)).into_iter().collect()
    }

    fn durability(&self, _: &TopicName) -> Durability {
        Durability::Persistent
    }

    fn serve(&self, _: &StreamId, range: SeqRange) -> Option<(Piece<()>, u64)> {
        Some((Piece::Block { range, depth: None, block: () }, 1))
    }

    fn receive(&mut self, stream: &StreamId, first: u64, piece: &Piece<()>) -> Result<(), Refusal> {
        let new = Numbers { first, last: first - 1 };
        let numbers = self.streams.entry(stream.clone()).or_insert(new);
        if numbers.first != first {
            return Err(Refusal::Invalid("the stream starts elsewhere".to_owned()));
        }
        let (stream, before) = (stream.clone(), *numbers);
        numbers.last = before.last.max(piece.range().last);
        self.changes.push(Change { stream, before, refilled: false, lost: false });
        Ok(())
    }

    fn writer_left(&mut self, _: &TopicName, _: Origin) {}

    fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.changes)
    }
}

pub struct Node {
    pub replicator: Replicator,
    pub shelf: Shelf,
    pub now: Duration,
    links: Vec<LinkId>,
    /// The links that its timers have ended, and at which second.
    pub ended: Vec<(LinkId, LinkError, u64)>,
}

impl Node {
    /// A relay and gateway that has written three samples each to `open` and `barred`.
    pub fn new() -> Self {
        let mut config = Config::new(origin(OWN), Interest::matching(["*".to_owned()]));
        config.domain = HOME;
        config.gateway.accepts.insert(ABROAD, Permit::default());
        let written = ["open", "barred"].map(|t| (stream(t, OWN), Numbers { first: 1, last: 3 }));
        let shelf = Shelf { streams: written.into(), changes: Vec::new() };
        let (now, links, ended) = Default::default();
        let mut node =
            Self { replicator: Replicator::new(config, &shelf), shelf, now, links, ended };
        node.pass(1, |_| ());
        node
    }

    /// A peer that asks for every topic, claims no limits, and has said nothing but its `Join`.
    pub fn join(&mut self, key: u8, domain: u32, permit: Permit) -> LinkId {
        let terms = Terms { role: Role::Listener, permit, ..Terms::default() };
        let (link, Origin { participant, epoch }) =
            (self.replicator.open(terms, self.now), origin(key));
        let join = Join {
            returns: false,
            version: VERSION,
            min_version: VERSION,
            participant,
            epoch,
            name: String::new(),
            domain,
            topics: vec!["*".to_owned()],
            window: u64::MAX,
            timeout_ms: u64::MAX,
            bandwidth: None,
            takes_only: Vec::new(),
            sends_only: Vec::new(),
            gateway: domain != HOME,
        };
        self.hear(link, Message::Join(join)).unwrap();
        self.links.push(link);
        link
    }

    /// One that has also said that it holds nothing.
    pub fn peer(&mut self, key: u8, permit: Permit) -> LinkId {
        let link = self.join(key, HOME, permit);
        self.hear(link, Message::Digested(1)).unwrap();
        link
    }

    /// Likewise from another domain, after the node's first announcement.
    pub fn gateway(&mut self, key: u8, permit: Permit) -> LinkId {
        let link = self.join(key, ABROAD, permit);
        self.hear(link, Message::Digested(1)).unwrap();
        self.hear(link, Message::Gateway(GatewayMessage::Announced)).unwrap();
        self.pass(8, |_| ());
        link
    }

    pub fn hear(&mut self, link: LinkId, message: Said) -> Result<(), LinkError> {
        self.replicator.handle_message(link, message, &mut self.shelf, self.now)
    }

    pub fn says(&mut self, link: LinkId) -> Vec<Said> {
        self.replicator.poll_transmit(link, Budget::Any(u64::MAX), &self.shelf, self.now)
    }

    pub fn requests(&mut self, link: LinkId) -> Vec<TransferRequest> {
        let request = |said| if let Message::TransferRequest(it) = said { Some(it) } else { None };
        self.says(link).into_iter().filter_map(request).collect()
    }

    /// Lets time pass while every peer keeps up its heartbeats. `act` runs five times a second.
    pub fn pass(&mut self, seconds: u64, mut act: impl FnMut(&mut Self)) {
        for _ in 0..5 * seconds {
            self.now += Duration::from_millis(200);
            self.links.clone().into_iter().for_each(|l| self.hear(l, Message::Heartbeat).unwrap());
            act(self);
            for (link, error) in self.replicator.handle_tick(&mut self.shelf, self.now) {
                self.replicator.close(link, &mut self.shelf, self.now);
                self.ended.push((link, error, self.now.as_secs()));
            }
        }
    }

    /// Whether a reader of the history that opens now need not wait to learn what there is.
    pub fn knows_all_of(&self, name: &str) -> bool {
        let mut wait = RemoteWait::new(topic(name), self.now);
        self.replicator.poll_remote(&mut wait, self.now) == Some(true)
            && self.replicator.backlog(&topic(name), &self.shelf).is_some()
    }

    /// The topics of its remote table.
    pub fn remote(&self) -> Vec<String> {
        let remote = self.replicator.endpoints().filter(|row| !row.path.domains.is_empty());
        remote.map(|row| row.topic.to_string()).collect()
    }
}
