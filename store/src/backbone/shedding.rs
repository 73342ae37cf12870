//! What compaction writes for a block whose bytes it leaves to the cluster: only its table entry.

use std::collections::BTreeSet;

use waystation_schema::TopicName;
use waystation_schema::model::SeqRange;

use crate::block::{FULL_ROWS, MAX_SPAN};
use crate::commit::{Attachment, Commit};
use crate::compact::follows;
use crate::history::{History, PAGE_BLOCKS, PageRow, Placed};
use crate::log::{Location, Record};
use crate::{FULL_BYTES, StoreError};

const SECOND: i64 = 1_000_000_000;

/// The blocks of one topic that a compaction sheds, or finds shed.
pub(crate) struct Stubs {
    pub topic: TopicName,
    pub generation: u64,
    pub positions: Vec<u64>,
}

impl Stubs {
    /// Adds the records for those that still lie in `segments`.
    pub fn restate(
        &self,
        history: &History,
        segments: &BTreeSet<u64>,
        commit: &mut Commit,
    ) -> Result<(), StoreError> {
        let (mut stubs, mut before) = (Vec::<Placed>::new(), None::<&Placed>);
        for placed in self.positions.iter().filter_map(|&position| history.table.at(position)) {
            let Some(segment) = placed.location.segment().filter(|id| segments.contains(id)) else {
                continue;
            };
            let stub = stub(placed, segment);
            let is_next = before.replace(placed).is_some_and(|before| {
                follows(history, before, placed)
                    && history.table.spanning(before.position..=placed.position).count() == 2
            });
            match stubs.last_mut().and_then(|last| Some((join(last, &stub)?, last))) {
                Some((joined, last)) if is_next => *last = joined,
                _ => stubs.push(stub),
            }
        }
        for page in stubs.chunks(PAGE_BLOCKS) {
            let attachment = Attachment::Stubs(crate::encode(&PageRow::of(page.iter())?)?);
            commit.push((Record::Shed { topic: self.topic.clone() }, attachment));
        }
        Ok(())
    }
}

/// The entry for the held rows of a block. Its times are only bounds, and their nanoseconds would
/// take most of its bytes.
fn stub(placed: &Placed, segment: u64) -> Placed {
    let len = placed.live_share(placed.location.len()) as u32;
    let second_of = |time: i64| time.saturating_sub(time.rem_euclid(SECOND));
    Placed {
        oldest: second_of(placed.oldest),
        newest: second_of(placed.newest).saturating_add(SECOND - 1),
        stored_at: second_of(placed.stored_at),
        rows: placed.live,
        raw_bytes: placed.live_share(placed.raw_bytes) as u32,
        packed: false,
        location: Location::Shed { segment, share: 0, len },
        ..placed.clone()
    }
}

/// One entry for two neighbours, if their rows would make one block.
fn join(first: &Placed, next: &Placed) -> Option<Placed> {
    let (rows, raw_bytes) = (first.rows + next.rows, first.raw_bytes + next.raw_bytes);
    let is_settled = |placed: &Placed| placed.is_copied && !placed.is_owing();
    let fits = rows <= FULL_ROWS
        && raw_bytes <= FULL_BYTES
        && next.seqs.last.checked_sub(first.seqs.first)? <= MAX_SPAN.into();
    let (segment, len) = (first.location.segment()?, first.location.len() + next.location.len());
    (fits && is_settled(first) && is_settled(next)).then(|| Placed {
        seqs: SeqRange::new(first.seqs.first, next.seqs.last),
        rows,
        live: rows,
        raw_bytes,
        oldest: first.oldest.min(next.oldest),
        newest: first.newest.max(next.newest),
        message: first.message.min(next.message),
        location: Location::Shed { segment, share: 0, len },
        ..first.clone()
    })
}
