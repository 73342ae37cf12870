//! Who has what. A join compares one digest per topic and lists only the topics that differ;
//! after it, each end announces every stream that moves.

use waystation_schema::TopicName;
use waystation_schema::model::{Change, Durability, Lane, Numbers, StreamId};
use xxhash_rust::xxh3::Xxh3;

use super::link::Link;
use super::{Config, LINK_TABLE_ROWS, LinkId, MESSAGE_ITEMS, Replicator};
use crate::{
    Digest, LastSampleNumbers, LinkError, Message, Repository, Scope, StreamNumbers, Want,
};

fn digest<'a>(streams: impl Iterator<Item = &'a (StreamId, Numbers)>) -> Option<u64> {
    let mut hash = None;
    for (stream, numbers) in streams {
        let hash = hash.get_or_insert_with(Xxh3::new);
        hash.update(&[stream.lane as u8]);
        hash.update(&stream.origin.participant.to_bytes());
        hash.update(&stream.origin.epoch.to_bytes());
        hash.update(&numbers.last.to_le_bytes());
    }
    hash.map(|hash| hash.digest())
}

impl Replicator {
    /// Wants a topic from now on, from every peer of this domain.
    pub fn want(&mut self, topic: &TopicName, scope: Scope, repository: &impl Repository) {
        let mut streams = repository.streams(topic);
        streams.retain(|(stream, _)| !self.config.follows(stream));
        if !self.config.interest.add(topic, scope) {
            return;
        }
        for (&id, link) in &mut self.links {
            // A link that has yet to send its `Join` names the topic then.
            if link.border.is_none() && link.wants_sent > 0 && link.permit.lets_in(topic) {
                link.want(&self.config, topic, scope, &streams);
                self.woken.insert(id);
            }
        }
        self.review_demand(topic);
        for id in self.links.keys().copied().collect::<Vec<_>>() {
            self.owe_endpoints(id, Some(topic));
            self.review_entities(id, Some(topic));
        }
    }

    pub(super) fn handle_wants(
        &mut self,
        id: LinkId,
        wants: Vec<Want>,
        repository: &impl Repository,
    ) -> Result<(), LinkError> {
        for Want { topic, scope } in wants {
            let Some(link) = self.links.get_mut(&id) else { break };
            let mut streams = repository.streams(&topic);
            streams.retain(|(stream, _)| !link.peer_follows(stream));
            let Some(peer) = &mut link.peer else { break };
            if peer.interest.named().len() >= LINK_TABLE_ROWS {
                return Err(LinkError::violation("it wants more than 1,048,576 topics by name"));
            }
            peer.interest.add(&topic, scope);
            link.owed.presence |= link.is_selective() && !self.reaches.is_empty();
            let watched = self.watches.range(StreamId::of_topic(&topic, Lane::Data..=Lane::Data));
            watched.for_each(|(stream, _)| link.owe_watch(stream));
            self.offer(id, &topic, streams, repository);
            self.owe_endpoints(id, Some(&topic));
            self.review_entities(id, Some(&topic));
        }
        if let Some(link) = self.links.get_mut(&id) {
            link.wants_received += 1;
            link.owed.digested = Some(link.wants_received);
        }
        Ok(())
    }

    pub(super) fn handle_unwants(
        &mut self,
        id: LinkId,
        topics: Vec<TopicName>,
        repository: &impl Repository,
    ) {
        let Some(link) = self.links.get_mut(&id) else { return };
        for topic in &topics {
            link.peer.iter_mut().for_each(|peer| peer.interest.remove(topic));
            link.forget_unfollowed(&self.config, topic, repository);
        }
        link.owed.presence |= !self.reaches.is_empty();
        topics.iter().for_each(|topic| self.review_entities(id, Some(topic)));
    }

    /// Starts to tell the peer about those of `streams` that it follows. Until it says
    /// otherwise, it has nothing of them.
    pub(super) fn offer(
        &mut self,
        id: LinkId,
        topic: &TopicName,
        streams: Vec<(StreamId, Numbers)>,
        repository: &impl Repository,
    ) {
        let is_volatile = repository.durability(topic) == Durability::Volatile;
        for (stream, numbers) in streams {
            let Some(link) = self.links.get_mut(&id).filter(|link| link.peer_follows(&stream))
            else {
                continue;
            };
            link.owed.digests.insert(topic.clone());
            if is_volatile && stream.lane == Lane::Data {
                link.baselines.insert(stream.clone(), numbers.last);
            }
            if link.follows(&self.config, &stream) && !link.differences.ahead.contains_key(&stream)
            {
                link.differences.behind.insert(stream, numbers.first - 1);
            }
        }
    }

    pub(super) fn handle_digests(
        &mut self,
        id: LinkId,
        digests: Vec<Digest>,
        repository: &impl Repository,
    ) -> Result<(), LinkError> {
        let mut differing = Vec::new();
        for Digest { topic, hash } in digests {
            let Some(link) = self.links.get(&id).filter(|link| link.permit.covers(&topic)) else {
                continue;
            };
            let mut streams = repository.streams(&topic);
            streams.retain(|(stream, _)| link.follows(&self.config, stream));
            if digest(streams.iter()) == Some(hash) {
                streams
                    .into_iter()
                    .for_each(|(stream, numbers)| self.hear(id, stream, numbers, repository));
            } else {
                differing.push(topic);
            }
        }
        if let Some(link) = self.links.get_mut(&id).filter(|_| !differing.is_empty()) {
            link.awaited_lists.extend(differing.iter().cloned());
            link.outbox.push_back(Message::ListRequest(differing));
        }
        Ok(())
    }

    pub(super) fn handle_digested(&mut self, id: LinkId, count: u64) -> Result<(), LinkError> {
        let Some(link) = self.links.get_mut(&id) else { return Ok(()) };
        if count > link.wants_sent {
            return Err(LinkError::violation("it answered what was never asked"));
        }
        if count <= link.wants_digested {
            return Ok(());
        }
        link.wants_digested = count;
        link.undigested.retain(|_, &mut asked_in| asked_in > count);
        link.debt.renew();
        self.check_all_again();
        self.unasked.extend(self.holed.iter().cloned());
        self.review_all();
        Ok(())
    }

    pub(super) fn handle_numbers(
        &mut self,
        id: LinkId,
        message: LastSampleNumbers,
        repository: &impl Repository,
    ) -> Result<(), LinkError> {
        for entry in &message.streams {
            let (stream, numbers) = entry.parts(&message.topic);
            if !numbers.is_valid() {
                return Err(LinkError::violation("it announced impossible sample numbers"));
            }
            if let Some(link) = self.links.get_mut(&id) {
                link.debt.defaulted.remove(&stream);
                if entry.refilled {
                    link.asked.remove(&stream);
                }
            }
            let is_listing = |link: &Link| !link.has_listed(&stream.topic);
            if self.links.get(&id).is_some_and(is_listing) && repository.numbers(&stream).is_none()
            {
                self.note_backlog(&stream, numbers.last);
            }
            self.hear(id, stream, numbers, repository);
        }
        if message.ends_list
            && let Some(link) = self.links.get_mut(&id)
            && link.awaited_lists.remove(&message.topic)
        {
            link.debt.renew();
            self.review_topic(&message.topic);
            self.check_again(&message.topic);
            let holed =
                self.holed.range(StreamId::of_topic(&message.topic, Lane::Definition..=Lane::Data));
            self.unasked.extend(holed.cloned());
        }
        Ok(())
    }

    /// Notes the peer's numbers of a stream.
    pub(super) fn hear(
        &mut self,
        id: LinkId,
        stream: StreamId,
        theirs: Numbers,
        repository: &impl Repository,
    ) {
        let (ours, theirs) = match repository.numbers(&stream) {
            None => (theirs.first - 1, theirs),
            Some(ours) if ours.first == theirs.first => (ours.last, theirs),
            // One of the two is forged. Asking for the other would end a link between honest nodes.
            Some(Numbers { first, last }) => (last, Numbers { first, last: first - 1 }),
        };
        let Some(link) = self.links.get_mut(&id) else { return };
        let is_wanted = link.wants(&self.config, &stream) && stream.origin != self.config.origin;
        if self.holed.contains(&stream) {
            self.unasked.insert(stream.clone());
        }
        if theirs.last < ours && link.compares(&self.config, &stream) {
            link.differences.behind.insert(stream, theirs.last);
            return;
        }
        link.differences.behind.remove(&stream);
        if theirs.last > ours && is_wanted {
            link.differences.ahead.insert(stream.clone(), theirs);
            self.unsourced.insert(stream);
        }
    }

    /// Tells the peers that a stream has moved here.
    pub(super) fn announce(&mut self, change: &Change, repository: &impl Repository) {
        let Change { stream, before, refilled, lost } = change;
        let Some(ours) = repository.numbers(stream).map(|numbers| numbers.last) else { return };
        let source = self.pulls.get(stream).map(|pull| pull.link);
        let is_volatile = stream.lane == Lane::Data
            && repository.durability(&stream.topic) == Durability::Volatile;
        for (&id, link) in &mut self.links {
            let theirs = link.differences.ahead.get(stream).map(|numbers| numbers.last);
            if theirs.is_some_and(|theirs| theirs <= ours) {
                link.differences.ahead.remove(stream);
            }
            if ours == before.last && !refilled && !lost {
                continue;
            }
            let theirs = theirs.unwrap_or(before.last);
            if theirs < ours
                && !link.differences.behind.contains_key(stream)
                && link.compares(&self.config, stream)
            {
                link.differences.behind.insert(stream.clone(), theirs);
            }
            if !link.peer_follows(stream) {
                continue;
            }
            if is_volatile && source == Some(id) {
                link.owed.later.insert(stream.clone());
                continue;
            }
            // An open transfer carries the last number itself.
            if !link.pushes.wake(stream) || *refilled || *lost {
                *link.owed.numbers.entry(stream.clone()).or_default() |= refilled | lost;
            }
            self.woken.insert(id);
        }
        let is_in_step =
            || !self.links.values().any(|link| link.differences.ahead.contains_key(stream));
        if self.pauses.contains_key(stream) && is_in_step() {
            self.pauses.remove(stream);
        }
        self.review_later_epochs(stream);
    }
}

impl Link {
    /// Asks the peer for a topic. This node did not follow `streams` before.
    pub(super) fn want(
        &mut self,
        config: &Config,
        topic: &TopicName,
        scope: Scope,
        streams: &[(StreamId, Numbers)],
    ) {
        let want = Want { topic: topic.clone(), scope };
        match self.outbox.back_mut() {
            Some(Message::Want(wants)) if wants.len() < MESSAGE_ITEMS => wants.push(want),
            _ => {
                self.outbox.push_back(Message::Want(vec![want]));
                self.wants_sent += 1;
            }
        }
        self.undigested.insert(topic.clone(), self.wants_sent);
        for (stream, numbers) in streams {
            if self.compares(config, stream) {
                self.differences.behind.insert(stream.clone(), numbers.first - 1);
            }
        }
        if self.peer.is_some() {
            self.owed.digests.insert(topic.clone());
        }
    }

    /// Drops what was noted of a topic's streams while one end still wanted them.
    pub(super) fn forget_unfollowed(
        &mut self,
        config: &Config,
        topic: &TopicName,
        repository: &impl Repository,
    ) {
        for (stream, _) in repository.streams(topic) {
            if !self.compares(config, &stream) {
                self.differences.behind.remove(&stream);
            }
            if !self.wants(config, &stream) {
                self.asked.remove(&stream);
            }
            if !self.peer_follows(&stream) {
                self.baselines.remove(&stream);
            }
        }
    }

    pub(super) fn followed_streams(
        &self,
        topic: &TopicName,
        repository: &impl Repository,
    ) -> Vec<(StreamId, Numbers)> {
        let mut streams = repository.streams(topic);
        streams.retain(|(stream, _)| self.peer_follows(stream));
        streams
    }

    /// The digests, lists and last numbers that are owed, all as they are now.
    pub(super) fn poll_listing<B>(
        &mut self,
        repository: &impl Repository,
        out: &mut Vec<Message<B>>,
    ) {
        let digests = std::mem::take(&mut self.owed.digests).into_iter().filter_map(|topic| {
            digest(self.followed_streams(&topic, repository).iter())
                .map(|hash| Digest { topic, hash })
        });
        let digests: Vec<_> = digests.collect();
        out.extend(digests.chunks(MESSAGE_ITEMS).map(|chunk| Message::Digests(chunk.to_vec())));
        out.extend(self.owed.digested.take().map(Message::Digested));

        let mut put = |topic: &TopicName, streams: Vec<StreamNumbers>, is_list: bool| {
            // A list is answered even if the peer has stopped following all that was in it.
            let count = streams.len().div_ceil(MESSAGE_ITEMS).max(is_list.into());
            for (index, chunk) in
                streams.chunks(MESSAGE_ITEMS).chain([&[][..]]).take(count).enumerate()
            {
                let (topic, ends_list) = (topic.clone(), is_list && index + 1 == count);
                out.push(Message::LastSampleNumbers(LastSampleNumbers {
                    topic,
                    streams: chunk.to_vec(),
                    ends_list,
                }));
            }
        };
        for topic in std::mem::take(&mut self.owed.lists) {
            let streams = self.followed_streams(&topic, repository);
            put(
                &topic,
                streams.iter().map(|(id, n)| StreamNumbers::new(id, *n, false)).collect(),
                true,
            );
        }
        let moved = std::mem::take(&mut self.owed.numbers).into_iter();
        let moved: Vec<_> = moved.filter(|(stream, _)| self.peer_follows(stream)).collect();
        for of_topic in moved.chunk_by(|(a, _), (b, _)| a.topic == b.topic) {
            let entry = |(id, refilled): &(StreamId, bool)| {
                Some(StreamNumbers::new(id, repository.numbers(id)?, *refilled))
            };
            put(&of_topic[0].0.topic, of_topic.iter().filter_map(entry).collect(), false);
        }
    }
}
