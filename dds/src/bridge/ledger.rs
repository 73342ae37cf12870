//! Which of each DDS writer's samples the store already has.
//!
//! The labels of the stored samples are the only record of that. So it is never ahead of the store or
//! behind it after a crash, and it takes in what other bridges stored as soon as that is relayed here.

use std::collections::HashMap;
use std::ops::RangeInclusive;
use std::time::Duration;

use rangemap::RangeInclusiveSet;
use waystation_node::{Cursor, Event, Sourced};
use waystation_schema::Timestamp;

use super::Core;
use super::label::Label;
use super::topic::Topic;
use crate::Error;
use crate::terms::{Guid, Message};

/// At twice this many writers, it keeps this many of the latest, and those that are alive.
const WRITERS: usize = 4096;
/// Past this many runs of one writer's numbers, the two oldest count as one.
const MAX_RUNS: usize = 64;
/// How long it waits for history that peers are still sending.
const CATCHING_UP: Duration = Duration::from_secs(2);

#[derive(Default)]
pub struct Ledger {
    accounts: HashMap<Guid, Account>,
    /// How far the store has been read.
    cursor: Option<Cursor>,
    clock: u64,
}

#[derive(Default)]
pub struct Account {
    stored: RangeInclusiveSet<u64>,
    latest_time: Option<Timestamp>,
    /// The first number that has come since the writer was last matched.
    pub first_heard: Option<u64>,
    /// Whether the last message that came was new.
    is_ahead: bool,
    touched: u64,
}

impl Account {
    /// Whether a message is new. One with no number is, if it follows a new one or is the latest.
    pub fn admit(&mut self, message: &Message, time: Timestamp) -> bool {
        self.first_heard = self.first_heard.or(message.seq);
        self.is_ahead = match message.seq {
            Some(seq) => !self.stored.contains(&seq),
            None => self.is_ahead || self.latest_time < Some(time),
        };
        self.is_ahead
    }

    pub fn enter(&mut self, covers: RangeInclusive<u64>, time: Timestamp) {
        self.latest_time = self.latest_time.max(Some(time));
        if covers.is_empty() {
            return;
        }
        self.stored.insert(covers);
        if self.stored.len() > MAX_RUNS {
            let starts: Vec<_> = self.stored.iter().take(2).map(|run| *run.start()).collect();
            self.stored.insert(starts[0]..=starts[1]);
        }
    }
}

impl Ledger {
    pub fn account(&mut self, writer: Guid, topic: &Topic) -> &mut Account {
        if self.accounts.len() >= 2 * WRITERS && !self.accounts.contains_key(&writer) {
            let mut ages: Vec<_> = self.accounts.values().map(|account| account.touched).collect();
            let (cut, census) = (ages.len() - WRITERS, topic.census.lock());
            let oldest = *ages.select_nth_unstable(cut).1;
            self.accounts
                .retain(|guid, own| own.touched >= oldest || census.writers.contains_key(guid));
        }
        self.clock += 1;
        let account = self.accounts.entry(writer).or_default();
        account.touched = self.clock;
        account
    }

    /// Reads what has been stored since it last did; the first time, that is the whole topic.
    pub async fn refresh(&mut self, core: &Core, topic: &Topic) -> Result<(), Error> {
        let unread = || core.node.reader(&topic.name).once().wait(CATCHING_UP);
        let mut reader = match self.cursor.take() {
            Some(cursor) => unread().after(cursor).open().await?,
            None => unread().open().await?,
        };
        self.cursor = reader.start();
        while let Some(event) = reader.read().await? {
            self.cursor = Some(event.cursor());
            let (source, time) = match &event {
                Event::Sample(sample) => (sample.source(), sample.source_time),
                Event::Dispose(marker) | Event::Unregister(marker) => {
                    (marker.source(), marker.source_time)
                }
                _ => continue,
            };
            if let Some(label) = Label::read(source) {
                self.account(label.writer, topic).enter(label.covers, time);
            }
        }
        Ok(())
    }
}
