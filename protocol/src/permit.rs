//! Which topics may cross a link, each way.

use waystation_schema::TopicName;

use crate::interest::Patterns;

/// The topics that a peer may send and receive, with their definitions and schemas. The default
/// allows everything.
#[derive(Debug, Clone, Default)]
pub struct Permit {
    /// A topic must match every one of these lists.
    inward: Vec<Patterns>,
    outward: Vec<Patterns>,
}

impl Permit {
    /// The peer may send the topics that match `may_send`, and receive those that match
    /// `may_receive`.
    pub fn new(may_send: Vec<String>, may_receive: Vec<String>) -> Self {
        Self::of_lists(vec![may_send], vec![may_receive])
    }

    pub(crate) fn of_lists(inward: Vec<Vec<String>>, outward: Vec<Vec<String>>) -> Self {
        let compile = |lists: Vec<Vec<String>>| {
            let limiting = lists.into_iter().filter(|list| list.iter().all(|text| text != "*"));
            limiting.map(Patterns::new).collect()
        };
        Self { inward: compile(inward), outward: compile(outward) }
    }

    /// Allows only what `other` allows too.
    pub fn narrow(&mut self, other: Self) {
        self.inward.extend(other.inward);
        self.outward.extend(other.outward);
    }

    /// The inward lists, and the outward ones.
    pub(crate) fn lists(&self) -> [Vec<Vec<String>>; 2] {
        [&self.inward, &self.outward].map(|lists| lists.iter().map(Patterns::texts).collect())
    }

    pub(crate) fn lets_in(&self, topic: &TopicName) -> bool {
        self.inward.iter().all(|list| list.matches(topic))
    }

    pub(crate) fn lets_out(&self, topic: &TopicName) -> bool {
        self.outward.iter().all(|list| list.matches(topic))
    }

    /// Whether the topic may cross either way.
    pub(crate) fn covers(&self, topic: &TopicName) -> bool {
        self.lets_in(topic) || self.lets_out(topic)
    }

    pub(crate) fn lets_all_in(&self) -> bool {
        self.inward.is_empty()
    }

    pub(crate) fn lets_all_out(&self) -> bool {
        self.outward.is_empty()
    }
}
