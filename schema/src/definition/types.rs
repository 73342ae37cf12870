//! The types that a field can have.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::sync::Arc;

use crate::error::shorten;
use crate::value::number::F64_EXACT;
use crate::{Bounds, Field, Fields, Schema, SchemaError, Value, ValueError};

/// The type of a field. It displays and parses as text such as `optional<sequence<int32>>`.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub enum Type {
    /// True or false.
    Bool,
    /// A signed integer of 8 bits.
    Int8,
    /// A signed integer of 16 bits.
    Int16,
    /// A signed integer of 32 bits.
    Int32,
    /// A signed integer of 64 bits.
    Int64,
    /// An unsigned integer of 8 bits.
    UInt8,
    /// An unsigned integer of 16 bits.
    UInt16,
    /// An unsigned integer of 32 bits.
    UInt32,
    /// An unsigned integer of 64 bits.
    UInt64,
    /// A 32-bit float, or an integer up to ±2²⁴, which stays an integer.
    Float32,
    /// A 64-bit float, or an integer up to ±2⁵³, which stays an integer.
    Float64,
    /// Any finite number, exactly.
    Decimal,
    /// UTF-8 text.
    String,
    /// Binary data.
    Bytes,
    /// An instant, to the nanosecond.
    Timestamp,
    /// One of these symbols.
    Enum(Arc<[String]>),
    /// Null, or a value of the inner type.
    Optional(Box<Type>),
    /// Any number of elements.
    Sequence(Box<Type>),
    /// Exactly this many elements.
    Array(Box<Type>, u32),
    /// Values under any string keys.
    Map(Box<Type>),
    /// A string, bytes, a sequence or a map with a largest size. [`Type::bounded`] makes one.
    Bounded(Box<Type>, Bounds),
    /// Named fields.
    Struct(Fields),
    /// Any value at all, null included.
    Any,
    /// No value has been seen yet. Inference gives `optional<unknown>` to a field that was always
    /// null, and `sequence<unknown>` to one that was always empty. It widens to every type.
    Unknown,
}

/// These names are part of every fingerprint.
const NAMED: [(&str, Type); 17] = [
    ("bool", Type::Bool),
    ("int8", Type::Int8),
    ("int16", Type::Int16),
    ("int32", Type::Int32),
    ("int64", Type::Int64),
    ("uint8", Type::UInt8),
    ("uint16", Type::UInt16),
    ("uint32", Type::UInt32),
    ("uint64", Type::UInt64),
    ("float32", Type::Float32),
    ("float64", Type::Float64),
    ("decimal", Type::Decimal),
    ("string", Type::String),
    ("bytes", Type::Bytes),
    ("timestamp", Type::Timestamp),
    ("any", Type::Any),
    ("unknown", Type::Unknown),
];

impl Type {
    /// `inner` or null. A type that already takes null is returned as it is.
    pub fn optional(inner: Self) -> Self {
        if inner.is_nullable() { inner } else { Self::Optional(Box::new(inner)) }
    }

    /// A sequence of `element`.
    pub fn sequence(element: Self) -> Self {
        Self::Sequence(Box::new(element))
    }

    /// An array of exactly `length` elements.
    pub fn array(element: Self, length: u32) -> Self {
        Self::Array(Box::new(element), length)
    }

    /// A map from strings to `value`.
    pub fn map(value: Self) -> Self {
        Self::Map(Box::new(value))
    }

    /// A nested struct.
    pub fn structure(fields: impl IntoIterator<Item = Field>) -> Self {
        Self::Struct(fields.into_iter().collect())
    }

    /// An enum of these symbols.
    pub fn enumeration(symbols: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self::Enum(symbols.into_iter().map(Into::into).collect())
    }

    /// Whether null is one of its values.
    pub fn is_nullable(&self) -> bool {
        matches!(self, Self::Optional(_) | Self::Any)
    }

    /// The type inside `optional`, or else this one.
    pub fn non_null(&self) -> &Self {
        if let Self::Optional(inner) = self { inner } else { self }
    }

    /// The type that an optional, sequence, array or map holds.
    pub(crate) fn inner(&self) -> Option<&Self> {
        match self.unbounded() {
            Self::Optional(inner)
            | Self::Sequence(inner)
            | Self::Array(inner, _)
            | Self::Map(inner) => Some(inner),
            _ => None,
        }
    }

    /// The type inside all the optionals, sequences, arrays and maps.
    pub(crate) fn innermost(&self) -> &Self {
        self.inner().map_or(self, Self::innermost)
    }

    /// The values of an integer type.
    #[inline]
    pub(crate) fn integer_range(&self) -> Option<RangeInclusive<i128>> {
        Some(match self {
            Self::Int8 => i8::MIN.into()..=i8::MAX.into(),
            Self::Int16 => i16::MIN.into()..=i16::MAX.into(),
            Self::Int32 => i32::MIN.into()..=i32::MAX.into(),
            Self::Int64 => i64::MIN.into()..=i64::MAX.into(),
            Self::UInt8 => 0..=u8::MAX.into(),
            Self::UInt16 => 0..=u16::MAX.into(),
            Self::UInt32 => 0..=u32::MAX.into(),
            Self::UInt64 => 0..=u64::MAX.into(),
            _ => return None,
        })
    }

    #[inline]
    pub(crate) fn holds_integer(&self, number: i128) -> bool {
        match self {
            Self::Float32 => number.unsigned_abs() <= 1 << 24,
            Self::Float64 => number.unsigned_abs() <= F64_EXACT.into(),
            Self::Decimal => true,
            _ => self.integer_range().is_some_and(|range| range.contains(&number)),
        }
    }

    /// Whether a type with no inner types gives `value` back as it is.
    #[inline]
    pub(crate) fn holds_scalar(&self, value: &Value) -> bool {
        match (self, value) {
            (_, Value::Int(number)) => self.holds_integer((*number).into()),
            (_, Value::UInt(number)) => self.holds_integer((*number).into()),
            (Self::Bool, Value::Bool(_))
            | (Self::Float64, Value::Float64(_))
            | (Self::Decimal, Value::Decimal(_))
            | (Self::String, Value::String(_))
            | (Self::Bytes, Value::Bytes(_))
            | (Self::Timestamp, Value::Timestamp(_)) => true,
            (Self::Float32, Value::Float64(_)) => value.as_f32().is_some(),
            (Self::Decimal, Value::Float64(number)) => number.is_finite(),
            (Self::Enum(symbols), Value::String(text)) => symbols.contains(text),
            _ => false,
        }
    }

    /// The error for a value that this type cannot hold.
    pub(crate) fn refuse(&self, value: &Value) -> ValueError {
        match (self, self.integer_range()) {
            (Self::Enum(symbols), _) => {
                let symbols = crate::error::list(symbols.iter().map(String::as_str));
                ValueError::mismatch(format_args!("one of {symbols}"), value)
            }
            (_, Some(range)) if value.is_number() => {
                let (low, high) = range.into_inner();
                ValueError::mismatch(format_args!("{self} (an integer, {low} to {high})"), value)
            }
            (Self::Float32 | Self::Float64, _) if value.is_number() => {
                ValueError::mismatch(format_args!("a number that {self} holds exactly"), value)
            }
            (Self::Unknown, _) => ValueError::mismatch("no value (the type is unknown)", value),
            _ => ValueError::mismatch(self, value),
        }
    }

    fn parse(text: &str, depth: usize) -> Option<Self> {
        let text = text.trim();
        let Some((outer, inner)) = text.strip_suffix('>').and_then(|text| text.split_once('<'))
        else {
            return NAMED.into_iter().find(|(name, _)| *name == text).map(|(_, ty)| ty);
        };
        let parse = |text| Self::parse(text, depth.checked_sub(1)?);
        let count = |text: &str| text.trim().parse::<u32>().ok();
        let map = |key, value| {
            let key = parse(key).filter(|key| *key.unbounded() == Self::String)?;
            let map = Self::map(parse(value)?);
            Some(map.with_bounded_keys(key.bounds().length().unwrap_or(u32::MAX)))
        };
        Some(match (outer.trim(), &arguments(inner)[..]) {
            ("optional", [inner]) => Self::optional(parse(inner)?),
            ("string", [length]) => Self::String.bounded(count(length)?),
            ("bytes", [length]) => Self::Bytes.bounded(count(length)?),
            ("sequence", [element]) => Self::sequence(parse(element)?),
            ("sequence", [element, length]) => {
                Self::sequence(parse(element)?).bounded(count(length)?)
            }
            ("array", [element, length]) => Self::array(parse(element)?, count(length)?),
            ("map", [value]) => Self::map(parse(value)?),
            ("map", [first, second]) => match count(second) {
                Some(length) => Self::map(parse(first)?).bounded(length),
                None => map(first, second)?,
            },
            ("map", [key, value, length]) => map(key, value)?.bounded(count(length)?),
            _ => return None,
        })
    }
}

/// Splits at the commas outside angle brackets. No type takes more than three arguments.
fn arguments(text: &str) -> Vec<&str> {
    let mut open = 0isize;
    let is_separator = |c| {
        open += isize::from(c == '<') - isize::from(c == '>');
        c == ',' && open == 0
    };
    text.splitn(4, is_separator).collect()
}

impl FromStr for Type {
    type Err = SchemaError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::parse(text, 2 * Schema::MAX_DEPTH + 1).ok_or_else(|| {
            SchemaError::new(format!(
                "`{}` is not a type; use {}, optional<T>, sequence<T>, array<T,N>, map<T>, \
                 string<N>, bytes<N>, sequence<T,N>, map<string<K>,T,N>, \
                 {{\"enum\": [symbols]}} or {{\"struct\": [fields]}}",
                shorten(text),
                NAMED.map(|(name, _)| name).join(", "),
            ))
        })
    }
}

/// A struct or an enum shows as that word alone.
impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Enum(_) => f.pad("enum"),
            Self::Struct(_) => f.pad("struct"),
            Self::Optional(inner) => f.pad(&format!("optional<{inner}>")),
            Self::Sequence(inner) => f.pad(&format!("sequence<{inner}>")),
            Self::Array(inner, length) => f.pad(&format!("array<{inner},{length}>")),
            Self::Map(inner) => f.pad(&format!("map<{inner}>")),
            Self::Bounded(inner, bounds) => super::bounds::show(inner, *bounds, f),
            _ => NAMED.iter().filter(|(_, ty)| ty == self).try_for_each(|(name, _)| f.pad(name)),
        }
    }
}
