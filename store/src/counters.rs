//! Running totals of what this run of the store has taken in and let go of.

use waystation_schema::model::{GapReason, superseded};

/// Numbers of samples, by reason.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct ByReason {
    /// Replaced by newer samples or by a dispose.
    pub superseded: u64,
    /// Removed by a limit or a purge.
    pub evicted: u64,
    /// Past their lifespan.
    pub expired: u64,
    /// Damaged.
    pub corrupt: u64,
    /// Not to be had from the peer that was asked.
    pub unavailable: u64,
}

impl ByReason {
    /// A peer can name any range, so the totals saturate.
    pub(crate) fn add(&mut self, reason: GapReason, samples: u64) {
        let total = match reason {
            GapReason::Superseded { .. } => &mut self.superseded,
            GapReason::Evicted => &mut self.evicted,
            GapReason::Expired => &mut self.expired,
            GapReason::Corrupt => &mut self.corrupt,
            _ => &mut self.unavailable,
        };
        *total = total.saturating_add(samples);
    }

    fn absorb(&mut self, other: Self) {
        self.add(SUPERSEDED, other.superseded);
        self.add(GapReason::Evicted, other.evicted);
        self.add(GapReason::Expired, other.expired);
        self.add(GapReason::Corrupt, other.corrupt);
        self.add(GapReason::Unavailable, other.unavailable);
    }
}

pub(crate) const SUPERSEDED: GapReason = superseded(None);

/// What became of the samples that are not held.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Departures {
    /// Samples that were held and that retention or a purge removed. A VOLATILE topic holds none.
    pub removed: ByReason,
    /// Numbers that never came, and samples that were lost to damage or left with their writer.
    pub gaps: ByReason,
}

impl Departures {
    pub(crate) fn absorb(&mut self, other: Self) {
        if other != Self::default() {
            self.removed.absorb(other.removed);
            self.gaps.absorb(other.gaps);
        }
    }
}

/// Totals since the store was opened, leaving out the built-in topics and the replay of the log.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Counters {
    /// This participant's own samples.
    pub written: u64,
    /// The samples stored from other nodes.
    pub received: u64,
    /// The disposes and unregisters stored from other nodes.
    pub markers_received: u64,
    /// The writes that its owner has reported as refused.
    pub writes_refused: u64,
    /// What it has let go of, or never got.
    pub departures: Departures,
}
