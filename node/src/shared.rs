//! What a participant's handles and tasks share: the engine under its one lock, and the signals
//! that tell each of them when to look at it.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use dashmap::DashMap;
use foldhash::fast::RandomState;
use parking_lot::Mutex;
use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use tokio_util::task::TaskTracker;
use waystation_protocol::LinkId;
use waystation_schema::model::Origin;
use waystation_schema::{Timestamp, TopicName, check_name_length};
use waystation_store::{Chore, Store, StoreError};

use crate::backbone::Hub;
use crate::builder::Settings;
use crate::dcps::Registry;
use crate::durable::Durable;
use crate::engine::{Engine, Now};
use crate::error::{Error, stored};
use crate::link::{Absences, Dial, LinkHandle, Room};
use crate::ports::OpenPort;
use crate::reader::Readers;
use crate::tls::Tls;

/// Picks one of the store's chores.
pub(crate) type Plan = fn(&mut Store, i64) -> Result<Option<Chore>, StoreError>;

pub(crate) struct Shared {
    pub settings: Settings,
    pub origin: Origin,
    pub link_address: Option<SocketAddr>,
    pub started: Instant,
    pub started_at: Timestamp,
    /// `None` once the participant is closed.
    pub engine: Mutex<Option<Engine>>,
    pub durable: Durable,
    pub links: DashMap<LinkId, Arc<LinkHandle>, RandomState>,
    pub absences: Mutex<Absences>,
    pub dials: Mutex<Vec<Arc<Dial>>>,
    pub room: Room,
    /// `None` if links are in the clear.
    pub tls: Option<Arc<Tls>>,
    /// The topics that have readers.
    pub topics: DashMap<TopicName, Arc<Readers>, RandomState>,
    pub registry: Registry,
    /// `None` without a backbone.
    pub hub: Option<Arc<Hub>>,
    /// Its partition's ports, if it is one.
    pub ports: Vec<Arc<OpenPort>>,
    /// Rung when anything happens on a link.
    pub progress: Notify,
    /// Held while one of the store's chores is planned, run and finished.
    pub chores: Mutex<()>,
    pub stop: CancellationToken,
    pub tasks: TaskTracker,
    /// Where the tasks run, whichever thread asks for one.
    pub runtime: tokio::runtime::Handle,
    /// That runtime, if the participant started it.
    pub own_runtime: Mutex<Option<tokio::runtime::Runtime>>,
}

/// The system clock in Unix nanoseconds.
pub(crate) fn wall_clock() -> i64 {
    let nanos = |since: std::time::Duration| i64::try_from(since.as_nanos()).unwrap_or(i64::MAX);
    SystemTime::UNIX_EPOCH.elapsed().map_or_else(|before| -nanos(before.duration()), nanos)
}

impl Shared {
    pub fn now(&self) -> Now {
        Now { wall: wall_clock(), steady: self.started.elapsed() }
    }

    /// Works on the engine, then wakes whoever that concerns.
    pub fn with<R>(&self, work: impl FnOnce(&mut Engine, Now) -> R) -> Result<R, Error> {
        let mut guard = self.engine.lock();
        let engine = guard.as_mut().ok_or_else(Error::closed)?;
        let now = self.now();
        let result = engine.step(now, |engine| work(engine, now));
        let (links, topics) =
            (engine.replicator.take_woken(), engine.holdings.store.take_changed_topics());
        let awaits_sync = engine.awaits_sync();
        self.registry.notice(&mut engine.replicator);
        if let (Some(hub), Some(desk)) = (&self.hub, &mut engine.holdings.desk) {
            hub.notice(desk);
        }
        drop(guard);
        if awaits_sync || !topics.is_empty() {
            self.durable.request(awaits_sync);
        }
        links.iter().filter_map(|id| self.links.get(id)).for_each(|link| link.wake.notify_one());
        topics
            .iter()
            .filter_map(|topic| self.topics.get(topic))
            .for_each(|readers| readers.bell.notify_waiters());
        Ok(result)
    }

    pub fn store<R>(
        &self,
        work: impl FnOnce(&mut Store, i64) -> Result<R, StoreError>,
    ) -> Result<R, Error> {
        self.with(|engine, now| work(&mut engine.holdings.store, now.wall))?.map_err(stored)
    }

    /// Like [`Self::store`]. At the disk cap it first does the chores that may make room, so that
    /// a topic which evicts refuses no writer for being ahead of the housekeeping.
    pub fn store_making_room<R>(
        &self,
        mut work: impl FnMut(&mut Store, i64) -> Result<R, StoreError>,
    ) -> Result<R, Error> {
        let mut may_make_room = true;
        loop {
            match self.with(|engine, now| work(&mut engine.holdings.store, now.wall))? {
                Err(StoreError::DiskFull(..)) if may_make_room => {
                    may_make_room = self.chore(Store::maintain) == Ok(true)
                }
                outcome => return outcome.map_err(stored),
            }
        }
    }

    /// Does the chore that `plan` gives, and says whether there was one. This blocks on the disk.
    pub fn chore(&self, plan: Plan) -> Result<bool, Error> {
        let _turn = self.chores.lock();
        let Some(chore) = self.store(plan)? else { return Ok(false) };
        let done = chore.run();
        self.store(|store, _| store.finish(done)).map(|()| true)
    }

    /// Checks a topic's name. One that a peer with a higher limit has made is good here too.
    pub fn topic_name(&self, name: &str) -> Result<TopicName, Error> {
        let topic = name.parse::<TopicName>();
        let is_known = |topic| self.store(|store, _| Ok(store.has_topic(topic))) == Ok(true);
        if let Err(too_long) = check_name_length(name, self.settings.max_topic_name_bytes)
            && !topic.as_ref().is_ok_and(is_known)
        {
            return Err(too_long.into());
        }
        Ok(topic?)
    }

    /// Waits until `look` gives an answer, trying it again whenever a link has moved.
    pub async fn until<R>(
        &self,
        mut look: impl FnMut(&mut Engine, Now) -> Option<R>,
    ) -> Result<R, Error> {
        loop {
            let moved = self.progress.notified();
            if let Some(answer) = self.with(&mut look)? {
                return Ok(answer);
            }
            self.stop.run_until_cancelled(moved).await.ok_or_else(Error::closed)?;
        }
    }
}
