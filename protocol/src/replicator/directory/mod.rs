//! The participants, data writers and data readers that this node can reach. None of it is
//! stored: an entity is known for as long as some link offers a path to it.

mod spread;

use std::collections::{BTreeMap, BTreeSet};
use std::ops::RangeInclusive;

use waystation_schema::model::{Origin, StreamId};
use waystation_schema::{Epoch, ParticipantKey, TopicName};

use super::{LinkId, Replicator};
use crate::{Entity, EntityId, EntityKind, Pulse};
pub(super) use spread::Tidings;

/// The memory for other participants' entities. A link may take only as much as it leaves free,
/// so no peer can crowd the others out. Past that, its new ones are passed over.
const MAX_BYTES: usize = 64 << 20;
/// What a row takes beyond its description, its topic's name and its acknowledgements.
const ROW_BYTES: usize = 512;

struct Row {
    entity: Entity,
    pulse: Pulse,
    /// The path that each link offers. This node's own rows have none.
    offers: BTreeMap<LinkId, Vec<u64>>,
    /// The link that last changed it, and the memory that this took.
    charge: Option<Charge>,
}

type Charge = (LinkId, usize);

impl Row {
    fn path(&self) -> &[u64] {
        self.offers.values().min_by_key(|path| path.len()).map_or(&[], Vec::as_slice)
    }
}

fn weight(id: &EntityId, entity: &Entity, pulse: &Pulse) -> usize {
    let name = id.topic.as_ref().map_or(0, |topic| topic.as_str().len());
    ROW_BYTES + name + entity.description.len() + size_of_val(&pulse.acks[..])
}

/// The memory that other participants' rows take.
#[derive(Default)]
struct Account {
    bytes: usize,
    by_link: BTreeMap<LinkId, usize>,
    has_overflowed: bool,
}

impl Account {
    /// Puts a new charge in the place of a row's old one. False if the row may not grow so.
    fn charge(&mut self, old: Option<Charge>, (link, bytes): Charge) -> bool {
        let growth = bytes.saturating_sub(old.map_or(0, |(_, bytes)| bytes));
        let taken = self.by_link.get(&link).copied().unwrap_or(0);
        if growth > 0 && taken + self.bytes + 2 * growth > MAX_BYTES {
            self.has_overflowed = true;
            return false;
        }
        self.refund(old);
        *self.by_link.entry(link).or_default() += bytes;
        self.bytes += bytes;
        true
    }

    fn refund(&mut self, charge: Option<Charge>) {
        let Some((link, bytes)) = charge else { return };
        self.bytes -= bytes;
        let left = self.by_link.remove(&link).unwrap_or(bytes) - bytes;
        self.by_link.extend((left > 0).then_some((link, left)));
    }
}

#[derive(Default)]
pub(super) struct Directory {
    rows: BTreeMap<EntityId, Row>,
    account: Account,
    /// The topics and kinds whose rows have changed or pulsed.
    changed: BTreeSet<(TopicName, EntityKind)>,
    /// Rises with each change other than a pulse.
    revision: u64,
    /// How long some streams already were when a peer first listed them.
    backlogs: BTreeMap<StreamId, u64>,
}

fn ids(
    topic: Option<&TopicName>,
    kinds: RangeInclusive<EntityKind>,
    participant: Option<ParticipantKey>,
) -> RangeInclusive<EntityId> {
    let bound = |kind: EntityKind, fill: u8| {
        let participant = participant.unwrap_or(ParticipantKey::from_bytes([fill; 16]));
        let origin = Origin { participant, epoch: Epoch::from_bytes([fill; 16]) };
        EntityId { topic: topic.cloned(), kind, origin, number: u32::from_ne_bytes([fill; 4]) }
    };
    bound(*kinds.start(), 0)..=bound(*kinds.end(), u8::MAX)
}

fn ids_of(topic: Option<&TopicName>, kind: EntityKind) -> RangeInclusive<EntityId> {
    ids(topic, kind..=kind, None)
}

impl Directory {
    fn note_change(&mut self, id: &EntityId) {
        self.changed.extend(id.topic.clone().map(|topic| (topic, id.kind)));
    }

    fn revise(&mut self, id: &EntityId) {
        self.note_change(id);
        self.revision += 1;
    }

    /// The highest priority among the data writers that the stream's participant has in its topic.
    pub fn priority(&self, stream: &StreamId) -> Option<i32> {
        let (kind, writer) = (EntityKind::Publication, stream.origin.participant);
        let writers = self.rows.range(ids(Some(&stream.topic), kind..=kind, Some(writer)));
        writers.map(|(_, row)| row.entity.priority).max()
    }
}

impl Replicator {
    /// Lists one of this node's own entities, or a new version of it.
    pub fn list_entity(&mut self, id: EntityId, entity: Entity) {
        self.note_urgency(&entity);
        let pulse = self.directory.rows.remove(&id).map(|row| row.pulse).unwrap_or_default();
        self.directory
            .rows
            .insert(id.clone(), Row { entity, pulse, offers: BTreeMap::new(), charge: None });
        self.directory.revise(&id);
        self.owe_entity(&id);
    }

    /// Takes one back.
    pub fn unlist_entity(&mut self, id: &EntityId) {
        if let Some(row) = self.directory.rows.remove(id) {
            self.note_urgency(&row.entity);
            self.directory.revise(id);
            self.owe_entity(id);
        }
    }

    /// Spreads a sign of life of one of its own entities, as the next in its count.
    pub fn pulse_entity(&mut self, id: &EntityId, pulse: Pulse) {
        if let Some(row) = self.directory.rows.get_mut(id) {
            row.pulse = Pulse { count: row.pulse.count + 1, ..pulse };
            self.directory.note_change(id);
            self.owe_pulse(id, None);
        }
    }

    /// The entities of one kind and topic, its own among them. A participant has no topic.
    pub fn entities(
        &self,
        topic: Option<&TopicName>,
        kind: EntityKind,
    ) -> impl Iterator<Item = (&EntityId, &Entity, &Pulse)> {
        let rows = self.directory.rows.range(ids_of(topic, kind));
        rows.map(|(id, row)| (id, &row.entity, &row.pulse))
    }

    /// Every entity.
    pub fn all_entities(&self) -> impl Iterator<Item = (&EntityId, &Entity)> {
        self.directory.rows.iter().map(|(id, row)| (id, &row.entity))
    }

    /// The participants of this domain at the other ends of its links, with their names.
    pub fn neighbours(&self) -> impl Iterator<Item = (Origin, &str)> {
        let within = self.links.values().filter(|link| link.border.is_none());
        within.filter_map(|link| link.peer.as_ref()).map(|peer| (peer.origin, &peer.name[..]))
    }

    /// Whether an entity has been passed over for want of room.
    pub fn has_dropped_entities(&self) -> bool {
        self.directory.account.has_overflowed
    }

    /// The topics and kinds whose entities have changed or pulsed since the last call.
    pub fn take_changed_entities(&mut self) -> BTreeSet<(TopicName, EntityKind)> {
        std::mem::take(&mut self.directory.changed)
    }

    /// Rises whenever a list of entities or neighbours may have changed.
    pub fn directory_revision(&self) -> u64 {
        self.directory.revision
    }

    /// The samples of a stream up to this number were written before its writer could know of the
    /// data readers that this node had when it first heard of the stream.
    pub fn written_before_match(&self, stream: &StreamId) -> u64 {
        self.directory.backlogs.get(stream).copied().unwrap_or(0)
    }

    /// Notes a stream that this node first hears of from a peer's list. It has not yet told that
    /// peer of its data readers.
    pub(super) fn note_backlog(&mut self, stream: &StreamId, last: u64) {
        let (kind, own) = (EntityKind::Subscription, self.config.origin.participant);
        let readers = ids(Some(&stream.topic), kind..=kind, Some(own));
        let is_coming = || self.links.values().any(|l| l.differences.ahead.contains_key(stream));
        if self.directory.rows.range(readers).next().is_some()
            && self.directory.backlogs.len() < super::LINK_TABLE_ROWS
            && !is_coming()
        {
            self.directory.backlogs.entry(stream.clone()).or_insert(last);
        }
    }

    /// A neighbour or a topic's definition has come, changed or gone.
    pub(super) fn revise_directory(&mut self) {
        self.directory.revision += 1;
    }
}
