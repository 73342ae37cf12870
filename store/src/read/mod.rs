//! Reading a topic in its order of arrival. A reader is only a position, so a slow one holds up
//! nothing. It takes turns: [`Store::plan`] picks the next blocks, and [`Reading::load`] reads
//! them without the store.

mod bookmark;
mod cursor;
mod load;
mod plan;
mod shed;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use bytes::Bytes;
use foldhash::HashMap;
use waystation_schema::model::{Durability, GapReason, Origin, SeqRange, SeqSet};
use waystation_schema::{SchemaRecord, TopicName};

use crate::history::Place;
use crate::{Damage, Kind, Parcel, Store, StoreError};
pub use cursor::{Cursor, InvalidCursor, NOWHERE};

/// What a reader wants of a topic.
#[derive(Debug, Clone, Default)]
pub struct Selection {
    /// Go on after this entry.
    pub after: Option<Cursor>,
    /// End just before this entry. It goes with neither `latest` nor `follow`.
    pub before: Option<Cursor>,
    /// In place of the history, the newest sample of each live instance.
    pub latest: bool,
    /// Only this instance, as canonical text.
    pub instance: Option<Arc<str>>,
    /// Start at this many samples before the end, of the instance if one is given.
    pub last: Option<u64>,
    /// Only rows whose source time, in Unix nanoseconds, is this or later.
    pub since: Option<i64>,
    /// Only rows whose source time is earlier than this.
    pub until: Option<i64>,
    /// Go on past the end of the history as it is now.
    pub follow: bool,
    /// For `last` with `instance`: its rows in each shed block that has been [supplied](Self::supply).
    pub searched: BTreeMap<u64, Vec<u64>>,
}

impl Selection {
    /// Whether any time from `oldest` to `newest` is wanted.
    fn wants_times(&self, oldest: i64, newest: i64) -> bool {
        self.since.is_none_or(|since| newest >= since)
            && self.until.is_none_or(|until| oldest < until)
    }
}

/// One thing that a reader is told.
#[derive(Debug, Clone)]
pub struct Entry {
    /// Reading after this gives what follows.
    pub cursor: Cursor,
    /// The writer.
    pub origin: Origin,
    /// What there is to tell.
    pub content: Content,
}

/// The kinds of [`Entry`].
#[derive(Debug, Clone)]
pub enum Content {
    /// A sample or a marker.
    Row {
        /// Which.
        kind: Kind,
        /// Its number.
        seq: u64,
        /// Its source time, in Unix nanoseconds.
        time: i64,
        /// Its instance's canonical text.
        instance: Arc<str>,
        /// A sample's schema. Samples of the built-in topics have none, and are JSON.
        schema: Option<Arc<SchemaRecord>>,
        /// A sample's encoded values.
        payload: Bytes,
        /// What its writer attached to it.
        label: Option<Arc<[u8]>>,
        /// Whether it came after later samples of its writer.
        backfill: bool,
        /// Whether a dispose has ended this sample.
        disposed: bool,
    },
    /// Samples that cannot be had.
    Gap {
        /// Their numbers.
        range: SeqRange,
        /// Why.
        reason: GapReason,
    },
}

/// A reader's progress through a topic.
pub struct Reading {
    topic: TopicName,
    selection: Selection,
    start: Option<Cursor>,
    earlier: Option<Cursor>,
    /// Everything up to here has been planned.
    position: u64,
    /// The end of the history when the reading began.
    history_end: u64,
    extensions: u8,
    /// Losses up to here are none of this reader's business.
    gaps_after: u64,
    /// Whether the reader already has what lies up to `position` of each stream.
    seen: HashMap<u32, Seen>,
    blocks: VecDeque<PlannedBlock>,
    gaps: VecDeque<PlannedGap>,
    has_markers: bool,
    damage: Vec<Damage>,
}

/// What the reader has been told of one stream. Merged losses and refilled holes may cover it
/// again.
#[derive(Default)]
struct Seen {
    delivered: SeqSet,
    reported: SeqSet,
}

struct PlannedBlock {
    parcel: Parcel,
    /// The cursor of its last row.
    end: Cursor,
    place: Place,
    seqs: SeqRange,
    stream: u32,
    origin: Origin,
    /// `Err` if it has a schema that this node has lost.
    schema: Result<Option<Arc<SchemaRecord>>, ()>,
    backfill: bool,
}

struct PlannedGap {
    cursor: Cursor,
    stream: u32,
    origin: Origin,
    range: SeqRange,
    reason: GapReason,
}

impl Reading {
    /// The topic.
    pub fn topic(&self) -> &TopicName {
        &self.topic
    }

    /// The cursor after which it began, unless that was the very beginning.
    pub fn start(&self) -> Option<Cursor> {
        self.start
    }

    /// The cursor before which the rest of the history lies, if there may be any.
    pub fn earlier(&self) -> Option<Cursor> {
        self.earlier
    }

    /// Everything up to this place in the topic has been picked for it. See [`Store::release_read`].
    pub fn position(&self) -> u64 {
        self.position
    }

    /// Whether [`Self::load`] has something left of the last plan.
    pub fn has_planned(&self) -> bool {
        !self.blocks.is_empty() || !self.gaps.is_empty()
    }

    /// Whether all that the topic had when it began has been loaded.
    pub fn has_read_history(&self) -> bool {
        self.position >= self.history_end && !self.has_planned()
    }

    /// Whether [`Store::review`] has anything to do for the entries last loaded.
    pub fn needs_review(&self) -> bool {
        self.has_markers || !self.damage.is_empty()
    }
}

impl Store {
    /// Begins to read a topic, which need not exist yet. It may fail as [`StoreError::Shed`] or
    /// [`StoreError::Unsettled`], and can then be tried again.
    pub fn open_reading(
        &self,
        topic: &TopicName,
        selection: Selection,
    ) -> Result<Reading, StoreError> {
        let ledger = self.histories.get(topic).map(|history| &history.ledger);
        let (floor, end) = ledger.map_or((0, 0), |ledger| (ledger.floor, ledger.end));
        let place = |cursor: Cursor| {
            let position = ledger.and_then(|ledger| cursor.position_in(topic, ledger));
            position.ok_or_else(|| StoreError::StaleCursor(topic.clone()))
        };
        let history_end =
            selection.before.map(place).transpose()?.map_or(end, |at| at.saturating_sub(1));
        let (position, gaps_after) = match (selection.after, self.durability(topic)) {
            (Some(cursor), _) => (place(cursor)?, 0),
            (None, Durability::Volatile) => (end, end),
            (None, Durability::TransientLocal) => (floor, end),
            (None, _) => (floor, floor),
        };
        let position = match (selection.last, self.histories.get(topic)) {
            (Some(count), Some(history)) => {
                position.max(self.before_last(history, history_end, count, &selection)?)
            }
            _ => position,
        };
        Ok(Reading {
            start: ledger
                .filter(|_| position > 0)
                .map(|ledger| Cursor::at(topic, ledger, position)),
            earlier: ledger
                .filter(|_| floor < position && position < history_end)
                .map(|ledger| Cursor::at(topic, ledger, position + 1)),
            topic: topic.clone(),
            selection,
            position,
            history_end,
            extensions: 0,
            gaps_after,
            seen: HashMap::default(),
            blocks: VecDeque::new(),
            gaps: VecDeque::new(),
            has_markers: false,
            damage: Vec::new(),
        })
    }

    /// Whether the reader has loaded all that the topic has now.
    pub fn is_drained(&self, reading: &Reading) -> bool {
        let end = self.histories.get(&reading.topic).map_or(0, |history| history.ledger.end);
        reading.position >= end && !reading.has_planned()
    }

    /// Finishes entries that were just loaded: it marks the samples that a dispose has ended,
    /// and drops the blocks that turned out to be damaged.
    pub fn review(&mut self, reading: &mut Reading, entries: &mut [Entry]) {
        std::mem::take(&mut reading.damage).iter().for_each(|damage| self.report(damage));
        let Some(history) = self.histories.get(&reading.topic) else { return };
        for Entry { origin, content, .. } in entries {
            if let Content::Row { kind: Kind::Sample, seq, instance, disposed, .. } = content {
                let stamp = crate::history::Stamp { epoch: origin.epoch, seq: *seq };
                let instance = history.repository.get(instance);
                *disposed = instance.is_some_and(|i| i.is_covered(origin.participant, stamp));
            }
        }
    }
}
