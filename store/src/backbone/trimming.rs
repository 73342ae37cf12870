//! What the cluster may let go of: for each stream, the messages before its first held row.

use waystation_schema::TopicName;
use waystation_schema::model::{GapReason, Piece, SeqRange, StreamId, WhenFull};

use crate::history::{History, Stream, earliest};
use crate::{Kind, Store};

/// A stream's start is described in at most this many gaps.
const GAPS: usize = 1024;

/// The start of a stream, of which the topic's retention keeps nothing.
#[derive(Debug, Clone)]
pub struct Trim {
    /// The stream.
    pub stream: StreamId,
    /// What became of its numbers from the first on.
    pub gaps: Vec<(SeqRange, GapReason)>,
    /// The first of its messages that may hold a row which is kept, if any does.
    pub keep_from: Option<u64>,
    /// The first message that must stay for now, since other hubs may keep its rows.
    pub spare_from: Option<u64>,
}

impl Store {
    /// The topic's streams that start with removed samples, past the number that `done` gives.
    pub fn trims(&self, topic: &TopicName, done: impl Fn(&StreamId) -> u64) -> Vec<Trim> {
        let Some(history) = self.histories.get(topic).filter(|it| it.logged && !it.is_incomplete())
        else {
            return Vec::new();
        };
        let starts = history.ledger.streams.iter().enumerate().filter_map(|(index, stream)| {
            let last = stream.held.min().map_or(stream.told, |held| stream.told.min(held - 1));
            // The summary must speak for all that the removed messages did.
            let is_due = last > done(&stream.id) && last >= stream.unordered_to;
            let gaps = is_due.then(|| self.gaps_to(stream, last))??;
            is_by_retention(history, stream, &gaps).then_some((index, stream, gaps))
        });
        let starts: Vec<_> = starts.collect();
        let (mut messages, mut samples_from) = (vec![0; history.ledger.streams.len()], 0);
        for placed in history.table.iter().take_while(|_| !starts.is_empty()) {
            let first = &mut messages[placed.stream as usize];
            *first = earliest([*first, placed.message]);
            if placed.kind == Kind::Sample {
                samples_from = earliest([samples_from, placed.message]);
            }
        }
        // Each hub evicts in its own order of arrival, so together they could empty the cluster.
        // Only what lies before a full topic's worth of samples there is gone for all of them.
        let trim = |(index, stream, gaps): (usize, &Stream, Vec<_>)| {
            let spare_from = is_by_arrival(history, stream, &gaps).then_some(samples_from);
            let keep_from = Some(messages[index]).filter(|&message| message > 0);
            let is_due = spare_from.is_none_or(|from| from > 0 && history.is_full());
            is_due.then(|| Trim { stream: stream.id.clone(), gaps, keep_from, spare_from })
        };
        starts.into_iter().filter_map(trim).collect()
    }

    /// Past the limit, the rest is one gap with the reason of its first loss.
    fn gaps_to(&self, stream: &Stream, last: u64) -> Option<Vec<(SeqRange, GapReason)>> {
        let (mut gaps, mut rest) = (Vec::new(), SeqRange::new(stream.numbers.first, last));
        while rest.first <= last {
            let Piece::Gap { range, reason } = self.serve(&stream.id, rest).ok()?? else {
                return None;
            };
            let ends = gaps.len() >= GAPS && !matches!(reason, GapReason::Superseded { .. });
            gaps.push((if ends { rest } else { range }, reason));
            rest.first = if ends { last } else { range.last } + 1;
        }
        (!gaps.is_empty()).then_some(gaps)
    }
}

/// The gaps of rows that this hub had. The others are holes, of which it has only a peer's word.
fn removals<'a>(
    stream: &'a Stream,
    gaps: &'a [(SeqRange, GapReason)],
) -> impl DoubleEndedIterator<Item = &'a (SeqRange, GapReason)> {
    gaps.iter().filter(|(range, _)| {
        stream.holes_within(SeqRange::new(range.first, range.first)).is_empty()
    })
}

/// Whether a limit on the whole topic may have chosen some of these numbers.
fn is_by_arrival(history: &History, stream: &Stream, gaps: &[(SeqRange, GapReason)]) -> bool {
    let mut reasons = removals(stream, gaps).rev().map(|&(_, reason)| reason);
    let last = reasons.find(|reason| matches!(reason, GapReason::Evicted | GapReason::Expired));
    history.ledger.has_overflowed && last == Some(GapReason::Evicted)
}

/// Whether every node would have let these numbers go. That is not so for damage, a purge, or what
/// an earlier definition removed, until the present one has taken a later sample for its age.
fn is_by_retention(history: &History, stream: &Stream, gaps: &[(SeqRange, GapReason)]) -> bool {
    let is_doubtful = |&(range, reason): &(SeqRange, GapReason)| {
        reason == GapReason::Corrupt
            || (history.is_loss(reason) && range.first < stream.doubted_below)
    };
    let service = &history.ledger.qos.durability_service;
    let evicts_by_age = service.when_full == WhenFull::EvictOldest
        && (service.max_instances, service.max_samples_per_instance) == (None, None);
    let Some(&(last, reason)) = removals(stream, gaps).next_back() else { return false };
    let is_overtaken = last.last >= stream.doubted_below
        && (reason == GapReason::Expired || (reason == GapReason::Evicted && evicts_by_age));
    is_overtaken || !gaps.iter().any(is_doubtful)
}
