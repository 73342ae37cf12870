//! How a hub stands with its cluster, and waiting until it has caught up.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use serde::Serialize;
use waystation_schema::TopicName;
use waystation_schema::model::StreamId;
use waystation_store::Store;

use super::Hub;
use super::slot::Progress;
use crate::shared::Shared;
use crate::{CatchUp, Error};

/// A hub's backbone.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct BackboneInfo {
    /// The cluster's servers, without credentials.
    pub address: String,
    /// The worst state of any shard.
    pub state: BackboneState,
    /// Why a shard is down, if one is.
    pub error: Option<String>,
    /// The JetStream streams that topics are spread over.
    pub shard_count: usize,
    /// Those of them that cannot be reached.
    pub shards_down: usize,
    /// The samples, disposes, schemas and definitions that this hub holds and the cluster does not.
    pub backlog: u64,
    /// About how many of the cluster's messages this hub has yet to read.
    pub unread_messages: u64,
    /// The samples that this hub serves from the cluster, and no longer has on its own disk.
    pub shed_samples: u64,
    /// What it has put into the cluster in this run.
    pub bytes_out: u64,
    /// What it has read from the cluster in this run.
    pub bytes_in: u64,
}

/// How far a hub has got with its cluster.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum BackboneState {
    /// It has read all that the cluster had, and follows it.
    Live,
    /// It is reading what the cluster holds.
    CatchingUp,
    /// Its first try has not ended yet.
    Connecting,
    /// The cluster cannot be reached, or refuses this hub.
    Down,
}

impl Hub {
    pub fn info(&self, store: &Store) -> BackboneInfo {
        let mut info = BackboneInfo {
            address: self.cluster.address(),
            state: BackboneState::Live,
            error: None,
            shard_count: self.slots.len(),
            shards_down: 0,
            backlog: store.uncopied_count(),
            unread_messages: 0,
            shed_samples: store.shed_count(|_| true),
            bytes_out: self.bytes_out.load(Relaxed),
            bytes_in: self.bytes_in.load(Relaxed),
        };
        for state in self.slots.iter().map(|slot| slot.state.lock()) {
            info.state = info.state.max(state.summary());
            info.unread_messages += state.unread;
            if state.summary() == BackboneState::Down {
                let refusal = state.refusal.as_ref().map(|(_, cause)| cause);
                let cause = refusal.or(state.outage.as_ref().map(|(cause, _)| cause));
                info.error = info.error.or(cause.cloned());
                info.shards_down += 1;
            }
        }
        info
    }

    /// Why the topic is not being taken from the cluster, if it is not.
    pub fn paused(&self, topic: &TopicName) -> Option<String> {
        self.slot(topic).state.lock().stuck.get(topic).cloned()
    }

    /// Whether the first try at the topic's shard has ended, and so its definitions are here.
    pub fn was_tried(&self, topic: &TopicName) -> bool {
        self.slot(topic).state.lock().summary() != BackboneState::Connecting
    }

    /// Like `Replicator::takers`, with the cluster as the one peer.
    pub fn takers(&self, store: &Store, stream: &StreamId, last: u64) -> (usize, usize) {
        let has_taken = store.is_copied_to(stream, last);
        let is_up = self.slot(&stream.topic).state.lock().summary() != BackboneState::Down;
        match store.is_on_disk(stream) {
            true => (has_taken.into(), (is_up && !has_taken).into()),
            false => (0, 0),
        }
    }

    /// Waits until this hub has what the cluster now holds of a topic. A hub that has never had all
    /// of it waits out a short outage too.
    pub async fn caught_up(&self, shared: &Shared, topic: &TopicName) -> Result<CatchUp, Error> {
        let (state, patience) = (&self.slot(topic).state, shared.settings.link_timeout);
        loop {
            let attached = shared.until(|_, _| {
                let state = state.lock();
                let patience = if state.has_been_live { Duration::ZERO } else { patience };
                let is_known = state.shard.is_some() || state.lasting_outage(patience).is_some();
                is_known.then(|| state.shard.clone().map(|shard| (shard, state.session)))
            });
            let Some((shard, session)) = attached.await? else { return Ok(CatchUp::PeerDown) };
            let Ok(end) = shard.end().await else { return Ok(CatchUp::PeerDown) };
            let ended = shared.until(|_, _| {
                let state = state.lock();
                let Progress { read_to, is_verified, behind, .. } = &state.progress;
                let lacks = behind.get(topic).is_some_and(|&(from, _)| from <= end);
                if state.session != session {
                    Some(None)
                } else if state.stuck.contains_key(topic) {
                    Some(Some(CatchUp::Behind))
                } else {
                    (*read_to >= end && *is_verified && !lacks).then_some(Some(CatchUp::Complete))
                }
            });
            if let Some(outcome) = ended.await? {
                return Ok(outcome);
            }
        }
    }
}
