//! Data readers. A `pump` follows the topic. Each row that the reader's `sources` match waits, if
//! it must, in `kept` (a writer's own durability limits) and at the `gate` (PRESENTATION, and room),
//! and then goes into the `cache`. A reader on `ports` has an `inlet` in place of the pump.

mod builder;
mod cache;
mod gate;
mod inbox;
mod inlet;
mod instance;
mod kept;
mod ports;
mod pump;
mod sample;
mod sources;
mod state;

use std::fmt;
use std::sync::Arc;
use std::task::Poll;
use std::time::Duration;

use futures_util::Stream;
use tokio_util::sync::DropGuard;
use waystation_schema::TopicName;

use super::{Condition, EntityKey, EntityStatus, Listener, ReaderQos, Status};
use crate::Error;
pub use builder::{DataReaderBuilder, Subscriber};
pub(crate) use ports::Haul;
pub use sample::{DataSample, Life, SampleState, Select, ViewState};
use state::ReaderState;

/// Keeps a cache of one topic's samples, under its own QoS. None of its calls blocks, and none
/// needs a runtime: poll it, wait for a [`Condition`], [`listen`](Self::listen), or use its
/// [`stream`](Self::stream). Clones are handles to the same reader.
#[derive(Clone)]
pub struct DataReader(Arc<Handle>);

struct Handle {
    subscriber: Subscriber,
    topic: TopicName,
    key: EntityKey,
    _task: DropGuard,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.subscriber.inbox.remove(self.key.number);
    }
}

impl DataReader {
    fn with<R>(&self, work: impl FnOnce(&mut ReaderState, Duration) -> R) -> R {
        let worked = self.0.subscriber.inbox.with_reader(self.0.key.number, work);
        worked.expect("a handle keeps its reader")
    }

    fn condition(&self, holds: impl Fn(&ReaderState) -> bool + Send + Sync + 'static) -> Condition {
        let this = self.clone();
        Condition::new(move |waker| {
            this.with(|reader, _| reader.board.is_over(holds(reader), waker))
        })
    }

    /// Its name in `DCPSSubscription`.
    pub fn key(&self) -> EntityKey {
        self.0.key
    }

    /// The topic.
    pub fn topic(&self) -> &TopicName {
        &self.0.topic
    }

    /// Its policies.
    pub fn qos(&self) -> ReaderQos {
        self.with(|reader, _| reader.qos.clone())
    }

    /// Changes the policies that are not fixed. Matches are judged anew.
    pub fn change_qos(&self, change: impl FnOnce(&mut ReaderQos)) -> Result<(), Error> {
        let mut qos = self.qos();
        change(&mut qos);
        self.with(|reader, now| {
            reader.qos.check_change(&qos).and(qos.check())?;
            if let Some(inlet) = &mut reader.inlet {
                qos.check_on_port(reader.qos.history.depth().unwrap_or_default())?;
                inlet.is_judged = false;
            }
            reader.qos = qos;
            reader.adopt(now);
            Ok::<_, Error>(())
        })?;
        // This judges its writers now, before they can change in turn.
        self.with(|_, _| Ok(()))
    }

    /// The selected samples, oldest first. They stay in the cache, marked as read. It fails once
    /// the participant has closed and there are none, or if the topic cannot be read.
    pub fn read(&self, select: &Select) -> Result<Vec<DataSample>, Error> {
        self.access(select, false)
    }

    /// Like [`read`](Self::read), but they leave the cache.
    pub fn take(&self, select: &Select) -> Result<Vec<DataSample>, Error> {
        self.access(select, true)
    }

    fn access(&self, select: &Select, takes: bool) -> Result<Vec<DataSample>, Error> {
        let picked = self.with(|reader, _| reader.access(select, takes))?;
        let count = picked.len();
        let samples: Vec<_> = picked.into_iter().filter_map(sample::Picked::decode).collect();
        if samples.len() < count && takes {
            self.with(|reader, _| reader.board.lose((count - samples.len()) as u64));
        }
        Ok(samples)
    }

    /// Takes each sample as it comes, on any executor. It ends when the participant closes.
    pub fn stream(&self) -> impl Stream<Item = DataSample> + Send + Unpin + use<> {
        let (this, one) = (self.clone(), Select::all().at_most(1));
        futures_util::stream::poll_fn(move |cx| {
            loop {
                match this.take(&one).map(|mut taken| taken.pop()) {
                    Ok(Some(sample)) => return Poll::Ready(Some(sample)),
                    Err(_) => return Poll::Ready(None),
                    Ok(None)
                        if this.with(|it, _| it.board.is_over(it.cache.has(&one), cx.waker())) => {}
                    Ok(None) => return Poll::Pending,
                }
            }
        })
    }

    /// How it stands. This clears [`EntityStatus::changed`].
    pub fn status(&self) -> EntityStatus {
        self.with(|reader, _| reader.board.take())
    }

    /// Holds while the cache has such a sample.
    pub fn read_condition(&self, select: Select) -> Condition {
        self.condition(move |reader| reader.cache.has(&select))
    }

    /// Holds while one of these, or with none given any status, has changed.
    pub fn status_condition(&self, of: &[Status]) -> Condition {
        let of = of.to_vec();
        self.condition(move |reader| reader.board.has_any(&of))
    }

    /// Holds while it is matched with at least this many writers.
    pub fn matched_condition(&self, writers: u64) -> Condition {
        self.condition(move |reader| reader.board.status.matched >= writers)
    }

    /// Holds once the history that there was when it was opened has been through its cache. If that
    /// has no room for all of it, some must be taken first.
    pub fn history_condition(&self) -> Condition {
        self.condition(ReaderState::has_history)
    }

    /// Calls a function with its status whenever that has changed, as when samples have come.
    pub fn listen(
        &self,
        listener: impl FnMut(&Self, &EntityStatus) + Send + 'static,
    ) -> Result<Listener, Error> {
        let news = |this: &Self| this.with(|it, _| (it.board.take(), it.board.is_closed));
        Listener::of_status(self.clone(), self.status_condition(&[]), news, listener)
    }
}

impl fmt::Debug for DataReader {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DataReader").field("topic", self.topic()).finish_non_exhaustive()
    }
}

/// What only the HTTP API asks of a [`DataReader`].
pub trait DataReaderExt {
    /// Holds while a sample waits for room in its cache.
    fn full_condition(&self) -> Condition;
}

impl DataReaderExt for DataReader {
    fn full_condition(&self) -> Condition {
        self.condition(|reader| reader.gate.fronts().any(|waiting| waiting.rejection.is_some()))
    }
}
