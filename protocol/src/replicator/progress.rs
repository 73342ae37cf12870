//! How far behind this node and its peers are.

use std::time::Duration;

use waystation_schema::TopicName;
use waystation_schema::model::{Lane, Origin, StreamId};

use super::{LinkId, Replicator};
use crate::{Refusal, Repository};

/// What the peers had of a topic, beyond this node, at one moment.
#[derive(Debug, Clone)]
pub struct Backlog {
    topic: TopicName,
    targets: Vec<(StreamId, u64)>,
}

impl Backlog {
    /// Whether all of it has come.
    pub fn is_here(&self, repository: &impl Repository) -> bool {
        let has = |(stream, last): &(StreamId, u64)| {
            repository.numbers(stream).is_some_and(|n| n.last >= *last)
        };
        self.targets.iter().all(has)
    }
}

/// A link whose peer has joined.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct LinkStatus {
    /// The peer.
    pub peer: Origin,
    /// Whether it is another domain's gateway.
    pub is_gateway: bool,
    /// Whether it means to dial again when the link ends.
    pub returns: bool,
    /// Its domain.
    pub domain: u32,
    /// Its name.
    pub name: String,
    /// The patterns of the topics that it wants.
    pub topics: Vec<String>,
    /// Whether it has said what it holds.
    pub has_listed: bool,
    /// The numbers that it has and this node still wants.
    pub to_receive: u64,
    /// The numbers that this node has and it still wants.
    pub to_send: u64,
    /// When anything last came from it.
    pub heard_at: Duration,
}

fn all_of(topic: &TopicName) -> std::ops::RangeInclusive<StreamId> {
    StreamId::of_topic(topic, Lane::Definition..=Lane::Data)
}

impl Replicator {
    /// Whether the link is open and its peer has joined.
    pub fn has_joined(&self, id: LinkId) -> bool {
        self.links.get(&id).is_some_and(|link| link.peer.is_some())
    }

    /// Describes a link, once its peer has joined.
    pub fn link_status(&self, id: LinkId, repository: &impl Repository) -> Option<LinkStatus> {
        let link = self.links.get(&id)?;
        let peer = link.peer.as_ref()?;
        let ours = |stream: &StreamId| repository.numbers(stream).map(|numbers| numbers.last);
        let ahead = link
            .differences
            .ahead
            .iter()
            .filter(|(stream, _)| self.is_reachable(stream, repository));
        let ahead =
            ahead.map(|(stream, n)| n.last.saturating_sub(ours(stream).unwrap_or(n.first - 1)));
        let behind =
            link.differences.behind.iter().filter(|(stream, _)| {
                link.peer_wants(stream) && self.is_reachable(stream, repository)
            });
        let behind = behind.map(|(stream, &last)| ours(stream).unwrap_or(0).saturating_sub(last));
        // Another domain does not say how far it has got in what this node only relays.
        let unsent = link.border.as_ref().map_or(0, |_| link.pushes.unsent(repository));
        Some(LinkStatus {
            is_gateway: link.border.is_some(),
            returns: peer.returns,
            domain: peer.domain,
            peer: peer.origin,
            name: peer.name.clone(),
            topics: peer.interest.patterns(),
            has_listed: link.wants_digested == link.wants_sent && link.awaited_lists.is_empty(),
            to_receive: ahead.fold(0, u64::saturating_add),
            to_send: behind.fold(0, u64::saturating_add).max(unsent),
            heard_at: link.heard_at,
        })
    }

    /// Why the topic is not being taken from peers, if it is not.
    pub fn paused(&self, topic: &TopicName) -> Option<&Refusal> {
        self.pauses
            .range(all_of(topic))
            .find(|(_, pause)| pause.is_lasting())
            .map(|(_, pause)| &pause.refusal)
    }

    /// What there is to catch up on; `None` until every peer that has joined has said what it
    /// holds.
    pub fn backlog(&self, topic: &TopicName, repository: &impl Repository) -> Option<Backlog> {
        let mut targets = Vec::new();
        for link in self.links.values().filter(|link| link.peer.is_some()) {
            link.has_listed(topic).then_some(())?;
            let ahead = link.differences.ahead.range(all_of(topic));
            let ahead = ahead.filter(|(stream, _)| self.is_reachable(stream, repository));
            targets.extend(ahead.map(|(stream, numbers)| (stream.clone(), numbers.last)));
        }
        Some(Backlog { topic: topic.clone(), targets })
    }

    /// Whether this node has the topic's definitions and schemas from every peer that has joined,
    /// as far as it can take them.
    pub fn has_catalog(&self, topic: &TopicName) -> bool {
        let catalog = StreamId::of_topic(topic, Lane::Definition..=Lane::Schema);
        let is_awaited = |stream: &StreamId| !self.pauses.contains_key(stream);
        self.links.values().filter(|link| link.peer.is_some()).all(|link| {
            link.has_listed(topic)
                && !link.differences.ahead.range(catalog.clone()).any(|(it, _)| is_awaited(it))
        })
    }

    /// Whether all of a backlog that can still be had is here, and every peer has been asked for
    /// the holes in it.
    pub fn has_cleared(
        &mut self,
        backlog: &Backlog,
        repository: &impl Repository,
        now: Duration,
    ) -> bool {
        let is_pending = |(stream, target): &(StreamId, u64)| {
            repository.numbers(stream).is_none_or(|ours| ours.last < *target)
                && self.links.values().any(|link| link.differences.ahead.contains_key(stream))
                && self.is_reachable(stream, repository)
        };
        if backlog.targets.iter().any(is_pending) {
            return false;
        }
        for stream in self.unasked.extract_if(all_of(&backlog.topic), |_| true).collect::<Vec<_>>()
        {
            self.ask_for_holes_of(&stream, None, repository, now);
        }
        self.refills.range(all_of(&backlog.topic)).next().is_none()
    }

    /// This run's own streams, each with its last number.
    pub fn written(&self, repository: &impl Repository) -> Vec<(StreamId, u64)> {
        self.own.iter().filter_map(|id| Some((id.clone(), repository.numbers(id)?.last))).collect()
    }

    /// Of the peers that want a stream, how many have taken it up to `last`, and how many not.
    pub fn takers(&self, stream: &StreamId, last: u64) -> (usize, usize) {
        let wanting = self.links.values().filter(|link| link.peer_wants(stream));
        let (taken, waiting): (Vec<_>, Vec<_>) =
            wanting.partition(|link| link.peer_last(stream, last) >= Some(last));
        (taken.len(), waiting.len())
    }
}
