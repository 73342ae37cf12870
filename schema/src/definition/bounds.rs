//! How large a string, bytes, a sequence or a map may be.

use std::fmt;

use crate::error::shorten;
use crate::{Type, Value, ValueError, ValueErrorKind};

/// Stands for no bound, so that bounds compare as numbers.
const OPEN: u32 = u32::MAX;

/// The bounds of a [`Type::Bounded`]. The default is none at all.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Bounds {
    length: u32,
    key_bytes: u32,
}

impl Default for Bounds {
    fn default() -> Self {
        Self::NONE
    }
}

impl Bounds {
    pub(crate) const NONE: Self = Self { length: OPEN, key_bytes: OPEN };

    /// The most bytes of a string (in UTF-8) or of bytes, elements of a sequence, or entries of a map.
    pub fn length(self) -> Option<u32> {
        (self.length != OPEN).then_some(self.length)
    }

    /// The most UTF-8 bytes in each key of a map.
    pub fn key_bytes(self) -> Option<u32> {
        (self.key_bytes != OPEN).then_some(self.key_bytes)
    }

    fn of_sizes<'a>(length: usize, keys: impl IntoIterator<Item = &'a str>) -> Self {
        let key_bytes = keys.into_iter().map(str::len).max().unwrap_or(0);
        let [length, key_bytes] = [length, key_bytes].map(|size| size.try_into().unwrap_or(OPEN));
        Self { length, key_bytes }
    }

    /// The least bounds that `value` is within.
    fn of_value(value: &Value) -> Self {
        match value {
            Value::String(text) => Self::of_sizes(text.len(), []),
            Value::Bytes(bytes) => Self::of_sizes(bytes.len(), []),
            Value::Sequence(items) => Self::of_sizes(items.len(), []),
            Value::Record(record) => Self::of_sizes(record.len(), record.names()),
            _ => Self::of_sizes(0, []),
        }
    }

    /// The bounds that every value of `ty` is within, whether or not it states any.
    pub(crate) fn implied_by(ty: &Type) -> Self {
        match ty {
            Type::Array(_, length) => Self { length: *length, key_bytes: 0 },
            Type::Struct(fields) => Self::of_sizes(fields.len(), fields.names()),
            Type::Enum(symbols) => {
                Self::of_sizes(symbols.iter().map(String::len).max().unwrap_or(0), [])
            }
            _ if ty.inner() == Some(&Type::Unknown) => Self::of_sizes(0, []),
            _ => ty.bounds(),
        }
    }

    pub(crate) fn widest(self, other: Self) -> Self {
        let (length, key_bytes) =
            (self.length.max(other.length), self.key_bytes.max(other.key_bytes));
        Self { length, key_bytes }
    }

    pub(crate) fn covers(self, other: Self) -> bool {
        self.widest(other) == self
    }

    /// Drops each bound that `value` is past. Raising it would cost a version for each new largest value.
    #[inline]
    pub(crate) fn admit(&mut self, value: &Value) {
        if *self != Self::NONE {
            let needed = Self::of_value(value);
            let kept = |bound, needed| if needed <= bound { bound } else { OPEN };
            self.length = kept(self.length, needed.length);
            self.key_bytes = kept(self.key_bytes, needed.key_bytes);
        }
    }
}

impl Type {
    /// This string, bytes, sequence or map, with at most `length` UTF-8 bytes, bytes, elements or
    /// entries. A schema refuses a bound of 0, and one on any other type.
    ///
    /// ```
    /// use waystation_schema::Type;
    ///
    /// let names = Type::sequence(Type::String.bounded(16)).bounded(8);
    /// assert_eq!(names.to_string(), "sequence<string<16>,8>");
    /// ```
    #[must_use]
    pub fn bounded(self, length: u32) -> Self {
        self.within(Bounds { length, ..Bounds::NONE })
    }

    /// This map, with at most `bytes` UTF-8 bytes in each key.
    #[must_use]
    pub fn with_bounded_keys(self, bytes: u32) -> Self {
        self.within(Bounds { key_bytes: bytes, ..Bounds::NONE })
    }

    /// The type inside [`Type::Bounded`], or else this one.
    #[inline]
    pub fn unbounded(&self) -> &Self {
        if let Self::Bounded(inner, _) = self { inner } else { self }
    }

    /// The bounds of a [`Type::Bounded`], or else none.
    pub fn bounds(&self) -> Bounds {
        if let Self::Bounded(_, bounds) = self { *bounds } else { Bounds::NONE }
    }

    /// This type with `bounds` as well as its own.
    pub(crate) fn within(self, bounds: Bounds) -> Self {
        match self {
            Self::Optional(inner) => Self::optional(inner.within(bounds)),
            Self::Bounded(inner, own) => inner.within(Bounds {
                length: own.length.min(bounds.length),
                key_bytes: own.key_bytes.min(bounds.key_bytes),
            }),
            _ if bounds == Bounds::NONE => self,
            _ => Self::Bounded(Box::new(self), bounds),
        }
    }

    pub(crate) fn takes_bounds(&self) -> bool {
        matches!(self, Self::String | Self::Bytes | Self::Sequence(_) | Self::Map(_))
    }

    /// Refuses a value of this type's kind that is past its own bounds. Those inside it are not looked at.
    pub(crate) fn check_bounds(&self, value: &Value) -> Result<(), ValueError> {
        let (bounds, needed) = (self.bounds(), Bounds::of_value(value));
        let unit = match (self.unbounded(), value) {
            _ if bounds.covers(needed) => return Ok(()),
            (Self::String, Value::String(_)) => "bytes of UTF-8",
            (Self::Bytes, Value::Bytes(_)) => "bytes",
            (Self::Sequence(_), Value::Sequence(_)) => "elements",
            (Self::Map(_), Value::Record(_)) => "entries",
            _ => return Ok(()),
        };
        let mut keys = value.as_record().into_iter().flat_map(|record| record.names());
        let (size, bound) = match keys.find(|key| key.len() > bounds.key_bytes as usize) {
            Some(key) => {
                (format!("the key {:?} has {} bytes", shorten(key), key.len()), bounds.key_bytes)
            }
            None => (format!("it has {} {unit}", needed.length), bounds.length),
        };
        let message = format!("{size}, past the bound of {bound} in {self}");
        Err(ValueError::new(ValueErrorKind::Mismatch, message))
    }
}

/// Writes `ty` with `bounds`, in the order of OMG IDL.
pub(super) fn show(ty: &Type, bounds: Bounds, f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let key = bounds.key_bytes().map(|bytes| format!("string<{bytes}>"));
    let (name, inner) = match ty {
        Type::Sequence(element) => ("sequence".to_owned(), Some(element.to_string())),
        Type::Map(value) => ("map".to_owned(), Some(value.to_string())),
        _ => (ty.to_string(), None),
    };
    let length = bounds.length().map(|length| length.to_string());
    let arguments: Vec<_> = [key, inner, length].into_iter().flatten().collect();
    f.pad(&format!("{name}<{}>", arguments.join(",")))
}
