//! What a hub knows of one shard. It is locked inside the engine's lock, never around it.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use tokio::sync::Notify;
use waystation_schema::TopicName;
use waystation_schema::model::StreamId;
use waystation_store::Store;
use xxhash_rust::xxh3::xxh3_64;

use super::BackboneState;
use super::cluster::{Message, Shard};

pub(super) struct Slot {
    pub index: usize,
    pub state: Mutex<State>,
    /// Rung when a stream has more for the cluster.
    pub has_work: Notify,
}

/// How far the shard has been read. It is logged after what it speaks of.
#[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Progress {
    /// 0 before the first attachment.
    pub generation: u64,
    /// The patterns of the topics that were taken.
    pub topics: Vec<String>,
    pub read_to: u64,
    /// Whether the store knows, for each shed block, where this generation has it.
    pub is_verified: bool,
    /// The topics that had no room, each with the first and last message that was passed over.
    pub behind: BTreeMap<TopicName, (u64, u64)>,
    /// The topics that were not on disk here, each with the first message that was left out.
    #[serde(default)]
    pub left_out: BTreeMap<TopicName, u64>,
}

impl Progress {
    /// Whether the store has been given all of a topic that has been read.
    pub fn has_taken(&self, topic: &TopicName) -> bool {
        !self.behind.contains_key(topic) && !self.left_out.contains_key(topic)
    }

    /// Has `resume` go back for the topics that were left out and are now on disk.
    pub fn take_up(&mut self, is_on_disk: impl Fn(&TopicName) -> bool) {
        let is_due = |topic: &_, _: &mut _| is_on_disk(topic) && !self.behind.contains_key(topic);
        let due: Vec<_> = self.left_out.extract_if(.., is_due).collect();
        self.behind.extend(due.into_iter().map(|(topic, from)| (topic, (from, self.read_to))));
    }
}

/// The last message that the store relies on. It is logged before that, and shows whether the
/// cluster has since lost its newest messages.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(super) struct Witness {
    pub number: u64,
    hash: u64,
    /// Its stream and its last number there, which a summary must reach if it has been trimmed.
    pub reach: Option<(StreamId, u64)>,
}

impl Witness {
    pub fn of(message: &Message, reach: Option<(StreamId, u64)>) -> Self {
        Self { number: message.number, hash: xxh3_64(&message.body), reach }
    }

    pub fn is(&self, message: &Message) -> bool {
        (self.number, self.hash) == (message.number, xxh3_64(&message.body))
    }
}

#[derive(Default)]
pub(super) struct State {
    pub progress: Progress,
    logged: Progress,
    pub witness: Witness,
    /// Counts the attachments that have ended, so that late work of one is not mistaken for the next's.
    pub session: u64,
    /// Counts the times that the store forgot the shard's copies.
    pub resets: u64,
    pub shard: Option<Arc<dyn Shard>>,
    /// The shard's end when it was attached.
    pub target: u64,
    pub unread: u64,
    pub has_been_live: bool,
    /// Why it is not attached, and since when.
    pub outage: Option<(String, Instant)>,
    /// The stream whose upload last failed, and why, until it has gone through.
    pub refusal: Option<(StreamId, String)>,
    /// Why a topic that is behind could not go on, when that was last tried.
    pub stuck: BTreeMap<TopicName, String>,
    /// For each stream, its last message. The store has taken note of all up to that one.
    pub heads: HashMap<StreamId, u64>,
    /// The streams that may have something for the cluster.
    pub moved: BTreeSet<StreamId>,
}

fn read<T: DeserializeOwned + Default>(store: &Store, key: usize) -> T {
    let note = store.shard_note(key as u32);
    note.and_then(|note| rmp_serde::from_slice(&note).ok()).unwrap_or_default()
}

fn write(store: &mut Store, key: usize, note: &impl Serialize) {
    match rmp_serde::to_vec_named(note) {
        Ok(note) => store.set_shard_note(key as u32, note.into()),
        Err(error) => tracing::error!(%error, "cannot note how far the cluster has been read"),
    }
}

impl Slot {
    pub fn new(index: usize, topics: &[String], store: &Store) -> Self {
        let logged: Progress = read(store, 2 * index);
        let mut progress = logged.clone();
        if progress.topics != topics {
            (progress.topics, progress.read_to) = (topics.to_vec(), 0);
            (progress.behind, progress.left_out) = Default::default();
        }
        let state =
            State { progress, logged, witness: read(store, 2 * index + 1), ..State::default() };
        Self { index, state: state.into(), has_work: Notify::new() }
    }

    pub fn note_moved(&self, stream: StreamId) {
        if self.state.lock().moved.insert(stream) {
            self.has_work.notify_one();
        }
    }

    pub fn log_progress(&self, store: &mut Store) {
        let state = &mut *self.state.lock();
        if state.progress != state.logged {
            write(store, 2 * self.index, &state.progress);
            state.logged = state.progress.clone();
        }
    }

    /// Call this before the store takes note of a message.
    pub fn raise_witness(&self, store: &mut Store, witness: Witness) {
        if witness.number > self.state.lock().witness.number {
            self.set_witness(store, witness);
        }
    }

    pub fn set_witness(&self, store: &mut Store, witness: Witness) {
        write(store, 2 * self.index + 1, &witness);
        self.state.lock().witness = witness;
    }
}

impl State {
    pub fn summary(&self) -> BackboneState {
        match (&self.shard, &self.outage) {
            (None, None) => BackboneState::Connecting,
            (None, Some(_)) => BackboneState::Down,
            _ if self.refusal.is_some() => BackboneState::Down,
            _ if self.is_current() && self.progress.behind.is_empty() => BackboneState::Live,
            _ => BackboneState::CatchingUp,
        }
    }

    pub fn raise_head(&mut self, stream: &StreamId, number: u64) {
        let head = self.heads.entry(stream.clone()).or_default();
        *head = number.max(*head);
    }

    /// Whether it has read all that the shard had when it was attached.
    pub fn is_current(&self) -> bool {
        self.shard.is_some() && self.progress.read_to >= self.target && self.progress.is_verified
    }

    /// The shard, if the store's word on where it has a block holds.
    pub fn usable(&self) -> Option<Arc<dyn Shard>> {
        self.shard.clone().filter(|_| self.progress.is_verified)
    }

    /// Why it is down, once that has lasted.
    pub fn lasting_outage(&self, patience: Duration) -> Option<&str> {
        let outage = self.outage.as_ref().filter(|(_, since)| since.elapsed() >= patience);
        outage.map(|(cause, _)| cause.as_str())
    }
}
