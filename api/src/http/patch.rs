//! Settings as JSON objects: laying one over another, and reading them strictly.

use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value, json};

use super::error::quoted;

pub(super) type Members = Map<String, Value>;

pub(super) fn members_of(settings: &impl Serialize) -> Members {
    json!(settings).as_object().cloned().unwrap_or_default()
}

/// A JSON merge patch in which null restores the default. Unknown members stay, to be refused.
pub(super) fn merge(target: &mut Members, patch: Members, defaults: &Members) {
    for (name, value) in patch {
        match (target.get_mut(&name), value, defaults.get(&name)) {
            (Some(Value::Object(inner)), Value::Object(patch), Some(Value::Object(defaults))) => {
                merge(inner, patch, defaults);
            }
            (Some(slot), Value::Null, Some(default)) => *slot = default.clone(),
            (_, value, _) => _ = target.insert(name, value),
        }
    }
}

/// Refuses a member that `T` does not have, since a misspelt setting would do nothing.
pub(super) fn read<T: DeserializeOwned>(members: Members) -> Result<T, String> {
    let mut unknown = None;
    let mut note = |path: serde_ignored::Path| _ = unknown.get_or_insert_with(|| path.to_string());
    let members = serde_ignored::Deserializer::new(Value::Object(members), &mut note);
    let read = serde_path_to_error::deserialize(members);
    match unknown {
        Some(path) => Err(format!("unknown member {}", quoted(&path))),
        None => read.map_err(|cause| cause.to_string()),
    }
}

/// Like [`read`], for settings that nest. serde would take an array for a struct, by position, and
/// an object for a word.
pub(super) fn read_nested<T>(members: Members) -> Result<T, String>
where
    T: DeserializeOwned + Serialize + Default,
{
    misshapen(&members, &members_of(&T::default())).map_or_else(|| read(members), Err)
}

fn misshapen(members: &Members, defaults: &Members) -> Option<String> {
    members.iter().find_map(|(name, value)| match (value, defaults.get(name)?) {
        (Value::Object(inner), Value::Object(defaults)) => {
            misshapen(inner, defaults).map(|fault| format!("{name}.{fault}"))
        }
        (Value::Array(_), Value::Object(_)) => Some(format!("{name}: it takes an object")),
        (Value::Object(_), Value::String(_)) => Some(format!("{name}: it takes text")),
        _ => None,
    })
}
