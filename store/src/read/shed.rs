//! Reading a history of which only the cluster has some blocks.

use std::collections::VecDeque;

use super::{PlannedBlock, Reading, Selection};
use crate::history::{History, one_go};
use crate::{Fetched, Remote, StoreError};

/// What a reader has fetched ahead of itself.
const AHEAD_BYTES: u64 = 2 << 20;
const AHEAD_BLOCKS: usize = 64;

impl Reading {
    /// The shed rows that [`Self::load`] needs next.
    pub fn wanted(&self) -> Vec<Remote> {
        let mut bytes = 0;
        let ahead = self.blocks.iter().take(AHEAD_BLOCKS).take_while(|planned| {
            let fits = bytes < AHEAD_BYTES;
            bytes += planned.parcel.whole_bytes();
            fits
        });
        ahead
            .filter_map(|planned| planned.parcel.remote())
            .filter(|it| !it.rows.is_empty())
            .collect()
    }

    /// Hands over what [`Self::wanted`] asked for.
    pub fn supply(&mut self, fetched: &Fetched) {
        let mut ahead = self.blocks.iter_mut().take(AHEAD_BLOCKS);
        ahead.any(|planned| planned.parcel.supply(fetched));
    }

    /// Drops the rest of the plan, which named rows that the cluster no longer has.
    pub fn plan_again(&mut self) {
        let rows = self
            .blocks
            .front()
            .map(|it| it.place.of(it.parcel.first_kept().unwrap_or(it.seqs.first)));
        let next = rows.into_iter().chain(self.gaps.front().map(|gap| gap.cursor.position)).min();
        self.position = next.map_or(self.position, |next| next.saturating_sub(1));
        (self.blocks, self.gaps) = Default::default();
    }
}

impl Selection {
    /// Takes note of a block that [`Store::open_reading`](crate::Store::open_reading) asked for.
    pub fn supply(&mut self, fetched: &Fetched) {
        let rows = fetched.block.iter().flat_map(|block| block.rows());
        let seqs = rows.filter(|row| Some(row.instance) == self.instance.as_deref());
        self.searched.insert(fetched.remote.position, seqs.map(|row| row.seq).collect());
    }
}

/// Refuses a plan that would show rows which retention has yet to remove.
pub(super) fn check_settled(
    history: &History,
    reading: &Reading,
    blocks: &VecDeque<PlannedBlock>,
    now: i64,
) -> Result<(), StoreError> {
    let arrears = history.arrears(now);
    if arrears.is_empty() {
        return Ok(());
    }
    let planned = || blocks.iter().filter_map(|it| history.table.at(it.place.of(it.seqs.first)));
    let unswept = one_go(planned().filter(|placed| placed.is_unswept));
    if !unswept.is_empty() {
        return Err(StoreError::Unsettled(history.remotes(unswept)));
    }
    let Selection { latest, instance, .. } = &reading.selection;
    let needs_repository =
        *latest || (history.is_uncounted() && (instance.is_some() || !history.keeps_all()));
    let doomed_to = history.doomed_to();
    let must_wait =
        (reading.position < reading.history_end && history.is_incomplete() && needs_repository)
            || (!history.is_uncounted()
                && planned().any(|it| it.position <= doomed_to || history.has_expired(it, now)));
    if must_wait { Err(StoreError::Unsettled(history.remotes(arrears))) } else { Ok(()) }
}
