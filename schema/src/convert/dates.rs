//! The common spellings of a date and time.

use serde::{Deserialize, Serialize};

use crate::error::shorten;
use crate::{Timestamp, ValueError, ValueErrorKind};

/// How to read a date such as `2/1/2020`, in which the day and the month could be swapped.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum DateOrder {
    /// Take a date only if it can be read in just one way.
    #[default]
    Unknown,
    /// `2/1/2020` is 2 January.
    #[serde(alias = "dmy", alias = "day-first")]
    DayFirst,
    /// `2/1/2020` is 1 February.
    #[serde(alias = "mdy", alias = "month-first")]
    MonthFirst,
}

impl std::str::FromStr for DateOrder {
    type Err = serde::de::value::Error;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::deserialize(serde::de::value::StrDeserializer::new(text))
    }
}

const MONTHS: [&str; 12] = [
    "january",
    "february",
    "march",
    "april",
    "may",
    "june",
    "july",
    "august",
    "september",
    "october",
    "november",
    "december",
];

/// Reads an instant. A time with no offset is in UTC, and a date with no time is its midnight.
pub(crate) fn parse(text: &str, order: DateOrder) -> Result<Timestamp, ValueError> {
    let unreadable = || {
        let expected = "a timestamp such as 2026-01-05T09:00:00Z, 2026-01-05 09:00 or 1/25/2026";
        ValueError::mismatch(expected, &text.into())
    };
    if let Ok(instant) = text.parse() {
        return Ok(instant);
    }
    let (date, time) = split(text);
    let time = time_of_day(time).ok_or_else(unreadable)?;
    let (year, first, second, fixed) = date_parts(&date).ok_or_else(unreadable)?;
    let day_first = match order {
        _ if fixed => false,
        DateOrder::DayFirst => true,
        DateOrder::MonthFirst => false,
        DateOrder::Unknown
            if first != second && [first, second].iter().all(|n| (1..=12).contains(n)) =>
        {
            let message = format!(
                "the day and the month of {:?} could be swapped; \
                 set the date order to day_first or month_first",
                shorten(text)
            );
            return Err(ValueError::new(ValueErrorKind::AmbiguousDate, message));
        }
        DateOrder::Unknown if could_start_with_year(&date) => {
            let message = format!(
                "the year of {:?} could be its first or its last number; write it with four \
                 digits, or, if it is the last, set the date order to day_first",
                shorten(text)
            );
            return Err(ValueError::new(ValueErrorKind::AmbiguousDate, message));
        }
        DateOrder::Unknown => first > 12,
    };
    let (month, day) = if day_first { (second, first) } else { (first, second) };
    format!("{year:04}-{month:02}-{day:02}T{time}").parse().map_err(|_| unreadable())
}

/// `20-03-23` is as often ISO 8601 cut short as it is the 20th of a month.
fn could_start_with_year(date: &str) -> bool {
    let numbers: Option<Vec<_>> = date.trim().split('-').map(|word| digits(word, 2..=2)).collect();
    matches!(numbers.as_deref(), Some(&[first, 1..=12, last @ 1..=31]) if first != last)
}

/// Splits before the hour, which is the number in front of the first colon.
fn split(text: &str) -> (String, &str) {
    let Some(colon) = text.find(':') else { return (text.to_owned(), "") };
    // A web server's log has `23/Mar/2020:12:05:00`.
    if text[..colon].rsplit_once('/').is_some_and(|(_, year)| digits(year, 4..=4).is_some()) {
        return (text[..colon].to_owned(), &text[colon + 1..]);
    }
    let date = text[..colon].trim_end_matches(|c: char| c.is_ascii_digit());
    let before_t =
        date.strip_suffix(['T', 't']).filter(|d| d.ends_with(|c: char| c.is_ascii_digit()));
    let (date, time) = (before_t.unwrap_or(date), &text[date.len()..]);
    // `date` and `asctime` put the year after the time.
    match time.trim_end().rsplit_once(' ').filter(|(_, year)| digits(year, 4..=4).is_some()) {
        Some((time, year)) => (format!("{date} {year}"), time),
        None => (date.to_owned(), time),
    }
}

fn digits(text: &str, lengths: std::ops::RangeInclusive<usize>) -> Option<u32> {
    let plain = lengths.contains(&text.len()) && text.bytes().all(|byte| byte.is_ascii_digit());
    text.parse().ok().filter(|_| plain)
}

/// The year and two more numbers, and whether those are known to be the month and then the day.
fn date_parts(date: &str) -> Option<(u32, u32, u32, bool)> {
    const WEEKDAYS: [&str; 7] =
        ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];
    let date = date.to_ascii_lowercase();
    let among = |names: &[&str], word: &str| {
        names.iter().position(|name| word.len() >= 3 && name.starts_with(word))
    };
    let month = |word| among(&MONTHS, word).map(|at| at as u32 + 1);
    let small = |word: &str| {
        let ordinal = ["st", "nd", "rd", "th"].iter().find_map(|end| word.strip_suffix(end));
        digits(ordinal.unwrap_or(word), 1..=2)
    };
    // Two-digit years follow POSIX: 69 to 99 are in the 1900s.
    let year = |word| {
        let short = digits(word, 2..=2).map(|year| year + if year < 69 { 2000 } else { 1900 });
        short.or_else(|| digits(word, 4..=4))
    };
    let words = date.split([' ', '/', '-', '.', ',']).filter(|word| !word.is_empty());
    let words: Vec<_> = words.skip_while(|word| among(&WEEKDAYS, word).is_some()).take(4).collect();
    Some(match words[..] {
        [packed] => digits(packed, 8..=8).map(|n| (n / 10_000, n / 100 % 100, n % 100, true))?,
        [a, b, c] if digits(a, 4..=4).is_some() => {
            (year(a)?, small(b).or(month(b))?, small(c)?, true)
        }
        [a, b, c] if month(a).is_some() => (year(c)?, month(a)?, small(b)?, true),
        [a, b, c] if month(b).is_some() => (year(c)?, month(b)?, small(a)?, true),
        [a, b, c] => (year(c)?, small(a)?, small(b)?, false),
        _ => return None,
    })
}

/// The time and its offset as RFC 3339 spells them.
fn time_of_day(time: &str) -> Option<String> {
    if time.is_empty() {
        return Some("00:00:00Z".to_owned());
    }
    let time = time.to_ascii_uppercase();
    let end = time.find(|c: char| !c.is_ascii_digit() && !":.,".contains(c)).unwrap_or(time.len());
    let (hour, minutes) = time[..end].split_once(':')?;
    let (mut hour, mut zone) = (digits(hour, 1..=2)?, time[end..].trim());
    for (half, hours) in [("AM", 0), ("PM", 12)] {
        if let Some(rest) = zone.strip_prefix(half) {
            hour = (1..=12).contains(&hour).then_some(hour % 12 + hours)?;
            zone = rest.trim();
        }
    }
    // Go prints the zone's name after its offset.
    if let Some((offset, name)) = zone.split_once(' ')
        && offset.starts_with(['+', '-'])
        && name.bytes().all(|byte| byte.is_ascii_alphabetic())
    {
        zone = offset;
    }
    let offset =
        ["UTC", "GMT", "Z"].iter().find_map(|name| zone.strip_prefix(name)).unwrap_or(zone);
    let offset =
        if offset.is_empty() { "Z" } else { offset.starts_with(['+', '-']).then_some(offset)? };
    Some(format!("{hour:02}:{minutes}{offset}"))
}
