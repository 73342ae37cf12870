//! Durations as text: `"90s"`, `"7d"`, `"1h30m"`.

use std::time::Duration;

const UNITS: [(&str, u128); 7] = [
    ("d", 86_400_000_000_000),
    ("h", 3_600_000_000_000),
    ("m", 60_000_000_000),
    ("s", 1_000_000_000),
    ("ms", 1_000_000),
    ("us", 1_000),
    ("ns", 1),
];

/// Text that is not a duration.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error(
    "{0:?} is not a duration: write whole numbers with the units d, h, m, s, ms, us or ns, \
     such as \"90s\" or \"1h30m\""
)]
pub struct InvalidDuration(String);

/// Reads a duration such as `"90s"` or `"1h30m"`.
pub fn parse_duration(text: &str) -> Result<Duration, InvalidDuration> {
    sum_of_parts(text.trim()).ok_or_else(|| InvalidDuration(text.to_owned()))
}

fn sum_of_parts(mut rest: &str) -> Option<Duration> {
    let mut nanos = 0u128;
    loop {
        let (digits, tail) = rest.split_at(rest.find(|c: char| !c.is_ascii_digit())?);
        let (unit, tail) = tail.split_at(tail.find(char::is_numeric).unwrap_or(tail.len()));
        let (_, scale) = UNITS.iter().find(|(name, _)| *name == unit.trim())?;
        nanos = nanos.checked_add(digits.parse::<u128>().ok()?.checked_mul(*scale)?)?;
        if tail.is_empty() {
            let seconds = u64::try_from(nanos / 1_000_000_000).ok()?;
            return Some(Duration::new(seconds, (nanos % 1_000_000_000) as u32));
        }
        rest = tail;
    }
}

/// Writes a duration in the largest unit that holds it exactly.
pub fn format_duration(duration: Duration) -> String {
    let nanos = duration.as_nanos();
    match UNITS.iter().find(|(_, scale)| nanos >= *scale && nanos.is_multiple_of(*scale)) {
        Some((unit, scale)) => format!("{}{unit}", nanos / scale),
        None => "0s".to_owned(),
    }
}

/// For `#[serde(with)]` on a `Duration`.
pub mod text {
    use serde::{Deserialize, Deserializer, Serializer, de::Error};

    use super::*;

    /// Writes it as text.
    pub fn serialize<S: Serializer>(duration: &Duration, to: S) -> Result<S::Ok, S::Error> {
        to.serialize_str(&format_duration(*duration))
    }

    /// Reads it from text.
    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Duration, D::Error> {
        parse_duration(&String::deserialize(from)?).map_err(D::Error::custom)
    }
}

/// For `#[serde(with)]` on an `Option<Duration>`.
pub mod optional_text {
    use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

    use super::*;

    /// Writes it as text.
    pub fn serialize<S: Serializer>(duration: &Option<Duration>, to: S) -> Result<S::Ok, S::Error> {
        duration.map(format_duration).serialize(to)
    }

    /// Reads it from text.
    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Option<Duration>, D::Error> {
        let text = Option::<String>::deserialize(from)?;
        text.as_deref().map(parse_duration).transpose().map_err(D::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn durations_come_back_in_their_largest_exact_unit() {
        for (typed, shown) in [
            ("90s", "90s"),
            ("7d", "7d"),
            ("1h30m", "90m"),
            ("1h 30m", "90m"),
            ("48h", "2d"),
            ("1500ms", "1500ms"),
            ("0d", "0s"),
        ] {
            assert_eq!(format_duration(parse_duration(typed).unwrap()), shown);
        }
        assert_eq!(parse_duration(&format_duration(Duration::MAX)), Ok(Duration::MAX));
    }

    #[test]
    fn anything_else_is_refused() {
        for text in ["", "5", "s", "1.5h", "-1s", "1h30", "3 weeks", "٣s", "99999999999999999999d"]
        {
            assert_eq!(parse_duration(text), Err(InvalidDuration(text.to_owned())));
        }
    }
}
