//! Who has what. A join compares one digest per topic and lists only the topics that differ;
//! after it, each end announces every stream that moves.

use std::time::Duration;

use waystation_schema::TopicName;
use waystation_schema::model::{Change, Durability, Lane, Numbers, Origin, StreamId};
use xxhash_rust::xxh3::Xxh3;

use super::link::{Link, Peer, follows};
use super::{LINK_TABLE_ROWS, LinkId, MESSAGE_ITEMS, Replicator};
use crate::{
    Digest, Interest, Join, LastSampleNumbers, LinkError, Message, Repository, Scope,
    StreamNumbers, VERSION, Want,
};

const SHORTEST_HEARTBEAT: Duration = Duration::from_millis(100);
const MAX_PATTERNS: usize = 1024;
const MAX_NAME_CHARS: usize = 256;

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
    /// Wants a topic from now on, from every peer.
    pub fn want(&mut self, topic: &TopicName, scope: Scope, repository: &impl Repository) {
        let streams = repository.streams(topic);
        let was_followed: Vec<_> = streams.iter().map(|(stream, _)| self.follows(stream)).collect();
        if !self.config.interest.add(topic, scope) {
            return;
        }
        let now_followed =
            streams.iter().zip(was_followed).filter(|((s, _), was)| !was && self.follows(s));
        let now_followed: Vec<_> = now_followed.map(|(stream, _)| stream).collect();
        for (&id, link) in &mut self.links {
            link.outbox.push_back(Message::Want(vec![Want { topic: topic.clone(), scope }]));
            link.wants_sent += 1;
            for (stream, numbers) in &now_followed {
                if link.peer_follows(stream) {
                    link.differences.behind.insert(stream.clone(), numbers.first - 1);
                }
            }
            if link.peer.is_some() {
                link.owed.digests.insert(topic.clone());
            }
            self.woken.insert(id);
        }
    }

    pub(super) fn follows(&self, stream: &StreamId) -> bool {
        follows(self.config.origin, &self.config.interest, stream)
    }

    pub(super) fn handle_join(
        &mut self,
        id: LinkId,
        join: Join,
        repository: &mut impl Repository,
    ) -> Result<(), LinkError> {
        let origin = Origin { participant: join.participant, epoch: join.epoch };
        if join.min_version > VERSION {
            return Err(LinkError::Version { needs: join.min_version, speaks: VERSION });
        } else if join.domain != self.config.domain {
            return Err(LinkError::OtherDomain { theirs: join.domain, ours: self.config.domain });
        } else if origin == self.config.origin {
            return Err(LinkError::Itself);
        } else if join.topics.len() > MAX_PATTERNS
            || join.topics.iter().any(|p| p.len() > TopicName::MAX_BYTES)
        {
            return Err(LinkError::violation(
                "it has more than 1,024 topic patterns, or too long a one",
            ));
        }
        let Some(link) = self.links.get_mut(&id) else { return Ok(()) };
        let name = join.name.chars().filter(|c| !c.is_control()).take(MAX_NAME_CHARS).collect();
        link.peer = Some(Peer { origin, name, interest: Interest::matching(join.topics) });
        link.pushes.grant(join.window);
        link.heartbeat =
            link.heartbeat.min(Duration::from_millis(join.timeout_ms / 4).max(SHORTEST_HEARTBEAT));
        self.watches.keys().for_each(|stream| link.owe_watch(stream));
        link.owed.presence = !self.reaches.is_empty();
        for topic in repository.topics() {
            self.offer(id, &topic, repository.streams(&topic), repository);
        }
        self.update_presence(repository);
        self.handle_wants(id, Vec::new(), repository)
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
            let watched = self.watches.range(StreamId::of_topic(&topic, Lane::Data..=Lane::Data));
            watched.for_each(|(stream, _)| link.owe_watch(stream));
            self.offer(id, &topic, streams, repository);
        }
        if let Some(link) = self.links.get_mut(&id) {
            link.wants_received += 1;
            link.owed.digested = Some(link.wants_received);
        }
        Ok(())
    }

    /// Starts to tell the peer about those of `streams` that it follows. Until it says
    /// otherwise, it has nothing of them.
    fn offer(
        &mut self,
        id: LinkId,
        topic: &TopicName,
        streams: Vec<(StreamId, Numbers)>,
        repository: &impl Repository,
    ) {
        let is_volatile = repository.durability(topic) == Durability::Volatile;
        for (stream, numbers) in streams {
            let is_followed = self.follows(&stream);
            let Some(link) = self.links.get_mut(&id).filter(|link| link.peer_follows(&stream))
            else {
                continue;
            };
            link.owed.digests.insert(topic.clone());
            if is_volatile && stream.lane == Lane::Data {
                link.baselines.insert(stream.clone(), numbers.last);
            }
            if is_followed && !link.differences.ahead.contains_key(&stream) {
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
            let mut streams = repository.streams(&topic);
            streams.retain(|(stream, _)| self.follows(stream));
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
        link.wants_digested = count;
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
            if let Some(link) = self.links.get_mut(&id).filter(|_| entry.refilled) {
                link.asked.remove(&stream);
            }
            self.hear(id, stream, numbers, repository);
        }
        if message.ends_list
            && self.links.get_mut(&id).is_some_and(|l| l.awaited_lists.remove(&message.topic))
        {
            self.review_topic(&message.topic);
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
        let ours = repository.numbers(&stream).map_or(theirs.first - 1, |numbers| numbers.last);
        let is_wanted = self.config.interest.wants(&stream) && stream.origin != self.config.origin;
        let is_followed = self.follows(&stream);
        let Some(link) = self.links.get_mut(&id) else { return };
        if self.holed.contains(&stream) {
            self.unasked.insert(stream.clone());
        }
        if theirs.last < ours && is_followed && link.peer_follows(&stream) {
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
        let (is_followed, source) =
            (self.follows(stream), self.pulls.get(stream).map(|pull| pull.link));
        let is_volatile = stream.lane == Lane::Data
            && repository.durability(&stream.topic) == Durability::Volatile;
        for (&id, link) in &mut self.links {
            let theirs = link.differences.ahead.get(stream).map(|numbers| numbers.last);
            if theirs.is_some_and(|theirs| theirs <= ours) {
                link.differences.ahead.remove(stream);
            }
            if !link.peer_follows(stream) || (ours == before.last && !refilled && !lost) {
                continue;
            }
            let theirs = theirs.unwrap_or(before.last);
            if theirs < ours && is_followed && !link.differences.behind.contains_key(stream) {
                link.differences.behind.insert(stream.clone(), theirs);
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
    fn followed_streams(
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
            let count = streams.len().div_ceil(MESSAGE_ITEMS);
            for (index, chunk) in streams.chunks(MESSAGE_ITEMS).enumerate() {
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
        let moved: Vec<_> = std::mem::take(&mut self.owed.numbers).into_iter().collect();
        for of_topic in moved.chunk_by(|(a, _), (b, _)| a.topic == b.topic) {
            let entry = |(id, refilled): &(StreamId, bool)| {
                Some(StreamNumbers::new(id, repository.numbers(id)?, *refilled))
            };
            put(&of_topic[0].0.topic, of_topic.iter().filter_map(entry).collect(), false);
        }
    }
}
