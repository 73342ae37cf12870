//! What a row says of how it was written. `docs/formats.md` gives the bytes.

use std::sync::Arc;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use waystation_schema::TopicName;
use waystation_schema::model::{Durability, Qos, WhenFull, optional_text};

use super::WriterQos;
use super::matching::Offer;
use super::qos::check_partition;
use crate::{Error, ErrorKind};

const MAX_SOURCE_BYTES: usize = 256;
/// What it takes for a label to name another writer or topic.
pub(super) const LINK_BYTES: usize = 16;

pub(super) fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// Stands for a topic in labels.
pub(super) fn topic_hash(topic: &TopicName) -> u64 {
    xxhash_rust::xxh3::xxh3_64(topic.as_str().as_bytes())
}

#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(crate) struct Label {
    /// The data writer's number, or 0 if another writer wrote it.
    #[serde(rename = "w", skip_serializing_if = "is_default")]
    pub(super) writer: u32,
    #[serde(rename = "p", skip_serializing_if = "is_default")]
    pub partition: Vec<String>,
    #[serde(rename = "s", skip_serializing_if = "is_default", with = "serde_bytes")]
    pub source: Vec<u8>,
    #[serde(rename = "o", skip_serializing_if = "is_default")]
    pub(super) offer: Offer,
    #[serde(rename = "k", skip_serializing_if = "is_default")]
    pub(super) kept: Option<Kept>,
    #[serde(rename = "c", skip_serializing_if = "is_default")]
    pub(super) set: Option<SetPlace>,
    /// The last number that the publisher had written in each of its topics.
    #[serde(rename = "a", skip_serializing_if = "is_default")]
    pub(super) after: Vec<(u64, u64)>,
}

/// How much of a writer's history a late reader gets, where that is less than the topic keeps.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct Kept {
    #[serde(rename = "d", skip_serializing_if = "is_default")]
    pub depth: Option<u32>,
    #[serde(rename = "s", skip_serializing_if = "is_default")]
    pub max_samples: Option<u64>,
    #[serde(rename = "i", skip_serializing_if = "is_default")]
    pub max_instances: Option<u64>,
    #[serde(rename = "p", skip_serializing_if = "is_default")]
    pub max_samples_per_instance: Option<u64>,
    /// Whether those three limits keep the oldest samples, rather than the newest.
    #[serde(rename = "r", skip_serializing_if = "is_default")]
    pub rejects: bool,
    #[serde(rename = "c", skip_serializing_if = "is_default", with = "optional_text")]
    pub cleanup_delay: Option<Duration>,
}

impl Kept {
    pub fn of(writer: &WriterQos, topic: &Qos) -> Option<Self> {
        let service = &writer.durability_service;
        match writer.durability {
            Durability::Volatile => None,
            Durability::TransientLocal => {
                Some(Self { depth: Some(writer.history.depth()?), ..Self::default() })
            }
            _ => (*service != topic.durability_service).then(|| Self {
                depth: service.depth(),
                max_samples: service.max_samples,
                max_instances: service.max_instances,
                max_samples_per_instance: service.max_samples_per_instance,
                rejects: service.when_full == WhenFull::Reject,
                cleanup_delay: Some(service.service_cleanup_delay),
            }),
        }
    }
}

/// A row's place in a coherent set.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(default)]
pub(super) struct SetPlace {
    /// Rises in one run of a participant.
    #[serde(rename = "n")]
    pub id: u64,
    /// Its place among all the set's rows, if the publisher keeps them in order.
    #[serde(rename = "i", skip_serializing_if = "is_default")]
    pub index: u32,
    /// For each writer, its topic's hash, its number, and how many rows it has in the set.
    #[serde(rename = "p")]
    pub parts: Vec<(u64, u32, u32)>,
}

impl Label {
    /// For a row that no data writer wrote.
    pub fn provenance(partition: &[String], source: &[u8]) -> Result<Self, Error> {
        check_partition(partition)?;
        if source.len() > MAX_SOURCE_BYTES {
            let message = format!("a sample's source may have {MAX_SOURCE_BYTES} bytes");
            return Err(Error::new(ErrorKind::InvalidSample, message));
        }
        Ok(Self { partition: partition.to_vec(), source: source.to_vec(), ..Self::default() })
    }

    /// Empty if it has nothing to say.
    pub fn encode(&self) -> Vec<u8> {
        match is_default(self) {
            true => Vec::new(),
            false => rmp_serde::to_vec_named(self).expect("plain data encodes into memory"),
        }
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let mut deserializer = rmp_serde::Deserializer::from_read_ref(bytes);
        deserializer.set_max_depth(16);
        Self::deserialize(&mut deserializer)
            .ok()
            .filter(|it| check_partition(&it.partition).is_ok())
    }
}

/// Decodes labels, and remembers the last, since runs of rows share one.
#[derive(Debug, Clone, Default)]
pub(crate) struct LastLabel {
    bytes: Arc<[u8]>,
    label: Option<Arc<Label>>,
}

impl LastLabel {
    /// `None` if it cannot be read.
    pub fn parse(&mut self, bytes: Arc<[u8]>) -> Option<Arc<Label>> {
        if bytes != self.bytes {
            *self = Self { label: Label::decode(&bytes).map(Arc::new), bytes };
        }
        self.label.clone()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_label_keeps_all_that_is_known_of_it() {
        let offer = serde_json::json!({
            "d": "x", "r": "x", "o": "x", "k": "x", "n": "x", "a": "x", "s": 5, "z": [1],
        });
        let newer = serde_json::json!({"w": 3, "p": ["north"], "o": offer, "z": {"y": 1}});
        let known = Label {
            writer: 3,
            partition: vec!["north".to_owned()],
            offer: Offer { strength: 5, ..Offer::default() },
            ..Label::default()
        };
        assert_eq!(Label::decode(&rmp_serde::to_vec_named(&newer).unwrap()), Some(known));
    }
}
