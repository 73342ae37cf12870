//! What a reader has to say about a feed: errors, warnings and the places they point to.

use std::fmt;

use serde::ser::{Serialize, SerializeMap, Serializer};

/// Where a record sits in the original input.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Position {
    /// The line that it starts on, or its row in a sheet, from 1. MessagePack has no lines.
    pub line: Option<u64>,
    /// Its number among the records, bad ones included, from 1.
    pub record: u64,
}

/// The kinds of failure that a caller can tell apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// An option has a bad value, or does not apply to the format.
    InvalidOption,
    /// The input breaks the rules of its format or of its text encoding.
    Malformed,
    /// The input is past a limit.
    LimitExceeded,
    /// The format or the compression is not one that can be read.
    UnsupportedFormat,
    /// The input can be read in more than one way; [`Error::option`] settles which.
    Ambiguous,
    /// A record lacks a key field.
    MissingKey,
    /// A record does not fit the declared schema.
    SchemaMismatch,
    /// The input could not be read from its file or pipe.
    Io,
}

impl ErrorKind {
    /// The name that programs can rely on.
    pub fn code(self) -> &'static str {
        match self {
            Self::InvalidOption => "invalid_option",
            Self::Malformed => "malformed_input",
            Self::LimitExceeded => "limit_exceeded",
            Self::UnsupportedFormat => "unsupported_format",
            Self::Ambiguous => "ambiguous_input",
            Self::MissingKey => "missing_key",
            Self::SchemaMismatch => "schema_mismatch",
            Self::Io => "unreadable_input",
        }
    }

    /// The HTTP status that fits.
    pub fn http_status(self) -> u16 {
        match self {
            Self::InvalidOption | Self::Malformed | Self::Io => 400,
            Self::LimitExceeded => 413,
            Self::UnsupportedFormat => 415,
            Self::Ambiguous | Self::MissingKey | Self::SchemaMismatch => 422,
        }
    }
}

/// Why a feed, or one record of it, was refused.
///
/// It displays as one sentence with the place, the cause and the way out. It serializes as `code` and
/// `message`, with `line`, `record`, `field` and `option` where they are known.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error(Box<Details>);

#[derive(Debug, Clone, PartialEq, Eq)]
struct Details {
    kind: ErrorKind,
    cause: String,
    line: Option<u64>,
    record: Option<u64>,
    field: Option<String>,
    option: Option<&'static str>,
}

impl Error {
    /// The kind of failure.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The line of the original input, from 1.
    pub fn line(&self) -> Option<u64> {
        self.0.line
    }

    /// The number of the record in the original input, from 1.
    pub fn record(&self) -> Option<u64> {
        self.0.record
    }

    /// The field at fault.
    pub fn field(&self) -> Option<&str> {
        self.0.field.as_deref()
    }

    /// The option that would settle the matter.
    pub fn option(&self) -> Option<&'static str> {
        self.0.option
    }

    pub(super) fn new(kind: ErrorKind, cause: impl Into<String>) -> Self {
        let cause = cause.into();
        Self(Box::new(Details { kind, cause, line: None, record: None, field: None, option: None }))
    }

    pub(super) fn malformed(cause: impl Into<String>) -> Self {
        Self::new(ErrorKind::Malformed, cause)
    }

    pub(super) fn ambiguous(option: &'static str, cause: impl Into<String>) -> Self {
        Self::new(ErrorKind::Ambiguous, cause).settled_by(option)
    }

    pub(super) fn invalid_option(option: &'static str, cause: impl Into<String>) -> Self {
        Self::new(ErrorKind::InvalidOption, cause).settled_by(option)
    }

    pub(super) fn request_too_large(limit_bytes: usize) -> Self {
        let cause = format!(
            "the input is larger than the request limit of {limit_bytes} bytes once unpacked; send it in parts"
        );
        Self::new(ErrorKind::LimitExceeded, cause)
    }

    pub(super) fn sample_too_large(limit_bytes: usize) -> Self {
        let cause = format!("the record is larger than the sample limit of {limit_bytes} bytes");
        Self::new(ErrorKind::LimitExceeded, cause)
    }

    pub(super) fn too_deep(limit: usize) -> Self {
        let cause = format!("values are nested deeper than the nesting limit of {limit}");
        Self::new(ErrorKind::LimitExceeded, cause)
    }

    pub(super) fn too_many_fields(limit: usize) -> Self {
        let cause = format!("there are more fields than the field limit of {limit}");
        Self::new(ErrorKind::LimitExceeded, cause)
    }

    /// Keeps a line that is already known, since the inner reader's is the more exact.
    pub(super) fn at(mut self, position: Position) -> Self {
        self.0.line = self.0.line.or(position.line);
        self.0.record = Some(position.record);
        self
    }

    pub(super) fn on_line(mut self, line: u64) -> Self {
        self.0.line = Some(line);
        self
    }

    pub(super) fn in_field(mut self, field: &str) -> Self {
        self.0.field = (!field.is_empty()).then(|| shorten(field, 200));
        self
    }

    /// Puts the field at fault, if there is one, inside the field `parent`.
    pub(super) fn under(self, parent: &str) -> Self {
        match self.field().map(|field| format!("{parent}.{field}")) {
            Some(path) => self.in_field(&path),
            None => self.in_field(parent),
        }
    }

    pub(super) fn settled_by(mut self, option: &'static str) -> Self {
        self.0.option = Some(option);
        self
    }

    pub(super) fn because(mut self, cause: String) -> Self {
        self.0.cause = cause;
        self
    }

    pub(super) fn with_advice(mut self, advice: &str) -> Self {
        self.0.cause = format!("{}; {advice}", self.0.cause);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Details { line, record, field, cause, .. } = &*self.0;
        let mut place = Vec::new();
        place.extend(line.map(|line| format!("line {line}")));
        // A record's number helps only where records share a line, or there are no lines.
        let record = record.filter(|&record| line.is_none_or(|line| record > line));
        place.extend(record.map(|record| format!("record {record}")));
        place.extend(field.iter().map(|field| format!("field {field:?}")));
        if place.is_empty() {
            f.write_str(cause)
        } else {
            write!(f, "{}: {cause}", place.join(", "))
        }
    }
}

impl std::error::Error for Error {}

impl Serialize for Error {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut map = serializer.serialize_map(None)?;
        map.serialize_entry("code", self.kind().code())?;
        map.serialize_entry("message", &self.to_string())?;
        for (name, number) in [("line", self.line()), ("record", self.record())] {
            number.map(|number| map.serialize_entry(name, &number)).transpose()?;
        }
        for (name, text) in [("field", self.field()), ("option", self.option())] {
            text.map(|text| map.serialize_entry(name, text)).transpose()?;
        }
        map.end()
    }
}

/// A choice that a reader made and that the sender should know of. It serializes as its message.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub struct Warning {
    code: &'static str,
    message: String,
}

impl Warning {
    /// The name that programs can rely on, such as `missing_values`.
    pub fn code(&self) -> &'static str {
        self.code
    }

    pub(super) fn new(code: &'static str, message: String) -> Self {
        Self { code, message }
    }

    pub(super) fn no_records() -> Self {
        Self::new("no_records", "the input holds no records".to_owned())
    }
}

impl fmt::Display for Warning {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

impl Serialize for Warning {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&self.message)
    }
}

fn shorten(text: &str, max_chars: usize) -> String {
    match text.char_indices().nth(max_chars) {
        Some((end, _)) => format!("{}…", &text[..end]),
        None => text.to_owned(),
    }
}

/// Quotes a piece of input for a message, which must stay small whatever the input holds.
pub(super) fn quoted(text: &str) -> String {
    format!("{:?}", shorten(text, 60))
}

/// Lists names for a message, and counts those past the first few dozen.
pub(super) fn listed<'a>(names: impl IntoIterator<Item = &'a str>) -> String {
    let mut names = names.into_iter();
    let shown = names.by_ref().take(32).map(quoted).collect::<Vec<_>>().join(", ");
    match names.count() {
        0 if shown.is_empty() => "none".to_owned(),
        0 => shown,
        more => format!("{shown} and {more} more"),
    }
}
