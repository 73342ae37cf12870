//! Which topics a node wants.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use waystation_schema::TopicName;
use waystation_schema::model::{Lane, StreamId};
use wildmatch::WildMatch;

/// How much of a topic is wanted.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Scope {
    /// Its definition and schemas, as a writer needs.
    Catalog,
    /// Its samples too. A scope of a newer release is taken for this.
    #[serde(other)]
    All,
}

/// Topic patterns, in which `*` is any text and `?` any one character.
#[derive(Debug, Clone, Default)]
pub(crate) struct Patterns(Vec<(String, WildMatch)>);

impl Patterns {
    pub fn new(texts: impl IntoIterator<Item = String>) -> Self {
        Self(texts.into_iter().map(|text| (text.clone(), WildMatch::new(&text))).collect())
    }

    pub fn texts(&self) -> Vec<String> {
        self.0.iter().map(|(text, _)| text.clone()).collect()
    }

    pub fn matches(&self, topic: &TopicName) -> bool {
        self.0.iter().any(|(text, glob)| text == "*" || glob.matches(topic.as_str()))
    }
}

/// Patterns, fixed for the life of a node, and single topics that are added as it runs.
#[derive(Debug, Clone, Default)]
pub struct Interest {
    patterns: Patterns,
    named: BTreeMap<TopicName, Scope>,
}

impl Interest {
    /// All of each topic that matches a pattern. `*` is any text and `?` any one character.
    pub fn matching(patterns: impl IntoIterator<Item = String>) -> Self {
        Self { patterns: Patterns::new(patterns), named: BTreeMap::new() }
    }

    /// The patterns.
    pub fn patterns(&self) -> Vec<String> {
        self.patterns.texts()
    }

    /// How much of the topic is wanted.
    pub fn scope(&self, topic: &TopicName) -> Option<Scope> {
        if self.patterns.matches(topic) { Some(Scope::All) } else { self.named.get(topic).copied() }
    }

    pub(crate) fn wants_all(&self, topic: &TopicName) -> bool {
        self.scope(topic) == Some(Scope::All)
    }

    pub(crate) fn wants(&self, stream: &StreamId) -> bool {
        let needed = if stream.lane == Lane::Data { Scope::All } else { Scope::Catalog };
        self.scope(&stream.topic) >= Some(needed)
    }

    pub(crate) fn named(&self) -> &BTreeMap<TopicName, Scope> {
        &self.named
    }

    /// Adds a topic, and says whether that is more than was wanted before.
    pub(crate) fn add(&mut self, topic: &TopicName, scope: Scope) -> bool {
        let is_more = self.scope(topic) < Some(scope);
        if is_more {
            self.named.insert(topic.clone(), scope);
        }
        is_more
    }

    pub(crate) fn remove(&mut self, topic: &TopicName) {
        self.named.remove(topic);
    }
}
