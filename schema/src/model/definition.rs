//! What an operator can say about a topic: its key, its compatibility rule and its QoS.

use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::duration::{optional_text, text};
use super::policy::{check_data, check_history, check_limits, check_periods};
use super::{DestinationOrder, History, Liveliness, Ownership, ResourceLimits};
use crate::Compatibility;

/// A topic's settings. The default is what a topic created by its first write has.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct TopicDefinition {
    /// The key fields for writes that name none.
    pub key: Option<Vec<String>>,
    /// What a new schema version must keep to.
    pub compatibility: Compatibility,
    /// How samples are kept and delivered.
    pub qos: Qos,
}

impl TopicDefinition {
    /// Sets the key fields.
    #[must_use]
    pub fn with_key<S: Into<String>>(mut self, fields: impl IntoIterator<Item = S>) -> Self {
        self.key = Some(fields.into_iter().map(Into::into).collect());
        self
    }

    /// Sets DURABILITY.
    #[must_use]
    pub fn with_durability(mut self, durability: Durability) -> Self {
        self.qos.durability = durability;
        self
    }

    /// Keeps only the newest `depth` samples of each (participant, instance).
    #[must_use]
    pub fn keep_last(mut self, depth: u32) -> Self {
        self.qos.durability_service.history_kind = HistoryKind::KeepLast;
        self.qos.durability_service.history_depth = Some(depth);
        self
    }
}

/// A topic's quality of service. Its data writers and data readers start from these policies, and
/// the samples of other writers offer them.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Qos {
    /// Where history is kept.
    pub durability: Durability,
    /// Whether samples may be dropped on their way.
    pub reliability: Reliability,
    /// The age, from its source time, at which a sample expires.
    #[serde(with = "optional_text")]
    pub lifespan: Option<Duration>,
    /// How much history is kept.
    pub durability_service: DurabilityService,
    /// Text for applications, which comes with each publication and subscription.
    pub topic_data: String,
    /// What a data reader's cache keeps. `durability_service` says what nodes keep.
    pub history: History,
    /// The limits of a data reader's cache, and of a data writer's unacknowledged samples.
    pub resource_limits: ResourceLimits,
    /// The longest time between two samples of an instance.
    #[serde(with = "optional_text")]
    pub deadline: Option<Duration>,
    /// How long a data writer may hold samples back, to send them together.
    #[serde(with = "text")]
    pub latency_budget: Duration,
    /// On every link, samples with a higher priority overtake those with a lower one.
    pub transport_priority: i32,
    /// Whether an instance has one writer at a time.
    pub ownership: Ownership,
    /// How data writers show that they are alive.
    pub liveliness: Liveliness,
    /// Which of an instance's samples is the later.
    pub destination_order: DestinationOrder,
}

/// DURABILITY: what a subscriber that comes late gets, from the least to the most.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Durability {
    /// Nothing: only readers that are already there get a sample.
    Volatile,
    /// History in memory, for as long as the participant that wrote it can be reached.
    TransientLocal,
    /// History in the memory of every relay. It outlives its writer.
    Transient,
    /// History on the disk of every relay.
    #[default]
    Persistent,
}

/// RELIABILITY, from the weaker promise to the stronger.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Reliability {
    /// A sample that would have to wait for room is dropped.
    BestEffort,
    /// Every sample arrives, or is reported as a gap.
    #[default]
    Reliable,
}

/// DURABILITY_SERVICE: the limits on a topic's history. `None` is unlimited.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct DurabilityService {
    /// Whether an instance keeps every sample or its newest.
    pub history_kind: HistoryKind,
    /// With KEEP_LAST, the samples kept per (participant, instance); 1 if not given.
    pub history_depth: Option<u32>,
    /// The most samples in the topic.
    pub max_samples: Option<u64>,
    /// The most instances with samples in the topic.
    pub max_instances: Option<u64>,
    /// The most samples per (participant, instance).
    pub max_samples_per_instance: Option<u64>,
    /// How long a disposed instance keeps its samples.
    #[serde(with = "text")]
    pub service_cleanup_delay: Duration,
    /// What happens at one of the three `max_` limits.
    pub when_full: WhenFull,
}

impl Default for DurabilityService {
    fn default() -> Self {
        Self {
            history_kind: HistoryKind::default(),
            history_depth: None,
            max_samples: None,
            max_instances: None,
            max_samples_per_instance: None,
            service_cleanup_delay: Duration::from_secs(86_400),
            when_full: WhenFull::default(),
        }
    }
}

impl DurabilityService {
    /// The KEEP_LAST depth in force, or `None` for KEEP_ALL.
    pub fn depth(&self) -> Option<u32> {
        (self.history_kind == HistoryKind::KeepLast).then(|| self.history_depth.unwrap_or(1))
    }
}

/// HISTORY's kind.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum HistoryKind {
    /// Every sample, up to the limits.
    #[default]
    KeepAll,
    /// The newest samples of each (participant, instance).
    KeepLast,
}

/// What a topic does with one more sample than its limits allow.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum WhenFull {
    /// The writer gets an error, and a relay pauses until there is room.
    #[default]
    Reject,
    /// The oldest sample or instance goes.
    EvictOldest,
}

/// Settings that contradict each other.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct InconsistentQos(String);

impl InconsistentQos {
    /// With this explanation.
    pub fn new(message: impl Into<String>) -> Self {
        Self(message.into())
    }
}

/// Checks that every setting can take effect.
pub fn check_qos(qos: &Qos) -> Result<(), InconsistentQos> {
    check_service(&qos.durability_service, qos.durability)?;
    check_periods(qos.lifespan, qos.deadline, qos.liveliness)?;
    check_history(qos.history, qos.resource_limits)?;
    check_data("topic_data", &qos.topic_data)
}

/// Checks that every limit can take effect under this durability.
pub fn check_service(
    service: &DurabilityService,
    durability: Durability,
) -> Result<(), InconsistentQos> {
    if service.history_kind == HistoryKind::KeepAll && service.history_depth.is_some() {
        return Err(InconsistentQos::new("history_depth needs history_kind \"keep_last\""));
    }
    if durability == Durability::Volatile && *service != DurabilityService::default() {
        return Err(InconsistentQos::new(
            "a volatile topic keeps no history: leave durability_service at its defaults",
        ));
    }
    check_limits([
        ("max_instances", service.max_instances),
        ("history_depth", service.depth().map(u64::from)),
        ("max_samples_per_instance", service.max_samples_per_instance),
        ("max_samples", service.max_samples),
    ])
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(service: &str) -> Result<(), String> {
        let qos: Qos =
            serde_json::from_str(&format!(r#"{{"durability_service":{service}}}"#)).unwrap();
        check_qos(&qos).map_err(|error| error.to_string())
    }

    #[test]
    fn inconsistent_limits_are_refused_by_name() {
        for (service, message) in [
            (r#"{"history_depth":2}"#, "history_depth needs history_kind \"keep_last\""),
            (
                r#"{"history_kind":"keep_last","history_depth":0}"#,
                "history_depth must be at least 1",
            ),
            (r#"{"max_instances":0}"#, "max_instances must be at least 1"),
            (
                r#"{"history_kind":"keep_last","history_depth":3,"max_samples":2}"#,
                "history_depth (3) cannot be more than max_samples (2)",
            ),
            (
                r#"{"max_samples_per_instance":9,"max_samples":2}"#,
                "max_samples_per_instance (9) cannot be more than max_samples (2)",
            ),
        ] {
            assert_eq!(verdict(service), Err(message.to_owned()));
        }
        assert_eq!(verdict(r#"{"history_kind":"keep_last","max_samples_per_instance":1}"#), Ok(()));
    }

    #[test]
    fn an_empty_definition_is_persistent_and_unlimited() {
        let definition: TopicDefinition = serde_json::from_str("{}").unwrap();
        assert_eq!(definition.qos.durability, Durability::Persistent);
        assert_eq!(definition.qos.durability_service.depth(), None);
        let shown = serde_json::to_value(&definition).unwrap();
        assert_eq!(shown["qos"]["durability_service"]["service_cleanup_delay"], "1d");
    }
}
