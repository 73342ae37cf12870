//! Errors that point at a field.

use std::fmt;

use crate::Value;

/// A value that does not fit its schema or its Rust type, and where it is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ValueError(Box<(ValueErrorKind, Located)>);

/// The sort of a [`ValueError`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ValueErrorKind {
    /// The type cannot hold the value as it is.
    Mismatch,
    /// A required field is absent.
    MissingField,
    /// A key field is absent.
    MissingKey,
    /// The schema has no such field.
    UnknownField,
    /// A record has one field twice.
    DuplicateField,
    /// A date's day and month could be swapped. A [`DateOrder`](crate::DateOrder) settles it.
    AmbiguousDate,
    /// The record is too deep or too large.
    Limit,
    /// The bytes are not a sample of this schema.
    Corrupt,
}

impl ValueError {
    /// The sort of error.
    pub fn kind(&self) -> ValueErrorKind {
        self.0.0
    }

    /// The field, such as `readings[2].celsius`. Empty for the record as a whole.
    pub fn path(&self) -> &str {
        &self.0.1.path
    }

    /// What is wrong, without the path.
    pub fn message(&self) -> &str {
        &self.0.1.message
    }

    #[cold]
    pub(crate) fn new(kind: ValueErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new((kind, Located::new(message))))
    }

    pub(crate) fn mismatch(expected: impl fmt::Display, found: &Value) -> Self {
        let message = format!("expected {expected}, found {}", describe(found));
        Self::new(ValueErrorKind::Mismatch, message)
    }

    pub(crate) fn missing(name: &str) -> Self {
        Self::new(ValueErrorKind::MissingField, "it is required, but absent").in_field(name)
    }

    pub(crate) fn unknown(name: &str, known: &crate::Fields) -> Self {
        let message = format!("the schema has no such field; it has {}", list(known.names()));
        Self::new(ValueErrorKind::UnknownField, message).in_field(name)
    }

    pub(crate) fn duplicate(name: &str) -> Self {
        Self::new(ValueErrorKind::DuplicateField, "it appears twice in one record").in_field(name)
    }

    pub(crate) fn too_deep(limit: usize) -> Self {
        Self::new(ValueErrorKind::Limit, format!("nesting is past the limit of {limit} levels"))
    }

    pub(crate) fn in_field(mut self, name: &str) -> Self {
        self.0.1.prepend(name);
        self
    }

    pub(crate) fn at_index(self, index: usize) -> Self {
        self.in_field(&format!("[{index}]"))
    }
}

impl fmt::Display for ValueError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.1.fmt(f)
    }
}

impl std::error::Error for ValueError {}

/// A schema that cannot be built, read or written, and the field at fault.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct SchemaError {
    fault: Located,
    line: Option<usize>,
}

impl SchemaError {
    /// The field at fault. Empty for the schema as a whole.
    pub fn path(&self) -> &str {
        &self.fault.path
    }

    /// The line of the IDL or function block at fault, from 1.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    pub(crate) fn new(message: impl Into<String>) -> Self {
        Self { fault: Located::new(message), line: None }
    }

    pub(crate) fn in_field(mut self, name: &str) -> Self {
        self.fault.prepend(name);
        self
    }

    pub(crate) fn at_line(self, line: usize) -> Self {
        Self { line: self.line.or(Some(line)), ..self }
    }
}

impl fmt::Display for SchemaError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(line) = self.line {
            write!(f, "line {line}: ")?;
        }
        self.fault.fmt(f)
    }
}

impl std::error::Error for SchemaError {}

#[derive(Debug, Clone, PartialEq, Eq)]
struct Located {
    path: String,
    message: String,
}

impl Located {
    fn new(message: impl Into<String>) -> Self {
        Self { path: String::new(), message: message.into() }
    }

    fn prepend(&mut self, step: &str) {
        let dot = if self.path.is_empty() || self.path.starts_with('[') { "" } else { "." };
        self.path = format!("{}{dot}{}", shorten(step), self.path);
    }
}

impl fmt::Display for Located {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if !self.path.is_empty() {
            write!(f, "field `{}`: ", self.path)?;
        }
        f.write_str(&self.message)
    }
}

/// Text cut to a length that suits a message.
pub(crate) fn shorten(text: &str) -> String {
    cut(text, 80)
}

pub(crate) fn cut(text: &str, chars: usize) -> String {
    match text.char_indices().nth(chars) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// Names for a message: the first few in backquotes, and a count of the rest.
pub(crate) fn list<'a>(names: impl ExactSizeIterator<Item = &'a str>) -> String {
    const SHOWN: usize = 40;
    let count = names.len();
    let shown: Vec<_> = names.take(SHOWN).map(|name| format!("`{}`", shorten(name))).collect();
    match count {
        0 => "none".to_owned(),
        1..=SHOWN => shown.join(", "),
        _ => format!("{} and {} more", shown.join(", "), count - SHOWN),
    }
}

fn describe(value: &Value) -> String {
    match value {
        Value::Null | Value::Bytes(_) => value.kind().to_owned(),
        Value::Record(_) => "an object".to_owned(),
        Value::Sequence(items) => format!("an array of {}", items.len()),
        Value::String(text) => format!("the string {:?}", shorten(text)),
        _ => format!("the {} {}", value.kind(), shorten(&value.to_text())),
    }
}
