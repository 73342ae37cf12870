//! What a reader knows of one instance: its state, its writers and which of them owns it.

use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::time::Duration;

use super::sample::Arrival;
use super::sources::Sources;
use super::{Life, ViewState};
use crate::dcps::EntityKey;

/// The writers remembered for one instance.
const MAX_CLAIMS: usize = 256;

/// Where a row lies in the cache. The first two parts are zero unless the order is by source time.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Place {
    pub time: i64,
    /// Settles a tie between writers alike for every reader.
    pub writer: u64,
    pub order: u64,
}

pub(super) struct Instance {
    pub life: Life,
    pub view: ViewState,
    pub rows: BTreeSet<Place>,
    /// How many of those have data.
    pub samples: u64,
    /// The living writers that have written it, and when each last did.
    claims: Vec<(EntityKey, Duration)>,
    /// The latest row that it has had, and the latest that the application has seen.
    pub newest: Option<Place>,
    pub seen: Option<Place>,
    /// The source time from which the TIME_BASED_FILTER counts.
    pub passed: Option<i64>,
    /// The newest sample that the filter has kept back, and when that is due all the same.
    pub withheld: Option<(Duration, Arrival)>,
}

impl Instance {
    pub fn new() -> Self {
        Self {
            life: Life::NoWriters,
            view: ViewState::New,
            rows: BTreeSet::new(),
            samples: 0,
            claims: Vec::new(),
            newest: None,
            seen: None,
            passed: None,
            withheld: None,
        }
    }

    /// A data writer that has gone has no claim. Other writers have no liveliness to lose.
    pub fn claim(&mut self, writer: EntityKey, sources: &Sources, now: Duration) {
        if let Some((_, at)) = self.claims.iter_mut().find(|(known, _)| *known == writer) {
            *at = now;
        } else if writer.number == 0 || sources.living(writer).is_some() {
            // A new run of a participant ends its earlier ones.
            self.claims
                .retain(|(it, _)| it.participant != writer.participant || it.epoch >= writer.epoch);
            if self.claims.len() < MAX_CLAIMS {
                self.claims.push((writer, now));
            }
        }
    }

    /// Drops the claims that `is_over` picks, and gives one of their writers.
    pub fn release(&mut self, is_over: impl Fn(EntityKey) -> bool) -> Option<EntityKey> {
        self.claims.extract_if(.., |(writer, _)| is_over(*writer)).last().map(|(writer, _)| writer)
    }

    pub fn has_writers(&self) -> bool {
        !self.claims.is_empty()
    }

    /// Whether a stronger writer than the row's is alive and has kept its deadline. Of two that are
    /// equally strong the lower key wins, so that all readers agree.
    pub fn is_owned_by_another(&self, row: &Arrival, sources: &Sources, now: Duration) -> bool {
        let strength = sources.living(row.writer).unwrap_or(&row.label.offer).strength;
        self.claims.iter().any(|&(rival, wrote_at)| {
            rival != row.writer
                && sources.living(rival).is_some_and(|offer| {
                    offer.deadline.is_none_or(|deadline| now.saturating_sub(wrote_at) <= deadline)
                        && (offer.strength, Reverse(rival)) > (strength, Reverse(row.writer))
                })
        })
    }

    /// Whether nothing need be remembered of it.
    pub fn is_spent(&self) -> bool {
        self.rows.is_empty() && self.withheld.is_none() && !self.has_writers()
    }
}
