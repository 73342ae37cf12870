//! Reading a topic.

mod builder;
mod polling;
mod view;

use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use parking_lot::Mutex;
use tokio::sync::Notify;
use waystation_schema::{Record, TopicName, ValueError};
use waystation_store::{Entry, Reading, Store, StoreError, Ticket};

use crate::dcps::Roll;
use crate::error::stored;
use crate::participant::Demand;
use crate::{CatchUp, Cursor, Error, Event, backbone};
pub use builder::ReaderBuilder;
use polling::Polling;
use view::View;
pub(crate) use view::decode;

/// Reads one topic, in the order in which this node got it. Nothing is queued for it, so a slow
/// reader slows nobody else.
pub struct Reader<T = Record> {
    demand: Demand,
    reading: Reading,
    /// Takes the place of `reading` in a built-in topic that is not stored.
    roll: Option<Roll>,
    view: View,
    convert: fn(Record) -> Result<T, ValueError>,
    /// If it follows the topic, how it waits.
    follows: Option<Polling>,
    catch_up: Option<CatchUp>,
    /// What the log must be synced to before the plan is loaded.
    ticket: Ticket,
    loaded: std::vec::IntoIter<Entry>,
    readers: Arc<Readers>,
    /// How far it has got, for the participant to see.
    position: Arc<AtomicU64>,
}

/// The open readers of one topic.
#[derive(Default)]
pub(crate) struct Readers {
    /// Rung when the topic changes.
    pub bell: Notify,
    positions: Mutex<Vec<Arc<AtomicU64>>>,
}

impl Readers {
    /// The place in the topic that all of them have passed.
    pub fn passed(&self) -> u64 {
        self.positions.lock().iter().map(|position| position.load(Relaxed)).min().unwrap_or(0)
    }
}

impl<T> Reader<T> {
    fn new(
        demand: Demand,
        (reading, roll): (Reading, Option<Roll>),
        view: View,
        convert: fn(Record) -> Result<T, ValueError>,
        follows: Option<Polling>,
        catch_up: Option<CatchUp>,
    ) -> Self {
        let readers =
            demand.participant.shared().topics.entry(reading.topic().clone()).or_default().clone();
        let position = Arc::<AtomicU64>::default();
        readers.positions.lock().push(position.clone());
        let (ticket, loaded) = Default::default();
        Self {
            demand,
            reading,
            roll,
            view,
            convert,
            follows,
            catch_up,
            ticket,
            loaded,
            readers,
            position,
        }
    }

    /// The topic.
    pub fn topic(&self) -> &TopicName {
        self.reading.topic()
    }

    /// The cursor after which it began, unless that was the very beginning. A reader that is
    /// opened [`after`](ReaderBuilder::after) it misses nothing that this one would have given.
    pub fn start(&self) -> Option<Cursor> {
        self.reading.start()
    }

    /// The cursor to read [`before`](ReaderBuilder::before) for the history that this reader
    /// passed over at its start, if there may be any. It holds even if a filter left no event.
    pub fn earlier(&self) -> Option<Cursor> {
        self.reading.earlier()
    }

    /// How the wait for peers ended when it was opened, if it waited.
    pub fn catch_up(&self) -> Option<CatchUp> {
        self.catch_up
    }

    /// The next event, waiting for one if need be. It gives `None` only at the end of a
    /// [`once`](ReaderBuilder::once) reader.
    ///
    /// A sample that does not fit the type or shape that was asked for is an error, after which
    /// reading can go on. Dropping the future loses nothing.
    pub async fn read(&mut self) -> Result<Option<Event<T>>, Error> {
        loop {
            if let Some(event) = self.read_ready()? {
                return Ok(Some(event));
            }
            if !self.load().await? {
                return Ok(None);
            }
        }
    }

    /// The next event if it is already at hand. `None` does not mean that the node has no more:
    /// use this after [`read`](Self::read) to take events in batches.
    pub fn read_ready(&mut self) -> Result<Option<Event<T>>, Error> {
        for entry in self.loaded.by_ref() {
            let event = self.view.event(
                entry,
                self.demand.participant.shared(),
                self.reading.topic(),
                self.convert,
            )?;
            if event.is_some() {
                return Ok(event);
            }
        }
        Ok(None)
    }

    /// False at the end.
    async fn load(&mut self) -> Result<bool, Error> {
        if let Some(roll) = &mut self.roll {
            let has_more = self.follows.is_some() || !roll.has_begun();
            if has_more {
                self.loaded = roll.next(&self.demand.participant).await?.into_iter();
            }
            return Ok(has_more);
        }
        let (shared, reading) = (self.demand.participant.shared(), &mut self.reading);
        if reading.has_planned() {
            tokio::task::yield_now().await;
        } else {
            // It looks again once it is woken, so that its caller is not handed nothing first.
            let mut is_woken = false;
            let (ticket, written) = loop {
                let rung = self.readers.bell.notified();
                let (planned, written) = shared
                    .store(|store, now| Ok((store.plan(reading, now), store.written_count())))?;
                let planned = match planned {
                    Err(StoreError::Unsettled(remotes)) => {
                        return Box::pin(backbone::recall(shared, &remotes)).await.map(|()| true);
                    }
                    planned => planned.map_err(stored)?,
                };
                let polling = match (planned, &mut self.follows) {
                    (Some(ticket), _) => break (ticket, written),
                    (None, Some(polling)) if !is_woken => polling,
                    (None, follows) => return Ok(follows.is_some()),
                };
                let rung = shared.stop.run_until_cancelled(polling.wait(rung, written));
                rung.await.ok_or_else(Error::closed)?;
                is_woken = true;
            };
            self.follows.iter_mut().for_each(|polling| polling.note_delivery(written));
            self.ticket = ticket;
            self.position.store(reading.position(), Relaxed);
            tokio::task::consume_budget().await;
        }
        shared.durable.reach(self.ticket).await?;
        let mut entries = match reading.load() {
            Err(StoreError::Shed(_)) => {
                return Box::pin(backbone::supply(shared, reading)).await.map(|()| true);
            }
            loaded => loaded.map_err(stored)?,
        };
        if reading.needs_review() {
            shared.with(|engine, _| engine.holdings.store.review(reading, &mut entries))?;
        }
        self.loaded = entries.into_iter();
        Ok(true)
    }
}

/// A data reader follows its topic with one of these, and decodes for itself.
impl Reader {
    pub(crate) fn raw(demand: Demand, reading: Reading) -> Self {
        let roll = Roll::of(reading.topic(), None);
        // The application's thread needs the core more than this task does.
        let mut polling = Polling::default();
        polling.fixed = Some(std::time::Duration::ZERO);
        Self::new(demand, (reading, roll), View::default(), Ok, Some(polling), None)
    }

    /// The next entries. There may be none, as when a change to the topic gave it nothing.
    /// Dropping the future loses nothing.
    pub(crate) async fn entries(&mut self) -> Result<Vec<Entry>, Error> {
        self.load().await?;
        Ok(std::mem::take(&mut self.loaded).collect())
    }

    pub(crate) fn is_drained(&self, store: &Store) -> bool {
        store.is_drained(&self.reading)
    }

    pub(crate) fn has_read_history(&self) -> bool {
        self.roll.as_ref().map_or(self.reading.has_read_history(), Roll::has_begun)
    }
}

impl<T> Drop for Reader<T> {
    fn drop(&mut self) {
        std::mem::take(&mut self.readers)
            .positions
            .lock()
            .retain(|other| !Arc::ptr_eq(other, &self.position));
        let topics = &self.demand.participant.shared().topics;
        topics.remove_if(self.reading.topic(), |_, readers| Arc::strong_count(readers) == 1);
    }
}

impl<T> fmt::Debug for Reader<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Reader").field("topic", self.topic()).finish_non_exhaustive()
    }
}
