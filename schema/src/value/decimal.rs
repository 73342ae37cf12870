//! Numbers of any size, kept as their digits.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

/// An exact decimal number, such as `18446744073709551616`, `0.10000000000000000001` or `1e400`.
///
/// It prints as it was written and compares by value, so `1.50` equals `15e-1`.
#[derive(Clone)]
pub struct Decimal(Box<str>);

/// Why some text is not a number.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidNumber {
    /// The text does not follow JSON's grammar for numbers.
    #[error("not a number such as 12, -0.5 or 1e9")]
    Syntax,
    /// The text is longer than [`Decimal::MAX_CHARS`], or its exponent has more than 9 digits.
    #[error(
        "a number is past the limit of {} characters and 9 exponent digits",
        Decimal::MAX_CHARS
    )]
    TooLong,
}

impl Decimal {
    /// The longest number, in characters.
    pub const MAX_CHARS: usize = 4096;

    /// The number as it was written, which is valid JSON.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    pub(crate) fn digits(&self) -> Digits<'_> {
        // The text was checked when the number was made.
        Digits::parse(&self.0).unwrap_or_default()
    }
}

impl FromStr for Decimal {
    type Err = InvalidNumber;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Digits::parse(text).map(|_| Self(text.into()))
    }
}

impl From<i128> for Decimal {
    fn from(number: i128) -> Self {
        Self(itoa::Buffer::new().format(number).into())
    }
}

impl From<u128> for Decimal {
    fn from(number: u128) -> Self {
        Self(itoa::Buffer::new().format(number).into())
    }
}

impl Ord for Decimal {
    fn cmp(&self, other: &Self) -> Ordering {
        self.digits().compare(&other.digits())
    }
}

impl PartialOrd for Decimal {
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl PartialEq for Decimal {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl Eq for Decimal {}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A number as ±0.`head``tail` × 10^`point`, with no zero at either end of the digits.
#[derive(Default)]
pub(crate) struct Digits<'a> {
    negative: bool,
    head: &'a str,
    tail: &'a str,
    point: i64,
    /// Written with neither a fraction nor an exponent.
    pub(crate) written_whole: bool,
}

impl<'a> Digits<'a> {
    pub(crate) fn parse(text: &'a str) -> Result<Self, InvalidNumber> {
        fn run(text: &str) -> Result<(&str, &str), InvalidNumber> {
            match text.bytes().take_while(u8::is_ascii_digit).count() {
                0 => Err(InvalidNumber::Syntax),
                count => Ok(text.split_at(count)),
            }
        }
        let unsigned = text.strip_prefix('-');
        let (whole, rest) = run(unsigned.unwrap_or(text))?;
        let written_whole = rest.is_empty();
        let (fraction, rest) = rest.strip_prefix('.').map_or(Ok(("", rest)), run)?;
        let signed_power = rest.strip_prefix(['e', 'E']);
        let (power, rest) = match signed_power {
            Some(power) => run(power.strip_prefix(['+', '-']).unwrap_or(power))?,
            None => ("", rest),
        };
        if !rest.is_empty() || (whole.len() > 1 && whole.starts_with('0')) {
            return Err(InvalidNumber::Syntax);
        }
        if text.len() > Decimal::MAX_CHARS || power.trim_start_matches('0').len() > 9 {
            return Err(InvalidNumber::TooLong);
        }
        let power: i64 = signed_power.and_then(|power| power.parse().ok()).unwrap_or(0);
        let (head, tail, point) = if whole == "0" {
            let tail = fraction.trim_start_matches('0');
            ("", tail, tail.len() as i64 - fraction.len() as i64)
        } else {
            (whole, fraction, whole.len() as i64)
        };
        let tail = tail.trim_end_matches('0');
        let head = if tail.is_empty() { head.trim_end_matches('0') } else { head };
        if head.is_empty() && tail.is_empty() {
            return Ok(Self { written_whole, ..Self::default() });
        }
        Ok(Self { negative: unsigned.is_some(), head, tail, point: point + power, written_whole })
    }

    fn count(&self) -> usize {
        self.head.len() + self.tail.len()
    }

    fn iter(&self) -> impl Iterator<Item = u8> {
        self.head.bytes().chain(self.tail.bytes())
    }

    pub(crate) fn compare(&self, other: &Digits<'_>) -> Ordering {
        let sign = |d: &Digits<'_>| if d.negative { -1 } else { i8::from(d.count() > 0) };
        sign(self).cmp(&sign(other)).then_with(|| {
            let size = self.point.cmp(&other.point).then_with(|| self.iter().cmp(other.iter()));
            if self.negative { size.reverse() } else { size }
        })
    }

    /// The float that prints as this number, if there is one. `text` is the number's own text.
    pub(crate) fn to_f64(&self, text: &str) -> Option<f64> {
        let float: f64 = text.parse().ok()?;
        // Fifteen digits always survive a trip through a normal f64.
        if self.count() <= 15 && self.point.abs() < 300 {
            return Some(float);
        }
        let same = Digits::parse(zmij::Buffer::new().format(float)).ok()?.compare(self).is_eq();
        same.then_some(float)
    }

    /// The one spelling shared by all ways to write this number.
    pub(crate) fn canonical(&self) -> String {
        // Enough for every 128-bit integer, and too few for `1e4000` to make a huge key.
        const MAX_ZEROS: usize = 40;
        let sign = if self.negative { "-" } else { "" };
        let digits = [self.head, self.tail].concat();
        let places = self.point.unsigned_abs() as usize;
        if digits.is_empty() {
            "0".to_owned()
        } else if places > MAX_ZEROS + if self.point > 0 { digits.len() } else { 0 } {
            format!("{sign}0.{digits}e{}", self.point)
        } else if self.point <= 0 {
            format!("{sign}0.{}{digits}", "0".repeat(places))
        } else if places >= digits.len() {
            format!("{sign}{digits:0<places$}")
        } else {
            format!("{sign}{}.{}", &digits[..places], &digits[places..])
        }
    }
}
