//! Bounds on the shape of one record.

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
}

impl Default for Limits {
    fn default() -> Self {
        Self { nesting: 64, fields: 4096 }
    }
}
