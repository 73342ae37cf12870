//! Making virtual endpoints real. A match travels from a reader towards the gateway that announced
//! the topic, and `Ready` travels back behind the history.

use std::time::Duration;

use waystation_schema::TopicName;
use waystation_schema::model::{Durability, Lane, StreamId};

use super::super::link::Link;
use super::super::{LinkId, MESSAGE_ITEMS, Replicator};
use super::Crossing;
use crate::gateway::{Ask, RowId, Taker};
use crate::{GatewayMessage, Match, Message, Ready, Repository, Scope};

impl Crossing {
    /// Whether a reader, here or behind this node, has been waiting while the topic's path changed.
    fn resumes(&self, topic: &TopicName) -> bool {
        let mut takers = self.table.of(Some(topic)).flat_map(|(_, row)| row.takers.values());
        self.interrupted.contains(topic) || takers.any(|taker| taker.resumes)
    }
}

impl Replicator {
    /// Counts a reader of a topic. While it has any, the topic is taken from other domains too.
    pub fn add_reader(&mut self, topic: &TopicName) {
        *self.crossing.readers.entry(topic.clone()).or_default() += 1;
        self.review_demand(topic);
    }

    /// Undoes [`Self::add_reader`].
    pub fn remove_reader(&mut self, topic: &TopicName) {
        match self.crossing.readers.get_mut(topic) {
            Some(count @ 2..) => *count -= 1,
            _ => {
                self.crossing.readers.remove(topic);
                self.crossing.interrupted.remove(topic);
                self.review_demand(topic);
            }
        }
    }

    pub(in super::super) fn review_demand(&mut self, topic: &TopicName) {
        let rows = self.crossing.table.of(Some(topic)).map(|(id, _)| id);
        self.crossing.unmatched.extend(rows);
    }

    /// Whether a VOLATILE stream over this link starts from now, since nobody here was waiting for
    /// what came before.
    pub(in super::super) fn starts_afresh(&self, id: LinkId, topic: &TopicName) -> bool {
        self.links.get(&id).is_some_and(|link| link.border.is_some())
            && !self.crossing.resumes(topic)
    }

    pub(super) fn handle_matches(&mut self, id: LinkId, matches: Vec<Match>) {
        for Match { topic, gateway, serial, resumes } in matches {
            // Only what it has been told of, which is only what it may have.
            let is_told =
                |row: &RowId| self.links.get(&id).is_some_and(|l| l.exchange.told.contains(*row));
            let Some(row_id) = self.crossing.table.find(Some(&topic), gateway).filter(is_told)
            else {
                continue;
            };
            match (serial, self.crossing.table.get_mut(row_id)) {
                (Some(serial), Some(row)) => {
                    row.takers.insert(id, Taker { serial, resumes, backlog: None, ready: None });
                    self.crossing.unready.insert(row_id);
                    self.crossing.unmatched.insert(row_id);
                }
                _ => self.drop_taker(row_id, id),
            }
        }
    }

    pub(super) fn drop_taker(&mut self, row: RowId, link: LinkId) {
        if self.crossing.table.get_mut(row).is_some_and(|row| row.takers.remove(&link).is_some()) {
            self.crossing.unmatched.insert(row);
        }
    }

    pub(super) fn handle_readies(&mut self, id: LinkId, readies: Vec<Ready>) {
        for Ready { topic, gateway, serial, is_complete } in readies {
            let Some(row) = self.crossing.table.find(Some(&topic), gateway) else { continue };
            let ask = self.crossing.table.get_mut(row).and_then(|row| row.ask.as_mut());
            if let Some(ask) = ask.filter(|ask| (ask.link, ask.serial) == (id, serial)) {
                ask.ready = Some(is_complete);
                self.crossing.unchecked.insert(row);
            }
        }
    }

    /// An answer comes behind the history, so it is awaited for as long as its link is busy. After
    /// that, readers are told that they may be behind.
    pub(super) fn expire_asks(&mut self, now: Duration) {
        let Crossing { table, unanswered, .. } = &mut self.crossing;
        for id in unanswered.clone() {
            let ask = table.get_mut(id).and_then(|row| row.ask.as_mut());
            let Some(ask) = ask.filter(|ask| ask.ready.is_none()) else {
                unanswered.remove(id);
                continue;
            };
            let busy_at = self.links.get(&ask.link).map_or(ask.since, |link| link.busy_at);
            ask.ready = (now >= busy_at.max(ask.since) + self.config.patience()).then_some(false);
        }
    }

    /// Asks for a row's topic over its best link if anyone wants it, and over no other.
    pub(super) fn review_match(&mut self, id: RowId, repository: &impl Repository, now: Duration) {
        let crossing = &mut self.crossing;
        crossing.unchecked.insert(id);
        let Some(row) = crossing.table.get_mut(id) else { return };
        let Some(topic) = row.topic.clone() else { return };
        let is_wanted = !row.takers.is_empty()
            || crossing.readers.contains_key(&topic)
            || self.config.gateway.named.matches(&topic);
        let is_wanted = is_wanted && self.config.interest.wants_all(&topic);
        let target = row.best().and_then(|best| best.link).filter(|_| is_wanted);
        let source = row.ask.as_ref().map(|ask| ask.link);
        if !is_wanted {
            crossing.interrupted.remove(&topic);
        }
        if source == target {
            return;
        }
        if is_wanted && repository.durability(&topic) == Durability::Volatile {
            // A further path may be all that is left, before the old one is known to have failed.
            let mut pulls = self.pulls.range(StreamId::of_topic(&topic, Lane::Data..=Lane::Data));
            let is_border = |id| self.links.get(id).is_some_and(|link| link.border.is_some());
            if source.is_some() || pulls.any(|(_, pull)| is_border(&pull.link)) {
                crossing.interrupted.insert(topic.clone());
            }
        }
        crossing.last_serial += 1;
        row.ask =
            target.map(|link| Ask { link, serial: crossing.last_serial, since: now, ready: None });
        crossing.unanswered.insert(id);
        for link_id in source.into_iter().chain(target) {
            let Some(link) = self.links.get_mut(&link_id) else { continue };
            link.exchange.matches.insert(id);
            self.woken.insert(link_id);
            if Some(link_id) == target {
                self.import(link_id, &topic, repository);
            } else {
                self.release(link_id, &topic, repository);
            }
        }
    }

    /// Starts the catch-up of a topic on a link between domains. Within one it runs already.
    fn import(&mut self, id: LinkId, topic: &TopicName, repository: &impl Repository) {
        let Some(link) = self.links.get_mut(&id) else { return };
        let Some(border) = &mut link.border else { return };
        let asks = border.imports.entry(topic.clone()).or_default();
        *asks += 1;
        if *asks == 1 {
            let mut streams = repository.streams(topic);
            streams
                .retain(|(stream, _)| stream.origin.participant != self.config.origin.participant);
            link.want(&self.config, topic, Scope::All, &streams);
        }
    }

    fn release(&mut self, id: LinkId, topic: &TopicName, repository: &impl Repository) {
        let Some(link) = self.links.get_mut(&id) else { return };
        let Some(imports) = link.border.as_mut().map(|border| &mut border.imports) else { return };
        if let Some(asks @ 2..) = imports.get_mut(topic) {
            return *asks -= 1;
        }
        imports.remove(topic);
        link.undigested.remove(topic);
        let streams = StreamId::of_topic(topic, Lane::Definition..=Lane::Data);
        link.differences.ahead.extract_if(streams.clone(), |_, _| true).for_each(drop);
        link.forget_unfollowed(&self.config, topic, repository);
        let pulls = self.pulls.extract_if(streams.clone(), |_, pull| pull.link == id);
        let refills = self.refills.extract_if(streams, |_, refill| refill.link == id);
        for (stream, request) in pulls.chain(refills).collect::<Vec<_>>() {
            self.cancel(&request);
            self.unasked.insert(stream.clone());
            self.unsourced.insert(stream);
        }
        if let Some(link) = self.links.get_mut(&id) {
            link.outbox.push_back(Message::Unwant(vec![topic.clone()]));
        }
    }

    pub(in super::super) fn check_again(&mut self, topic: &TopicName) {
        if !self.crossing.unready.is_empty() {
            self.crossing.unchecked.extend(self.crossing.table.of(Some(topic)).map(|(id, _)| id));
        }
    }

    pub(in super::super) fn check_all_again(&mut self) {
        self.crossing.unchecked |= &self.crossing.unready;
    }

    /// Answers a row's takers once this node has what its source had when that answered.
    pub(super) fn review_readiness(
        &mut self,
        id: RowId,
        repository: &impl Repository,
        now: Duration,
    ) {
        let Some(row) = self.crossing.table.get_mut(id).filter(|row| !row.takers.is_empty()) else {
            self.crossing.unready.remove(id);
            return;
        };
        let is_own = row.best().is_some_and(|best| best.link.is_none());
        let Some(topic) = row.topic.clone() else { return };
        // A gateway that does not fetch a topic has only what it wrote, and its peers may have more.
        let may_have_more = |link: &Link| {
            link.peer.is_some() && link.border.is_none() && link.permit.lets_in(&topic)
        };
        let own =
            || self.config.interest.wants_all(&topic) || !self.links.values().any(may_have_more);
        let upstream =
            if is_own { Some(own()) } else { row.ask.as_ref().and_then(|ask| ask.ready) };
        let Some(is_whole) = upstream else { return };
        let mut takers = std::mem::take(&mut row.takers);
        for (link_id, taker) in takers.iter_mut().filter(|(_, taker)| taker.ready != Some(true)) {
            let Some(backlog) = taker.backlog.take().or_else(|| self.backlog(&topic, repository))
            else {
                continue;
            };
            let is_paused = self.paused(&topic).is_some();
            if !is_paused && !self.has_cleared(&backlog, repository, now) {
                taker.backlog = Some(backlog);
                continue;
            }
            let ready = Some(is_whole && !is_paused && backlog.is_here(repository));
            let Some(link) = self.links.get_mut(link_id).filter(|_| taker.ready != ready) else {
                continue;
            };
            taker.ready = ready;
            link.exchange.readies.insert(id);
            // The answer overtakes transfers, which alone would carry the last numbers.
            for (stream, _) in link.followed_streams(&topic, repository) {
                link.owed.numbers.entry(stream).or_default();
            }
            self.woken.insert(*link_id);
        }
        if takers.values().all(|taker| taker.ready == Some(true)) {
            self.crossing.unready.remove(id);
        }
        self.crossing.table.get_mut(id).into_iter().for_each(|row| row.takers.append(&mut takers));
    }

    /// The matches and answers that a link is owed, all as they are now.
    pub(in super::super) fn poll_matches<B>(&mut self, id: LinkId, out: &mut Vec<Message<B>>) {
        let Some(exchange) = self.links.get_mut(&id).map(|link| &mut link.exchange) else { return };
        if exchange.matches.is_empty() && exchange.readies.is_empty() {
            return;
        }
        let rows = |ids: &mut _| {
            let ids: roaring::RoaringBitmap = std::mem::take(ids);
            let rows = ids.into_iter().filter_map(|id| self.crossing.table.get(id));
            rows.filter_map(|row| Some((row.topic.clone()?, row)))
        };
        let matches = rows(&mut exchange.matches).map(|(topic, row)| {
            let serial = row.ask.as_ref().filter(|ask| ask.link == id).map(|ask| ask.serial);
            let resumes = serial.is_some() && self.crossing.resumes(&topic);
            Match { topic, gateway: row.gateway, serial, resumes }
        });
        let readies = rows(&mut exchange.readies).filter_map(|(topic, row)| {
            let &Taker { serial, ready, .. } = row.takers.get(&id)?;
            Some(Ready { topic, gateway: row.gateway, serial, is_complete: ready? })
        });
        let (matches, readies): (Vec<_>, Vec<_>) = (matches.collect(), readies.collect());
        let matches =
            matches.chunks(MESSAGE_ITEMS).map(|part| GatewayMessage::Match(part.to_vec()));
        let readies =
            readies.chunks(MESSAGE_ITEMS).map(|part| GatewayMessage::Ready(part.to_vec()));
        out.extend(matches.chain(readies).map(Message::Gateway));
    }
}
