//! Who has a stream on disk. A writer that wants to know sends `Watch`, which spreads to every
//! node that wants the stream; each then says what it has synced, and passes on what it hears.

use std::collections::{BTreeMap, BTreeSet};

use waystation_schema::ParticipantKey;
use waystation_schema::model::{SeqRange, SeqSet, StreamId};

use super::link::Link;
use super::{LINK_TABLE_ROWS, LinkId, MESSAGE_ITEMS, Replicator};
use crate::{Message, Repository, Stored};

/// The holders remembered per stream, and the newest runs of numbers for each.
const HOLDERS: usize = 4096;
const RUNS: usize = 64;

#[derive(Default)]
pub(super) struct Watch {
    /// Whether this node itself wants to know.
    is_own: bool,
    askers: BTreeSet<LinkId>,
    holders: BTreeMap<ParticipantKey, SeqSet>,
}

impl Replicator {
    /// Starts to find out who has one of this participant's streams on disk.
    pub fn watch(&mut self, stream: &StreamId) {
        self.watch_for(stream, None).is_own = true;
    }

    /// How many other nodes have said that they have all of `seqs` on disk.
    pub fn copies(&self, stream: &StreamId, seqs: SeqRange) -> usize {
        self.holders(stream).filter(|held| held.within(seqs).next() == Some(seqs)).count()
    }

    /// What each of the other nodes has said that it has on disk.
    pub fn holders(&self, stream: &StreamId) -> impl Iterator<Item = &SeqSet> {
        self.watches.get(stream).into_iter().flat_map(|watch| watch.holders.values())
    }

    fn watch_for(&mut self, stream: &StreamId, asker: Option<LinkId>) -> &mut Watch {
        let (is_new, watch) =
            (!self.watches.contains_key(stream), self.watches.entry(stream.clone()).or_default());
        if is_new {
            self.unclaimed.insert(stream.clone());
            for (&id, link) in self.links.iter_mut().filter(|(id, _)| Some(**id) != asker) {
                link.owe_watch(stream);
                self.woken.insert(id);
            }
        }
        watch
    }

    /// A link may have only as many watches as it leaves room for, so no peer can crowd the others
    /// out. Further ones are passed over, since an honest relay may be passing them on.
    pub(super) fn handle_watch(&mut self, id: LinkId, mut streams: Vec<StreamId>) {
        let Some(link) = self.links.get(&id).filter(|link| link.border.is_none()) else {
            return;
        };
        streams.retain(|stream| link.permit.lets_in(&stream.topic));
        for stream in streams {
            let taken = self.links.get(&id).map_or(0, |link| link.watch_count);
            if taken + self.watches.len() >= LINK_TABLE_ROWS && !self.watches.contains_key(&stream)
            {
                continue;
            }
            let watch = self.watch_for(&stream, Some(id));
            let is_new = watch.askers.insert(id);
            let known: Vec<_> =
                watch.holders.keys().map(|&holder| (stream.clone(), holder)).collect();
            if let Some(link) = self.links.get_mut(&id) {
                link.watch_count += usize::from(is_new);
                link.owed.stored.extend(known);
            }
        }
    }

    /// Watches that came over a link go with it. The others may now need a path that the lost
    /// link made needless, as round a cycle.
    pub(super) fn forget_watcher(&mut self, id: LinkId) {
        self.watches.retain(|stream, watch| {
            let has_asked = watch.askers.remove(&id);
            let is_needed = watch.is_own || !watch.askers.is_empty();
            if has_asked && is_needed {
                self.links.values_mut().for_each(|link| link.owe_watch(stream));
                self.woken.extend(self.links.keys());
            }
            is_needed
        });
    }

    /// Whether [`Self::take_claims`] may give anything.
    pub fn has_claims(&self) -> bool {
        !self.unclaimed.is_empty()
    }

    /// What this node has of the watched streams that have moved. Give it to [`Self::confirm`]
    /// once everything that the repository holds now is on disk.
    pub fn take_claims(&mut self, repository: &impl Repository) -> Vec<Stored> {
        let holder = self.config.origin.participant;
        let claim = |stream: StreamId| {
            let mut ranges = repository.kept(&stream);
            ranges.drain(..ranges.len().saturating_sub(RUNS));
            (stream.origin.participant != holder && !ranges.is_empty()).then_some(Stored {
                stream,
                holder,
                ranges,
            })
        };
        let streams = std::mem::take(&mut self.unclaimed);
        let elsewhere = streams.iter().filter_map(|stream| repository.kept_elsewhere(stream));
        elsewhere.chain(streams.iter().cloned().filter_map(claim)).collect()
    }

    /// Tells the watchers that these claims now hold.
    pub fn confirm(&mut self, claims: Vec<Stored>) {
        self.handle_stored(None, claims);
    }

    /// Only news is passed on, so it dies out round a cycle.
    pub(super) fn handle_stored(&mut self, from: Option<LinkId>, claims: Vec<Stored>) {
        for Stored { stream, holder, ranges } in claims {
            let may_hold =
                |link: &Link| link.border.is_none() && link.permit.lets_out(&stream.topic);
            if from.is_some_and(|from| !self.links.get(&from).is_some_and(may_hold)) {
                continue;
            }
            let Some(watch) =
                self.watches.get_mut(&stream).filter(|_| holder != stream.origin.participant)
            else {
                continue;
            };
            if watch.holders.len() >= HOLDERS && !watch.holders.contains_key(&holder) {
                continue;
            }
            let held = watch.holders.entry(holder).or_default();
            let all: SeqSet =
                held.runs().chain(ranges.into_iter().filter(|range| range.is_valid())).collect();
            let newest: SeqSet = all.runs().rev().take(RUNS).collect();
            if std::mem::replace(held, newest) == *held {
                continue;
            }
            for id in watch.askers.iter().filter(|&&id| Some(id) != from) {
                self.links
                    .get_mut(id)
                    .map(|link| link.owed.stored.insert((stream.clone(), holder)));
                self.woken.insert(*id);
            }
        }
    }
}

impl Link {
    pub(super) fn owe_watch(&mut self, stream: &StreamId) {
        // Copies count within a domain, whose participants no other may learn of.
        if self.peer.as_ref().is_some_and(|peer| peer.origin != stream.origin)
            && self.border.is_none()
            && self.peer_wants(stream)
        {
            self.owed.watches.insert(stream.clone());
        }
    }

    pub(super) fn poll_copies<B>(
        &mut self,
        watches: &BTreeMap<StreamId, Watch>,
        out: &mut Vec<Message<B>>,
    ) {
        let streams: Vec<_> = std::mem::take(&mut self.owed.watches).into_iter().collect();
        out.extend(streams.chunks(MESSAGE_ITEMS).map(|chunk| Message::Watch(chunk.to_vec())));
        let claims =
            std::mem::take(&mut self.owed.stored).into_iter().filter_map(|(stream, holder)| {
                let ranges = watches.get(&stream)?.holders.get(&holder)?.runs().collect();
                Some(Stored { stream, holder, ranges })
            });
        out.extend(
            claims
                .collect::<Vec<_>>()
                .chunks(MESSAGE_ITEMS)
                .map(|chunk| Message::Stored(chunk.to_vec())),
        );
    }
}
