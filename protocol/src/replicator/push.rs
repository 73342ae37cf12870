//! Answering requests. History and live samples are one transfer, so nothing falls between them.

use std::collections::BTreeSet;
use std::ops::Bound;

use foldhash::HashMap;
use waystation_schema::model::{GapReason, Lane, MAX_SEQ, Piece, SeqRange, SeqSet, StreamId};

use super::MESSAGE_ITEMS;
use super::link::Link;
use crate::{LinkError, Message, Repository, Transfer, TransferRequest};

/// What a piece costs beyond its block.
const PIECE_COST: u64 = 64;

struct Push {
    stream: StreamId,
    /// The numbers still to send.
    wanted: SeqSet,
    /// VOLATILE samples up to here came before the peer did, and are passed over in silence.
    skip_to: u64,
}

impl Push {
    fn is_endless(&self) -> bool {
        self.wanted.contains(MAX_SEQ)
    }
}

type Turn = (StreamId, u32);

#[derive(Default)]
pub(super) struct Pushes {
    open: HashMap<u32, Push>,
    endless: HashMap<StreamId, u32>,
    /// The pushes with something to send: definitions and schemas, then samples.
    ready: [BTreeSet<Turn>; 2],
    /// The writer that had the last turn, as the end of its streams' ids.
    last_turn: Option<StreamId>,
    /// Pushes that the repository could not serve just then.
    stuck: Vec<u32>,
    credit: i64,
}

impl Pushes {
    pub fn len(&self) -> usize {
        self.open.len()
    }

    /// The numbers that the open transfers have yet to send.
    pub fn unsent(&self, repository: &impl Repository) -> u64 {
        let unsent = self.ready.iter().flatten().filter_map(|(stream, handle)| {
            let known = SeqRange::new(1, repository.numbers(stream)?.last);
            Some(self.open.get(handle)?.wanted.within(known).collect::<SeqSet>().count())
        });
        unsent.fold(0, u64::saturating_add)
    }

    pub fn grant(&mut self, bytes: u64) {
        self.credit = self.credit.saturating_add_unsigned(bytes);
    }

    fn queue(&mut self, stream: &StreamId) -> &mut BTreeSet<Turn> {
        &mut self.ready[usize::from(stream.lane == Lane::Data)]
    }

    /// Says that a stream has more. False if the peer is not taking it from here.
    pub fn wake(&mut self, stream: &StreamId) -> bool {
        let Some(&handle) = self.endless.get(stream) else { return false };
        self.queue(stream).insert((stream.clone(), handle));
        true
    }

    pub fn retry_stuck(&mut self) -> bool {
        let stuck = std::mem::take(&mut self.stuck);
        for &handle in &stuck {
            if let Some(stream) = self.open.get(&handle).map(|push| push.stream.clone()) {
                self.queue(&stream).insert((stream, handle));
            }
        }
        !stuck.is_empty()
    }

    fn end(&mut self, handle: u32) -> Option<StreamId> {
        let Push { stream, .. } = self.open.remove(&handle)?;
        self.queue(&stream).remove(&(stream.clone(), handle));
        if self.endless.get(&stream) == Some(&handle) {
            self.endless.remove(&stream);
        }
        Some(stream)
    }

    /// Writers take turns, and each sends its oldest epoch first.
    fn next_turn(&mut self) -> Option<Turn> {
        let [catalog, data] = &self.ready;
        if let Some(turn) = catalog.first() {
            return Some(turn.clone());
        }
        if data.len() == 1 {
            return data.first().cloned();
        }
        let after =
            self.last_turn.take().map_or(Bound::Unbounded, |id| Bound::Excluded((id, u32::MAX)));
        let turn = data.range((after, Bound::Unbounded)).next().or(data.first())?;
        self.last_turn = Some(turn.0.of_writer().end().clone());
        Some(turn.clone())
    }

    pub fn poll<R: Repository>(
        &mut self,
        budget: u64,
        repository: &R,
        out: &mut Vec<Message<R::Outgoing>>,
    ) {
        let mut spent = 0;
        while self.credit > 0 && spent < budget {
            let Some(turn @ (_, handle)) = &self.next_turn() else { break };
            let (stream, handle) = (&turn.0, *handle);
            let last = repository.numbers(stream).map_or(0, |numbers| numbers.last);
            let Some(push) = self.open.get_mut(&handle) else { break };
            let Some(wanted) = push.wanted.within(SeqRange::new(1, last)).next() else {
                if push.is_endless() {
                    self.queue(stream).remove(turn);
                } else {
                    self.end(handle);
                    out.push(Message::Done(handle));
                }
                continue;
            };
            let served = if wanted.first <= push.skip_to {
                let range = SeqRange::new(wanted.first, wanted.last.min(push.skip_to));
                Some((Piece::Gap { range, reason: GapReason::Superseded { depth: None } }, 0))
            } else {
                repository.serve(stream, wanted)
            };
            let Some((piece, bytes)) = served else {
                self.queue(stream).remove(turn);
                self.stuck.push(handle);
                continue;
            };
            push.wanted.remove(piece.range());
            if piece.range().last == last && push.is_endless() {
                self.queue(stream).remove(turn);
            }
            let cost = u32::try_from(bytes + PIECE_COST).unwrap_or(u32::MAX);
            self.credit -= i64::from(cost);
            spent += u64::from(cost);
            out.push(Message::Transfer(Transfer { handle, last, cost, piece }));
        }
    }
}

impl Link {
    pub(super) fn handle_request(
        &mut self,
        request: TransferRequest,
        repository: &impl Repository,
    ) -> Result<(), LinkError> {
        let TransferRequest { handle, stream, from, holes, afresh } = request;
        if !self.permit.lets_out(&stream.topic) {
            return Err(LinkError::violation("it asked for a topic that it may not receive"));
        }
        let first = repository.numbers(&stream).map(|numbers| numbers.first);
        let is_long = holes.len() > MESSAGE_ITEMS;
        let ranges: Vec<_> =
            holes.into_iter().chain(from.map(|from| SeqRange::new(from, MAX_SEQ))).collect();
        if is_long || ranges.iter().any(|range| !range.is_valid() || Some(range.first) < first) {
            return Err(LinkError::violation("it asked for impossible sample numbers"));
        }
        let pushes = &mut self.pushes;
        let baseline = self.baselines.remove(&stream).filter(|_| afresh || from == first);
        let push =
            Push { stream: stream.clone(), wanted: ranges.into(), skip_to: baseline.unwrap_or(0) };
        if pushes.open.contains_key(&handle)
            || (push.is_endless() && pushes.endless.contains_key(&stream))
        {
            return Err(LinkError::violation("it asked twice for one transfer"));
        }
        if push.is_endless() {
            pushes.endless.insert(stream.clone(), handle);
        }
        pushes.open.insert(handle, push);
        pushes.queue(&stream).insert((stream, handle));
        Ok(())
    }

    pub(super) fn handle_cancel(&mut self, handle: u32) {
        if let Some(stream) = self.pushes.end(handle) {
            self.owed.numbers.entry(stream).or_default();
        }
    }
}
