//! Bounds on the shape of one record.

use crate::{Record, Value, ValueError, ValueErrorKind};

/// How deep and how wide a record may be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Limits {
    nesting: usize,
    fields: usize,
}

impl Limits {
    /// The deepest nesting that any node takes, so that walking a value cannot exhaust the stack.
    pub const MAX_NESTING: usize = 256;
    /// The most fields that any node takes in one object or one schema.
    pub const MAX_FIELDS: usize = 65_536;

    /// These limits with another nesting, capped at [`Self::MAX_NESTING`].
    #[must_use]
    pub fn with_nesting(self, nesting: usize) -> Self {
        Self { nesting: nesting.min(Self::MAX_NESTING), ..self }
    }

    /// These limits with another number of fields, capped at [`Self::MAX_FIELDS`].
    #[must_use]
    pub fn with_fields(self, fields: usize) -> Self {
        Self { fields: fields.min(Self::MAX_FIELDS), ..self }
    }

    /// How many objects and arrays may lie inside each other. A flat record is 1. Default: 64.
    pub fn nesting(self) -> usize {
        self.nesting
    }

    /// How many fields one object may have. Default: 4,096.
    pub fn fields(self) -> usize {
        self.fields
    }

    /// Refuses a record that is past these limits, or has a field twice at any level.
    pub fn check(self, record: &Record) -> Result<(), ValueError> {
        self.check_object(record, 1)
    }

    fn check_object(self, record: &Record, depth: usize) -> Result<(), ValueError> {
        if record.len() > self.fields() {
            let message =
                format!("{} fields are past the limit of {}", record.len(), self.fields());
            return Err(ValueError::new(ValueErrorKind::Limit, message));
        }
        record.check_unique()?;
        record.iter().try_for_each(|(name, value)| {
            self.check_value(value, depth).map_err(|error| error.in_field(name))
        })
    }

    fn check_value(self, value: &Value, depth: usize) -> Result<(), ValueError> {
        match value {
            Value::Record(_) | Value::Sequence(_) if depth >= self.nesting() => {
                Err(ValueError::too_deep(self.nesting()))
            }
            Value::Record(record) => self.check_object(record, depth + 1),
            Value::Sequence(items) => items.iter().enumerate().try_for_each(|(at, item)| {
                self.check_value(item, depth + 1).map_err(|error| error.at_index(at))
            }),
            _ => Ok(()),
        }
    }
}

impl Default for Limits {
    fn default() -> Self {
        Self { nesting: 64, fields: 4096 }
    }
}
