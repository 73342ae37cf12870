//! The values that samples are made of.

mod decimal;
pub(crate) mod number;
mod record;

pub use decimal::{Decimal, InvalidNumber};
pub use record::Record;

use crate::Timestamp;

/// One value of a sample. It displays as JSON.
///
/// Equality is strict, because it tells whether a value came back as it went in: `25` differs from
/// `25.0`, and NaN equals itself. [`Value::compare_numbers`] compares by magnitude.
#[derive(Debug, Clone, Default)]
#[non_exhaustive]
pub enum Value {
    /// No value. A field that is null is still present.
    #[default]
    Null,
    /// True or false.
    Bool(bool),
    /// An integer.
    Int(i64),
    /// An integer. This crate makes one only above `i64::MAX`, but takes any.
    UInt(u64),
    /// A float. A float32 is held as the float64 that prints the same.
    Float64(f64),
    /// An exact number of any size.
    Decimal(Decimal),
    /// Text, or a symbol of an enum.
    String(String),
    /// Binary data.
    Bytes(Vec<u8>),
    /// An instant.
    Timestamp(Timestamp),
    /// A sequence or a fixed array.
    Sequence(Vec<Value>),
    /// A nested struct or a map.
    Record(Record),
}

impl Value {
    /// Whether this is null.
    pub fn is_null(&self) -> bool {
        matches!(self, Self::Null)
    }

    /// The boolean, if this is one.
    pub fn as_bool(&self) -> Option<bool> {
        if let Self::Bool(value) = self { Some(*value) } else { None }
    }

    /// The text, if this is a string.
    pub fn as_str(&self) -> Option<&str> {
        if let Self::String(text) = self { Some(text) } else { None }
    }

    /// The bytes, if this is binary data.
    pub fn as_bytes(&self) -> Option<&[u8]> {
        if let Self::Bytes(bytes) = self { Some(bytes) } else { None }
    }

    /// The instant, if this is a timestamp.
    pub fn as_timestamp(&self) -> Option<Timestamp> {
        if let Self::Timestamp(instant) = self { Some(*instant) } else { None }
    }

    /// The elements, if this is a sequence.
    pub fn as_sequence(&self) -> Option<&[Value]> {
        if let Self::Sequence(items) = self { Some(items) } else { None }
    }

    /// The fields, if this is a struct or a map.
    pub fn as_record(&self) -> Option<&Record> {
        if let Self::Record(record) = self { Some(record) } else { None }
    }

    /// What sort of value this is, as a word for messages: `integer`, `string`, `object` and so on.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Null => "null",
            Self::Bool(_) => "boolean",
            Self::Int(_) | Self::UInt(_) => "integer",
            Self::Float64(_) => "float",
            Self::Decimal(_) => "decimal",
            Self::String(_) => "string",
            Self::Bytes(_) => "bytes",
            Self::Timestamp(_) => "timestamp",
            Self::Sequence(_) => "array",
            Self::Record(_) => "object",
        }
    }
}

impl PartialEq for Value {
    fn eq(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Null, Self::Null) => true,
            (Self::Bool(a), Self::Bool(b)) => a == b,
            (Self::Int(_) | Self::UInt(_), Self::Int(_) | Self::UInt(_)) => {
                self.as_i128() == other.as_i128()
            }
            (Self::Float64(a), Self::Float64(b)) => {
                a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan())
            }
            (Self::Decimal(a), Self::Decimal(b)) => a == b,
            (Self::String(a), Self::String(b)) => a == b,
            (Self::Bytes(a), Self::Bytes(b)) => a == b,
            (Self::Timestamp(a), Self::Timestamp(b)) => a == b,
            (Self::Sequence(a), Self::Sequence(b)) => a == b,
            (Self::Record(a), Self::Record(b)) => a == b,
            _ => false,
        }
    }
}

impl Eq for Value {}

macro_rules! value_from {
    ($($variant:ident: $($source:ty),+;)+) => {$($(
        impl From<$source> for Value {
            fn from(value: $source) -> Self {
                Self::$variant(value.into())
            }
        }
    )+)+};
}

value_from! {
    Bool: bool;
    Int: i8, i16, i32, i64, u8, u16, u32;
    Float64: f64;
    Decimal: Decimal;
    String: String, &str;
    Bytes: Vec<u8>, &[u8];
    Timestamp: Timestamp;
    Sequence: Vec<Value>;
    Record: Record;
}

impl From<u64> for Value {
    fn from(number: u64) -> Self {
        i64::try_from(number).map_or(Self::UInt(number), Self::Int)
    }
}

impl From<u128> for Value {
    fn from(number: u128) -> Self {
        u64::try_from(number).map_or_else(|_| Self::Decimal(number.into()), Self::from)
    }
}

impl From<i128> for Value {
    fn from(number: i128) -> Self {
        match u128::try_from(number) {
            Ok(unsigned) => unsigned.into(),
            Err(_) => {
                i64::try_from(number).map_or_else(|_| Self::Decimal(number.into()), Self::Int)
            }
        }
    }
}

impl From<f32> for Value {
    fn from(number: f32) -> Self {
        Self::Float64(number::widen(number))
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    fn from(value: Option<T>) -> Self {
        value.map_or(Self::Null, Into::into)
    }
}

impl<T: Into<Value>> FromIterator<T> for Value {
    fn from_iter<I: IntoIterator<Item = T>>(items: I) -> Self {
        Self::Sequence(items.into_iter().map(Into::into).collect())
    }
}
