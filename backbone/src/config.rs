//! A shard's stream configuration: the one that a hub makes, and those that it refuses.

use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::{Value, json};

/// The room that a message leaves for its headers, which count towards NATS's limits.
const HEADER_BYTES: usize = 256;
const MIN_MESSAGE_BYTES: usize = 1024;
/// Whatever the server allows, so that what is on its way to a hub stays bounded.
const MAX_MESSAGE_BYTES: usize = 1 << 20;

/// A limit of 0 or less is none.
#[derive(Default, Deserialize)]
#[serde(default)]
pub struct Config {
    subjects: Vec<String>,
    retention: String,
    storage: String,
    discard: String,
    persist_mode: String,
    max_age: i64,
    max_msgs: i64,
    max_bytes: i64,
    max_msgs_per_subject: i64,
    max_msg_size: i64,
    sealed: bool,
    deny_purge: bool,
    no_ack: bool,
    sources: Vec<IgnoredAny>,
    subject_transform: Option<IgnoredAny>,
    pub num_replicas: usize,
    pub allow_direct: bool,
}

pub fn for_new_stream(name: &str, subjects: &str, replicas: usize) -> Value {
    json!({
        "name": name,
        "description": "A shard of a Waystation backbone",
        "subjects": [subjects],
        "retention": "limits",
        "storage": "file",
        "discard": "new",
        "allow_direct": true,
        "num_replicas": replicas,
    })
}

impl Config {
    /// Names every setting that could lose or reorder messages, or keep a hub from its work.
    pub fn check(&self, subjects: &str) -> crate::Result<()> {
        let is_capped = self.max_msgs > 0 || self.max_bytes > 0;
        let flaws = [
            (self.subjects != [subjects], &*format!("subjects other than {subjects}")),
            (self.retention != "limits", "a retention other than limits"),
            (self.storage != "file", "a storage other than file"),
            (self.persist_mode == "async", "persist_mode async"),
            (self.max_age > 0, "max_age"),
            (self.max_msgs_per_subject > 0, "max_msgs_per_subject"),
            (is_capped && self.discard != "new", "a limit with discard old"),
            (self.sealed, "sealed"),
            (self.deny_purge, "deny_purge"),
            (self.no_ack, "no_ack"),
            (!self.sources.is_empty(), "sources"),
            (self.subject_transform.is_some(), "a subject_transform"),
        ];
        let flaws: Vec<_> =
            flaws.iter().filter(|(holds, _)| *holds).map(|(_, flaw)| *flaw).collect();
        match flaws.is_empty() {
            true => Ok(()),
            false => Err(format!("it is unsafe for a hub, since it has {}", flaws.join(", "))),
        }
    }

    /// The most that one message can carry.
    pub fn payload_bytes(&self, max_payload: usize) -> crate::Result<usize> {
        let own = usize::try_from(self.max_msg_size).ok().filter(|&bytes| bytes > 0);
        match own.unwrap_or(usize::MAX).min(max_payload).min(MAX_MESSAGE_BYTES) {
            ..MIN_MESSAGE_BYTES => {
                Err(format!("max_msg_size and max_payload must be at least {MIN_MESSAGE_BYTES}"))
            }
            bytes => Ok(bytes - HEADER_BYTES),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn with(changes: &Value) -> Config {
        let mut config = for_new_stream("s", "s.>", 1);
        config.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
        serde_json::from_value(config).unwrap()
    }

    #[test]
    fn only_a_stream_that_keeps_what_it_acknowledged_is_taken() {
        for safe in [json!({}), json!({"max_bytes": 9}), json!({"discard": "old", "max_msgs": -1})]
        {
            assert_eq!(with(&safe).check("s.>"), Ok(()));
        }
        let flaws = json!({
            "subjects": ["s.>", "t"], "retention": "interest", "storage": "memory", "max_age": 1,
            "persist_mode": "async", "max_msgs_per_subject": 1, "sealed": true, "deny_purge": true,
            "no_ack": true, "sources": [{"name": "t"}], "subject_transform": {"dest": "t"},
        });
        for (name, value) in flaws.as_object().unwrap() {
            assert!(with(&json!({name: value})).check("s.>").unwrap_err().contains(name));
        }
        for limit in ["max_msgs", "max_bytes"] {
            assert!(with(&json!({"discard": "old", limit: 9})).check("s.>").is_err());
        }
    }

    #[test]
    fn a_payload_leaves_room_for_headers_under_the_lowest_limit() {
        let room =
            |own: i64, server| with(&json!({"max_msg_size": own})).payload_bytes(server).ok();
        assert_eq!(room(-1, 8 << 20), Some((1 << 20) - 256));
        assert_eq!([room(-1, 2048), room(1024, 2048)], [Some(1792), Some(768)]);
        assert_eq!(room(1023, 2048), None);
    }
}
