//! A data writer on source ports. A write goes straight to them, past the outbox and the store.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use waystation_ports::{HEADER_BYTES, Message, MessageKind, Terms, encode_key, max_message_bytes};
use waystation_schema::model::{Reliability, format_duration};
use waystation_store::Kind;

use super::DataWriter;
use super::state::{Change, WriterState};
use crate::dcps::{EntityKey, WriterQos};
use crate::ports::{Claim, Plan};
use crate::shared::wall_clock;
use crate::{Error, ErrorKind, PortInfo};

pub(super) struct Outlet {
    ports: Vec<Claim>,
    key: EntityKey,
    is_reliable: bool,
    max_blocking_time: Duration,
    /// The longest body that the topic's schema allows.
    max_body_bytes: usize,
    /// Taken before the publisher's lock, which is never held while a port is waited at.
    turn: Mutex<Turn>,
}

#[derive(Default)]
struct Turn {
    last_number: u64,
    last_time: i64,
    buffer: Vec<u8>,
}

/// Whether a writer on this port may have these policies.
pub(super) fn check(plan: &Plan, qos: &WriterQos) -> Result<(), Error> {
    let (topic, may_block) = (&plan.topic, plan.blocking == Some(true));
    let is_keyed = !topic.schema.key_fields().is_empty();
    qos.check_on_port(&topic.qos, plan.shape.depth, is_keyed, may_block)?;
    if topic.is_quasi_static { Ok(()) } else { qos.check_as_configured(&plan.writer) }
}

impl Outlet {
    /// Under quasi-static discovery, it announces the writer on each port that has room.
    pub fn new(ports: Vec<Claim>, key: EntityKey, qos: &WriterQos) -> Result<Self, Error> {
        let most = max_message_bytes(&ports[0].plan.topic.schema, false);
        let outlet = Self {
            ports,
            key,
            is_reliable: qos.reliability == Reliability::Reliable,
            max_blocking_time: qos.max_blocking_time,
            max_body_bytes: most.map_or(0, |bytes| bytes - HEADER_BYTES),
            turn: Mutex::default(),
        };
        let mut buffer = Vec::new();
        outlet.announcement(qos.terms()).encode(&mut buffer);
        for open in outlet.ports.iter().filter(|open| open.plan.topic.is_quasi_static) {
            open.port.send(&buffer, Duration::ZERO).map_err(|cause| open.fail(cause))?;
        }
        Ok(outlet)
    }

    pub fn plan(&self) -> &Plan {
        &self.ports[0].plan
    }

    fn announcement(&self, terms: Terms) -> Message<'static> {
        let topic = &self.plan().topic;
        Message {
            kind: MessageKind::Announcement,
            origin: self.key.origin(),
            writer: self.key.number,
            number: 0,
            time: wall_clock(),
            agreement: topic.agreement,
            terms: topic.is_quasi_static.then_some(terms),
            body: &[],
        }
    }

    /// The first port that has at least this many messages, for which its depth is the most.
    fn first_with(&self, messages: u32) -> Result<Option<&Claim>, Error> {
        for open in &self.ports {
            let waiting = open.port.waiting().map_err(|cause| open.fail(cause))?;
            if waiting >= messages.min(open.plan.shape.depth) {
                return Ok(Some(open));
            }
        }
        Ok(None)
    }

    /// Sends to all the ports or, if it is reliable, to none. Gives how many had no room.
    fn send(&self, message: &[u8], patience: Duration) -> Result<usize, Error> {
        if self.is_reliable && self.ports.len() > 1 {
            // Nobody else fills them, so room that is there now will stay.
            let began = Instant::now();
            while self.first_with(u32::MAX)?.is_some() {
                let left = patience.saturating_sub(began.elapsed());
                if left.is_zero() {
                    return Ok(self.ports.len());
                }
                std::thread::sleep(left.min(self.plan().poll_period));
            }
        }
        let mut full = 0;
        for open in &self.ports {
            if open.port.send(message, patience).map_err(|cause| open.fail(cause))? {
                open.messages.fetch_add(1, Relaxed);
            } else {
                open.lost.fetch_add(u64::from(!self.is_reliable), Relaxed);
                full += 1;
            }
        }
        Ok(full)
    }

    fn no_room(&self) -> Error {
        let open = self.first_with(u32::MAX).ok().flatten().unwrap_or(&self.ports[0]);
        let (shape, waited) = (&open.plan.shape, format_duration(self.max_blocking_time));
        let message = format!(
            "queuing port {:?} is full, with {} messages that its reader has yet to take, after \
             {waited} (max_blocking_time); nothing was written",
            shape.name, shape.depth
        );
        Error::new(ErrorKind::OutOfResources, message)
    }

    /// Puts a marker's key where a sample has its payload.
    fn with_body(&self, mut change: Change) -> Result<Change, Error> {
        if change.kind != Kind::Sample {
            let topic = &self.plan().topic;
            let key = encode_key(&change.instance, topic.schema.key_fields().len());
            change.payload = key.filter(|it| it.len() <= self.max_body_bytes).ok_or_else(|| {
                let message =
                    format!("the key of topic {:?} cannot have this instance's values", topic.name);
                Error::new(ErrorKind::InvalidSample, message)
            })?;
        }
        Ok(change)
    }
}

impl WriterState {
    /// The terms to send a change under, or `None` if a BEST_EFFORT writer is to drop it.
    fn permit(&mut self, change: &Change) -> Result<Option<Terms>, Error> {
        if self.seat.shared.stop.is_cancelled() {
            return Err(Error::closed());
        } else if change.kind == Kind::Sample && !self.window.admits_instance(&change.instance) {
            return super::outbox::excuse(self, super::outbox::too_many_instances(), 1)
                .map(|()| None);
        }
        Ok(Some(self.qos.terms()))
    }
}

impl DataWriter {
    /// Its ports, with their locators; none if it writes to links.
    pub fn ports(&self) -> Vec<PortInfo> {
        self.0.outlet.iter().flat_map(|outlet| &outlet.ports).map(|open| open.info()).collect()
    }

    pub(super) fn send(&self, outlet: &Outlet, change: Change) -> Result<(), Error> {
        let is_done =
            self.try_send(outlet, &outlet.with_body(change)?, outlet.max_blocking_time)?;
        is_done.then_some(()).ok_or_else(|| outlet.no_room())
    }

    pub(super) async fn send_async(&self, outlet: &Outlet, change: Change) -> Result<(), Error> {
        let began = Instant::now();
        while !self.try_send(outlet, &change, Duration::ZERO)? {
            let left = outlet.max_blocking_time.saturating_sub(began.elapsed());
            if left.is_zero() {
                return Err(outlet.no_room());
            }
            self.pause(left.min(outlet.plan().poll_period)).await?;
        }
        Ok(())
    }

    /// Waits until the queuing ports of a reliable writer are empty.
    pub(super) async fn drained(&self, outlet: &Outlet) -> Result<(), Error> {
        while outlet.is_reliable && outlet.first_with(1)?.is_some() {
            self.pause(outlet.plan().poll_period).await?;
        }
        Ok(())
    }

    async fn pause(&self, period: Duration) -> Result<(), Error> {
        let shared = self.0.publisher.participant.shared();
        let sleep = {
            let _runtime = shared.runtime.enter();
            tokio::time::sleep(period)
        };
        shared.stop.run_until_cancelled(sleep).await.ok_or_else(Error::closed)
    }

    /// False if a reliable writer found no room.
    fn try_send(
        &self,
        outlet: &Outlet,
        change: &Change,
        patience: Duration,
    ) -> Result<bool, Error> {
        let (turn, patience) = if outlet.max_blocking_time.is_zero() {
            (Some(outlet.turn.lock()), Duration::ZERO)
        } else {
            // Another thread may be waiting for room.
            let began = Instant::now();
            (outlet.turn.try_lock_for(patience), patience.saturating_sub(began.elapsed()))
        };
        let Some(mut turn) = turn else { return Ok(false) };
        let Some(terms) = self.with(|writer, _| writer.permit(change))? else { return Ok(true) };
        let head = outlet.announcement(terms);
        // The clock may step back, which under BY_SOURCE_TIMESTAMP would undo the order.
        turn.last_time = head.time.max(turn.last_time.saturating_add(1));
        let kind = match change.kind {
            Kind::Sample => MessageKind::Sample,
            Kind::Dispose => MessageKind::Dispose,
            Kind::Unregister => MessageKind::Unregister,
        };
        let (number, time) = (turn.last_number + 1, change.time.unwrap_or(turn.last_time));
        Message { kind, number, time, body: &change.payload, ..head }.encode(&mut turn.buffer);
        let sent = outlet.send(&turn.buffer, patience);
        if outlet.is_reliable && sent == Ok(outlet.ports.len()) {
            return Ok(false);
        }
        // Even after a failure, some port may have this number.
        turn.last_number = number;
        let is_dropped = sent? > 0;
        self.with(|writer, now| writer.note_sent(change, is_dropped, now));
        Ok(true)
    }
}
