//! Opening a data reader on ports, and watching them for whoever waits.
//!
//! A program that only polls has no thread at work for it. While something waits for the reader,
//! or the time at which a message comes matters, threads look at the ports: one that polls them
//! all, or in a partition that may block one that sleeps at each.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::thread;
use std::time::Duration;

use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use waystation_protocol::EntityKind;
use waystation_schema::model::{Ownership, Reliability};

use super::inbox::Inbox;
use super::inlet::Inlet;
use super::state::ReaderState;
use super::{DataReader, DataSample, Handle, Select, Subscriber};
use crate::dcps::registry::Seat;
use crate::dcps::wait::spawn;
use crate::dcps::{Condition, GroupQos, ReaderQos};
use crate::ports::{Claim, OpenPort};
use crate::{Error, Participant, PortInfo};

/// All that a relay's reader had at one moment.
pub(crate) struct Haul {
    pub rows: Vec<DataSample>,
    /// How far each port may be released, once those are stored.
    pub positions: Vec<(Arc<OpenPort>, u64)>,
    /// False if the cache had no room for all that was in the ports.
    pub is_whole: bool,
}

impl ReaderState {
    fn is_watched(&self) -> bool {
        let is_timed = self.qos.deadline.is_some() || self.qos.ownership == Ownership::Exclusive;
        self.board.is_awaited() || self.board.is_closed || is_timed
    }

    /// Sets its idle threads to work, if they are needed.
    pub(super) fn rouse(&mut self) {
        if self.inlet.as_ref().is_some_and(|inlet| !inlet.idle.is_empty()) && self.is_watched() {
            self.inlet.iter_mut().flat_map(|it| it.idle.drain(..)).for_each(|it| it.unpark());
        }
    }
}

impl DataReader {
    /// There must be at least one port.
    pub(super) fn on_ports(
        subscriber: Subscriber,
        claims: Vec<Claim>,
        qos: ReaderQos,
        is_relay: bool,
    ) -> Result<Self, Error> {
        subscriber.qos().check_on_port()?;
        let (plan, shared) = (claims[0].plan.clone(), subscriber.participant.shared().clone());
        let ports: Vec<_> = claims.iter().map(|claim| Arc::clone(claim)).collect();
        let topic = plan.topic.name.clone();
        let seat =
            Seat::unlisted(&subscriber.participant, topic.clone(), EntityKind::Subscription)?;
        let (key, stop, inbox) = (seat.key(), shared.stop.child_token(), subscriber.inbox.clone());
        let keeps_unread = qos.reliability == Reliability::Reliable && !plan.shape.is_sampling();
        let mut state = ReaderState::new(seat, qos, BTreeMap::new());
        (state.has_read_history, state.cache.keeps_unread) = (true, keeps_unread);
        state.inlet = Some(Box::new(Inlet::new(claims, is_relay)));
        let timers = keep_time(inbox.clone(), key.number, state.alarm.bell.clone(), stop.clone());
        inbox.add(state);
        shared.tasks.spawn_on(timers, &shared.runtime);
        let reader = Self(Arc::new(Handle { subscriber, topic, key, _task: stop.drop_guard() }));
        let posts = match plan.blocking.unwrap_or(is_relay && ports[0].port.is_in_shared_memory()) {
            true => ports.into_iter().map(Some).collect(),
            false => vec![None],
        };
        for post in posts {
            let (inbox, period) = (inbox.clone(), plan.poll_period);
            let watcher =
                spawn("waystation-port", move || watch(&inbox, key.number, post, period))?;
            reader.with(|it, _| it.inlet.as_mut().map(|it| it.idle.push(watcher.thread().clone())));
        }
        Ok(reader)
    }

    /// Its ports, with their locators; none if it reads from links.
    pub fn ports(&self) -> Vec<PortInfo> {
        let ports = self.with(|reader, _| {
            reader.inlet.iter().flat_map(|inlet| inlet.ports()).cloned().collect::<Vec<_>>()
        });
        let mut ports: Vec<_> = ports.iter().map(|open| open.info()).collect();
        ports.sort_by_key(|port| port.locator.channel);
        ports
    }

    /// A reader whose messages stay in their ports until they are released.
    pub(crate) fn relaying(
        participant: &Participant,
        claims: Vec<Claim>,
        qos: ReaderQos,
    ) -> Result<Self, Error> {
        Self::on_ports(participant.subscriber(GroupQos::default())?, claims, qos, true)
    }

    pub(crate) fn haul(&self) -> Haul {
        let (picked, positions, is_whole) = self.with(|reader, _| {
            let picked = reader.access(&Select::all(), true).unwrap_or_default();
            let stalled = reader.inlet.as_ref().map(|it| it.stalled(reader)).unwrap_or_default();
            let position = |open: &Arc<OpenPort>| {
                let is_stalled = stalled.iter().any(|it| Arc::ptr_eq(it, open));
                (open.clone(), open.port.position().wrapping_sub(is_stalled.into()))
            };
            let positions = reader.inlet.iter().flat_map(|it| it.ports()).map(position).collect();
            reader.inlet.iter_mut().for_each(|inlet| inlet.has_news = false);
            (picked, positions, stalled.is_empty())
        });
        Haul {
            rows: picked.into_iter().filter_map(|it| it.decode()).collect(),
            positions,
            is_whole,
        }
    }

    /// Holds while there is anything to store or to release.
    pub(crate) fn haul_condition(&self) -> Condition {
        self.condition(|reader| {
            reader.cache.has(&Select::all()) || reader.inlet.as_ref().is_some_and(|it| it.has_news)
        })
    }
}

/// Sleeps at the port that is its `post`, or without one polls them all. It starts idle.
fn watch(inbox: &Inbox, number: u32, post: Option<Arc<OpenPort>>, period: Duration) {
    thread::park();
    loop {
        let seen = post.as_ref().map(|open| (open, open.port.news()));
        let is_watched = inbox.with_reader(number, |reader, _| {
            let is_watched = reader.is_watched();
            if let Some(inlet) = reader.inlet.as_mut().filter(|_| !is_watched) {
                let this = thread::current();
                inlet.idle.retain(|idle| idle.id() != this.id());
                inlet.idle.push(this);
            }
            (!reader.board.is_closed).then_some(is_watched)
        });
        match is_watched.flatten() {
            None => return,
            Some(false) => thread::park(),
            Some(true) if seen.is_some_and(|(open, seen)| open.port.await_news(seen)) => {}
            Some(true) => thread::park_timeout(period),
        }
    }
}

/// Runs the reader's timers, and closes it with its participant.
async fn keep_time(inbox: Arc<Inbox>, number: u32, alarm: Arc<Notify>, stop: CancellationToken) {
    let (_closing, mut sleep) = (Closing(&inbox, number), Duration::MAX);
    while stop.run_until_cancelled(tokio::time::timeout(sleep, alarm.notified())).await.is_some() {
        let Some((until_due, _)) = inbox.rest(number) else { return };
        sleep = until_due;
    }
}

/// Ends the reader's waits and threads, also if its runtime is shut down under it.
struct Closing<'a>(&'a Inbox, u32);

impl Drop for Closing<'_> {
    fn drop(&mut self) {
        self.0.with_reader(self.1, |reader, _| reader.board.close());
    }
}
