//! The settings that a running participant keeps, with their defaults and their bounds.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use waystation_schema::{Limits, TopicName};
use waystation_store::{MAX_SAMPLE_BYTES, MIN_DISK_BYTES, Options};

use crate::cluster::Cluster;
use crate::error::{Error, ErrorKind};
use crate::link;

#[derive(Debug, Clone)]
pub(crate) struct Settings {
    pub directory: Option<PathBuf>,
    pub name: Option<String>,
    pub domain: u32,
    /// `None` for the default, which depends on the directory.
    pub topics: Option<Vec<String>>,
    pub insecure: bool,
    /// The TLS directory.
    pub tls: Option<PathBuf>,
    pub discover: bool,
    pub link_timeout: Duration,
    pub link_bandwidth: Option<u64>,
    pub max_links: usize,
    pub max_sample_bytes: usize,
    pub max_topic_name_bytes: usize,
    pub record_limits: Limits,
    pub store: Options,
    pub backbone: Option<Arc<dyn Cluster>>,
}

impl Settings {
    /// Whether opening a reader makes the participant fetch the topic.
    pub fn follows_readers(&self) -> bool {
        self.topics.is_none()
    }

    pub fn check(&self, bandwidths: impl Iterator<Item = u64>) -> Result<(), Error> {
        let within = |name: &str, value: usize, most: usize| {
            let refusal = || format!("{name} must be from 1 to {most}, not {value}");
            (1..=most).contains(&value).then_some(()).ok_or_else(refusal)
        };
        let patterns = self.topics.as_deref().unwrap_or_default();
        let checks = [
            within("max_sample_bytes", self.max_sample_bytes, MAX_SAMPLE_BYTES),
            within("max_topic_name_bytes", self.max_topic_name_bytes, TopicName::MAX_BYTES),
            within("max_links", self.max_links, 1 << 20),
            within("max_schema_versions", self.store.max_schema_versions, u32::MAX as usize),
            within("the number of topic patterns", patterns.len().max(1), 1024),
            within("the patterns' total length", patterns.concat().len().max(1), 128 << 10),
            within("the name's length", self.name.as_ref().map_or(1, String::len), 256),
            within("the link time-out in seconds", self.link_timeout.as_secs() as usize, 86_400),
        ];
        let lengths = patterns
            .iter()
            .map(|p| within("a topic pattern's length", p.len(), TopicName::MAX_BYTES));
        let (store, rate) = (&self.store, bandwidths.chain(self.link_bandwidth).min());
        let least = [
            ("max_disk", store.max_disk_bytes, MIN_DISK_BYTES),
            ("a bandwidth cap", rate, link::MIN_BYTES_PER_SECOND),
            ("keep_last", store.retention.keep_last.map(u64::from), 1),
            ("keep_samples", store.retention.keep_samples, 1),
            ("keep_for, in seconds,", store.retention.keep_for.map(|age| age.as_secs()), 1),
        ];
        let least = least.map(|(name, value, least)| match value.filter(|&value| value < least) {
            Some(value) => Err(format!("{name} must be at least {least}, not {value}")),
            None => Ok(()),
        });
        let has_disk = self.directory.is_some() || store.max_disk_bytes.is_none();
        let has_disk =
            has_disk.then_some(()).ok_or_else(|| "max_disk needs a directory".to_owned());
        let verdict: Result<(), String> =
            checks.into_iter().chain(lengths).chain(least).chain([has_disk]).collect();
        verdict.map_err(|message| Error::new(ErrorKind::InvalidSetting, message))
    }
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            directory: None,
            name: None,
            domain: 0,
            topics: None,
            insecure: false,
            tls: None,
            discover: false,
            link_timeout: Duration::from_secs(15),
            link_bandwidth: None,
            max_links: 4096,
            max_sample_bytes: 16 << 20,
            max_topic_name_bytes: 256,
            record_limits: Limits::default(),
            store: Options::default(),
            backbone: None,
        }
    }
}
