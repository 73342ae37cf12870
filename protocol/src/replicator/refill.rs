//! Asking for holes: of one peer at a time, and of each once per link, or again after it has
//! filled a hole of its own.

use std::time::Duration;

use waystation_schema::model::{SeqRange, SeqSet, StreamId};

use super::link::Link;
use super::pull::STALLED_SOURCE;
use super::{LinkId, MESSAGE_ITEMS, Replicator};
use crate::{LinkError, Repository};

impl Replicator {
    pub(super) fn ask_for_holes(&mut self, repository: &impl Repository, now: Duration) {
        let mut stalled = Vec::new();
        for (stream, refill) in &mut self.refills {
            let since = *refill.waiting_since.get_or_insert(now);
            let busy_at = self.links.get(&refill.link).map_or(since, |link| link.busy_at);
            stalled.extend(
                (now >= since.max(busy_at) + STALLED_SOURCE).then(|| (stream.clone(), refill.link)),
            );
        }
        for (stream, link) in stalled {
            self.abandon_refill(&stream);
            self.ask_for_holes_of(&stream, Some(link), repository, now);
        }
        for stream in std::mem::take(&mut self.unasked) {
            self.ask_for_holes_of(&stream, None, repository, now);
        }
    }

    /// Asks the first peer that has not had its chance, starting after the link that `stalled`.
    pub(super) fn ask_for_holes_of(
        &mut self,
        stream: &StreamId,
        stalled: Option<LinkId>,
        repository: &impl Repository,
        now: Duration,
    ) {
        if self.refills.contains_key(stream) {
            return;
        }
        let holes = repository.holes(stream);
        for link in self.links.values_mut() {
            // Only holes need remembering.
            let Some(asked) = link.asked.remove(stream) else { continue };
            let asked: SeqSet = asked.runs().flat_map(|run| holes.within(run)).collect();
            link.asked.extend((!asked.is_empty()).then(|| (stream.clone(), asked)));
        }
        let Some(ours) = repository.numbers(stream).filter(|_| !holes.is_empty()) else {
            self.holed.remove(stream);
            return;
        };
        self.holed.insert(stream.clone());
        if self.is_paused(stream, now) {
            self.unasked.insert(stream.clone());
            return;
        }
        if !self.config.follows(stream) || !self.is_reachable(stream, repository) {
            return;
        }
        let is_able =
            |link: &Link| link.has_listed(&stream.topic) && link.may_refill(&self.config, stream);
        let mut listed: Vec<_> = self.links.iter_mut().filter(|(_, link)| is_able(link)).collect();
        listed.sort_by_key(|(id, _)| Some(**id) <= stalled);
        let chosen = listed.into_iter().find_map(|(&id, link)| {
            let theirs = SeqRange::new(ours.first, link.peer_last(stream, ours.last)?);
            let asked = link.asked.get(stream);
            let fresh =
                holes.within(theirs).flat_map(|run| asked.map_or(vec![run], |a| a.missing(run)));
            let fresh: Vec<_> = fresh.take(MESSAGE_ITEMS).collect();
            fresh.first()?;
            link.asked.entry(stream.clone()).or_default().extend(fresh.iter().copied());
            Some((id, fresh))
        });
        let refill =
            chosen.and_then(|(id, holes)| self.request(id, stream, ours.first, None, holes));
        self.refills.extend(refill.map(|refill| (stream.clone(), refill)));
    }

    pub(super) fn handle_done(
        &mut self,
        id: LinkId,
        handle: u32,
        repository: &impl Repository,
        now: Duration,
    ) -> Result<(), LinkError> {
        let Some(stream) = self.links.get_mut(&id).and_then(|link| link.requests.remove(&handle))
        else {
            return Ok(());
        };
        if self
            .refills
            .get(&stream)
            .is_none_or(|refill| (refill.link, refill.handle) != (id, handle))
        {
            self.pulls.remove(&stream);
            return Err(LinkError::violation("it ended a transfer that has no end"));
        }
        self.refills.remove(&stream);
        self.links.get_mut(&id).into_iter().for_each(|link| link.debt.renew());
        self.ask_for_holes_of(&stream, None, repository, now);
        Ok(())
    }

    /// Withdraws the request for a stream's holes, so that every peer can be asked afresh.
    pub(super) fn abandon_refill(&mut self, stream: &StreamId) {
        if let Some(refill) = self.refills.remove(stream) {
            self.cancel(&refill);
        }
        self.links.values_mut().for_each(|link| _ = link.asked.remove(stream));
        self.unasked.insert(stream.clone());
    }
}
