//! Exact reading, comparison and conversion of numbers.
//!
//! A float stands for the shortest decimal that prints it: `0.1` is one tenth, whatever its bits.

use std::cmp::Ordering;

use super::decimal::Digits;
use crate::{InvalidNumber, Value};

/// Every integer up to this size is a float64.
pub(crate) const F64_EXACT: u64 = 1 << 53;

impl Value {
    /// Reads a number in JSON's grammar without changing it, so `007`, `+1` and `.5` are refused.
    ///
    /// A whole number becomes [`Value::Int`] or [`Value::UInt`]. One with a fraction or an exponent
    /// becomes [`Value::Float64`] if that prints back as the same number. The rest are decimals.
    pub fn parse_number(text: &str) -> Result<Self, InvalidNumber> {
        let digits = Digits::parse(text)?;
        let small = if digits.written_whole && text != "-0" {
            text.parse().map(Self::Int).or_else(|_| text.parse().map(Self::UInt)).ok()
        } else {
            digits.to_f64(text).map(Self::Float64)
        };
        small.map_or_else(|| text.parse().map(Self::Decimal), Ok)
    }

    /// Whether this is an integer, a float or a decimal.
    pub fn is_number(&self) -> bool {
        matches!(self, Self::Int(_) | Self::UInt(_) | Self::Float64(_) | Self::Decimal(_))
    }

    /// The number, if it is whole and in range.
    pub fn as_i64(&self) -> Option<i64> {
        self.as_i128()?.try_into().ok()
    }

    /// The number, if it is whole and in range.
    pub fn as_u64(&self) -> Option<u64> {
        self.as_i128()?.try_into().ok()
    }

    /// The number, if it is whole and in range.
    pub fn as_i128(&self) -> Option<i128> {
        match *self {
            Self::Int(number) => Some(number.into()),
            Self::UInt(number) => Some(number.into()),
            _ => self.canonical_number()?.parse().ok(),
        }
    }

    /// The number, if a float64 holds it without rounding.
    pub fn as_f64(&self) -> Option<f64> {
        match *self {
            Self::Float64(number) => Some(number),
            Self::Int(number) if number.unsigned_abs() <= F64_EXACT => Some(number as f64),
            _ => self.with_digits(|digits, text| digits.to_f64(text))?,
        }
    }

    /// The number, if a float32 holds it without rounding.
    pub fn as_f32(&self) -> Option<f32> {
        let wide = self.as_f64()?;
        if !wide.is_finite() {
            return Some(wide as f32);
        }
        // Going through the text avoids rounding twice.
        let narrow: f32 = zmij::Buffer::new().format(wide).parse().ok()?;
        (widen(narrow) == wide).then_some(narrow)
    }

    /// Orders two numbers exactly. `None` if either is NaN or no number.
    pub fn compare_numbers(&self, other: &Self) -> Option<Ordering> {
        match (self, other) {
            (Self::Int(a), Self::Int(b)) => Some(a.cmp(b)),
            (Self::Float64(a), Self::Float64(b)) => a.partial_cmp(b),
            (Self::Float64(a), Self::Int(b)) if b.unsigned_abs() <= F64_EXACT => {
                a.partial_cmp(&(*b as f64))
            }
            (Self::Float64(a), b) if !a.is_finite() && b.is_number() => a.partial_cmp(&0.0),
            (a, Self::Float64(_)) => other.compare_numbers(a).map(Ordering::reverse),
            _ => self.with_digits(|a, _| other.with_digits(|b, _| a.compare(b)))?,
        }
    }

    /// The one spelling of a finite number: `7` for `7`, `7.0` and `0.7e1`.
    pub(crate) fn canonical_number(&self) -> Option<String> {
        self.with_digits(|digits, _| digits.canonical())
    }

    fn with_digits<T>(&self, read: impl FnOnce(&Digits<'_>, &str) -> T) -> Option<T> {
        let (mut integer, mut float) = (itoa::Buffer::new(), zmij::Buffer::new());
        let text = match self {
            Self::Int(number) => integer.format(*number),
            Self::UInt(number) => integer.format(*number),
            Self::Float64(number) => float.format(*number),
            Self::Decimal(number) => number.as_str(),
            _ => return None,
        };
        Some(read(&Digits::parse(text).ok()?, text))
    }
}

/// The float64 that prints as `narrow` does: 0.1, not 0.10000000149011612.
pub(crate) fn widen(narrow: f32) -> f64 {
    zmij::Buffer::new().format(narrow).parse().unwrap_or(narrow.into())
}
