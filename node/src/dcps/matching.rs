//! Whether a writer and a reader meet, and whether what it offers is what the reader requests.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use waystation_schema::model::{
    DestinationOrder, Durability, LivelinessKind, Ownership, Qos, Reliability, known_or_default,
    optional_text, text,
};
use wildmatch::WildMatch;

use super::label::is_default;
use super::qos::is_longer;
use super::{AccessScope, GroupQos, Policy, Presentation, ReaderQos, WriterQos};

/// What a reader needs to know of a writer's policies. Each of its rows carries this, so the names
/// are short and defaults are left out.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Offer {
    #[serde(
        rename = "d",
        skip_serializing_if = "is_default",
        deserialize_with = "known_or_default"
    )]
    pub durability: Durability,
    #[serde(
        rename = "r",
        skip_serializing_if = "is_default",
        deserialize_with = "known_or_default"
    )]
    pub reliability: Reliability,
    #[serde(rename = "t", skip_serializing_if = "is_default", with = "optional_text")]
    pub deadline: Option<Duration>,
    #[serde(rename = "b", skip_serializing_if = "is_default", with = "text")]
    pub latency_budget: Duration,
    #[serde(rename = "e", skip_serializing_if = "is_default", with = "optional_text")]
    pub lifespan: Option<Duration>,
    #[serde(
        rename = "o",
        skip_serializing_if = "is_default",
        deserialize_with = "known_or_default"
    )]
    pub ownership: Ownership,
    #[serde(rename = "s", skip_serializing_if = "is_default")]
    pub strength: i32,
    #[serde(
        rename = "k",
        skip_serializing_if = "is_default",
        deserialize_with = "known_or_default"
    )]
    pub liveliness: LivelinessKind,
    #[serde(rename = "l", skip_serializing_if = "is_default", with = "optional_text")]
    pub lease: Option<Duration>,
    #[serde(
        rename = "n",
        skip_serializing_if = "is_default",
        deserialize_with = "known_or_default"
    )]
    pub order: DestinationOrder,
    #[serde(
        rename = "a",
        skip_serializing_if = "is_default",
        deserialize_with = "known_or_default"
    )]
    pub scope: AccessScope,
    #[serde(rename = "c", skip_serializing_if = "is_default")]
    pub is_coherent: bool,
    #[serde(rename = "q", skip_serializing_if = "is_default")]
    pub is_ordered: bool,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Verdict {
    Matched,
    /// They share no partition, which is no fault.
    #[default]
    Apart,
    Incompatible(Policy),
}

impl Offer {
    pub fn new(writer: &WriterQos, presentation: Presentation) -> Self {
        Self {
            durability: writer.durability,
            reliability: writer.reliability,
            deadline: writer.deadline,
            latency_budget: writer.latency_budget,
            lifespan: writer.lifespan,
            ownership: writer.ownership,
            strength: writer.ownership_strength,
            liveliness: writer.liveliness.kind,
            lease: writer.liveliness.lease_duration,
            order: writer.destination_order,
            scope: presentation.access_scope,
            is_coherent: presentation.coherent_access,
            is_ordered: presentation.ordered_access,
        }
    }

    /// What a sample that no data writer wrote offers.
    pub fn of_topic(topic: &Qos) -> Self {
        Self::new(&WriterQos::of_topic(topic), Presentation::default())
    }

    pub fn judge(
        &self,
        partition: &[String],
        reader: &ReaderQos,
        subscriber: &GroupQos,
    ) -> Verdict {
        if !share_a_partition(partition, &subscriber.partition) {
            return Verdict::Apart;
        }
        let (wanted, life) = (subscriber.presentation, reader.liveliness);
        let shortfalls = [
            (Policy::Durability, self.durability < reader.durability),
            (Policy::Reliability, self.reliability < reader.reliability),
            (Policy::Deadline, is_longer(self.deadline, reader.deadline)),
            (Policy::LatencyBudget, self.latency_budget > reader.latency_budget),
            (Policy::Ownership, self.ownership != reader.ownership),
            (
                Policy::Liveliness,
                self.liveliness < life.kind || is_longer(self.lease, life.lease_duration),
            ),
            (Policy::DestinationOrder, self.order < reader.destination_order),
            (
                Policy::Presentation,
                self.scope < wanted.access_scope
                    || (wanted.coherent_access && !self.is_coherent)
                    || (wanted.ordered_access && !self.is_ordered),
            ),
        ];
        let shortfall = shortfalls.into_iter().find(|(_, falls_short)| *falls_short);
        shortfall.map_or(Verdict::Matched, |(policy, _)| Verdict::Incompatible(policy))
    }
}

/// As in DDS, a pattern matches a name but never another pattern.
fn share_a_partition(ours: &[String], theirs: &[String]) -> bool {
    fn names(list: &[String]) -> impl Iterator<Item = &str> {
        list.iter().map(String::as_str).chain(list.is_empty().then_some(""))
    }
    let is_pattern = |name: &str| name.contains(['*', '?']);
    names(ours).any(|a| {
        names(theirs).any(|b| match (is_pattern(a), is_pattern(b)) {
            (false, false) => a == b,
            (true, false) => WildMatch::new(a).matches(b),
            (false, true) => WildMatch::new(b).matches(a),
            (true, true) => false,
        })
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn partitions_meet_by_name_or_by_one_sides_pattern() {
        let list = |text: &str| text.split_terminator(',').map(str::to_owned).collect::<Vec<_>>();
        for (a, b, meet) in [
            ("", "", true),
            ("", ",", true),
            ("", "*", true),
            ("", "a", false),
            ("a,b", "c,b", true),
            ("line/?", "line/3", true),
            ("line/?", "line/31", false),
            ("a*", "a*", false),
        ] {
            assert_eq!(share_a_partition(&list(a), &list(b)), meet, "{a} and {b}");
            assert_eq!(share_a_partition(&list(b), &list(a)), meet, "{b} and {a}");
        }
    }
}
