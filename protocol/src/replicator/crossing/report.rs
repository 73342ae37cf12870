//! The tables as users see them, and a reader's wait for other domains.

use std::collections::BTreeSet;
use std::time::Duration;

use waystation_schema::{ParticipantKey, TopicName};

use super::super::{LinkId, Replicator};
use super::SETTLING;
use crate::{About, Path};

/// The way to one gateway.
#[derive(Debug, Clone, Copy)]
pub struct RouteStatus<'a> {
    /// The best path.
    pub path: &'a Path,
    /// What the gateway says of itself.
    pub about: &'a About,
    /// The link that the path begins with; `None` for this node itself.
    pub link: Option<LinkId>,
}

/// One gateway's topic.
#[derive(Debug, Clone, Copy)]
pub struct EndpointStatus<'a> {
    /// The topic.
    pub topic: &'a TopicName,
    /// The best path, which has no domains if the topic is this node's own.
    pub path: &'a Path,
    /// Whether it is matched: asked for by this node, or of its own, asked for by another.
    pub is_real: bool,
}

/// One reader's wait for what other domains have of its topic.
#[derive(Debug)]
pub struct RemoteWait {
    topic: TopicName,
    since: Duration,
    /// The gateways that it has been waiting for.
    sources: BTreeSet<ParticipantKey>,
}

impl RemoteWait {
    /// A wait that begins now.
    pub fn new(topic: TopicName, now: Duration) -> Self {
        Self { topic, since: now, sources: BTreeSet::new() }
    }
}

impl Replicator {
    /// The route to every gateway that can be reached, this node included if it is one.
    pub fn routes(&self) -> impl Iterator<Item = RouteStatus<'_>> {
        self.crossing.table.of(None).filter_map(|(_, row)| {
            let best = row.best()?;
            Some(RouteStatus {
                path: &best.path,
                about: best.path.about.as_ref()?,
                link: best.link,
            })
        })
    }

    /// The local and remote topic tables together, in the order of topics and then of gateways.
    pub fn endpoints(&self) -> impl Iterator<Item = EndpointStatus<'_>> {
        self.crossing.table.from(None).filter_map(|(_, row)| {
            let is_real = row.ask.is_some() || !row.takers.is_empty();
            Some(EndpointStatus { topic: row.topic.as_ref()?, path: &row.best()?.path, is_real })
        })
    }

    /// How many readers a topic has on this node.
    pub fn reader_count(&self, topic: &TopicName) -> usize {
        self.crossing.readers.get(topic).copied().unwrap_or(0)
    }

    /// `None` until the peers' last numbers cover what the matched gateways have of the topic.
    /// Then it says whether they cover all of that.
    pub fn poll_remote(&self, wait: &mut RemoteWait, now: Duration) -> Option<bool> {
        let is_unheard = self.links.values().any(|link| {
            link.border.as_ref().is_some_and(|border| !border.has_heard)
                && link.peer.is_some()
                && link.opened_at <= wait.since + SETTLING / 10
                && link.permit.lets_in(&wait.topic)
        });
        let is_starting = |route: RouteStatus| {
            let link = route.link.and_then(|id| self.links.get(&id));
            route.path.domains.is_empty()
                && route.about.is_starting
                && link.is_none_or(|link| link.permit.lets_in(&wait.topic))
        };
        let is_unsettled = is_unheard || self.routes().any(is_starting);
        // Within a domain, a peer's announcements come before its answer to a `Want`.
        let is_unlisted =
            self.links.values().any(|l| l.peer.is_some() && !l.has_listed(&wait.topic));
        let (mut is_pending, mut whole) = (false, BTreeSet::new());
        for (_, row) in self.crossing.table.of(Some(&wait.topic)) {
            let Some(ask) = &row.ask else { continue };
            wait.sources.insert(row.gateway);
            is_pending |= ask.ready.is_none();
            whole.extend((ask.ready == Some(true)).then_some(row.gateway));
        }
        if is_pending || is_unlisted || (is_unsettled && now < wait.since + SETTLING) {
            return None;
        }
        Some(!is_unsettled && whole == wait.sources)
    }
}
