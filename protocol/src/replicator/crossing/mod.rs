//! Topics of other domains. Every node takes part, so that a reader anywhere in a domain can ask.
//!
//! - `announce`: routes and endpoints spread outwards from each gateway, by path vector.
//! - `matching`: a demand goes back along the best path, and opens the usual catch-up on each link
//!   between domains that it crosses.
//! - `token`: the turns of first announcements.
//! - `report`: the tables, and whether a reader has to wait.

mod announce;
mod matching;
mod report;
mod token;

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use roaring::RoaringBitmap;
use waystation_schema::TopicName;
use waystation_schema::model::{Change, Lane};

use super::{LinkId, Replicator};
use crate::gateway::{Table, Turns};
use crate::{GatewayMessage, LinkError, Path, Repository};
pub use report::{EndpointStatus, RemoteWait, RouteStatus};

/// How long a gateway counts as starting at most, and how long a reader waits for announcements.
const SETTLING: Duration = Duration::from_secs(10);

/// A node's own part.
#[derive(Default)]
pub(super) struct Crossing {
    table: Table,
    turns: Turns,
    /// How many readers each topic has here.
    readers: BTreeMap<TopicName, usize>,
    /// Rows whose best offer or demand may have changed.
    unmatched: RoaringBitmap,
    /// Rows with a taker that has not been told that all is here, and those of them to look at.
    unready: RoaringBitmap,
    unchecked: RoaringBitmap,
    /// Rows whose match may have had no answer yet.
    unanswered: RoaringBitmap,
    /// Rows with no offer left.
    dead: RoaringBitmap,
    /// VOLATILE topics whose path changed while they were wanted, and so go on where they stopped.
    interrupted: BTreeSet<TopicName>,
    /// The path of this gateway's own topics.
    own_path: Option<Arc<Path>>,
    last_serial: u64,
    has_tried_dials: bool,
    has_started: bool,
    first_seen_at: Option<Duration>,
}

/// One link's part. The bitmaps are of rows.
#[derive(Default)]
pub(super) struct Exchange {
    told: RoaringBitmap,
    told_bytes: usize,
    /// Those that the peer has no room for.
    withheld: RoaringBitmap,
    /// Those to look at again, whether to announce or to withdraw them.
    owed: RoaringBitmap,
    /// Told with a path that has changed since; told with only an old `About`.
    moved: RoaringBitmap,
    outdated: RoaringBitmap,
    matches: RoaringBitmap,
    readies: RoaringBitmap,
    /// What the peer offers, and about the memory that this takes.
    offered: RoaringBitmap,
    offered_bytes: usize,
    last_path: Option<Arc<Path>>,
}

/// What only a link between two domains has.
#[derive(Default)]
pub(super) struct Border {
    /// The topics that this node takes over it, each with the number of rows that ask for it.
    pub imports: BTreeMap<TopicName, usize>,
    first: First,
    /// Whether the peer's first announcement has come.
    has_heard: bool,
}

/// How far this node's first announcement has got.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
enum First {
    #[default]
    Waiting,
    Due,
    Sent,
    Heard,
}

impl Replicator {
    pub(super) fn handle_gateway(
        &mut self,
        id: LinkId,
        message: GatewayMessage,
        now: Duration,
    ) -> Result<(), LinkError> {
        match message {
            GatewayMessage::Endpoints(endpoints) => self.handle_endpoints(id, endpoints)?,
            GatewayMessage::Withdraw(withdrawal) => self.handle_withdrawal(id, withdrawal),
            GatewayMessage::Match(matches) => self.handle_matches(id, matches),
            GatewayMessage::Ready(readies) => self.handle_readies(id, readies),
            GatewayMessage::Announced => self.handle_announced(id, now),
            GatewayMessage::Heard => self.handle_heard(id, now),
            GatewayMessage::Adv(adv) => self.handle_adv(adv, now),
        }
        Ok(())
    }

    pub(super) fn track_crossing(&mut self, change: &Change) {
        let topic = &change.stream.topic;
        if change.stream.lane != Lane::Data {
            self.offer_own(topic);
        }
        self.check_again(topic);
    }

    pub(super) fn tick_crossing(&mut self, now: Duration) {
        self.expire_asks(now);
        self.check_all_again();
        self.review_turn(now);
        let Crossing { table, dead, unmatched, .. } = &mut self.crossing;
        for id in &*dead - &*unmatched {
            let is_needed = |Exchange { told, matches, .. }: &Exchange| {
                told.contains(id) || matches.contains(id)
            };
            if !self.links.values().any(|link| is_needed(&link.exchange)) {
                table.remove(id);
                dead.remove(id);
            }
        }
    }

    /// Acts on the rows that have changed.
    pub(super) fn settle_crossing(&mut self, repository: &mut impl Repository, now: Duration) {
        if self.crossing.unmatched.is_empty() && self.crossing.unchecked.is_empty() {
            return;
        }
        for id in std::mem::take(&mut self.crossing.unmatched) {
            self.review_match(id, repository, now);
        }
        for id in std::mem::take(&mut self.crossing.unchecked) & &self.crossing.unready {
            self.review_readiness(id, repository, now);
        }
    }
}
