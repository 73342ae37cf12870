//! What an operator decides about a bridge.

use wildmatch::WildMatch;

use crate::cdr::Representation;

/// A bridge's settings.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Settings {
    /// The DDS domain.
    pub domain: u32,
    /// The patterns of the topics to bridge, whoever wrote their samples. With none, every DDS topic is
    /// bridged, and only samples that came from DDS are offered.
    pub topics: Vec<String>,
    /// The CDR to offer samples in. By default it is what they came in, or else what their type needs.
    pub representation: PerTopic<Representation>,
    /// What a writer's automatic disposes do. By default nothing.
    pub autodispose: PerTopic<Autodispose>,
    /// The memory for the history that late readers get of one topic. Default: 64 MiB.
    pub max_history_bytes: usize,
}

impl Settings {
    /// The largest domain that RTPS's port numbers have room for.
    pub const MAX_DOMAIN: u32 = 232;

    /// The defaults for a domain.
    pub fn new(domain: u32) -> Self {
        let (topics, representation, autodispose) = Default::default();
        Self { domain, topics, representation, autodispose, max_history_bytes: 64 << 20 }
    }

    /// Whether a pattern names this topic.
    pub fn names(&self, topic: &str) -> bool {
        self.topics.iter().any(|pattern| WildMatch::new(pattern).matches(topic))
    }

    /// Whether the topic is bridged.
    pub fn bridges(&self, topic: &str) -> bool {
        !topic.starts_with("DCPS") && (self.topics.is_empty() || self.names(topic))
    }
}

/// What to make of the disposes that DDS makes for a writer that exits or unregisters an instance.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Autodispose {
    /// The instances stay alive.
    Ignore,
    /// They are disposed, and so lose their samples after the topic's cleanup delay.
    Apply,
}

/// Values for patterns of topics. The first that matches counts.
#[derive(Debug, Clone)]
pub struct PerTopic<T>(pub Vec<(String, T)>);

impl<T> Default for PerTopic<T> {
    fn default() -> Self {
        Self(Vec::new())
    }
}

impl<T: Copy> PerTopic<T> {
    /// The value for a topic.
    pub fn get(&self, topic: &str) -> Option<T> {
        let mut rules = self.0.iter();
        rules.find(|(pattern, _)| WildMatch::new(pattern).matches(topic)).map(|(_, value)| *value)
    }
}
