//! The store's sizes and periods.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use waystation_schema::model::{Durability, DurabilityService, HistoryKind, Qos, optional_text};

/// How long a dispose marker outlives its instance's samples, for sites that were away.
pub(crate) const MARKER_LIFE: Duration = Duration::from_secs(90 * 86_400);
/// How long a VOLATILE sample waits for the readers and peers that were there when it came.
pub(crate) const VOLATILE_LINGER: Duration = Duration::from_secs(10);
/// The most memory that one VOLATILE topic's waiting samples take.
pub(crate) const VOLATILE_BYTES: u64 = 32 << 20;
/// The durable subscribers of one topic.
pub(crate) const MAX_BOOKMARKS: usize = 4096;
/// How often the log is searched for segments worth compacting.
pub(crate) const COMPACTION_PERIOD: Duration = Duration::from_secs(5);
/// The longest that a change waits for a checkpoint.
pub(crate) const CHECKPOINT_PERIOD: Duration = Duration::from_secs(30);
/// A log that has not grown for this long is quiet.
pub(crate) const CHECKPOINT_LULL: Duration = Duration::from_millis(100);

/// A store's settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Options {
    /// The size at which the log starts a new segment.
    pub segment_bytes: u64,
    /// The growth of the log after which a checkpoint is due. It bounds the replay at start-up.
    pub checkpoint_bytes: u64,
    /// The most memory for samples that are not on disk.
    pub max_memory_bytes: u64,
    /// The most schema versions that this participant registers per topic.
    pub max_schema_versions: usize,
    /// The most that the log and the index take together.
    pub max_disk_bytes: Option<u64>,
    /// This node's own limits.
    pub retention: NodeRetention,
    /// Whether a cluster shares the history. The disk cap then sheds blocks, and evicts none.
    pub has_backbone: bool,
    /// Has a hub shed whatever it can, although it has room.
    #[cfg(feature = "simulation")]
    pub sheds_eagerly: bool,
}

/// Limits that one node puts on each of its topics, beside the topic's own. They evict, they are
/// not replicated, and the node never fetches again what they removed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct NodeRetention {
    /// The newest samples kept per (participant, instance).
    pub keep_last: Option<u32>,
    /// The newest samples kept per topic.
    pub keep_samples: Option<u64>,
    /// The age, from its source time, at which a sample goes.
    #[serde(with = "optional_text")]
    pub keep_for: Option<Duration>,
}

/// The policies that decide what a history holds. The others stay out of the log's records.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Retention {
    pub durability: Durability,
    #[serde(with = "optional_text")]
    pub lifespan: Option<Duration>,
    pub durability_service: DurabilityService,
}

impl NodeRetention {
    /// The topic's retention with this node's depth and age, where those are tighter.
    pub(crate) fn tighten(&self, qos: &Qos) -> Retention {
        let mut service = qos.durability_service.clone();
        if let Some(depth) = self.keep_last {
            service.history_depth = Some(service.depth().map_or(depth, |own| own.min(depth)));
            service.history_kind = HistoryKind::KeepLast;
        }
        let lifespan = qos.lifespan.into_iter().chain(self.keep_for).min();
        Retention { durability: qos.durability, lifespan, durability_service: service }
    }
}

impl Default for Options {
    fn default() -> Self {
        Self {
            segment_bytes: 32 << 20,
            checkpoint_bytes: 16 << 20,
            max_memory_bytes: 512 << 20,
            max_schema_versions: 10_000,
            max_disk_bytes: None,
            retention: NodeRetention::default(),
            has_backbone: false,
            #[cfg(feature = "simulation")]
            sheds_eagerly: false,
        }
    }
}

/// `time` in Unix nanoseconds plus `period`, or the end of time.
pub fn later(time: i64, period: Duration) -> i64 {
    time.saturating_add(i64::try_from(period.as_nanos()).unwrap_or(i64::MAX))
}
