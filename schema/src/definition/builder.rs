//! Building a schema, or the next version of one.

use std::sync::Arc;

use super::{Definition, Schema, fingerprint, type_in_fields, validate};
use crate::error::list;
use crate::{Field, Record, SchemaError, Type};

/// Edits a list of fields. [`build`](Self::build) reports the first edit that could not be made.
///
/// ```
/// use waystation_schema::{Field, Schema, Type};
///
/// let first = Schema::builder()
///     .field("city", Type::String)
///     .field("celsius", Type::Float64)
///     .key(["city"])
///     .build()?;
/// let second = first.to_builder().insert(1, Field::new("at", Type::Timestamp)).build()?;
/// assert!(second.fields().names().eq(["city", "at", "celsius"]));
/// # Ok::<(), waystation_schema::SchemaError>(())
/// ```
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct SchemaBuilder {
    fields: Vec<Field>,
    other_fields: Option<Type>,
    key: Vec<String>,
    dds_type: Option<Record>,
    failed: Option<SchemaError>,
}

impl SchemaBuilder {
    /// Appends `Field::new(name, ty)`.
    pub fn field(self, name: impl Into<Arc<str>>, ty: Type) -> Self {
        self.append(Field::new(name, ty))
    }

    /// Appends a field.
    pub fn append(self, field: Field) -> Self {
        self.append_all([field])
    }

    /// Appends several fields.
    pub fn append_all(mut self, fields: impl IntoIterator<Item = Field>) -> Self {
        self.fields.extend(fields);
        self
    }

    /// Inserts a field so that it has this index.
    pub fn insert(mut self, index: usize, field: Field) -> Self {
        if index <= self.fields.len() {
            self.fields.insert(index, field);
        } else {
            let message = format!("cannot insert at {index} among {} fields", self.fields.len());
            self.failed.get_or_insert(SchemaError::new(message).in_field(field.name()));
        }
        self
    }

    /// Removes the field with this name.
    pub fn remove(mut self, name: &str) -> Self {
        if let Some(at) = self.find(name) {
            self.fields.remove(at);
        }
        self
    }

    /// Puts a field in the place of the one with this name.
    pub fn replace(mut self, name: &str, field: Field) -> Self {
        if let Some(at) = self.find(name) {
            self.fields[at] = field;
        }
        self
    }

    /// Renames a field, in the key too, and keeps its old name as an alias.
    pub fn rename(mut self, name: &str, new_name: &str) -> Self {
        if let Some(at) = self.find(name).filter(|_| name != new_name) {
            let field = &mut self.fields[at];
            field.name = new_name.into();
            field.aliases.retain(|alias| alias != new_name);
            field.aliases.push(name.to_owned());
            for path in &mut self.key {
                let rest = path.strip_prefix(name).filter(|r| r.is_empty() || r.starts_with('.'));
                if let Some(rest) = rest.filter(|_| self.fields.iter().all(|f| f.name() != path)) {
                    *path = format!("{new_name}{rest}");
                }
            }
        }
        self
    }

    /// Allows top-level fields beyond those listed, with values of this type.
    pub fn other_fields(self, ty: Option<Type>) -> Self {
        Self { other_fields: ty, ..self }
    }

    /// Sets the key fields: names, or dotted paths into nested ones.
    pub fn key(self, key: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        Self { key: key.into_iter().map(|path| path.as_ref().to_owned()).collect(), ..self }
    }

    /// Checks the schema and makes it.
    pub fn build(self) -> Result<Schema, SchemaError> {
        let Self { fields, other_fields, key, dds_type, failed } = self;
        if let Some(error) = failed {
            return Err(error);
        }
        let (fields, other_fields) = validate::checked(&fields, other_fields.as_ref())?;
        let mut seen = std::collections::HashSet::new();
        for path in &key {
            if !seen.insert(path) {
                return Err(SchemaError::new("it is in the key twice").in_field(path));
            }
            if other_fields.is_none() && type_in_fields(&fields, path).is_none() {
                let message =
                    format!("it is in the key, but the fields are {}", list(fields.names()));
                return Err(SchemaError::new(message).in_field(path));
            }
        }
        let fingerprint = fingerprint::of(&fields, other_fields.as_ref(), &key, dds_type.as_ref());
        Ok(Schema(Arc::new(Definition { fingerprint, fields, other_fields, key, dds_type })))
    }

    fn find(&mut self, name: &str) -> Option<usize> {
        let found = self.fields.iter().position(|field| field.name() == name);
        if found.is_none() {
            let names = list(self.fields.iter().map(Field::name));
            let error = SchemaError::new(format!("there is no such field; there are {names}"));
            self.failed.get_or_insert(error.in_field(name));
        }
        found
    }
}

/// Sets what [`dds_type`](crate::dds_type) gives.
pub fn with_dds_type(builder: SchemaBuilder, saved: Record) -> SchemaBuilder {
    SchemaBuilder { dds_type: Some(saved), ..builder }
}
