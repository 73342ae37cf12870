//! What the cluster may let go of: for each stream, the messages before its first held row.

use waystation_schema::TopicName;
use waystation_schema::model::{GapReason, Piece, SeqRange, StreamId, WhenFull};

use crate::Store;
use crate::history::{History, Stream, earliest};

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
            let gaps = (last > done(&stream.id)).then(|| self.gaps_to(stream, last))??;
            is_by_retention(history, stream, &gaps).then_some((index, stream, gaps))
        });
        let starts: Vec<_> = starts.collect();
        let mut messages = vec![0; history.ledger.streams.len()];
        for placed in history.table.iter().take_while(|_| !starts.is_empty()) {
            let first = &mut messages[placed.stream as usize];
            *first = earliest([*first, placed.message]);
        }
        let trim = |(index, stream, gaps): (usize, &Stream, _)| Trim {
            stream: stream.id.clone(),
            gaps,
            keep_from: Some(messages[index]).filter(|&message| message > 0),
        };
        starts.into_iter().map(trim).collect()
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
    let is_overtaken = gaps.last().is_some_and(|&(range, reason)| {
        range.last >= stream.doubted_below
            && (reason == GapReason::Expired || (reason == GapReason::Evicted && evicts_by_age))
    });
    is_overtaken || !gaps.iter().any(is_doubtful)
}
