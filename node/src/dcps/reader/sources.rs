//! A reader's writers: which it matches, and which are alive.

use std::collections::BTreeMap;
use std::time::Duration;

use waystation_schema::model::Origin;

use crate::dcps::matching::{Offer, Verdict};
use crate::dcps::registry::{Counterpart, Description};
use crate::dcps::status::Board;
use crate::dcps::writer::awaits_acks;
use crate::dcps::{EntityKey, GroupQos, ReaderQos, Status, WriterQos};

/// The writers that are not listed and whose incompatibility has been reported.
const REMEMBERED_STRANGERS: usize = 4096;

#[derive(Default)]
struct Source {
    /// Of its description; `None` when it must be judged again.
    version: Option<u64>,
    verdict: Verdict,
    offer: Offer,
    awaits_acks: bool,
    pulse_count: Option<u64>,
    heard_at: Duration,
    has_lapsed: bool,
}

impl Source {
    fn is_alive(&self) -> bool {
        self.verdict == Verdict::Matched && !self.has_lapsed
    }

    fn lease_end(&self) -> Option<Duration> {
        Some(self.heard_at.saturating_add(self.offer.lease.filter(|_| self.is_alive())?))
    }
}

#[derive(Default)]
pub(super) struct Sources {
    listed: BTreeMap<EntityKey, Source>,
    strangers: BTreeMap<EntityKey, Verdict>,
    /// No lease ends before this.
    pub next_due: Option<Duration>,
    /// Writers that are no longer alive, for the cache to hear of.
    pub departed: Vec<EntityKey>,
}

impl Sources {
    pub fn judge_again(&mut self) {
        self.listed.values_mut().for_each(|source| source.version = None);
        self.strangers.clear();
    }

    pub fn meet(
        &mut self,
        listed: Vec<Counterpart>,
        (qos, group): (&ReaderQos, &GroupQos),
        board: &mut Board,
        now: Duration,
    ) {
        let mut known = std::mem::take(&mut self.listed);
        for Counterpart { key, entity, pulse } in listed {
            let mut source =
                known.remove(&key).unwrap_or_else(|| Source { heard_at: now, ..Source::default() });
            let was_alive = source.is_alive();
            if source.version.replace(entity.version) != Some(entity.version)
                && let Some(writer) = Description::<WriterQos>::of(&entity)
            {
                source.offer = Offer::new(&writer.qos, writer.group.presentation);
                source.awaits_acks = awaits_acks(&writer.qos);
                let verdict = source.offer.judge(&writer.group.partition, qos, group);
                board.rejudge(std::mem::replace(&mut source.verdict, verdict), verdict);
            }
            if source.pulse_count.replace(pulse.count) != Some(pulse.count) {
                (source.heard_at, source.has_lapsed) = (now, pulse.has_lapsed);
                if was_alive && pulse.has_lapsed {
                    board.lapse();
                }
            }
            self.count(key, was_alive, source.is_alive(), board);
            self.listed.insert(key, source);
        }
        for (key, gone) in known {
            board.rejudge(gone.verdict, Verdict::Apart);
            self.count(key, gone.is_alive(), false, board);
            // Its last samples may come after this.
            self.remember(key, gone.verdict);
        }
        self.next_due = self.listed.values().filter_map(Source::lease_end).min();
    }

    /// Says what a writer that is heard on a port offers, or that it no longer counts.
    pub fn place(&mut self, key: EntityKey, offer: Option<Offer>, board: &mut Board) {
        let (was_alive, is_alive) = (self.listed.remove(&key).is_some(), offer.is_some());
        let source = |offer| Source { verdict: Verdict::Matched, offer, ..Source::default() };
        self.listed.extend(offer.map(|offer| (key, source(offer))));
        self.count(key, was_alive, is_alive, board);
    }

    fn count(&mut self, key: EntityKey, was_alive: bool, is_alive: bool, board: &mut Board) {
        if was_alive != is_alive {
            board.status.alive_writers =
                board.status.alive_writers + u64::from(is_alive) - u64::from(was_alive);
            board.note(Status::Liveliness);
            self.departed.extend(was_alive.then_some(key));
        }
    }

    pub fn expire(&mut self, board: &mut Board, now: Duration) {
        if self.next_due.is_none_or(|due| now < due) {
            return;
        }
        let overdue =
            self.listed.iter_mut().filter(|(_, it)| it.lease_end().is_some_and(|end| end <= now));
        let lapse = |(key, source): (&EntityKey, &mut Source)| {
            source.has_lapsed = true;
            *key
        };
        for key in overdue.map(lapse).collect::<Vec<_>>() {
            board.lapse();
            self.count(key, true, false, board);
        }
        self.next_due = self.listed.values().filter_map(Source::lease_end).min();
    }

    /// A new sample is a sign of life.
    pub fn hear(&mut self, key: EntityKey, board: &mut Board, now: Duration) {
        let Some(source) = self.listed.get_mut(&key) else { return };
        let was_alive = source.is_alive();
        (source.heard_at, source.has_lapsed) = (now, false);
        let is_alive = source.is_alive();
        self.next_due = self.next_due.into_iter().chain(source.lease_end()).min();
        self.count(key, was_alive, is_alive, board);
    }

    /// Reports, once, a writer that is known only by its samples and does not fit.
    pub fn refuse(&mut self, key: EntityKey, verdict: Verdict, board: &mut Board) {
        if verdict != Verdict::Apart
            && !self.is_listed(key)
            && self.remember(key, verdict) != Some(verdict)
        {
            board.rejudge(Verdict::Apart, verdict);
        }
    }

    fn remember(&mut self, key: EntityKey, verdict: Verdict) -> Option<Verdict> {
        if self.strangers.len() >= REMEMBERED_STRANGERS {
            self.strangers.pop_first();
        }
        self.strangers.insert(key, verdict)
    }

    pub fn is_listed(&self, key: EntityKey) -> bool {
        self.listed.contains_key(&key)
    }

    /// What a data writer offers now, if it is matched and alive.
    pub fn living(&self, key: EntityKey) -> Option<&Offer> {
        self.listed.get(&key).filter(|source| source.is_alive()).map(|source| &source.offer)
    }

    /// The participants of its matched writers, each with whether one waits for acknowledgements.
    pub fn matched(&self) -> impl Iterator<Item = (Origin, bool)> {
        let matched = self.listed.iter().filter(|(_, source)| source.verdict == Verdict::Matched);
        matched.map(|(key, source)| (key.origin(), source.awaits_acks))
    }
}
