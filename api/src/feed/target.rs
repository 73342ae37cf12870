//! The topic that a feed is written to, as far as reading the feed depends on it.

use waystation_schema::{
    DateOrder, Field, Fields, Record, Schema, Type, ValueError, ValueErrorKind,
};

use super::Options;
use super::error::{Error, ErrorKind, listed};

/// The schema that a topic has now.
#[derive(Debug, Clone, Copy, Default)]
#[non_exhaustive]
pub enum TopicSchema<'a> {
    /// Nothing has been written or declared.
    #[default]
    None,
    /// It was inferred, and widens to hold the new records.
    Inferred(&'a Schema),
    /// It was declared, and the records are checked against it.
    Declared(&'a Schema),
}

/// A topic's schema with the key that this request writes under.
#[derive(Debug)]
pub(super) struct Target {
    pub schema: Option<Schema>,
    pub is_declared: bool,
    pub key: Vec<String>,
    dates: DateOrder,
}

impl Target {
    pub fn new(topic: TopicSchema, options: &Options) -> Self {
        let (schema, is_declared) = match topic {
            TopicSchema::None => (None, false),
            TopicSchema::Inferred(schema) => (Some(schema.clone()), false),
            TopicSchema::Declared(schema) => (Some(schema.clone()), true),
        };
        let key = match &schema {
            Some(schema) if options.key.is_empty() => schema.key_fields().to_vec(),
            _ => options.key.clone(),
        };
        Self { schema, is_declared, key, dates: options.date_order }
    }

    /// The top-level names that the topic knows, former ones included.
    pub fn field_names(&self) -> Vec<&str> {
        let fields = self.schema.iter().flat_map(Schema::fields);
        let aliases = fields.clone().flat_map(Field::aliases).map(String::as_str);
        fields.map(Field::name).chain(aliases).collect()
    }

    /// The field that these names lead to, looking through lists.
    pub fn field(&self, names: &[&str]) -> Option<Field> {
        let schema = self.schema.as_ref()?;
        let find = |fields: &Fields, name: &str| {
            let has_alias = |field: &&Field| field.aliases().iter().any(|alias| alias == name);
            fields.named(name).or_else(|| fields.iter().find(has_alias)).cloned()
        };
        let (&first, inner) = names.split_first()?;
        let other = || Some(Field::new(first, schema.other_fields()?.clone()).required(false));
        let top = find(schema.fields(), first).or_else(other)?;
        inner.iter().try_fold(top, |field, &name| {
            match list_element(field.ty()).unwrap_or(field.ty()).non_null().unbounded() {
                Type::Struct(fields) => find(fields, name),
                Type::Map(value) => Some(Field::new(name, (**value).clone()).required(false)),
                _ => None,
            }
        })
    }

    pub fn is_key(&self, path: &str) -> bool {
        self.key.iter().any(|key| key == path)
    }

    /// Refuses a table that lacks a key column, which would otherwise make each of its rows a bad one.
    pub fn check_key_among<'a>(
        &self,
        columns: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<(), Error> {
        // Under a declared schema, an alias or a default may stand in for the column.
        let is_absent = |key: &&String| !columns.clone().any(|column| column == *key);
        match self.key.iter().find(is_absent).filter(|_| !self.is_declared) {
            Some(key) => Err(missing_key(key, "the table", listed(columns))),
            None => Ok(()),
        }
    }

    /// The record as it will be stored.
    pub fn admit(&self, record: Record) -> Result<Record, Error> {
        let declared = self.schema.as_ref().filter(|_| self.is_declared);
        let record = match declared {
            Some(schema) => {
                // Conforming would call an absent key a required field, and not list the others.
                let is_given = |name: &String| record.get(name).is_some();
                let has_stand_in =
                    |f: &Field| f.default().is_some() || f.aliases().iter().any(is_given);
                let is_absent = |key: &&String| {
                    !is_given(key) && schema.fields().named(key).is_some_and(|f| !has_stand_in(f))
                };
                if let Some(key) = self.key.iter().find(is_absent) {
                    return Err(missing_key(key, "the record", listed(record.names())));
                }
                schema.conform(record, self.dates)?
            }
            None => record,
        };
        let Some(key) = self.key.iter().find(|key| record.get_path(key).is_none()) else {
            return Ok(record);
        };
        let parent =
            key.rsplit_once('.').and_then(|(parent, _)| record.get_path(parent)?.as_record());
        Err(match parent {
            Some(parent) => missing_key(key, "the object there", listed(parent.names())),
            None => missing_key(key, "the record", listed(record.names())),
        })
    }
}

/// The type of a list's items, if `ty` is a list.
pub(super) fn list_element(ty: &Type) -> Option<&Type> {
    match ty.non_null().unbounded() {
        Type::Sequence(element) | Type::Array(element, _) => Some(element),
        _ => None,
    }
}

fn missing_key(key: &str, holder: &str, names: String) -> Error {
    let cause =
        format!("this key field is absent; {holder} has {names}. To key on others, set `key`");
    Error::new(ErrorKind::MissingKey, cause).in_field(key).settled_by("key")
}

impl From<ValueError> for Error {
    fn from(error: ValueError) -> Self {
        let cause = error.message();
        let converted = match error.kind() {
            ValueErrorKind::AmbiguousDate => Self::ambiguous("date_order", cause),
            ValueErrorKind::Limit => Self::new(ErrorKind::LimitExceeded, cause),
            ValueErrorKind::MissingKey => Self::new(ErrorKind::MissingKey, cause),
            _ => Self::new(ErrorKind::SchemaMismatch, cause),
        };
        converted.in_field(error.path())
    }
}
