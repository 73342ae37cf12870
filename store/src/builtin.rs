//! The built-in topics, whose samples are the schemas and definitions of all other topics.

use std::sync::LazyLock;

use waystation_schema::TopicName;
use waystation_schema::model::Lane;

static NAMES: LazyLock<[TopicName; 2]> =
    LazyLock::new(|| ["DCPSTopic", "DCPSSchema"].map(|name| name.parse().expect("a valid name")));

/// The topic whose history holds `topic`'s streams of this lane.
pub(crate) fn home(topic: &TopicName, lane: Lane) -> &TopicName {
    match lane {
        Lane::Definition => &NAMES[0],
        Lane::Schema => &NAMES[1],
        Lane::Data => topic,
    }
}

/// The history that holds nothing but a hub's notes on its cluster.
pub(crate) fn backbone() -> &'static TopicName {
    static NAME: LazyLock<TopicName> =
        LazyLock::new(|| "DCPSBackbone".parse().expect("a valid name"));
    &NAME
}

pub(crate) fn names() -> &'static [TopicName] {
    &*NAMES
}

/// Whether the name is kept for built-in topics, present or future.
pub fn is_built_in(topic: &TopicName) -> bool {
    topic.as_str().starts_with("DCPS")
}
