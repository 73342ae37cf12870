//! The one way that anything changes: records are logged together, then applied.

use bytes::Bytes;
use waystation_schema::model::{Change, GapReason, Lane, Origin, SeqRange, StreamId};
use waystation_schema::{Epoch, TopicName};

use crate::block::{Block, MAX_SPAN};
use crate::history::{Attached, History, Ledger, LedgerAt, Placed};
use crate::log::{Arrival, Location, Record};
use crate::{Store, StoreError, Ticket};

pub(crate) enum Attachment {
    None,
    Block(Block),
    Ledger(Vec<u8>),
    Stubs(Vec<u8>),
}

impl Attachment {
    pub fn bytes(&self) -> &[u8] {
        match self {
            Self::None => &[],
            Self::Block(block) => block.bytes(),
            Self::Ledger(bytes) | Self::Stubs(bytes) => bytes,
        }
    }
}

/// Records that recovery finds all of, or none.
pub(crate) type Commit = Vec<(Record, Attachment)>;

/// Gives positions to what arrives for one stream in one commit.
pub(crate) struct Appender {
    /// Its position is the last one given out.
    arrival: Arrival,
    run: Epoch,
    /// The stream's last number before the commit. Anything up to it fills a hole.
    pub last: u64,
}

impl Appender {
    fn arrive(&mut self, skip: u64, range: SeqRange) -> Arrival {
        self.arrival.position += 1 + skip;
        let backfill = self.arrival.backfill || range.first <= self.last;
        Arrival { backfill, ..self.arrival.clone() }
    }

    /// Superseded numbers around the block take positions too, so that the blocks of a stream
    /// stay in line and compaction can merge them.
    pub fn block(
        &mut self,
        range: SeqRange,
        depth: Option<u32>,
        block: Block,
    ) -> (Record, Attachment) {
        let (seqs, most) = (block.range(), u64::from(MAX_SPAN));
        let arrival = self.arrive((seqs.first - range.first).min(most), range);
        self.arrival.position += seqs.last - seqs.first;
        (Record::Block { arrival, run: self.run, range, depth }, Attachment::Block(block))
    }

    pub fn gap(&mut self, range: SeqRange, reason: GapReason) -> (Record, Attachment) {
        (
            Record::Gap { arrival: self.arrive(0, range), run: self.run, range, reason },
            Attachment::None,
        )
    }
}

impl History {
    /// The record that puts `block` where `placed` is, or where `placed` starts.
    pub(crate) fn moved(&self, placed: &Placed, block: Block) -> (Record, Attachment) {
        (
            Record::Moved { arrival: self.arrival(placed, block.range().first) },
            Attachment::Block(block),
        )
    }

    /// How the row `seq` of a block arrived.
    pub(crate) fn arrival(&self, placed: &Placed, seq: u64) -> Arrival {
        let stream = self.stream_of(placed);
        Arrival {
            stream: stream.id.clone(),
            stream_first: stream.numbers.first,
            position: placed.position_of(seq),
            stored_at: placed.stored_at,
            backfill: placed.backfill,
        }
    }

    pub(crate) fn encode_ledger(&mut self) -> Result<Vec<u8>, StoreError> {
        self.ledger.streams.iter_mut().for_each(|stream| _ = stream.held.optimize());
        crate::encode(&self.ledger)
    }
}

/// Another's block is copied, so that it does not keep a link's whole buffer alive.
fn in_memory(record: &Record, block: &Block, own: Origin) -> Location {
    Location::Memory(match record {
        Record::Block { arrival, .. } if arrival.stream.origin == own => block.bytes().clone(),
        _ => Bytes::copy_from_slice(block.bytes()),
    })
}

impl Store {
    pub(crate) fn appender(&self, stream: &StreamId, first: u64, now: i64) -> Appender {
        let history = self.home(stream);
        let epochs = history.and_then(|h| h.streams.range(stream.of_writer()).next_back());
        let arrival = Arrival {
            stream: stream.clone(),
            stream_first: first,
            position: history.map_or(0, |history| history.ledger.end),
            stored_at: now,
            backfill: epochs.is_some_and(|(newest, _)| newest > stream),
        };
        let last = self.numbers(stream).map_or(first - 1, |numbers| numbers.last);
        Appender { arrival, run: self.origin.epoch, last }
    }

    pub(crate) fn is_logged(&self, topic: &TopicName) -> bool {
        self.histories.get(topic).map_or(self.log.is_some(), |history| history.logged)
    }

    /// Commits and applies. The records are durable once the log is synced up to the ticket.
    pub(crate) fn commit(&mut self, commit: Commit) -> Result<Ticket, StoreError> {
        let logged = self.which_are_logged(&commit);
        let part = |on_disk: bool| {
            let entries = commit.iter().zip(&logged);
            entries.filter_map(move |(entry, &logged)| (logged == on_disk).then_some(entry))
        };
        self.check_memory(part(false))?;
        self.check_disk(part(true))?;
        let outcome = self.log_and_apply(&commit, &logged);
        if logged.contains(&true) {
            self.fullness.note_write(&outcome);
        }
        outcome
    }

    /// For a commit that leads to less on disk. No cap refuses it, and it may use the reserve.
    pub(crate) fn commit_to_free_space(&mut self, commit: Commit) -> Result<Ticket, StoreError> {
        let logged = self.which_are_logged(&commit);
        match self.log_and_apply(&commit, &logged) {
            Err(error) if self.spend_reserve(&error) => self.log_and_apply(&commit, &logged),
            outcome => outcome,
        }
    }

    fn which_are_logged(&self, commit: &Commit) -> Vec<bool> {
        commit.iter().map(|(record, _)| self.is_logged(record.home())).collect()
    }

    fn log_and_apply(&mut self, commit: &Commit, logged: &[bool]) -> Result<Ticket, StoreError> {
        let entries = || commit.iter().zip(logged.iter().copied());
        let frames = entries()
            .filter(|&(_, logged)| logged)
            .map(|((record, with), _)| (record, with.bytes()));
        let (mut locations, mut ticket) = (Vec::new().into_iter(), Ticket::default());
        if let Some(log) = self.log.as_mut().filter(|_| logged.contains(&true)) {
            let owed = self.unlogged.iter().map(|record| (record, &[][..]));
            locations = log
                .append(&owed.chain(frames).collect::<Vec<_>>())?
                .split_off(self.unlogged.len())
                .into_iter();
            ticket = Ticket(log.end);
            self.unlogged.clear();
        }
        for ((record, attachment), logged) in entries() {
            let location = logged.then(|| locations.next()).flatten();
            self.apply(record, attachment, location, ticket);
        }
        Ok(ticket)
    }

    /// For a record that start-up would come to by itself, and that no reader need wait for.
    /// It takes effect even if the log refuses it for now.
    pub(crate) fn commit_anyway(&mut self, record: Record) {
        if self.is_logged(record.home()) {
            let is_outdated = |earlier: &Record| match (earlier, &record) {
                (Record::Lapse { topic: a, .. }, Record::Lapse { topic: b, .. }) => a == b,
                (Record::Note { shard: a, .. }, Record::Note { shard: b, .. }) => a == b,
                _ => false,
            };
            self.unlogged.retain(|earlier| !is_outdated(earlier));
            self.unlogged.push(record.clone());
            let frames: Vec<_> = self.unlogged.iter().map(|record| (record, &[][..])).collect();
            if self
                .log
                .as_mut()
                .filter(|_| !self.fullness.is_tight())
                .is_some_and(|log| log.append(&frames).is_ok())
            {
                self.unlogged.clear();
            }
        }
        self.apply(&record, &Attachment::None, None, Ticket::default());
    }

    fn apply(&mut self, record: &Record, with: &Attachment, at: Option<Location>, ticket: Ticket) {
        let (topic, logged) = (record.home(), self.log.is_some());
        let new = || History::new(Ledger::default(), logged);
        let history = self.histories.entry(topic.clone()).or_insert_with(new);
        let (generation, bytes) = (history.generation, history.table.bytes);
        if let (Attachment::Ledger(_), Some(Location::Log(at, bytes))) = (with, &at) {
            let (segment, version) = (at.segment, history.version);
            history.ledger_at = Some(LedgerAt { segment, bytes: *bytes, version });
            return;
        }
        if let (Attachment::Stubs(stubs), Some(at)) = (with, &at) {
            return history.shed(stubs, at);
        }
        if let Record::Copied { .. } | Record::Note { .. } = record {
            // Nothing changes for a reader, and nobody waits for a sync.
            history.apply(record, None, &self.files);
            return;
        }
        if at.is_some()
            && !matches!(
                record,
                Record::Moved { .. } | Record::Bookmark { .. } | Record::Recalled { .. }
            )
            && history.ticket() != ticket
        {
            let synced = self.log.as_ref().map(|log| log.syncer.synced()).unwrap_or_default();
            while history.unsynced.pop_front_if(|(ticket, _)| *ticket <= synced).is_some() {}
            history.unsynced.push_back((ticket, history.ledger.end));
        }
        let attached: Attached = match with {
            Attachment::Block(block) => {
                Some((block, at.unwrap_or_else(|| in_memory(record, block, self.origin))))
            }
            _ => None,
        };
        self.changes.streams.extend(history.apply(record, attached, &self.files));
        self.note(topic, generation, bytes);
        match (record, with) {
            (Record::Block { arrival, .. }, Attachment::Block(block))
                if arrival.stream.lane != Lane::Data =>
            {
                if let Some(stream) =
                    self.histories.get(topic).and_then(|h| h.stream(&arrival.stream))
                {
                    self.catalog.learn(stream, block);
                }
                self.offer_orphans(&arrival.stream.topic);
                // The index holds the spare copy.
                self.checkpoints.lacks_spares = true;
                self.reconcile(&arrival.stream.topic);
            }
            (Record::Gap { arrival, .. }, _) if arrival.stream.lane != Lane::Data => {
                self.reconcile(&arrival.stream.topic);
            }
            _ => {}
        }
    }

    /// Takes note of what changed in a history that had this generation and size before.
    pub(crate) fn note(&mut self, topic: &TopicName, generation: u64, bytes: u64) {
        let Some(history) = self.histories.get_mut(topic) else { return };
        let departures = std::mem::take(&mut history.departures);
        if !crate::is_built_in(topic) {
            self.counters.departures.absorb(departures);
        }
        if !history.logged {
            self.memory_bytes = (self.memory_bytes + history.table.bytes).saturating_sub(bytes);
        }
        if history.generation != generation {
            let holed = history.ledger.streams.iter().filter(|stream| stream.has_holes());
            self.changes.streams.extend(holed.map(|stream| Change {
                stream: stream.id.clone(),
                before: stream.numbers,
                refilled: false,
                lost: true,
            }));
        }
        self.changes.topics.insert(topic.clone());
    }
}
