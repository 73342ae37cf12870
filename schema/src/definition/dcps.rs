//! The records of the built-in topic `DCPSSchema`.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};

use super::form::{UnknownMembers, expected, member, texts_form};
use crate::{
    ParticipantKey, Record, Schema, SchemaError, TopicName, Value, dds_type, with_dds_type,
};

/// What all the versions of one participant's schema for one topic share. As text, 32 hex digits.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SchemaKey([u8; 16]);

impl SchemaKey {
    /// The key of this participant's schemas for this topic. Every node computes the same one.
    fn new(participant: ParticipantKey, topic: &TopicName) -> Self {
        let input = [&participant.to_bytes()[..], topic.as_str().as_bytes()].concat();
        Self(xxhash_rust::xxh3::xxh3_128(&input).to_be_bytes())
    }
}

impl fmt::Display for SchemaKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

impl fmt::Debug for SchemaKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for SchemaKey {
    type Err = SchemaError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match u128::from_str_radix(text, 16) {
            Ok(bits) if text.len() == 32 && !text.starts_with('+') => Ok(Self(bits.to_be_bytes())),
            _ => Err(expected("a schema key of 32 hex digits", &text.into())),
        }
    }
}

impl Serialize for SchemaKey {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_str(self)
    }
}

impl<'de> Deserialize<'de> for SchemaKey {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(de::Error::custom)
    }
}

/// One version of a schema, as a participant announces it on `DCPSSchema`.
///
/// Reading one ignores unknown members, and fails if the fingerprint does not match the content.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SchemaRecord {
    key: SchemaKey,
    participant: ParticipantKey,
    topic: TopicName,
    seq: u32,
    schema: Schema,
    declared: bool,
}

/// Version `seq` of a participant's schema for a topic.
pub fn schema_record(
    participant: ParticipantKey,
    topic: TopicName,
    seq: u32,
    schema: Schema,
    declared: bool,
) -> SchemaRecord {
    SchemaRecord {
        key: SchemaKey::new(participant, &topic),
        participant,
        topic,
        seq,
        schema,
        declared,
    }
}

impl SchemaRecord {
    /// The key, which stays the same from version to version.
    pub fn key(&self) -> SchemaKey {
        self.key
    }

    /// The participant that registered it.
    pub fn participant_key(&self) -> ParticipantKey {
        self.participant
    }

    /// The topic that it describes.
    pub fn topic_name(&self) -> &TopicName {
        &self.topic
    }

    /// The version's number.
    pub fn schema_seq(&self) -> u32 {
        self.seq
    }

    /// The schema itself.
    pub fn schema(&self) -> &Schema {
        &self.schema
    }

    /// Whether someone declared it. Otherwise it was inferred from samples.
    pub fn is_declared(&self) -> bool {
        self.declared
    }

    fn from_form(form: &Value) -> Result<Self, SchemaError> {
        let mut schema = UnknownMembers::Ignore.schema(form)?;
        let form = form.as_record().ok_or_else(|| expected("an object", form))?;
        if let Some(Value::Record(saved)) = form.get("dds_type") {
            schema = with_dds_type(schema.to_builder(), saved.clone()).build()?;
        }
        let fingerprint = read(form, "fingerprint", |v| u64::from_str_radix(v.as_str()?, 16).ok())?;
        if fingerprint != schema.fingerprint() {
            return Err(SchemaError::new("the fingerprint does not match the schema"));
        }
        let participant =
            read(form, "participant_key", |v| uuid::Uuid::parse_str(v.as_str()?).ok())?;
        Ok(schema_record(
            ParticipantKey::from_bytes(participant.into_bytes()),
            read(form, "topic_name", |v| v.as_str()?.parse().ok())?,
            read(form, "schema_seq", |v| v.as_u64()?.try_into().ok())?,
            schema,
            read(form, "declared", Value::as_bool)?,
        ))
    }
}

fn read<T>(form: &Record, name: &str, get: impl Fn(&Value) -> Option<T>) -> Result<T, SchemaError> {
    let value = member(form, name)?;
    get(value).ok_or_else(|| expected(&format!("a valid `{name}`"), value))
}

impl Serialize for SchemaRecord {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let fields = self.schema.fields();
        let mut form = Record::new()
            .with("key", self.key.to_string())
            .with("participant_key", self.participant.to_string())
            .with("topic_name", self.topic.as_str())
            .with("schema_seq", self.seq)
            .with("field_count", fields.len() as u64)
            .with("field_types", Value::from_iter(fields.iter().map(|f| f.ty().to_string())))
            .with("field_names", Value::from_iter(fields.names()));
        for (name, value) in self.schema.to_form().into_iter().filter(|(name, _)| &**name != "key")
        {
            form.push(name, value);
        }
        if let Some(saved) = dds_type(&self.schema) {
            form.push("dds_type", saved.clone());
        }
        form.with("key_fields", texts_form(self.schema.key_fields()))
            .with("fingerprint", format!("{:016x}", self.schema.fingerprint()))
            .with("declared", self.declared)
            .serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for SchemaRecord {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::from_form(&Value::deserialize(deserializer)?).map_err(de::Error::custom)
    }
}
