//! The policies of publishers, subscribers, data writers and data readers.

use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use waystation_schema::model::{
    DestinationOrder, Durability, DurabilityService, History, Liveliness, Ownership, Qos,
    Reliability, ResourceLimits, check_data, check_history, check_periods, check_service,
    optional_text, text,
};

use crate::error::inconsistent;
use crate::{Error, ErrorKind};

const MAX_PARTITIONS: usize = 64;
const MAX_PARTITION_BYTES: usize = 1024;

/// A data writer's policies. It starts from its topic's.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct WriterQos {
    /// Text for applications, which comes with the publication.
    pub user_data: String,
    /// Which readers that come late get its samples. It cannot be more than the topic's. Fixed.
    pub durability: Durability,
    /// How much of its history those get, if it is TRANSIENT or PERSISTENT. It cannot be more than
    /// the topic keeps. Fixed.
    pub durability_service: DurabilityService,
    /// The age, from its source time, at which a sample expires. It cannot be more than the topic's.
    #[serde(with = "optional_text")]
    pub lifespan: Option<Duration>,
    /// Whether an instance's newer samples replace older ones that are unacknowledged, and how much
    /// late readers get if it is TRANSIENT_LOCAL. Fixed.
    pub history: History,
    /// The most instances, and the most samples that reliable readers have yet to acknowledge. Fixed.
    pub resource_limits: ResourceLimits,
    /// The longest that it promises to leave an instance unwritten.
    #[serde(with = "optional_text")]
    pub deadline: Option<Duration>,
    /// How long it may hold samples back, to send them together.
    #[serde(with = "text")]
    pub latency_budget: Duration,
    /// On every link, its samples overtake those with a lower priority.
    pub transport_priority: i32,
    /// Whether it competes with other writers for each instance. Fixed.
    pub ownership: Ownership,
    /// The strongest exclusive writer owns an instance.
    pub ownership_strength: i32,
    /// How it shows that it is alive. Fixed.
    pub liveliness: Liveliness,
    /// Whether a write with no room fails, or is dropped. Fixed.
    pub reliability: Reliability,
    /// How long a reliable write waits for room under `resource_limits`. Default: 100 ms. Fixed.
    #[serde(with = "text")]
    pub max_blocking_time: Duration,
    /// Whether readers may order its samples by source time. Fixed.
    pub destination_order: DestinationOrder,
}

/// A data reader's policies. It starts from its topic's.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct ReaderQos {
    /// Text for applications, which comes with the subscription.
    pub user_data: String,
    /// The least that writers must offer. Unless it is VOLATILE, it gets their history. Fixed.
    pub durability: Durability,
    /// Whether its cache keeps every sample until that is taken, or each instance's newest. Fixed.
    pub history: History,
    /// The limits of its cache. Fixed.
    pub resource_limits: ResourceLimits,
    /// One more such limit: about the most memory that the cache takes. Default: 64 MiB. Fixed.
    pub max_memory_bytes: u64,
    /// The longest that it expects to wait for an instance's next sample.
    #[serde(with = "optional_text")]
    pub deadline: Option<Duration>,
    /// The longest that writers may hold samples back.
    #[serde(with = "text")]
    pub latency_budget: Duration,
    /// Whether it gets only each instance's strongest writer. Fixed.
    pub ownership: Ownership,
    /// The least that writers must offer. Fixed.
    pub liveliness: Liveliness,
    /// Whether a sample that the cache has no room for waits, or is dropped. Fixed.
    pub reliability: Reliability,
    /// How it orders the samples of an instance. Fixed.
    pub destination_order: DestinationOrder,
    /// The least source time between two samples of an instance that it is given.
    #[serde(with = "text")]
    pub time_based_filter: Duration,
}

/// A publisher's or a subscriber's policies.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct GroupQos {
    /// Text for applications, which comes with each of its publications or subscriptions.
    pub group_data: String,
    /// Writers and readers meet only if they share a partition. In a name, `*` is any text and `?`
    /// any one character. With none, it is in the partition `""`.
    pub partition: Vec<String>,
    /// Whether samples of several instances or topics come together, and in order. Fixed.
    pub presentation: Presentation,
}

/// PRESENTATION.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
#[non_exhaustive]
pub struct Presentation {
    /// How far the other two reach.
    pub access_scope: AccessScope,
    /// Whether readers see all of a [`CoherentSet`](crate::CoherentSet) or none of it.
    pub coherent_access: bool,
    /// Whether readers see samples in the order in which they were written.
    pub ordered_access: bool,
}

/// PRESENTATION's scope, from the narrowest.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum AccessScope {
    /// One instance.
    #[default]
    Instance,
    /// The instances of one data writer.
    Topic,
    /// Those of all the publisher's data writers.
    Group,
}

impl Presentation {
    pub(super) fn orders_group(self) -> bool {
        self.ordered_access && self.access_scope == AccessScope::Group
    }
}

/// A policy in which a writer can offer less than a reader requests.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "SCREAMING_SNAKE_CASE")]
#[non_exhaustive]
pub enum Policy {
    /// DURABILITY.
    Durability,
    /// DEADLINE.
    Deadline,
    /// LATENCY_BUDGET.
    LatencyBudget,
    /// OWNERSHIP.
    Ownership,
    /// LIVELINESS.
    Liveliness,
    /// PRESENTATION.
    Presentation,
    /// RELIABILITY.
    Reliability,
    /// DESTINATION_ORDER.
    DestinationOrder,
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.serialize(f)
    }
}

/// Refuses a change to any of the named fields.
macro_rules! keep_fixed {
    ($old:expr, $new:expr, $($field:ident),*) => {
        match [$((stringify!($field), $old.$field != $new.$field)),*].iter().find(|(_, differs)| *differs) {
            Some((name, _)) => Err(Error::new(
                ErrorKind::ImmutablePolicy,
                format!("{name} can only be set at the start; nothing was changed"),
            )),
            None => Ok(()),
        }
    };
}

impl Default for WriterQos {
    fn default() -> Self {
        Self::of_topic(&Qos::default())
    }
}

impl WriterQos {
    pub(super) fn of_topic(topic: &Qos) -> Self {
        Self {
            user_data: String::new(),
            durability: topic.durability,
            durability_service: topic.durability_service.clone(),
            lifespan: topic.lifespan,
            history: topic.history,
            resource_limits: topic.resource_limits,
            deadline: topic.deadline,
            latency_budget: topic.latency_budget,
            transport_priority: topic.transport_priority,
            ownership: topic.ownership,
            ownership_strength: 0,
            liveliness: topic.liveliness,
            reliability: topic.reliability,
            max_blocking_time: Duration::from_millis(100),
            destination_order: topic.destination_order,
        }
    }

    /// Nodes keep samples as the topic says, so a writer can promise less than that but not more.
    pub(super) fn check(&self, topic: &Qos) -> Result<(), Error> {
        check_data("user_data", &self.user_data)
            .and(check_periods(self.lifespan, self.deadline, self.liveliness))
            .and(check_history(self.history, self.resource_limits))
            .map_err(inconsistent)?;
        let (own, kept) = (&self.durability_service, &topic.durability_service);
        if own != kept && self.durability < Durability::Transient {
            return Err(inconsistent(
                "durability_service needs durability transient or persistent",
            ));
        } else if own != kept {
            check_service(own, self.durability).map_err(inconsistent)?;
        }
        let excesses = [
            ("durability", self.durability > topic.durability),
            ("lifespan", is_longer(self.lifespan, topic.lifespan)),
            ("durability_service.history_depth", is_longer(own.depth(), kept.depth())),
            ("durability_service.max_samples", is_longer(own.max_samples, kept.max_samples)),
            ("durability_service.max_instances", is_longer(own.max_instances, kept.max_instances)),
            (
                "durability_service.max_samples_per_instance",
                is_longer(own.max_samples_per_instance, kept.max_samples_per_instance),
            ),
            (
                "durability_service.service_cleanup_delay",
                own.service_cleanup_delay > kept.service_cleanup_delay,
            ),
        ];
        match excesses.iter().find(|(_, is_more)| *is_more) {
            Some((name, _)) => Err(inconsistent(format!(
                "the writer's {name} is more than its topic keeps; define the topic with more"
            ))),
            None => Ok(()),
        }
    }

    pub(super) fn check_change(&self, new: &Self) -> Result<(), Error> {
        keep_fixed!(
            self,
            new,
            durability,
            durability_service,
            history,
            resource_limits,
            ownership,
            liveliness,
            reliability,
            max_blocking_time,
            destination_order
        )
    }
}

/// `None` is without end.
pub(super) fn is_longer<T: Ord>(this: Option<T>, than: Option<T>) -> bool {
    than.is_some_and(|than| this.is_none_or(|this| this > than))
}

impl Default for ReaderQos {
    fn default() -> Self {
        Self::of_topic(&Qos::default())
    }
}

impl ReaderQos {
    pub(super) fn of_topic(topic: &Qos) -> Self {
        Self {
            user_data: String::new(),
            durability: topic.durability,
            history: topic.history,
            resource_limits: topic.resource_limits,
            max_memory_bytes: 64 << 20,
            deadline: topic.deadline,
            latency_budget: topic.latency_budget,
            ownership: topic.ownership,
            liveliness: topic.liveliness,
            reliability: topic.reliability,
            destination_order: topic.destination_order,
            time_based_filter: Duration::ZERO,
        }
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        check_data("user_data", &self.user_data)
            .and(check_periods(None, self.deadline, self.liveliness))
            .and(check_history(self.history, self.resource_limits))
            .map_err(inconsistent)?;
        match is_longer(Some(self.time_based_filter), self.deadline) {
            true => Err(inconsistent("time_based_filter cannot be longer than deadline")),
            false => Ok(()),
        }
    }

    pub(super) fn check_change(&self, new: &Self) -> Result<(), Error> {
        keep_fixed!(
            self,
            new,
            durability,
            history,
            resource_limits,
            max_memory_bytes,
            ownership,
            liveliness,
            reliability,
            destination_order
        )
    }
}

impl GroupQos {
    /// The default policies, in these partitions.
    pub fn in_partition(names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { partition: names.into_iter().map(Into::into).collect(), ..Self::default() }
    }

    pub(super) fn check(&self) -> Result<(), Error> {
        check_data("group_data", &self.group_data).map_err(inconsistent)?;
        check_partition(&self.partition)
    }

    /// The policies after a change, if that is allowed.
    pub(super) fn changed(&self, change: impl FnOnce(&mut Self)) -> Result<Self, Error> {
        let mut new = self.clone();
        change(&mut new);
        keep_fixed!(self, new, presentation).and(new.check()).map(|()| new)
    }
}

pub(super) fn check_partition(names: &[String]) -> Result<(), Error> {
    if names.len() > MAX_PARTITIONS
        || names.iter().map(String::len).sum::<usize>() > MAX_PARTITION_BYTES
    {
        return Err(inconsistent(format!(
            "partition may have {MAX_PARTITIONS} names, of {MAX_PARTITION_BYTES} bytes in all"
        )));
    }
    Ok(())
}
