//! Which policies hold over ports, which go one way and carry nothing but the writer's messages.

use std::time::Duration;

use waystation_ports::Terms;
use waystation_schema::model::{
    DestinationOrder, Durability, History, Liveliness, Ownership, Qos, Reliability, ResourceLimits,
};

use super::matching::{Offer, Verdict};
use super::{GroupQos, Policy, Presentation, ReaderQos, WriterQos};
use crate::Error;
use crate::error::inconsistent;

/// Each is whether a policy is at fault, its name, and why.
fn refuse<'a>(faults: impl IntoIterator<Item = (bool, &'a str, &'a str)>) -> Result<(), Error> {
    match faults.into_iter().find(|(is_at_fault, ..)| *is_at_fault) {
        Some((_, policy, why)) => {
            Err(inconsistent(format!("{policy} cannot hold over ports: {why}")))
        }
        None => Ok(()),
    }
}

fn check_either(
    (user_data, durability, liveliness): (&str, Durability, Liveliness),
    history: History,
    depth: u32,
) -> Result<(), Error> {
    let as_deep = format!("it must be keep_last {depth}, the channel's history_depth");
    refuse([
        (!user_data.is_empty(), "user_data", "no message carries it"),
        (
            durability != Durability::Volatile,
            "durability",
            "a reader cannot ask for history; put a daemon on a port to keep it",
        ),
        (
            liveliness != Liveliness::default(),
            "liveliness",
            "no signs of life are sent; use a deadline, or a refresh_period",
        ),
        (history.depth() != Some(depth), "history", &as_deep),
    ])
}

impl WriterQos {
    /// What a writer on a port starts from. The rest of its topic's policies are for readers'
    /// caches, and for the nodes and links that a relay passes its samples to.
    pub(crate) fn on_port(topic: &Qos, depth: u32) -> Self {
        let mut resource_limits = ResourceLimits::default();
        resource_limits.max_instances = topic.resource_limits.max_instances;
        Self {
            durability: Durability::Volatile,
            history: History::keep_last(depth),
            resource_limits,
            latency_budget: Duration::ZERO,
            transport_priority: 0,
            max_blocking_time: Duration::ZERO,
            ..Self::of_topic(topic)
        }
    }

    pub(crate) fn check_on_port(
        &self,
        topic: &Qos,
        depth: u32,
        is_keyed: bool,
        may_block: bool,
    ) -> Result<(), Error> {
        check_either((&self.user_data, self.durability, self.liveliness), self.history, depth)?;
        let (limits, is_reliable) =
            (self.resource_limits, self.reliability == Reliability::Reliable);
        let (blocks, depth_limits) =
            (!self.max_blocking_time.is_zero(), "the port's depth is the limit");
        refuse([
            (
                self.durability_service != topic.durability_service,
                "durability_service",
                "set it on the topic",
            ),
            (limits.max_samples.is_some(), "resource_limits.max_samples", depth_limits),
            (
                limits.max_samples_per_instance.is_some(),
                "resource_limits.max_samples_per_instance",
                depth_limits,
            ),
            (
                !self.latency_budget.is_zero(),
                "latency_budget",
                "each sample is one message, sent at once",
            ),
            (self.transport_priority != 0, "transport_priority", "a channel has one writer"),
            (
                self.ownership == Ownership::Exclusive && self.deadline.is_none(),
                "exclusive ownership without a deadline",
                "nothing else shows that an owner has died",
            ),
            (
                is_reliable && is_keyed && depth == 1,
                "reliability",
                "on a sampling port one instance overwrites another, so a topic with a key must be best_effort",
            ),
            (
                blocks && !may_block,
                "max_blocking_time",
                "the partition does not have blocking = true",
            ),
            (
                blocks && !(is_reliable && depth > 1),
                "max_blocking_time",
                "only a reliable writer on a queuing port waits",
            ),
        ])?;
        self.check(topic)
    }

    /// Under static discovery its readers know only what the configuration says.
    pub(super) fn check_as_configured(&self, file: &Self) -> Result<(), Error> {
        let why = "with static discovery it must be as the configuration gives it; change that, or \
                   set discovery = \"quasi_static\"";
        refuse([
            (self.reliability != file.reliability, "this reliability", why),
            (self.ownership != file.ownership, "this ownership", why),
            (self.ownership_strength != file.ownership_strength, "this ownership_strength", why),
            (self.deadline != file.deadline, "this deadline", why),
            (self.lifespan != file.lifespan, "this lifespan", why),
            (self.destination_order != file.destination_order, "this destination_order", why),
        ])
    }

    /// The policy in which it offers less than a reader on its channel requests.
    pub(crate) fn shortfall(&self, reader: &ReaderQos) -> Option<Policy> {
        match Offer::new(self, Presentation::default()).judge(&[], reader, &GroupQos::default()) {
            Verdict::Incompatible(policy) => Some(policy),
            _ => None,
        }
    }

    pub(super) fn terms(&self) -> Terms {
        Terms {
            is_reliable: self.reliability == Reliability::Reliable,
            is_exclusive: self.ownership == Ownership::Exclusive,
            is_by_source_time: self.destination_order == DestinationOrder::BySourceTimestamp,
            strength: self.ownership_strength,
            deadline: self.deadline,
            lifespan: self.lifespan,
        }
    }
}

impl Offer {
    pub(super) fn of_terms(terms: Terms) -> Self {
        Self {
            durability: Durability::Volatile,
            reliability: if terms.is_reliable {
                Reliability::Reliable
            } else {
                Reliability::BestEffort
            },
            ownership: if terms.is_exclusive { Ownership::Exclusive } else { Ownership::Shared },
            order: match terms.is_by_source_time {
                true => DestinationOrder::BySourceTimestamp,
                false => DestinationOrder::ByReceptionTimestamp,
            },
            strength: terms.strength,
            deadline: terms.deadline,
            lifespan: terms.lifespan,
            ..Self::default()
        }
    }
}

impl ReaderQos {
    pub(crate) fn on_port(topic: &Qos, depth: u32) -> Self {
        let (durability, history) = (Durability::Volatile, History::keep_last(depth));
        Self { durability, history, ..Self::of_topic(topic) }
    }

    pub(crate) fn check_on_port(&self, depth: u32) -> Result<(), Error> {
        check_either((&self.user_data, self.durability, self.liveliness), self.history, depth)?;
        self.check()
    }
}

impl GroupQos {
    pub(super) fn check_on_port(&self) -> Result<(), Error> {
        refuse([
            (!self.group_data.is_empty(), "group_data", "no message carries it"),
            (!self.partition.is_empty(), "partition", "the channels say who meets whom"),
            (
                self.presentation != Presentation::default(),
                "presentation",
                "each sample is a message of its own",
            ),
        ])
    }
}
