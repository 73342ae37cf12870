//! Selecting records with the SQL subset of DDS content filters.

mod condition;
mod parse;
mod token;

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use condition::Condition;

use crate::error::{list, shorten};
use crate::{Record, Schema};

/// A condition on a record's fields, such as `mag >= 4.5 AND place LIKE '%Alaska'`.
///
/// It belongs to no one schema, so it works across versions. As in SQL, a comparison with null is
/// neither true nor false, and `NOT` leaves it so. The same goes for an absent field and for values
/// of different kinds. A record matches only if the whole condition is true.
///
/// ```
/// use waystation_schema::Filter;
///
/// let filter: Filter = r#""Province/State" = 'Hubei' AND Deaths > 100"#.parse()?;
/// assert!(filter.matches(&r#"{"Province/State": "Hubei", "Deaths": 249}"#.parse()?));
/// assert!(!filter.matches(&r#"{"Province/State": "Hubei", "Deaths": null}"#.parse()?));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone)]
pub struct Filter(Arc<Parsed>);

struct Parsed {
    text: String,
    condition: Condition,
    /// Each field's path up to its first index, and where it stands in the text.
    fields: Vec<(String, usize)>,
}

impl Filter {
    /// The longest expression, in bytes.
    pub const MAX_BYTES: usize = 16 * 1024;
    /// How deep parentheses and `NOT` may nest.
    pub const MAX_DEPTH: usize = 64;

    /// Whether the condition is true of this record.
    pub fn matches(&self, record: &Record) -> bool {
        self.0.condition.test(record) == Some(true)
    }

    /// Refuses a field that none of these schemas has. It is probably misspelled, and the filter
    /// would quietly match nothing. With no schemas there is nothing to refuse.
    pub fn check_fields<'a>(
        &self,
        schemas: impl IntoIterator<Item = &'a Schema>,
    ) -> Result<(), FilterError> {
        let schemas: Vec<_> = schemas.into_iter().collect();
        let unknown =
            |(path, _): &&(String, usize)| schemas.iter().all(|s| s.type_at(path).is_none());
        let (Some((path, offset)), Some(last)) =
            (self.0.fields.iter().find(unknown), schemas.last())
        else {
            return Ok(());
        };
        let message = format!(
            "there is no field `{}` (text goes in 'single quotes'); the fields are {}",
            shorten(path),
            list(last.fields().names())
        );
        Err(FilterError::new(&self.0.text, *offset, message))
    }
}

impl FromStr for Filter {
    type Err = FilterError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        if text.len() > Self::MAX_BYTES {
            let message = format!("the expression is past the limit of {} bytes", Self::MAX_BYTES);
            return Err(FilterError::new(text, Self::MAX_BYTES, message));
        }
        parse::parse(text).map(|parsed| Self(Arc::new(parsed)))
    }
}

/// The expression as it was written.
impl fmt::Display for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.text)
    }
}

impl fmt::Debug for Filter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Filter").field(&self.0.text).finish()
    }
}

/// A fault in a filter expression, and its place.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("at character {position} of the filter: {message}")]
pub struct FilterError {
    position: usize,
    message: String,
}

impl FilterError {
    fn new(text: &str, offset: usize, message: impl Into<String>) -> Self {
        let position = 1 + text.char_indices().take_while(|(at, _)| *at < offset).count();
        Self { position, message: message.into() }
    }

    /// The place in characters, from 1.
    pub fn position(&self) -> usize {
        self.position
    }
}
