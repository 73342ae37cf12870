//! One instance: what each participant wrote to it, and the markers on it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use waystation_schema::{Epoch, ParticipantKey};

use super::spans::Spans;
use crate::Kind;
use crate::options::{MARKER_LIFE, later};

/// A sample's place in its writer's order.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Stamp {
    pub epoch: Epoch,
    pub seq: u64,
}

/// What a dispose ends: of each of these participants, the samples up to this one. Clocks play
/// no part, so every node agrees on it in whatever order the streams arrive.
pub(crate) type Covers = Vec<(ParticipantKey, Stamp)>;

/// A held row, as the repository knows it.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Held {
    pub participant: ParticipantKey,
    pub stamp: Stamp,
    pub position: u64,
    pub time: i64,
}

/// One (participant, instance) with at least one sample.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Entry {
    pub newest: Held,
    pub count: u64,
    /// Every sample's position, in the writer's order; kept only where that count is capped.
    pub tracked: VecDeque<u64>,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Marker {
    pub kind: Kind,
    pub row: Held,
    pub stored_at: i64,
    pub covers: Covers,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(crate) struct Instance {
    pub key: Arc<str>,
    /// Sorted by participant.
    pub entries: Vec<Entry>,
    pub markers: Vec<Marker>,
    pub samples: u64,
    /// None of its rows lies outside these.
    pub spans: Spans,
    /// The position of its last row that was not backfill.
    pub touched: u64,
}

impl Instance {
    pub fn new(key: Arc<str>) -> Self {
        Self {
            key,
            entries: Vec::new(),
            markers: Vec::new(),
            samples: 0,
            spans: Spans::default(),
            touched: 0,
        }
    }

    fn find(&self, participant: ParticipantKey) -> Result<usize, usize> {
        self.entries.binary_search_by_key(&participant, |entry| entry.newest.participant)
    }

    pub fn entry(&self, participant: ParticipantKey) -> Option<&Entry> {
        self.entries.get(self.find(participant).ok()?)
    }

    pub fn entry_mut(&mut self, participant: ParticipantKey) -> Option<&mut Entry> {
        let index = self.find(participant).ok()?;
        self.entries.get_mut(index)
    }

    /// Counts a sample, and gives its entry.
    pub fn add(&mut self, row: Held) -> &mut Entry {
        self.samples += 1;
        let index = self.find(row.participant).unwrap_or_else(|index| {
            // Most instances have one writer, and a Vec's first growth is to four.
            self.entries.reserve_exact(1);
            self.entries.insert(index, Entry { newest: row, count: 0, tracked: VecDeque::new() });
            index
        });
        let entry = &mut self.entries[index];
        entry.count += 1;
        if row.stamp > entry.newest.stamp {
            entry.newest = row;
        }
        entry
    }

    /// Uncounts a sample. True if it was its entry's newest and older ones remain.
    pub fn forget(&mut self, participant: ParticipantKey, position: u64) -> bool {
        let Ok(index) = self.find(participant) else { return false };
        let entry = &mut self.entries[index];
        self.samples -= 1;
        entry.count -= 1;
        if entry.count == 0 {
            self.entries.remove(index);
            return false;
        }
        if let Some(at) = entry.tracked.iter().position(|&tracked| tracked == position) {
            entry.tracked.remove(at);
        }
        entry.newest.position == position
    }

    fn disposes(&self) -> impl Iterator<Item = &Marker> {
        self.markers.iter().filter(|marker| marker.kind == Kind::Dispose)
    }

    pub fn is_covered(&self, participant: ParticipantKey, stamp: Stamp) -> bool {
        let mut covers = self.disposes().flat_map(|marker| &marker.covers);
        covers.any(|&(covered, up_to)| covered == participant && stamp <= up_to)
    }

    /// What a dispose made now ends: all that this node has seen of the instance, and whatever of
    /// it may be among the samples that are `unseen`.
    pub fn covers(&self, unseen: Covers) -> Covers {
        let own = self.entries.iter().map(|entry| (entry.newest.participant, entry.newest.stamp));
        let mut covers: Covers =
            self.disposes().flat_map(|m| m.covers.clone()).chain(own).chain(unseen).collect();
        covers.sort_unstable_by(|a, b| b.cmp(a));
        covers.dedup_by_key(|(participant, _)| *participant);
        covers
    }

    /// The instance's present value. Between writers the source time decides.
    pub fn latest(&self) -> Option<Held> {
        let newest = self.entries.iter().map(|entry| entry.newest);
        newest
            .filter(|row| !self.is_covered(row.participant, row.stamp))
            .max_by_key(|row| (row.time, row.participant))
    }

    /// Whether the entry's writer has left the instance since its newest sample.
    pub fn is_unregistered(&self, entry: &Entry) -> bool {
        self.markers.iter().any(|marker| marker.unregisters(entry))
    }

    /// When a disposed instance loses its samples. The delay runs from the dispose's arrival, so
    /// a node that catches up late still gets a write that revived the instance in time.
    pub fn cleanup_time(&self, delay: Duration) -> Option<i64> {
        let disposed_at = self.disposes().map(|m| m.stored_at).max()?;
        (self.samples > 0 && self.latest().is_none()).then(|| later(disposed_at, delay))
    }

    /// When a marker goes. One that still says something about held samples stays.
    pub fn marker_end(&self, marker: &Marker, delay: Duration) -> Option<i64> {
        let is_needed = self.entries.iter().any(|entry| {
            let Held { participant, stamp, .. } = entry.newest;
            marker.unregisters(entry)
                || marker.covers.iter().any(|&(key, up_to)| key == participant && stamp <= up_to)
        });
        (!is_needed).then(|| later(later(marker.stored_at, delay), MARKER_LIFE))
    }

    /// The next time that something is to be removed.
    pub fn due(&self, delay: Duration) -> Option<i64> {
        let ends = self.markers.iter().filter_map(|marker| self.marker_end(marker, delay));
        ends.chain(self.cleanup_time(delay)).min()
    }
}

impl Marker {
    fn unregisters(&self, entry: &Entry) -> bool {
        self.kind == Kind::Unregister
            && self.row.participant == entry.newest.participant
            && self.row.stamp > entry.newest.stamp
    }
}
