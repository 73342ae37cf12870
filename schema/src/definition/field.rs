//! The fields of a schema or a nested struct.

use std::collections::HashMap;
use std::fmt;
use std::ops::Deref;
use std::sync::Arc;

use crate::{Type, Value};

/// A named, typed place in a record.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Field {
    pub(crate) name: Arc<str>,
    pub(crate) ty: Type,
    pub(crate) required: bool,
    pub(crate) default: Option<Value>,
    pub(crate) aliases: Vec<String>,
}

impl Field {
    /// A field that every record must have, unless its type is `optional`.
    pub fn new(name: impl Into<Arc<str>>, ty: Type) -> Self {
        let required = !matches!(ty, Type::Optional(_));
        Self { name: name.into(), ty, required, default: None, aliases: Vec::new() }
    }

    /// Sets whether every record must have the field. Whether it may be null is up to its type.
    #[must_use]
    pub fn required(self, required: bool) -> Self {
        Self { required, ..self }
    }

    /// Sets the value that stands in when a record that lacks the field is conformed or projected.
    #[must_use]
    pub fn with_default(self, default: impl Into<Value>) -> Self {
        Self { default: Some(default.into()), ..self }
    }

    /// Declares another name that the field has had.
    #[must_use]
    pub fn with_alias(mut self, alias: impl Into<String>) -> Self {
        self.aliases.push(alias.into());
        self
    }

    /// The name.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The type.
    pub fn ty(&self) -> &Type {
        &self.ty
    }

    /// Whether every record has the field.
    pub fn is_required(&self) -> bool {
        self.required
    }

    /// The value that stands in when the field is absent.
    pub fn default(&self) -> Option<&Value> {
        self.default.as_ref()
    }

    /// The other names that the field has had.
    pub fn aliases(&self) -> &[String] {
        &self.aliases
    }

    /// The name, then the aliases.
    pub(crate) fn all_names(&self) -> impl Iterator<Item = &str> {
        std::iter::once(self.name()).chain(self.aliases.iter().map(String::as_str))
    }
}

/// Fields in order, with look-up by name. It derefs to a slice and is cheap to clone.
#[derive(Clone, Default)]
pub struct Fields(Arc<Indexed>);

#[derive(Default)]
struct Indexed {
    list: Vec<Field>,
    by_name: HashMap<Arc<str>, usize>,
    by_alias: HashMap<String, usize>,
    required: Vec<usize>,
}

impl Fields {
    /// The field with this name.
    pub fn named(&self, name: &str) -> Option<&Field> {
        self.position(name).map(|at| &self[at])
    }

    /// The place of the field with this name.
    pub fn position(&self, name: &str) -> Option<usize> {
        self.0.by_name.get(name).copied()
    }

    /// The names in order.
    pub fn names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.iter().map(Field::name)
    }

    pub(crate) fn required_positions(&self) -> &[usize] {
        &self.0.required
    }

    pub(crate) fn alias_position(&self, alias: &str) -> Option<usize> {
        self.0.by_alias.get(alias).copied()
    }
}

impl FromIterator<Field> for Fields {
    fn from_iter<I: IntoIterator<Item = Field>>(fields: I) -> Self {
        let mut indexed = Indexed::default();
        for (at, field) in fields.into_iter().enumerate() {
            indexed.by_name.insert(field.name.clone(), at);
            indexed.by_alias.extend(field.aliases.iter().map(|alias| (alias.clone(), at)));
            indexed.required.extend(field.required.then_some(at));
            indexed.list.push(field);
        }
        Self(Arc::new(indexed))
    }
}

impl Deref for Fields {
    type Target = [Field];

    fn deref(&self) -> &[Field] {
        &self.0.list
    }
}

impl<'a> IntoIterator for &'a Fields {
    type Item = &'a Field;
    type IntoIter = std::slice::Iter<'a, Field>;

    fn into_iter(self) -> Self::IntoIter {
        self.iter()
    }
}

impl PartialEq for Fields {
    fn eq(&self, other: &Self) -> bool {
        self.0.list == other.0.list
    }
}

impl Eq for Fields {}

impl fmt::Debug for Fields {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.list.fmt(f)
    }
}

/// The name, for a record to share.
pub fn shared_name(field: &Field) -> &Arc<str> {
    &field.name
}
