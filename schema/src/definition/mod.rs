//! Schemas: how they are built, checked, written down and announced.

mod bounds;
mod builder;
mod dcps;
mod field;
mod fingerprint;
pub(crate) mod form;
mod types;
pub(crate) mod validate;

use std::sync::Arc;

pub use bounds::Bounds;
pub use builder::{SchemaBuilder, with_dds_type};
pub use dcps::{SchemaKey, SchemaRecord, schema_record};
pub use field::{Field, Fields, shared_name};
pub use types::Type;

use crate::{Record, SchemaError};

/// The structure of a sample: its fields and its key. It is always valid, and cheap to clone.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Schema(Arc<Definition>);

#[derive(Debug, PartialEq, Eq)]
struct Definition {
    fingerprint: u64,
    fields: Fields,
    other_fields: Option<Type>,
    key: Vec<String>,
    dds_type: Option<Record>,
}

impl Schema {
    /// How many structs, sequences, arrays and maps may lie inside each other in a field's type.
    /// Deeper values go in `any`. This keeps the JSON form within what common parsers take.
    pub const MAX_DEPTH: usize = 24;

    /// A builder with no fields yet.
    pub fn builder() -> SchemaBuilder {
        SchemaBuilder::default()
    }

    /// A builder that starts from this schema.
    pub fn to_builder(&self) -> SchemaBuilder {
        Self::builder()
            .append_all(self.fields().iter().cloned())
            .other_fields(self.other_fields().cloned())
            .key(self.key_fields())
    }

    /// This schema with another key.
    pub fn with_key(
        &self,
        key: impl IntoIterator<Item = impl AsRef<str>>,
    ) -> Result<Self, SchemaError> {
        self.to_builder().key(key).build()
    }

    /// The top-level fields.
    pub fn fields(&self) -> &Fields {
        &self.0.fields
    }

    /// The number of top-level fields.
    pub fn field_count(&self) -> usize {
        self.fields().len()
    }

    /// The type of top-level fields that are not listed, if the schema allows them.
    pub fn other_fields(&self) -> Option<&Type> {
        self.0.other_fields.as_ref()
    }

    /// The paths of the key fields, in order.
    pub fn key_fields(&self) -> &[String] {
        &self.0.key
    }

    /// A hash of everything in the schema, the key included. It is the same in every release.
    pub fn fingerprint(&self) -> u64 {
        self.0.fingerprint
    }

    /// The type at a dotted path, found as [`Record::get_path`](crate::Record::get_path) finds a
    /// value. `None` if no record of this schema can have that path.
    pub fn type_at(&self, path: &str) -> Option<&Type> {
        type_in_fields(self.fields(), path).or_else(|| self.other_fields())
    }
}

fn type_in_fields<'a>(fields: &'a Fields, path: &str) -> Option<&'a Type> {
    fields.named(path).map(Field::ty).or_else(|| {
        path.rmatch_indices('.')
            .find_map(|(dot, _)| type_inside(fields.named(&path[..dot])?.ty(), &path[dot + 1..]))
    })
}

fn type_inside<'a>(ty: &'a Type, path: &str) -> Option<&'a Type> {
    match ty.non_null().unbounded() {
        Type::Struct(fields) => type_in_fields(fields, path),
        Type::Map(value) => {
            path.split_once('.').and_then(|(_, rest)| type_inside(value, rest)).or(Some(value))
        }
        Type::Any => Some(ty),
        _ => None,
    }
}

/// The DDS type that its samples came in, as the bridge saved it. Only a DCPSSchema record carries
/// this, and a schema that is built from this one does not have it.
pub fn dds_type(schema: &Schema) -> Option<&Record> {
    schema.0.dds_type.as_ref()
}
