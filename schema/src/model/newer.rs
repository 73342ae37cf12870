//! Reading what a newer release wrote, as far as this one understands it.

use serde::de::{DeserializeOwned, IntoDeserializer};
use serde::{Deserialize, Deserializer};
use serde_json::Value;
use serde_path_to_error::Segment;

/// Each costs one more pass over the text.
const MAX_LEFT_OUT: usize = 16;

/// Reads JSON without the members whose values cannot be read, so that those take their defaults.
/// It also gives their paths.
pub fn read_known<T: DeserializeOwned>(json: &[u8]) -> serde_json::Result<(T, Vec<String>)> {
    let refusal = match serde_json::from_slice(json) {
        Ok(read) => return Ok((read, Vec::new())),
        Err(refusal) => refusal,
    };
    let (mut known, mut left_out) = (serde_json::from_slice::<Value>(json)?, Vec::new());
    while left_out.len() <= MAX_LEFT_OUT {
        let error = match serde_path_to_error::deserialize(&known) {
            Ok(read) => return Ok((read, left_out)),
            Err(error) => error,
        };
        let names = error.path().iter().map_while(|segment| match segment {
            Segment::Map { key } => Some(key.as_str()),
            _ => None,
        });
        let names: Vec<_> = names.collect();
        let Some((name, parents)) = names.split_last() else { break };
        let parent = parents.iter().try_fold(&mut known, |value, name| value.get_mut(name));
        parent.and_then(Value::as_object_mut).map(|members| members.remove(*name));
        left_out.push(names.join("."));
    }
    Err(refusal)
}

/// For `deserialize_with`: an enum of plain names, in which an unknown name is the default.
pub fn known_or_default<'de, D, T>(from: D) -> Result<T, D::Error>
where
    D: Deserializer<'de>,
    T: Deserialize<'de> + Default,
{
    let name = String::deserialize(from)?;
    let known: Result<T, D::Error> = T::deserialize(name.into_deserializer());
    Ok(known.unwrap_or_default())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Qos, TopicDefinition};

    #[test]
    fn only_the_members_that_cannot_be_read_are_left_out() {
        let json = br#"{"key": ["k"], "compatibility": "strict", "colour": 1, "qos": {
            "durability": {"archived": 2}, "durability_service": {"history_kind": "keep_last",
            "history_depth": 3, "when_full": "spill"}}}"#;
        let (read, mut left_out) = read_known::<TopicDefinition>(json).unwrap();
        assert_eq!(read, TopicDefinition::default().with_key(["k"]).keep_last(3));
        left_out.sort();
        assert_eq!(
            left_out,
            ["compatibility", "qos.durability", "qos.durability_service.when_full"]
        );
        assert!(read_known::<Qos>(b"7").is_err() && read_known::<Qos>(b"{").is_err());
    }
}
