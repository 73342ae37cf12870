//! A place in a topic's history on one node.

use std::fmt;
use std::str::FromStr;

use waystation_schema::{Epoch, TopicName};
use xxhash_rust::xxh3::Xxh3;

use crate::history::Ledger;

/// Marks an entry, so that a later read can go on after it. It holds only on the node, and for
/// the topic, that gave it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Cursor {
    /// Names the topic and the run of the node that gave out the position. A wiped or restored
    /// node gives out the same positions again, but in another run.
    pub(super) tag: u64,
    pub(super) position: u64,
}

/// Text that is not a cursor.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0:?} is not a cursor; pass the `cursor` of an envelope as it is")]
pub struct InvalidCursor(String);

/// The cursor of an entry that lies in no history. No reading can go on after it.
pub const NOWHERE: Cursor = Cursor { tag: 0, position: 0 };

fn tag(topic: &TopicName, run: Epoch) -> u64 {
    let mut hash = Xxh3::new();
    hash.update(&run.to_bytes());
    hash.update(topic.as_str().as_bytes());
    hash.digest()
}

impl Cursor {
    pub(super) fn at(topic: &TopicName, ledger: &Ledger, position: u64) -> Self {
        let run = ledger.runs.partition_point(|&(_, before)| before < position).saturating_sub(1);
        let run = ledger.runs.get(run).map(|&(run, _)| run).unwrap_or_default();
        Self { tag: tag(topic, run), position }
    }

    /// The position, if this history is the one that gave it out.
    pub(super) fn position_in(self, topic: &TopicName, ledger: &Ledger) -> Option<u64> {
        let run = ledger.runs.iter().rposition(|&(run, _)| tag(topic, run) == self.tag)?;
        let end = ledger.runs.get(run + 1).map_or(ledger.end, |&(_, before)| before);
        (self.position <= end).then_some(self.position)
    }
}

impl fmt::Display for Cursor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}-{:x}", self.tag, self.position)
    }
}

impl FromStr for Cursor {
    type Err = InvalidCursor;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let hex = |part| u64::from_str_radix(part, 16).ok();
        let parts = text.split_once('-').filter(|(tag, _)| tag.len() == 16);
        let cursor = parts.and_then(|(tag, at)| Some(Self { tag: hex(tag)?, position: hex(at)? }));
        cursor.ok_or_else(|| InvalidCursor(text.chars().take(64).collect()))
    }
}
