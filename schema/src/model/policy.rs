//! The QoS policies that a topic hands on to its data writers and data readers.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::duration::optional_text;
use super::{HistoryKind, InconsistentQos};

/// The longest USER_DATA, TOPIC_DATA or GROUP_DATA.
const MAX_DATA_BYTES: usize = 2048;

/// HISTORY: whether a new sample replaces an instance's oldest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct History {
    /// Every sample, or the newest.
    pub kind: HistoryKind,
    /// With KEEP_LAST, the samples kept per instance; 1 if not given.
    pub depth: Option<u32>,
}

impl History {
    /// The newest `depth` samples of each instance.
    pub fn keep_last(depth: u32) -> Self {
        Self { kind: HistoryKind::KeepLast, depth: Some(depth) }
    }

    /// Every sample, up to the RESOURCE_LIMITS.
    pub fn keep_all() -> Self {
        Self::default()
    }

    /// The KEEP_LAST depth in force, or `None` for KEEP_ALL.
    pub fn depth(self) -> Option<u32> {
        (self.kind == HistoryKind::KeepLast).then(|| self.depth.unwrap_or(1))
    }
}

/// RESOURCE_LIMITS on a reader's cache, or on what a writer's readers have yet to acknowledge.
/// `None` is unlimited.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ResourceLimits {
    /// The most samples.
    pub max_samples: Option<u64>,
    /// The most instances.
    pub max_instances: Option<u64>,
    /// The most samples of one instance.
    pub max_samples_per_instance: Option<u64>,
}

/// OWNERSHIP: whether several writers may update one instance.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Ownership {
    /// Readers get every writer's samples.
    #[default]
    Shared,
    /// Readers get those of the strongest writer that is alive and keeps its deadline.
    Exclusive,
}

/// LIVELINESS: how a writer shows that it is alive, and how often.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Liveliness {
    /// What counts as a sign of life.
    pub kind: LivelinessKind,
    /// The longest time between two signs. With `None`, a writer is alive while it can be reached.
    #[serde(with = "optional_text")]
    pub lease_duration: Option<Duration>,
}

impl Liveliness {
    /// A sign of this kind at least once a `lease`.
    pub fn new(kind: LivelinessKind, lease: Duration) -> Self {
        Self { kind, lease_duration: Some(lease) }
    }
}

/// LIVELINESS's kind, from the weakest promise to the strongest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LivelinessKind {
    /// The participant gives the signs for as long as it runs.
    #[default]
    Automatic,
    /// A write or an assertion by the participant or any of its data writers.
    ManualByParticipant,
    /// A write or an assertion by this writer.
    ManualByTopic,
}

/// DESTINATION_ORDER: which of two writers' samples of an instance is the later.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DestinationOrder {
    /// The one that came later.
    #[default]
    ByReceptionTimestamp,
    /// The one with the later source time, so that all readers end with the same value.
    BySourceTimestamp,
}

/// Checks a HISTORY against the RESOURCE_LIMITS beside it.
pub fn check_history(history: History, limits: ResourceLimits) -> Result<(), InconsistentQos> {
    if history.kind == HistoryKind::KeepAll && history.depth.is_some() {
        return Err(InconsistentQos::new("history.depth needs history.kind \"keep_last\""));
    }
    check_limits([
        ("resource_limits.max_instances", limits.max_instances),
        ("history.depth", history.depth().map(u64::from)),
        ("resource_limits.max_samples_per_instance", limits.max_samples_per_instance),
        ("resource_limits.max_samples", limits.max_samples),
    ])
}

/// None may be 0, and those after the first must not fall.
pub(super) fn check_limits(limits: [(&str, Option<u64>); 4]) -> Result<(), InconsistentQos> {
    if let Some((name, _)) = limits.iter().find(|(_, limit)| *limit == Some(0)) {
        return Err(InconsistentQos::new(format!("{name} must be at least 1")));
    }
    let rising: Vec<_> = limits[1..].iter().filter_map(|(n, l)| Some((n, (*l)?))).collect();
    match rising.array_windows().find(|[inner, outer]| inner.1 > outer.1) {
        Some([(inner, high), (outer, low)]) => Err(InconsistentQos::new(format!(
            "{inner} ({high}) cannot be more than {outer} ({low})"
        ))),
        None => Ok(()),
    }
}

/// Checks that no period is zero.
pub fn check_periods(
    lifespan: Option<Duration>,
    deadline: Option<Duration>,
    liveliness: Liveliness,
) -> Result<(), InconsistentQos> {
    let periods = [
        ("lifespan", lifespan, "expiry"),
        ("deadline", deadline, "deadline"),
        ("liveliness.lease_duration", liveliness.lease_duration, "lease"),
    ];
    match periods.iter().find(|(_, period, _)| *period == Some(Duration::ZERO)) {
        Some((name, _, what)) => Err(InconsistentQos::new(format!(
            "{name} must be longer than 0s; leave it out for no {what}"
        ))),
        None => Ok(()),
    }
}

/// Checks the size of a USER_DATA, TOPIC_DATA or GROUP_DATA.
pub fn check_data(name: &str, data: &str) -> Result<(), InconsistentQos> {
    match data.len() {
        0..=MAX_DATA_BYTES => Ok(()),
        bytes => Err(InconsistentQos::new(format!(
            "{name} has {bytes} bytes, and may have {MAX_DATA_BYTES}"
        ))),
    }
}
