//! An instant in time.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

/// An instant, to the nanosecond. It is shown as RFC 3339 in UTC.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Timestamp(jiff::Timestamp);

impl Timestamp {
    /// The instant this many nanoseconds after 1970-01-01T00:00:00Z.
    pub fn from_unix_nanos(nanos: i64) -> Self {
        // Every i64 lies within jiff's range of years, -9999 to 9999.
        Self(jiff::Timestamp::from_nanosecond(nanos.into()).unwrap_or_default())
    }

    /// Nanoseconds since 1970-01-01T00:00:00Z.
    pub fn unix_nanos(self) -> i128 {
        self.0.as_nanosecond()
    }

    /// The instant this many seconds and nanoseconds after 1970-01-01T00:00:00Z, if it falls
    /// within the years -9999 to 9999 and `nanos` is less than a second.
    pub fn from_unix(seconds: i64, nanos: u32) -> Option<Self> {
        let total = i128::from(seconds) * NANOS_PER_SECOND + i128::from(nanos);
        let range = jiff::Timestamp::MIN.as_nanosecond()..=jiff::Timestamp::MAX.as_nanosecond();
        if i128::from(nanos) >= NANOS_PER_SECOND || !range.contains(&total) {
            return None;
        }
        jiff::Timestamp::from_nanosecond(total).ok().map(Self)
    }

    /// The seconds and nanoseconds that [`Self::from_unix`] takes.
    pub fn to_unix(self) -> (i64, u32) {
        let total = self.unix_nanos();
        (total.div_euclid(NANOS_PER_SECOND) as i64, total.rem_euclid(NANOS_PER_SECOND) as u32)
    }
}

const NANOS_PER_SECOND: i128 = 1_000_000_000;

/// Text that is not an RFC 3339 time.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("not an RFC 3339 time such as 2026-01-05T09:00:00Z: {0}")]
pub struct InvalidTimestamp(String);

impl FromStr for Timestamp {
    type Err = InvalidTimestamp;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let instant = text.parse().map_err(|cause| InvalidTimestamp(format!("{cause}")))?;
        match has_leap_second(text) {
            true => Err(InvalidTimestamp("a leap second cannot be held".to_owned())),
            false => Ok(Self(instant)),
        }
    }
}

/// Whether a time that jiff has read, as the second before it, is the 60th of its minute.
fn has_leap_second(text: &str) -> bool {
    let time = text.split_once(['T', 't', ' ']).map_or("", |(_, time)| time);
    let digits = time.bytes().filter(|&byte| byte != b':').take_while(u8::is_ascii_digit);
    digits.skip(4).eq(*b"60")
}

/// Other formats see plain text; the name lets this crate's serializer keep the type.
pub(crate) const SERDE_NAME: &str = "waystation::Timestamp";

impl Serialize for Timestamp {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_newtype_struct(SERDE_NAME, &self.to_string())
    }
}

impl<'de> Deserialize<'de> for Timestamp {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

impl fmt::Display for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(&self.0, f)
    }
}

impl fmt::Debug for Timestamp {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
