//! What a bridge says of itself.

use std::fmt;
use std::sync::{Arc, OnceLock};

use serde::Serialize;

/// A bridge's state. The default is that of a node with no bridge.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct Status {
    /// The DDS domain.
    pub domain: Option<u32>,
    /// The other bridges in it.
    pub other_bridges: usize,
    /// The sums over all topics.
    pub samples: Counts,
    /// The bridged topics, by name.
    pub topics: Vec<TopicStatus>,
    /// Whatever an operator should look into.
    pub warnings: Vec<String>,
}

/// One bridged topic.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct TopicStatus {
    /// Its name.
    pub topic: String,
    /// The DDS writers that are there now, other than bridges.
    pub writers: usize,
    /// Likewise the readers.
    pub readers: usize,
    /// Its samples.
    pub samples: Counts,
}

/// Samples since the start.
#[derive(Debug, Clone, Copy, Default, Serialize)]
#[non_exhaustive]
pub struct Counts {
    /// Taken from DDS writers and stored.
    pub stored: u64,
    /// Offered to DDS readers.
    pub replayed: u64,
    /// Skipped, as the store had them.
    pub duplicate: u64,
    /// Skipped, as they were not of their type.
    pub malformed: u64,
    /// Skipped, as the store would not take them.
    pub refused: u64,
    /// Not offered, as DDS could not carry them.
    pub unfit: u64,
}

impl Counts {
    /// Each count with its name.
    pub fn by_name(&self) -> [(&'static str, u64); 6] {
        [
            ("stored", self.stored),
            ("replayed", self.replayed),
            ("duplicate", self.duplicate),
            ("malformed", self.malformed),
            ("refused", self.refused),
            ("unfit", self.unfit),
        ]
    }
}

impl std::ops::Add for Counts {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            stored: self.stored + other.stored,
            replayed: self.replayed + other.replayed,
            duplicate: self.duplicate + other.duplicate,
            malformed: self.malformed + other.malformed,
            refused: self.refused + other.refused,
            unfit: self.unfit + other.unfit,
        }
    }
}

type Source = Box<dyn Fn() -> Status + Send + Sync>;

/// Shows the bridge that was started with it, or with one of its clones.
#[derive(Clone, Default)]
pub struct Monitor(pub(crate) Arc<OnceLock<Source>>);

impl Monitor {
    /// The state now.
    pub fn status(&self) -> Status {
        self.0.get().map(|source| source()).unwrap_or_default()
    }
}

impl fmt::Debug for Monitor {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Monitor").finish_non_exhaustive()
    }
}
