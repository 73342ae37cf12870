//! A hub's share in a history that a cluster holds. `docs/backbone.md` says what users see.
//!
//! - `cluster` is what the hub asks of it, and `message` what it puts there.
//! - `session` attaches to one shard and runs `upload` and `follow` on it. Both `take` note of
//!   what the cluster has, and `resume` goes back for topics that had no room.
//! - `fetch` gets shed blocks for readers and for retention, and `desk` for links.
//! - `trim` removes from the cluster what retention has removed here.

mod cache;
pub mod cluster;
mod desk;
mod fetch;
mod follow;
mod info;
mod message;
mod resume;
mod session;
mod slot;
mod take;
#[cfg(test)]
mod tests;
mod trim;
mod upload;

use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use parking_lot::Mutex;
use tokio::sync::{Notify, Semaphore};
use waystation_protocol::Interest;
use waystation_schema::{ParticipantKey, TopicName};
use waystation_store::{NodeRetention, Store};
use xxhash_rust::xxh3::{xxh3_64, xxh3_128};

use crate::builder::Settings;
use crate::shared::Shared;
use cluster::Cluster;
pub(crate) use desk::Desk;
pub(crate) use fetch::{fetch, recall, supply, supply_pieces};
pub use info::{BackboneInfo, BackboneState};
use slot::Slot;

pub(crate) struct Hub {
    cluster: Arc<dyn Cluster>,
    /// The topics that it takes from the cluster.
    interest: Interest,
    slots: Vec<Slot>,
    /// The MiB that may be on their way to the cluster.
    upload_room: Semaphore,
    messages: Mutex<fetch::Messages>,
    /// Rung when a link wants a shed block.
    wanted: Notify,
    bytes_in: AtomicU64,
    bytes_out: AtomicU64,
}

fn shard_of(topic: &TopicName, shards: usize) -> usize {
    (xxh3_64(topic.as_str().as_bytes()) % shards as u64) as usize
}

/// Refuses the settings that cannot go with a cluster.
pub(crate) fn check(settings: &Settings) -> Result<(), String> {
    let Some(cluster) = &settings.backbone else { return Ok(()) };
    if settings.directory.is_none() {
        return Err("a backbone needs a directory".to_owned());
    } else if settings.store.retention != NodeRetention::default() {
        return Err("keep_last, keep_samples and keep_for cannot go with a backbone, since they \
                    would drop samples before the cluster has them; use max_disk"
            .to_owned());
    }
    cluster.check()
}

impl Hub {
    /// The hub, and its part of the engine.
    pub fn new(settings: &Settings, store: &Store) -> Option<(Arc<Self>, Desk)> {
        let cluster = settings.backbone.clone()?;
        let patterns = settings.topics.clone().unwrap_or_default();
        let slot = |index| Slot::new(index, &patterns, store);
        let name = format!("{} {}", settings.domain, cluster.name());
        let desk = Desk::new(ParticipantKey::from_bytes(xxh3_128(name.as_bytes()).to_be_bytes()));
        let hub = Self {
            slots: (0..cluster.shard_count().max(1)).map(slot).collect(),
            interest: Interest::matching(patterns),
            cluster,
            upload_room: Semaphore::new(upload::ROOM as usize),
            messages: Default::default(),
            wanted: Notify::new(),
            bytes_in: Default::default(),
            bytes_out: Default::default(),
        };
        Some((Arc::new(hub), desk))
    }

    /// The shard that has all of a topic's streams, so that its schemas come before its samples.
    fn slot(&self, topic: &TopicName) -> &Slot {
        &self.slots[shard_of(topic, self.slots.len())]
    }

    /// Passes on what a step of the engine has left on the desk.
    pub fn notice(&self, desk: &mut Desk) {
        for stream in desk.moved.drain(..) {
            self.slot(&stream.topic).note_moved(stream);
        }
        if desk.has_wants() {
            self.wanted.notify_one();
        }
    }
}

/// One shard of a hub, with all that its tasks need.
#[derive(Clone)]
struct Seat {
    shared: Arc<Shared>,
    hub: Arc<Hub>,
    index: usize,
}

impl Seat {
    fn slot(&self) -> &Slot {
        &self.hub.slots[self.index]
    }

    fn has(&self, topic: &TopicName) -> bool {
        self.hub.slot(topic).index == self.index
    }
}

pub(crate) fn start(shared: &Arc<Shared>) {
    let Some(hub) = &shared.hub else { return };
    fn spawn(shared: &Shared, task: impl Future + Send + 'static) {
        let stop = shared.stop.clone();
        shared.tasks.spawn(async move { _ = stop.run_until_cancelled(task).await });
    }
    for index in 0..hub.slots.len() {
        let seat = Seat { shared: shared.clone(), hub: hub.clone(), index };
        spawn(shared, trim::run(seat.clone()));
        spawn(shared, session::run(seat));
    }
    spawn(shared, desk::serve_links(shared.clone(), hub.clone()));
    spawn(shared, fetch::pay_arrears(shared.clone(), hub.clone()));
}
