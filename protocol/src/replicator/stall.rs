//! Giving up a peer that keeps its link alive but answers nothing, since readers wait for it.

use std::collections::{BTreeMap, BTreeSet};
use std::time::Duration;

use waystation_schema::model::StreamId;

use super::link::Link;
use super::pull::Pull;
use super::{Config, LinkId};
use crate::Message;

const STALL_TIMEOUTS: u32 = 4;

/// What a peer owes, and what excuses it.
#[derive(Default)]
pub(super) struct Debt {
    /// Since when it has owed an answer and given none.
    since: Option<Duration>,
    /// Streams that were taken from it for bringing nothing, until it gives their numbers again.
    pub defaulted: BTreeSet<StreamId>,
    /// When a message was last part-way in.
    pub arriving_at: Option<Duration>,
    told_at: Duration,
}

impl Debt {
    /// The peer has answered, or the questions have yet to reach it.
    pub fn renew(&mut self) {
        self.since = None;
    }
}

impl Config {
    /// How long a peer may answer nothing.
    pub(super) fn patience(&self) -> Duration {
        self.timeout * STALL_TIMEOUTS
    }
}

impl Link {
    /// How long the peer has owed an answer and given none.
    pub(super) fn owing_for(
        &mut self,
        id: LinkId,
        pulls: &BTreeMap<StreamId, Pull>,
        is_refilling: bool,
        now: Duration,
    ) -> Duration {
        let ahead = &self.differences.ahead;
        self.debt.defaulted.retain(|stream| ahead.contains_key(stream));
        let is_pulled = |stream| pulls.get(stream).is_some_and(|pull| pull.link == id);
        let owes = self.wants_digested < self.wants_sent
            || !self.awaited_lists.is_empty()
            || !self.debt.defaulted.is_empty()
            || ahead.keys().any(is_pulled)
            || is_refilling
            || self.owes_announcement(now);
        self.debt.since = owes.then(|| self.debt.since.unwrap_or(now).max(self.busy_at));
        self.debt.since.map_or(Duration::ZERO, |since| now.saturating_sub(since))
    }

    /// On a slow line the peer's questions can wait for minutes behind its own transfers. An empty
    /// `Credit` tells it that those are still coming in.
    pub(super) fn report_arrivals(&mut self, now: Duration) -> bool {
        let Debt { arriving_at, told_at, .. } = &mut self.debt;
        let is_due = *arriving_at > Some(*told_at) && now >= *told_at + self.heartbeat;
        if is_due && self.peer.is_some() && self.outbox.is_empty() {
            *told_at = now;
            self.outbox.push_back(Message::Credit(0));
        }
        is_due
    }
}
