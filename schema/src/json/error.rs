//! What can be wrong with JSON text, and where.

use crate::InvalidNumber;

/// A fault in JSON text, with its place in the input given to the parser.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{kind} at line {line}, column {column}")]
pub struct JsonError {
    kind: JsonErrorKind,
    offset: usize,
    line: usize,
    column: usize,
}

/// What is wrong with JSON text.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum JsonErrorKind {
    /// The input stops before the value does. More input may mend it.
    #[error("the JSON ends before its value does")]
    EndedEarly,
    /// Something else was expected here.
    #[error("expected {0}")]
    Expected(&'static str),
    /// A string is not UTF-8.
    #[error("a string is not valid UTF-8")]
    Utf8,
    /// A number is malformed or too long.
    #[error(transparent)]
    Number(InvalidNumber),
    /// An object has this key twice.
    #[error("the key {0:?} appears twice in one object")]
    DuplicateKey(String),
    /// Nesting is past this limit.
    #[error("nesting is past the limit of {0} levels")]
    TooDeep(usize),
    /// An object has more fields than this limit.
    #[error("an object is past the limit of {0} fields")]
    TooManyFields(usize),
}

impl JsonError {
    pub(super) fn new(kind: JsonErrorKind, input: &[u8], offset: usize) -> Self {
        let (line, column) = line_and_column(input, offset);
        Self { kind, offset, line, column }
    }

    /// What is wrong. It displays without the place.
    pub fn kind(&self) -> &JsonErrorKind {
        &self.kind
    }

    /// The place in bytes, from 0.
    pub fn offset(&self) -> usize {
        self.offset
    }

    /// The line, from 1.
    pub fn line(&self) -> usize {
        self.line
    }

    /// The column in characters, from 1.
    pub fn column(&self) -> usize {
        self.column
    }
}

fn line_and_column(input: &[u8], offset: usize) -> (usize, usize) {
    input.iter().take(offset).fold((1, 1), |(line, column), byte| match byte {
        b'\n' => (line + 1, 1),
        0x80..0xC0 => (line, column),
        _ => (line, column + 1),
    })
}
