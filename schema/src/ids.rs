//! The names of participants, process runs and topics.

use std::borrow::Borrow;
use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use uuid::Uuid;

use crate::Timestamp;

/// A participant's lasting identity: a UUID.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(transparent)]
pub struct ParticipantKey(Uuid);

impl ParticipantKey {
    /// The key with these bytes.
    pub const fn from_bytes(bytes: [u8; 16]) -> Self {
        Self(Uuid::from_bytes(bytes))
    }

    /// The key's bytes.
    pub const fn to_bytes(self) -> [u8; 16] {
        self.0.into_bytes()
    }
}

/// The order of the bytes.
impl Ord for ParticipantKey {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        self.0.as_u128().cmp(&other.0.as_u128())
    }
}

impl PartialOrd for ParticipantKey {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for ParticipantKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for ParticipantKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// One run of a participant's process. A later run sorts after an earlier one.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Epoch(u64, u64);

impl Epoch {
    /// The epoch with these bytes.
    pub const fn from_bytes(bytes: [u8; 16]) -> Self {
        let bits = u128::from_be_bytes(bytes);
        Self((bits >> 64) as u64, bits as u64)
    }

    /// The epoch's bytes, which sort as epochs do.
    pub const fn to_bytes(self) -> [u8; 16] {
        ((self.0 as u128) << 64 | self.1 as u128).to_be_bytes()
    }
}

impl fmt::Display for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:012x}-{:016x}", self.0, self.1)
    }
}

impl fmt::Debug for Epoch {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A topic's name: free text in any script, without control characters.
#[derive(Clone, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(try_from = "String")]
pub struct TopicName(Arc<str>);

impl TopicName {
    /// The longest name that any node takes, in bytes. A node's own limit may be lower.
    pub const MAX_BYTES: usize = 4096;

    /// The name as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }
}

/// Why some text cannot name a topic.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum InvalidTopicName {
    /// The name is empty.
    #[error("a topic name cannot be empty")]
    Empty,
    /// The name is `.` or `..`, which HTTP clients remove from a path.
    #[error("a topic cannot be named `.` or `..`")]
    Dots,
    /// The name holds a control character.
    #[error("a topic name cannot hold the control character {0:?}")]
    Control(char),
    /// The name is too long.
    #[error("a topic name of {bytes} bytes is past the limit of {limit}")]
    #[non_exhaustive]
    TooLong {
        /// The name's length.
        bytes: usize,
        /// The limit in force.
        limit: usize,
    },
}

/// Refuses a topic's name of more than `limit` bytes.
pub fn check_name_length(name: &str, limit: usize) -> Result<(), InvalidTopicName> {
    match name.len() {
        bytes if bytes > limit => Err(InvalidTopicName::TooLong { bytes, limit }),
        _ => Ok(()),
    }
}

impl FromStr for TopicName {
    type Err = InvalidTopicName;

    fn from_str(name: &str) -> Result<Self, Self::Err> {
        check_name_length(name, Self::MAX_BYTES)?;
        if name.is_empty() {
            Err(InvalidTopicName::Empty)
        } else if matches!(name, "." | "..") {
            Err(InvalidTopicName::Dots)
        } else if let Some(control) = name.chars().find(|c| c.is_control()) {
            Err(InvalidTopicName::Control(control))
        } else {
            Ok(Self(name.into()))
        }
    }
}

impl TryFrom<String> for TopicName {
    type Error = InvalidTopicName;

    fn try_from(name: String) -> Result<Self, Self::Error> {
        name.parse()
    }
}

impl Borrow<str> for TopicName {
    fn borrow(&self) -> &str {
        &self.0
    }
}

/// The order of the text. Each sample looks its topic up many times, mostly by the same copy.
impl Ord for TopicName {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        if Arc::ptr_eq(&self.0, &other.0) { Ordering::Equal } else { self.0.cmp(&other.0) }
    }
}

impl PartialOrd for TopicName {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl fmt::Display for TopicName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0)
    }
}

impl fmt::Debug for TopicName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Debug::fmt(&self.0, f)
    }
}

/// The epoch for a run that starts at `now`. It sorts after `last` whatever the clock says,
/// and `random` keeps two copies of one directory apart.
#[must_use]
pub fn next_epoch(last: Epoch, now: Timestamp, random: u64) -> Epoch {
    let millis = u64::try_from(now.unix_nanos() / 1_000_000).unwrap_or(0);
    Epoch(millis.max(last.0.saturating_add(1)), random)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_epoch_sorts_after_the_last_even_if_the_clock_went_back() {
        let first =
            next_epoch(Epoch::default(), Timestamp::from_unix_nanos(7_200_000_000_000), u64::MAX);
        let second = next_epoch(first, Timestamp::from_unix_nanos(3_600_000_000_000), 0);
        assert!(second > first);
        assert!(second.to_bytes() > first.to_bytes());
        assert_eq!(Epoch::from_bytes(second.to_bytes()), second);
    }

    #[test]
    fn a_topic_name_is_any_text_without_control_characters() {
        assert_eq!("기온/Seoul 1".parse::<TopicName>().unwrap().as_str(), "기온/Seoul 1");
        assert_eq!("".parse::<TopicName>(), Err(InvalidTopicName::Empty));
        assert_eq!("..".parse::<TopicName>(), Err(InvalidTopicName::Dots));
        assert_eq!("a\nb".parse::<TopicName>(), Err(InvalidTopicName::Control('\n')));
    }
}
