//! The identity of an instance.

use std::borrow::{Borrow, Cow};
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use crate::error::{list, shorten};
use crate::json::write_string;
use crate::{Record, Schema, Value, ValueError, ValueErrorKind};

/// The canonical text of a sample's key fields: a JSON array of strings and nulls, such as
/// `["Seoul"]`. It serialises as that array.
///
/// `7`, `7.0` and `"7"` are one instance, so widening a key's type splits nothing. `"007"` is
/// another. The default, `[]`, is the one instance of a topic with no key.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InstanceKey(Arc<str>);

/// Text that does not name an instance.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("an instance is a JSON array of its key values, such as [\"Seoul\"]; {0}")]
pub struct InvalidInstanceKey(String);

impl InstanceKey {
    /// The instance with these key values, in the order of the key fields.
    pub fn from_values(values: impl IntoIterator<Item = impl Borrow<Value>>) -> Self {
        let mut json = Vec::with_capacity(64);
        write_key(values, &mut json);
        Self(String::from_utf8_lossy(&json).into())
    }

    /// The canonical text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    /// The text of each key value, or `None` where it is null.
    pub fn parts(&self) -> Vec<Option<String>> {
        serde_json::from_str(&self.0).unwrap_or_else(|_| vec![Some(self.0.to_string())])
    }
}

fn write_key(values: impl IntoIterator<Item = impl Borrow<Value>>, out: &mut Vec<u8>) {
    out.push(b'[');
    for (index, value) in values.into_iter().enumerate() {
        if index > 0 {
            out.push(b',');
        }
        write_part(value.borrow(), out);
    }
    out.push(b']');
}

fn write_part(value: &Value, out: &mut Vec<u8>) {
    match value {
        Value::Null => out.extend_from_slice(b"null"),
        Value::String(text) => write_string(text, out),
        Value::Int(number) => write_string(itoa::Buffer::new().format(*number), out),
        _ => write_string(&canonical(value).to_text(), out),
    }
}

fn canonical(value: &Value) -> Value {
    match value {
        Value::Null => Value::Null,
        Value::Sequence(items) => items.iter().map(canonical).collect(),
        Value::Record(record) => Value::Record(
            record.sorted().into_iter().map(|(name, v)| (name.clone(), canonical(v))).collect(),
        ),
        _ => value.canonical_number().unwrap_or_else(|| value.to_text()).into(),
    }
}

impl Schema {
    /// The instance that a record belongs to. A key field may be null, but not absent.
    pub fn instance_key(&self, record: &Record) -> Result<InstanceKey, ValueError> {
        Ok(InstanceKey(instance_text(self, record, &mut Vec::with_capacity(64))?.into()))
    }
}

fn missing_key(path: &str, record: &Record) -> ValueError {
    let parent = path.rsplit_once('.').and_then(|(parent, _)| {
        Some((format!("`{}`", shorten(parent)), record.get_path(parent)?.as_record()?))
    });
    let (holder, record) = parent.unwrap_or(("the record".to_owned(), record));
    let message = format!("this key field is absent; {holder} has {}", list(record.names()));
    ValueError::new(ValueErrorKind::MissingKey, message).in_field(path)
}

impl Default for InstanceKey {
    fn default() -> Self {
        Self("[]".into())
    }
}

impl FromStr for InstanceKey {
    type Err = InvalidInstanceKey;

    fn from_str(json: &str) -> Result<Self, Self::Err> {
        match json.parse() {
            Ok(Value::Sequence(values)) => Ok(Self::from_values(values)),
            Ok(_) => Err(InvalidInstanceKey(format!("found {}", shorten(json)))),
            Err(error) => Err(InvalidInstanceKey(error.to_string())),
        }
    }
}

impl Borrow<str> for InstanceKey {
    fn borrow(&self) -> &str {
        &self.0
    }
}

impl From<InstanceKey> for Arc<str> {
    fn from(key: InstanceKey) -> Self {
        key.0
    }
}

impl fmt::Display for InstanceKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for InstanceKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for InstanceKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        self.parts().serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for InstanceKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        match Value::deserialize(deserializer)? {
            Value::Sequence(values) => Ok(Self::from_values(values)),
            other => Err(de::Error::custom(InvalidInstanceKey(format!("found {}", other.kind())))),
        }
    }
}

/// The text of [`Schema::instance_key`], made in a buffer that can be used again.
pub fn instance_text<'a>(
    schema: &Schema,
    record: &Record,
    buffer: &'a mut Vec<u8>,
) -> Result<Cow<'a, str>, ValueError> {
    let mut absent = None;
    let values = schema.key_fields().iter().map_while(|path| {
        let value = record.get_path(path);
        absent = value.is_none().then_some(path);
        value
    });
    buffer.clear();
    write_key(values, buffer);
    match absent {
        Some(path) => Err(missing_key(path, record)),
        None => Ok(String::from_utf8_lossy(buffer)),
    }
}

/// Takes back text that [`InstanceKey::as_str`] gave, without checking it.
pub fn canonical_instance(text: Arc<str>) -> InstanceKey {
    InstanceKey(text)
}
