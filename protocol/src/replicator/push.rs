//! Answering requests. History and live samples are one transfer, so nothing falls between them.

use foldhash::HashMap;
use waystation_schema::model::{
    GapReason, Lane, MAX_SEQ, Piece, SeqRange, SeqSet, StreamId, superseded,
};

use super::link::Link;
use super::turns::Turns;
use super::{MESSAGE_ITEMS, Replicator};
use crate::{Delivery, LinkError, Message, PART_BYTES, Repository, Transfer, TransferRequest};

/// What a piece costs beyond its block.
const PIECE_COST: u64 = 64;
/// What urgent streams may send while less urgent ones have used up the credit.
const OVERDRAFT_BYTES: u64 = 1 << 20;
/// The largest piece of the link's highest priority that overtakes a transfer. One of a middling
/// priority may be no larger than a part, since nothing can overtake it in turn.
const OVERTAKING_BYTES: u64 = 256 << 10;

struct Push {
    stream: StreamId,
    /// The numbers still to send.
    wanted: SeqSet,
    /// VOLATILE samples up to here came before the peer did, and are passed over in silence.
    skip_to: u64,
    delivery: Delivery,
    /// Where the stream's backlog is dropped, its last number at the last two ticks.
    ticks: [u64; 2],
}

impl Push {
    fn is_endless(&self) -> bool {
        self.wanted.contains(MAX_SEQ)
    }

    /// What is passed over at the start of `wanted`.
    fn gap<B>(&self, wanted: SeqRange) -> Option<Piece<B>> {
        let skips = [(self.skip_to, superseded(None)), (self.ticks[0], GapReason::Evicted)];
        let (last, reason) = skips.into_iter().find(|(last, _)| wanted.first <= *last)?;
        Some(Piece::Gap { range: SeqRange::new(wanted.first, wanted.last.min(last)), reason })
    }
}

#[derive(Default)]
pub(super) struct Pushes {
    open: HashMap<u32, Push>,
    endless: HashMap<StreamId, u32>,
    ready: Turns,
    /// Pushes that the repository could not serve just then.
    stuck: Vec<u32>,
    credit: i64,
    overdrawn: u64,
    /// The node's grading that the priorities follow; 0 if some have none yet.
    grading: u64,
    /// The lowest and the highest of them.
    priorities: (i32, i32),
    /// The priority and the writer of the last transfer which overtook no other.
    last_sent: Option<(i32, StreamId)>,
}

impl Pushes {
    pub fn len(&self) -> usize {
        self.open.len()
    }

    /// The numbers that the open transfers have yet to send.
    pub fn unsent(&self, repository: &impl Repository) -> u64 {
        let unsent = self.ready.iter().filter_map(|(stream, handle)| {
            let known = SeqRange::new(1, repository.numbers(stream)?.last);
            Some(self.open.get(handle)?.wanted.within(known).collect::<SeqSet>().count())
        });
        unsent.fold(0, u64::saturating_add)
    }

    pub fn grant(&mut self, bytes: u64) {
        self.credit = self.credit.saturating_add_unsigned(bytes);
        self.overdrawn = self.overdrawn.saturating_sub(bytes);
    }

    fn make_ready(&mut self, handle: u32) {
        if let Some(push) = self.open.get(&handle) {
            self.ready.insert(push.delivery.priority, (push.stream.clone(), handle));
        }
    }

    /// Says that a stream has more. False if the peer is not taking it from here.
    pub fn wake(&mut self, stream: &StreamId) -> bool {
        self.endless.get(stream).copied().inspect(|&handle| self.make_ready(handle)).is_some()
    }

    pub fn retry_stuck(&mut self) -> bool {
        let stuck = std::mem::take(&mut self.stuck);
        stuck.iter().for_each(|&handle| self.make_ready(handle));
        !stuck.is_empty()
    }

    /// Gives up the BEST_EFFORT samples that have waited for a whole tick.
    pub fn age(&mut self, repository: &impl Repository) {
        for (stream, handle) in self.ready.iter().filter(|(stream, _)| stream.lane == Lane::Data) {
            if let Some(push) = self.open.get_mut(handle).filter(|push| push.delivery.drops_backlog)
            {
                push.ticks = [push.ticks[1], repository.numbers(stream).map_or(0, |it| it.last)];
            }
        }
    }

    pub fn grade(&mut self, grading: u64, delivery: impl Fn(&StreamId) -> Delivery) {
        if std::mem::replace(&mut self.grading, grading) == grading {
            return;
        }
        self.priorities = (i32::MAX, i32::MIN);
        for (&handle, push) in &mut self.open {
            let (before, turn) = (push.delivery.priority, (push.stream.clone(), handle));
            push.delivery = delivery(&push.stream);
            let (priority, (lowest, highest)) = (push.delivery.priority, self.priorities);
            self.priorities = (lowest.min(priority), highest.max(priority));
            if priority != before && self.ready.remove(before, &turn) {
                self.ready.insert(priority, turn);
            }
        }
        self.ready.drop_empty_levels();
    }

    fn end(&mut self, handle: u32) -> Option<StreamId> {
        let Push { stream, delivery, .. } = self.open.remove(&handle)?;
        self.ready.remove(delivery.priority, &(stream.clone(), handle));
        if self.endless.get(&stream) == Some(&handle) {
            self.endless.remove(&stream);
        }
        Some(stream)
    }

    /// With `overtakes`, only what may go before the rest of the last transfer.
    pub fn poll<R: Repository>(
        &mut self,
        budget: u64,
        overtakes: bool,
        repository: &R,
        out: &mut Vec<Message<R::Outgoing>>,
    ) {
        let mut spent = 0;
        while spent < budget && (self.credit > 0 || self.overdrawn < OVERDRAFT_BYTES) {
            let overtaken = self.last_sent.as_ref().filter(|_| overtakes);
            let floor = overtaken
                .map(|(priority, _)| *priority)
                .max((self.credit <= 0).then_some(self.priorities.0));
            let Some(turn @ (_, handle)) = &self.ready.next(floor) else { break };
            let (stream, handle) = (&turn.0, *handle);
            // A writer whose priority has just risen must not overtake itself.
            if overtaken.is_some_and(|(_, sent)| sent.of_writer().contains(stream)) {
                break;
            }
            let last = repository.numbers(stream).map_or(0, |numbers| numbers.last);
            let Some(push) = self.open.get_mut(&handle) else { break };
            let priority = push.delivery.priority;
            let Some(wanted) = push.wanted.within(SeqRange::new(1, last)).next() else {
                if push.is_endless() {
                    self.ready.remove(priority, turn);
                } else {
                    self.end(handle);
                    out.push(Message::Done(handle));
                }
                continue;
            };
            let served = push.gap(wanted).map(|gap| (gap, 0));
            let Some((piece, bytes)) = served.or_else(|| repository.serve(stream, wanted)) else {
                self.ready.remove(priority, turn);
                self.stuck.push(handle);
                continue;
            };
            let is_highest = priority == self.priorities.1;
            if !overtakes {
                self.last_sent = (self.grading > 0).then(|| (priority, stream.clone()));
            } else if bytes > if is_highest { OVERTAKING_BYTES } else { PART_BYTES as u64 } {
                break;
            }
            push.wanted.remove(piece.range());
            if piece.range().last == last && push.is_endless() {
                self.ready.remove(priority, turn);
            }
            let cost = u32::try_from(bytes + PIECE_COST).unwrap_or(u32::MAX);
            self.overdrawn += if self.credit <= 0 { cost.into() } else { 0 };
            self.credit -= i64::from(cost);
            spent += u64::from(cost);
            out.push(Message::Transfer(Transfer { handle, last, cost, piece }));
        }
    }
}

impl Replicator {
    /// Says that the repository may now be able to serve what it could not.
    pub fn retry_stuck(&mut self) {
        let stuck =
            self.links.iter_mut().filter_map(|(&id, it)| it.pushes.retry_stuck().then_some(id));
        self.woken.extend(stuck);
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
        let (wanted, skip_to) = (ranges.into(), baseline.unwrap_or(0));
        let (delivery, ticks) = Default::default();
        let push = Push { stream: stream.clone(), wanted, skip_to, delivery, ticks };
        if pushes.open.contains_key(&handle)
            || (push.is_endless() && pushes.endless.contains_key(&stream))
        {
            return Err(LinkError::violation("it asked twice for one transfer"));
        }
        if push.is_endless() {
            pushes.endless.insert(stream, handle);
        }
        pushes.open.insert(handle, push);
        pushes.make_ready(handle);
        pushes.grading = 0;
        Ok(())
    }

    pub(super) fn handle_cancel(&mut self, handle: u32) {
        if let Some(stream) = self.pushes.end(handle) {
            self.owed.numbers.entry(stream).or_default();
        }
    }
}
