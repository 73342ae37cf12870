//! TRANSIENT_LOCAL history lasts while its writer can be reached. Nodes tell their peers how far
//! away each such writer is; once it has gone, the distances round any cycle count up to the
//! limit.

use std::collections::{BTreeMap, BTreeSet};

use waystation_schema::model::{Durability, Lane, Origin, StreamId};

use super::Replicator;
use super::link::Link;
use crate::{Message, Reach, Repository};

const MAX_HOPS: u8 = 64;

impl Link {
    /// Whether the peer is told of only those writers whose samples it takes.
    pub(super) fn is_selective(&self) -> bool {
        self.border.is_some() || !self.permit.lets_all_out()
    }

    pub(super) fn presence<B>(
        &self,
        reaches: &BTreeMap<Origin, u8>,
        local_streams: &BTreeSet<StreamId>,
    ) -> Message<B> {
        let taken = local_streams.iter().filter(|stream| self.peer_wants(stream));
        let writers: Option<BTreeSet<_>> =
            self.is_selective().then(|| taken.map(|stream| stream.origin).collect());
        let told = reaches.iter().filter(|(o, _)| writers.as_ref().is_none_or(|w| w.contains(o)));
        Message::Presence(told.map(|(&origin, &hops)| Reach { origin, hops }).collect())
    }
}

fn is_local(stream: &StreamId, repository: &impl Repository) -> bool {
    stream.lane == Lane::Data && repository.durability(&stream.topic) == Durability::TransientLocal
}

impl Replicator {
    fn hops_to(&self, origin: Origin) -> Option<u8> {
        let over_links = self.links.values().filter_map(|link| {
            let is_peer = link.peer.as_ref()?.origin == origin;
            if is_peer {
                Some(1)
            } else {
                link.reaches.get(&origin).map(|hops| hops.saturating_add(1))
            }
        });
        let own = (origin == self.config.origin).then_some(0);
        own.or(over_links.min()).filter(|&hops| hops <= MAX_HOPS)
    }

    /// False for a TRANSIENT_LOCAL stream whose writer has gone.
    pub(super) fn is_reachable(&self, stream: &StreamId, repository: &impl Repository) -> bool {
        !is_local(stream, repository) || self.hops_to(stream.origin).is_some()
    }

    /// Keeps the set of TRANSIENT_LOCAL streams true after `stream` has moved.
    pub(super) fn track_presence(&mut self, stream: &StreamId, repository: &mut impl Repository) {
        let moved = match stream.lane {
            Lane::Definition => {
                repository.streams(&stream.topic).into_iter().map(|(id, _)| id).collect()
            }
            Lane::Data if is_local(stream, repository) => vec![stream.clone()],
            _ => return,
        };
        let (mut has_changed, mut may_move_writers) = (false, false);
        for stream in moved {
            if !is_local(&stream, repository) {
                may_move_writers |= self.local_streams.remove(&stream);
            } else if self.local_streams.insert(stream.clone()) {
                has_changed = true;
                may_move_writers |= !self.reaches.contains_key(&stream.origin);
                if !self.is_reachable(&stream, repository) {
                    self.drop_local(&stream, repository);
                }
            }
        }
        if has_changed || may_move_writers {
            for (&id, link) in self.links.iter_mut().filter(|(_, link)| link.is_selective()) {
                link.owed.presence = true;
                self.woken.insert(id);
            }
        }
        if may_move_writers {
            self.update_presence(repository);
        }
    }

    pub(super) fn update_presence(&mut self, repository: &mut impl Repository) {
        let writers: BTreeSet<_> = self.local_streams.iter().map(|stream| stream.origin).collect();
        let reaches: BTreeMap<_, _> =
            writers.into_iter().filter_map(|o| Some((o, self.hops_to(o)?))).collect();
        if reaches == self.reaches {
            return;
        }
        for stream in self.local_streams.clone() {
            match (self.reaches.contains_key(&stream.origin), reaches.contains_key(&stream.origin))
            {
                (true, false) => self.drop_local(&stream, repository),
                (false, true) => _ = self.unasked.insert(stream),
                _ => {}
            }
        }
        self.reaches = reaches;
        for (&id, link) in &mut self.links {
            link.owed.presence = true;
            self.woken.insert(id);
        }
    }

    fn drop_local(&mut self, stream: &StreamId, repository: &mut impl Repository) {
        if let Some(pull) = self.pulls.remove(stream) {
            self.cancel(&pull);
        }
        self.abandon_refill(stream);
        repository.writer_left(&stream.topic, stream.origin);
    }
}
