//! Data writers. A write is encoded, then let in by its writer's `window`, then queued in its
//! publisher's `outbox`, which stores it at once or when the latency budget or coherent set ends.
//! One on `ports` is sent at once instead.

mod builder;
mod lease;
mod outbox;
mod ports;
mod publisher;
mod state;
mod window;

use std::fmt;
use std::sync::Arc;
use std::task::Waker;
use std::time::Duration;

use serde::Serialize;
use tokio_util::sync::DropGuard;
use waystation_schema::model::format_duration;
use waystation_schema::{InstanceKey, Record, Timestamp, TopicName, to_record};
use waystation_store::Kind;

use super::wait::{block, until};
use super::{Condition, EntityKey, EntityStatus, Listener, Status, WriterQos};
use crate::batch::{check_sizes, source_nanos};
use crate::writer::fit;
use crate::{Error, ErrorKind, Writer};
pub use builder::DataWriterBuilder;
pub(super) use outbox::Outbox;
use ports::Outlet;
pub use publisher::{CoherentSet, Publisher};
use state::{Change, WriterState};
pub(super) use window::awaits_acks;

/// Writes to one topic under its own QoS. Its calls return once the sample is on its way, and
/// [`acknowledged`](Self::acknowledged) waits for the disk and for readers.
///
/// Clones are handles to the same writer. When the last is dropped, its readers see that its
/// instances have lost this writer. It disposes nothing.
#[derive(Clone)]
pub struct DataWriter(Arc<Handle>);

struct Handle {
    publisher: Publisher,
    plain: Writer,
    key: EntityKey,
    max_blocking_time: Duration,
    outlet: Option<Outlet>,
    _task: DropGuard,
}

impl Drop for Handle {
    fn drop(&mut self) {
        self.publisher.outbox.remove(self.key.number);
    }
}

impl DataWriter {
    fn outbox(&self) -> &Arc<Outbox> {
        &self.0.publisher.outbox
    }

    fn with<R>(&self, work: impl FnOnce(&mut WriterState, Duration) -> R) -> R {
        self.outbox().with_writer(self.0.key.number, work).expect("a handle keeps its writer")
    }

    /// Its name in `DCPSPublication` and in its samples.
    pub fn key(&self) -> EntityKey {
        self.0.key
    }

    /// The topic.
    pub fn topic(&self) -> &TopicName {
        self.0.plain.topic()
    }

    /// Its policies.
    pub fn qos(&self) -> WriterQos {
        self.with(|writer, _| writer.qos.clone())
    }

    /// Changes the policies that are not fixed. Matches are judged anew.
    pub fn change_qos(&self, change: impl FnOnce(&mut WriterQos)) -> Result<(), Error> {
        let mut qos = self.qos();
        change(&mut qos);
        self.0.outlet.iter().try_for_each(|outlet| ports::check(outlet.plan(), &qos))?;
        self.outbox().set_writer_qos(self.0.key.number, qos)
    }

    /// Writes a sample. At one of its RESOURCE_LIMITS a reliable writer blocks the thread for up to
    /// `max_blocking_time`, and then fails as [`ErrorKind::OutOfResources`].
    pub fn write(&self, record: &Record) -> Result<(), Error> {
        self.submit(self.encode(record, None)?)
    }

    /// Like [`write`](Self::write), with the sample's own source time.
    pub fn write_at(&self, record: &Record, source_time: Timestamp) -> Result<(), Error> {
        self.submit(self.encode(record, Some(source_nanos(source_time)?))?)
    }

    /// Like [`write`](Self::write), from any serde type that has named fields.
    pub fn write_struct<T: Serialize + ?Sized>(&self, data: &T) -> Result<(), Error> {
        self.write(&to_record(data)?)
    }

    /// Like [`write`](Self::write), but it waits for room without blocking the thread.
    pub async fn write_async(&self, record: &Record) -> Result<(), Error> {
        let change = self.encode(record, None)?;
        if let Some(outlet) = &self.0.outlet {
            return self.send_async(outlet, change).await;
        }
        let mut change = Some(change);
        let offered = until(|waker| self.offer(&mut change, waker));
        let limited = {
            let _runtime = self.0.publisher.participant.shared().runtime.enter();
            tokio::time::timeout(self.0.max_blocking_time, offered)
        };
        limited.await.unwrap_or_else(|_| Err(self.no_room()))
    }

    /// The instance of a record, which need hold only the key fields.
    pub fn instance_key(&self, record: &Record) -> Result<InstanceKey, Error> {
        self.0.plain.instance_key(record)
    }

    /// Ends an instance.
    pub fn dispose(&self, instance: &InstanceKey) -> Result<(), Error> {
        self.submit(Change::marker(Kind::Dispose, instance))
    }

    /// Says that it will write no more to an instance. That gives up its ownership and its deadline.
    pub fn unregister(&self, instance: &InstanceKey) -> Result<(), Error> {
        self.submit(Change::marker(Kind::Unregister, instance))
    }

    /// Shows that it is alive, as a write does.
    pub fn assert_liveliness(&self) {
        self.with(|writer, now| writer.assert(now, true));
    }

    /// Sends what the latency budget holds back. If samples that were held back could not be
    /// stored, this or the next write says so.
    pub fn flush(&self) -> Result<(), Error> {
        self.outbox().flush();
        self.with(|writer, _| writer.failure.take().map_or(Ok(()), Err))
    }

    /// Flushes, and waits until all that it has written is on disk, where its topic and participant
    /// have one, and in the cache of each matched reliable reader. Give it a time-out.
    pub async fn acknowledged(&self) -> Result<(), Error> {
        if let Some(outlet) = &self.0.outlet {
            return self.drained(outlet).await;
        }
        self.flush()?;
        let (ticket, seq) = self.with(|writer, _| (writer.ticket, writer.last_seq));
        self.0.publisher.participant.shared().durable.reach(ticket).await?;
        let is_acknowledged = |writer: &mut WriterState, waker: &Waker| {
            let holds = writer.acknowledged() >= seq;
            writer
                .board
                .is_over(holds, waker)
                .then(|| holds.then_some(()).ok_or_else(Error::closed))
        };
        until(|waker| self.with(|writer, _| is_acknowledged(writer, waker))).await
    }

    /// How it stands. This clears [`EntityStatus::changed`].
    pub fn status(&self) -> EntityStatus {
        self.with(|writer, _| writer.board.take())
    }

    /// Holds while one of these, or with none given any status, has changed.
    pub fn status_condition(&self, of: &[Status]) -> Condition {
        let (this, of) = (self.clone(), of.to_vec());
        Condition::new(move |waker| {
            this.with(|writer, _| writer.board.is_over(writer.board.has_any(&of), waker))
        })
    }

    /// Holds while it is matched with at least this many readers.
    pub fn matched_condition(&self, readers: u64) -> Condition {
        let this = self.clone();
        Condition::new(move |waker| {
            this.with(|writer, _| {
                writer.board.is_over(writer.board.status.matched >= readers, waker)
            })
        })
    }

    /// Calls a function with its status whenever that has changed.
    pub fn listen(
        &self,
        listener: impl FnMut(&Self, &EntityStatus) + Send + 'static,
    ) -> Result<Listener, Error> {
        let news = |this: &Self| this.with(|it, _| (it.board.take(), it.board.is_closed));
        Listener::of_status(self.clone(), self.status_condition(&[]), news, listener)
    }

    fn encode(&self, record: &Record, time: Option<i64>) -> Result<Change, Error> {
        let (schema, is_fixed) = self.0.plain.schema_for(std::slice::from_ref(record))?;
        let (instance, payload) = fit(&schema, is_fixed, record, |record| {
            let (instance, mut payload) = (schema.instance_key(record)?, Vec::with_capacity(256));
            schema.encode(record, &mut payload)?;
            Ok((instance, payload))
        })?;
        check_sizes(
            payload.len(),
            self.0.publisher.participant.max_sample_bytes(),
            instance.as_str(),
        )?;
        Ok(Change { kind: Kind::Sample, instance, time, schema: Some(schema), payload, index: 0 })
    }

    fn submit(&self, change: Change) -> Result<(), Error> {
        if let Some(outlet) = &self.0.outlet {
            return self.send(outlet, change);
        }
        let mut change = Some(change);
        block(self.0.max_blocking_time, |waker| self.offer(&mut change, waker))
            .unwrap_or_else(|| Err(self.no_room()))
    }

    /// `None` while there is no room.
    fn offer(&self, change: &mut Option<Change>, waker: &Waker) -> Option<Result<(), Error>> {
        self.outbox().offer(self.0.key.number, change, waker).transpose()
    }

    fn no_room(&self) -> Error {
        let message = format!(
            "after {} (max_blocking_time), readers of topic {:?} have yet to acknowledge as many \
             samples as the writer's resource_limits allow; nothing was written",
            format_duration(self.0.max_blocking_time),
            self.topic(),
        );
        Error::new(ErrorKind::OutOfResources, message)
    }
}

impl fmt::Debug for DataWriter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DataWriter").field("topic", self.topic()).finish_non_exhaustive()
    }
}
