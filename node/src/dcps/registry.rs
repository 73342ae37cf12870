//! A participant's own entities, and their view of everyone's in the protocol's directory.

use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed, Ordering::SeqCst};
use std::sync::{Arc, Weak};
use std::time::Duration;

use dashmap::DashMap;
use foldhash::fast::RandomState;
use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
use waystation_protocol::{Entity, EntityId, EntityKind, Pulse, Replicator};
use waystation_schema::TopicName;
use waystation_schema::model::{check_data, read_known};

use super::qos::check_partition;
use super::writer::Outbox;
use super::{EntityKey, GroupQos};
use crate::error::inconsistent;
use crate::shared::Shared;
use crate::{Error, ErrorKind, Participant};

/// Tokio's timers reach only so far.
const LONGEST_SLEEP: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub(crate) struct Registry {
    last_number: AtomicU32,
    last_version: AtomicU64,
    pub(super) last_set: AtomicU64,
    /// The participant's USER_DATA, once it has listed itself.
    user_data: Mutex<Option<String>>,
    /// Apart for writers and readers, so that a pulse wakes none of its own kind.
    signals: DashMap<(TopicName, EntityKind), Arc<Signal>, RandomState>,
    /// For all that the built-in topics show.
    pub(super) listings: Signal,
    /// When the participant last showed that it is alive, in nanoseconds since it started.
    asserted_at: AtomicU64,
    pub(super) asserted: Notify,
    pub(super) publishers: Mutex<Vec<Weak<Outbox>>>,
}

/// Says that some part of the directory has changed.
#[derive(Default)]
pub(super) struct Signal {
    pub count: AtomicU64,
    pub bell: Notify,
}

impl Signal {
    fn ring(&self) {
        self.count.fetch_add(1, SeqCst);
        self.bell.notify_waiters();
    }
}

fn opposite(kind: EntityKind) -> EntityKind {
    match kind {
        EntityKind::Publication => EntityKind::Subscription,
        _ => EntityKind::Publication,
    }
}

impl Registry {
    /// Called with the engine locked, so that whoever sees a sample has been told of its writer.
    pub fn notice(&self, replicator: &mut Replicator) {
        let changed = replicator.take_changed_entities();
        changed.iter().filter_map(|it| self.signals.get(it)).for_each(|signal| signal.ring());
        if self.listings.count.load(Relaxed) != replicator.directory_revision() {
            self.listings.count.store(replicator.directory_revision(), SeqCst);
            self.listings.bell.notify_waiters();
        }
    }

    /// Sends whatever data writers still hold back.
    pub fn flush(&self) {
        let publishers: Vec<_> = self.publishers.lock().iter().filter_map(Weak::upgrade).collect();
        publishers.iter().for_each(|publisher| publisher.flush());
    }

    pub(super) fn assert(&self, now: Duration) {
        self.asserted_at.fetch_max(now.as_nanos() as u64, Relaxed);
    }

    pub(super) fn asserted_at(&self) -> Duration {
        Duration::from_nanos(self.asserted_at.load(Relaxed))
    }

    fn entity(&self, description: &impl Serialize, priority: i32, is_timed: bool) -> Entity {
        let description = serde_json::to_vec(description).expect("plain data encodes").into();
        Entity { version: self.last_version.fetch_add(1, Relaxed), priority, is_timed, description }
    }
}

/// What a writer or reader says of itself.
#[derive(Serialize, Deserialize)]
pub(super) struct Description<Q> {
    pub qos: Q,
    pub group: GroupQos,
}

impl<Q: DeserializeOwned> Description<Q> {
    /// A policy of a kind that only a newer release knows takes its default.
    pub fn of(entity: &Entity) -> Option<Self> {
        let (read, _): (Self, _) = read_known(&entity.description).ok()?;
        check_partition(&read.group.partition).is_ok().then_some(read)
    }
}

/// What a participant says of itself.
#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct About {
    pub name: String,
    pub user_data: String,
}

/// Another entity of the topic, as the directory has it now.
pub(super) struct Counterpart {
    pub key: EntityKey,
    pub entity: Entity,
    pub pulse: Pulse,
}

/// A writer's or reader's place in the directory. Dropping it takes the entity out.
pub(super) struct Seat {
    pub shared: Arc<Shared>,
    pub topic: TopicName,
    id: EntityId,
    pub signal: Arc<Signal>,
    /// The signal's count when its counterparts were last looked at.
    seen: Option<u64>,
    is_listed: bool,
}

impl Seat {
    pub fn new(
        participant: &Participant,
        topic: TopicName,
        kind: EntityKind,
    ) -> Result<Self, Error> {
        participant.list_itself(None)?;
        let mut seat = Self::unlisted(participant, topic, kind)?;
        seat.is_listed = true;
        Ok(seat)
    }

    /// For an entity on ports, which has a key but is told to nobody and meets nobody here.
    pub fn unlisted(
        participant: &Participant,
        topic: TopicName,
        kind: EntityKind,
    ) -> Result<Self, Error> {
        let shared = participant.shared().clone();
        let last = shared.registry.last_number.fetch_update(Relaxed, Relaxed, |n| n.checked_add(1));
        let spent = |_| {
            Error::new(ErrorKind::LimitReached, "this run has no writer or reader numbers left")
        };
        let id = EntityId {
            topic: Some(topic.clone()),
            kind,
            origin: shared.origin,
            number: last.map_err(spent)? + 1,
        };
        let signal =
            shared.registry.signals.entry((topic.clone(), opposite(kind))).or_default().clone();
        Ok(Self { shared, topic, id, signal, seen: None, is_listed: false })
    }

    pub fn key(&self) -> EntityKey {
        EntityKey::of(&self.id)
    }

    /// Tells every node of its policies, which may change whom it matches.
    pub fn list(
        &mut self,
        description: Description<impl Serialize>,
        priority: i32,
        is_timed: bool,
    ) {
        if !self.is_listed {
            return;
        }
        let entity = self.shared.registry.entity(&description, priority, is_timed);
        // A participant that has closed has nobody to tell.
        _ = self.shared.with(|engine, _| engine.replicator.list_entity(self.id.clone(), entity));
        self.signal.ring();
    }

    pub fn pulse(&self, pulse: Pulse) {
        _ = self.shared.with(|engine, _| engine.replicator.pulse_entity(&self.id, pulse));
    }

    /// The topic's readers for a writer, or its writers for a reader, unless nothing has changed.
    pub fn counterparts(&mut self) -> Option<Vec<Counterpart>> {
        let count = Some(self.signal.count.load(SeqCst));
        if !self.is_listed || std::mem::replace(&mut self.seen, count) == count {
            return None;
        }
        let listed = self.shared.with(|engine, _| {
            let rows = engine.replicator.entities(Some(&self.topic), opposite(self.id.kind));
            rows.map(|(id, entity, pulse)| Counterpart {
                key: EntityKey::of(id),
                entity: entity.clone(),
                pulse: pulse.clone(),
            })
            .collect()
        });
        listed.ok()
    }
}

impl Drop for Seat {
    fn drop(&mut self) {
        if self.is_listed {
            _ = self.shared.with(|engine, _| engine.replicator.unlist_entity(&self.id));
        }
        self.signal = Arc::default();
        let watched = (self.topic.clone(), opposite(self.id.kind));
        self.shared.registry.signals.remove_if(&watched, |_, it| Arc::strong_count(it) == 1);
    }
}

/// When an entity's task next wakes by itself.
#[derive(Default)]
pub(super) struct Alarm {
    set_for: Option<Duration>,
    pub bell: Arc<Notify>,
}

impl Alarm {
    /// Wakes the task if it would otherwise sleep past `due`.
    pub fn hasten(&mut self, due: Option<Duration>) {
        if due.is_some_and(|due| self.set_for.is_none_or(|set_for| due < set_for)) {
            self.set_for = due;
            self.bell.notify_one();
        }
    }

    /// The task is about to sleep, and this says for how long.
    pub fn set(&mut self, due: Option<Duration>, now: Duration) -> Duration {
        self.set_for = due;
        due.map_or(LONGEST_SLEEP, |due| due.saturating_sub(now).min(LONGEST_SLEEP))
    }
}

impl Participant {
    /// Sets its USER_DATA, which every participant of the domain can read in `DCPSParticipant`.
    pub fn set_user_data(&self, user_data: impl Into<String>) -> Result<(), Error> {
        let user_data = user_data.into();
        check_data("user_data", &user_data).map_err(inconsistent)?;
        self.list_itself(Some(user_data))
    }

    /// Shows that its MANUAL_BY_PARTICIPANT writers are alive.
    pub fn assert_liveliness(&self) {
        self.shared().registry.assert(self.shared().started.elapsed());
        self.shared().registry.asserted.notify_waiters();
    }

    /// A participant with no USER_DATA, writer or reader is not listed, so that thousands of
    /// relays do not each tell all the others of themselves.
    fn list_itself(&self, user_data: Option<String>) -> Result<(), Error> {
        let Shared { registry, settings, origin, .. } = &**self.shared();
        let mut listed = registry.user_data.lock();
        let Some(user_data) = user_data.or_else(|| listed.is_none().then(String::new)) else {
            return Ok(());
        };
        *listed = Some(user_data.clone());
        let about = About { name: settings.name.clone().unwrap_or_default(), user_data };
        let id =
            EntityId { topic: None, kind: EntityKind::Participant, origin: *origin, number: 0 };
        let entity = registry.entity(&about, 0, false);
        self.shared().with(|engine, _| engine.replicator.list_entity(id, entity))
    }
}
