//! One node's end of all its links.
//!
//! - `receive` and `transmit`: the way in and the way out of every message.
//! - `join`: who may be at the other end, and on what terms.
//! - `listing`: who has what, from the join to each new last number.
//! - `pull` and `refill`: choosing one source for each stream, and asking for holes.
//! - `push`: answering requests, under flow control.
//! - `turns` and `urgency`: which transfer goes next, by priority.
//! - `stall`: giving up a peer that answers nothing.
//! - `presence`: which TRANSIENT_LOCAL writers can be reached.
//! - `copies`: who has a stream on disk.
//! - `crossing`: the topics of other domains.
//! - `directory`: the participants, data writers and data readers that can be reached.
//! - `progress`: how far behind anyone is.

mod config;
mod copies;
mod crossing;
mod directory;
mod join;
mod link;
mod listing;
mod presence;
mod progress;
mod pull;
mod push;
mod receive;
mod refill;
mod stall;
mod transmit;
mod turns;
mod urgency;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use waystation_schema::model::{Lane, Origin, StreamId};

use crate::{LinkError, Repository};
pub use config::Config;
pub use crossing::{EndpointStatus, RemoteWait, RouteStatus};
pub use join::{Role, Terms};
use link::Link;
pub use progress::{Backlog, LinkStatus};
use pull::{Pause, Pull};
pub use transmit::Budget;

/// The most of anything that one link's tables hold: streams, requests or waiting messages.
const LINK_TABLE_ROWS: usize = 1 << 20;
/// The most items in one control message.
const MESSAGE_ITEMS: usize = 1024;

/// A peer's name, made fit for a log.
fn tidy_name(name: &str) -> String {
    name.chars().filter(|c| !c.is_control()).take(256).collect()
}

/// Names a link for as long as it is open.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(u64);

/// The catch-up state machine. Times are from any fixed start, and never go back.
pub struct Replicator {
    config: Config,
    links: BTreeMap<LinkId, Link>,
    next_link: u64,
    /// The links that may have something to send.
    woken: BTreeSet<LinkId>,

    /// The one source of each stream's new samples.
    pulls: BTreeMap<StreamId, Pull>,
    /// The one open request for each stream's holes.
    refills: BTreeMap<StreamId, Pull>,
    pauses: BTreeMap<StreamId, Pause>,
    /// Streams whose source is to be looked at again.
    unsourced: BTreeSet<StreamId>,
    holed: BTreeSet<StreamId>,
    /// Streams that may have holes which some peer has not been asked for.
    unasked: BTreeSet<StreamId>,
    /// This run's own streams.
    own: BTreeSet<StreamId>,

    watches: BTreeMap<StreamId, copies::Watch>,
    /// Watched streams that have moved since this node last said what it has of them.
    unclaimed: BTreeSet<StreamId>,

    /// The streams of TRANSIENT_LOCAL topics.
    local_streams: BTreeSet<StreamId>,
    /// The hops to each of their writers that can be reached.
    reaches: BTreeMap<Origin, u8>,

    crossing: crossing::Crossing,
    directory: directory::Directory,
    /// Rises whenever priorities may have changed, once anything has needed haste.
    grading: u64,
}

impl Replicator {
    /// A node with no links yet.
    pub fn new(config: Config, repository: &impl Repository) -> Self {
        let streams = repository.topics().into_iter().flat_map(|topic| repository.streams(&topic));
        let holed = streams.map(|(id, _)| id).filter(|id| !repository.holes(id).is_empty());
        let mut replicator = Self {
            config,
            links: BTreeMap::new(),
            next_link: 0,
            woken: BTreeSet::new(),
            pulls: BTreeMap::new(),
            refills: BTreeMap::new(),
            pauses: BTreeMap::new(),
            unsourced: BTreeSet::new(),
            holed: holed.collect(),
            unasked: BTreeSet::new(),
            own: BTreeSet::new(),
            watches: BTreeMap::new(),
            unclaimed: BTreeSet::new(),
            local_streams: BTreeSet::new(),
            reaches: BTreeMap::new(),
            crossing: Default::default(),
            directory: Default::default(),
            grading: 0,
        };
        for topic in repository.topics() {
            replicator.offer_own(&topic);
            replicator.note_definition(&topic, repository);
        }
        replicator
    }

    /// Its settings, with the topics that it has come to want.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// Ends a link, and finds other sources for what came over it.
    pub fn close(&mut self, id: LinkId, repository: &mut impl Repository, now: Duration) {
        let Some(link) = self.links.remove(&id) else { return };
        self.woken.remove(&id);
        self.forget_watcher(id);
        self.close_crossing(id, link.exchange);
        self.close_tidings(id, link.tidings);
        self.revise_directory();
        for stream in link.requests.into_values() {
            if self.pulls.get(&stream).is_some_and(|pull| pull.link == id) {
                self.pulls.remove(&stream);
            }
            if self.refills.get(&stream).is_some_and(|refill| refill.link == id) {
                self.refills.remove(&stream);
                self.unasked.insert(stream.clone());
            }
            self.unsourced.insert(stream);
        }
        self.update_presence(repository);
        self.handle_changes(repository, now);
    }

    /// Acts on what has changed in the repository. Call it after every change made from outside.
    pub fn handle_changes(&mut self, repository: &mut impl Repository, now: Duration) {
        loop {
            let mut changes = repository.take_changes();
            if changes.is_empty() {
                break;
            }
            changes.sort_by(|a, b| a.stream.cmp(&b.stream));
            changes.dedup_by(|later, first| {
                let is_same = later.stream == first.stream;
                first.refilled |= is_same && later.refilled;
                first.lost |= is_same && later.lost;
                is_same
            });
            for change in changes {
                self.announce(&change, repository);
                if change.lost {
                    self.abandon_refill(&change.stream);
                }
                self.track_presence(&change.stream, repository);
                self.track_crossing(&change);
                if change.stream.lane != Lane::Data {
                    self.catalog_moved(&change.stream.topic);
                }
                if change.stream.lane == Lane::Definition {
                    self.note_definition(&change.stream.topic, repository);
                    self.revise_directory();
                }
                if change.stream.origin == self.config.origin {
                    self.own.insert(change.stream.clone());
                }
                if self.watches.contains_key(&change.stream)
                    && change.stream.origin != self.config.origin
                {
                    self.unclaimed.insert(change.stream.clone());
                }
                self.unasked.insert(change.stream);
            }
        }
        self.settle_crossing(repository, now);
        while let Some(stream) = self.unsourced.pop_first() {
            self.choose_source(&stream, repository, now);
        }
    }

    /// Runs the timers; call it a few times a second. It gives the links that have gone silent or
    /// stalled, for the caller to end.
    pub fn handle_tick(
        &mut self,
        repository: &mut impl Repository,
        now: Duration,
    ) -> Vec<(LinkId, LinkError)> {
        let (timeout, patience) = (self.config.timeout, self.config.patience());
        let mut silent = Vec::new();
        let refilling: BTreeSet<_> = self.refills.values().map(|refill| refill.link).collect();
        for (&id, link) in &mut self.links {
            let since = if link.peer.is_some() { link.heard_at } else { link.opened_at };
            if now >= since + timeout {
                silent.push((id, LinkError::Silent(timeout)));
            }
            if link.owing_for(id, &self.pulls, refilling.contains(&id), now) >= patience {
                silent.push((id, LinkError::Stalled(patience)));
            }
            if self.grading > 0 {
                link.pushes.age(repository);
            }
            let later = std::mem::take(&mut link.owed.later);
            link.owed.numbers.extend(later.into_iter().map(|stream| (stream, false)));
            if link.pushes.retry_stuck()
                | link.report_arrivals(now)
                | !link.owed.numbers.is_empty()
                | (now >= link.sent_at + link.heartbeat)
            {
                self.woken.insert(id);
            }
        }
        self.tick_crossing(now);
        self.review_sources(repository, now);
        self.handle_changes(repository, now);
        self.ask_for_holes(repository, now);
        silent
    }
}
