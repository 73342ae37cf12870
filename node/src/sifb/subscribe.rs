//! The SUBSCRIBE block.

use std::fmt;
use std::sync::Arc;
use std::task::Waker;

use parking_lot::Mutex;
use waystation_schema::model::{Durability, Reliability};
use waystation_schema::{Projection, Record, Value};

use super::output::Told;
use super::{Channel, Output, Status};
use crate::{
    Condition, DataReader, DataSample, Error, GuardCondition, Life, Listener, Participant, Select,
};

/// SUBSCRIBE: it gives an IND for each event that is sent on its channel while it is open.
pub struct Subscribe {
    node: Participant,
    channel: Channel,
    /// Shared with its conditions and listeners, which outlast any one reader.
    open: Arc<Mutex<Option<Open>>>,
    /// Never holds. It wakes them at an INIT.
    bell: GuardCondition,
}

struct Open {
    reader: DataReader,
    news: Condition,
    channel: Channel,
    projection: Projection,
    /// Whether a sample that finds the cache full is gone for good.
    drops_rejected: bool,
    told: Told,
    /// Whether the last IND was of a status, so that a short deadline cannot keep events out.
    has_just_told: bool,
    /// An IND that a condition has found, and that has not been given yet.
    ready: Option<Output>,
    has_failed: bool,
}

impl Subscribe {
    /// A block that is closed until its INIT.
    pub fn new(node: &Participant, channel: Channel) -> Self {
        Self { node: node.clone(), channel, open: Arc::default(), bell: GuardCondition::default() }
    }

    /// INIT, which gives INITO. With QI it opens the block, unless that is open. Without, it closes
    /// the block, and drops the events that have not been given.
    ///
    /// # Panics
    ///
    /// If it is called from a task. Use [`init_async`](Self::init_async) there.
    pub fn init(&mut self, qi: bool) -> Output {
        self.node.clone().block_on(self.init_async(qi))
    }

    /// Like [`init`](Self::init), for a task.
    pub async fn init_async(&mut self, qi: bool) -> Output {
        if !qi {
            self.open.lock().take();
            return Output::negative(Status::Terminated, "");
        }
        let is_open = self.open.lock().as_ref().is_some_and(|open| !open.has_failed);
        if !is_open {
            match self.open_reader().await {
                Ok(reader) => *self.open.lock() = Some(Open::new(reader, self.channel.clone())),
                Err(refusal) => return refusal,
            }
            self.bell.set(false);
        }
        Output::positive(Vec::new())
    }

    async fn open_reader(&self) -> Result<DataReader, Output> {
        let (instance, timing) = (self.channel.prepare(&self.node).await?, self.channel.timing);
        let builder = self.node.data_reader(&self.channel.topic).only(instance).qos(move |qos| {
            qos.durability = Durability::Volatile;
            if let Some(timing) = timing {
                qos.deadline = timing.deadline.or(qos.deadline);
                qos.latency_budget = timing.latency_budget;
            }
        });
        builder.open().await.map_err(|error| Output::of(&error, Status::NoSocket))
    }

    /// The next IND, if one is due. With QO it is an event, and without, STATUS says what is wrong.
    pub fn ind(&self) -> Option<Output> {
        self.open.lock().as_mut()?.next()
    }

    /// Holds while an IND is due. It can be made, and attached, before INIT.
    pub fn condition(&self) -> Condition {
        let (open, bell) = (self.open.clone(), self.bell.condition());
        Condition::new(move |waker| {
            bell.check(waker) || open.lock().as_mut().is_some_and(|open| open.is_due(waker))
        })
    }

    /// Calls a function with each IND, on a thread of its own. It can be set before INIT.
    pub fn listen(&self, mut ind: impl FnMut(Output) + Send + 'static) -> Result<Listener, Error> {
        let open = self.open.clone();
        Listener::start(self.condition(), move || {
            // The function may use the block, so the lock is let go first.
            let next = open.lock().as_mut().and_then(Open::next);
            next.into_iter().for_each(&mut ind);
            true
        })
    }
}

impl Drop for Subscribe {
    fn drop(&mut self) {
        self.open.lock().take();
    }
}

impl fmt::Debug for Subscribe {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Subscribe").field("topic", &self.channel.topic).finish_non_exhaustive()
    }
}

impl Open {
    fn new(reader: DataReader, channel: Channel) -> Self {
        Self {
            news: reader.status_condition(&[]),
            drops_rejected: reader.qos().reliability == Reliability::BestEffort,
            projection: Projection::new(&channel.schema),
            reader,
            channel,
            told: Told::default(),
            has_just_told: false,
            ready: None,
            has_failed: false,
        }
    }

    fn is_due(&mut self, waker: &Waker) -> bool {
        loop {
            self.ready = self.next();
            if self.ready.is_some() || self.has_failed || !self.news.check(waker) {
                return self.ready.is_some();
            }
        }
    }

    fn next(&mut self) -> Option<Output> {
        if self.ready.is_some() || self.has_failed {
            return self.ready.take();
        }
        let overdue = std::mem::take(&mut self.has_just_told).then(|| self.event()).flatten();
        overdue.or_else(|| self.status()).or_else(|| self.event())
    }

    fn status(&mut self) -> Option<Output> {
        let mut status = self.reader.status();
        if self.drops_rejected {
            status.lost_total = status.lost_total.saturating_add(status.rejected_total);
        }
        self.told.next(&status).inspect(|_| self.has_just_told = true)
    }

    fn event(&mut self) -> Option<Output> {
        loop {
            let sample = match self.reader.take(&Select::all().at_most(1)) {
                Ok(mut taken) => taken.pop()?,
                Err(error) => {
                    self.has_failed = true;
                    return Some(Output::of(&error, Status::RecvFailed));
                }
            };
            match sample {
                DataSample { data: Some(data), schema, .. } => {
                    let is_own = schema.is_some_and(|it| *it.schema() == self.channel.schema);
                    return Some(
                        match if is_own { Ok(data) } else { self.projection.apply(data) } {
                            Ok(data) => Output::positive(self.in_order(data)),
                            Err(cause) => Output::negative(Status::DataTypeError, cause),
                        },
                    );
                }
                DataSample { instance_state: Life::NoWriters, instance, .. } => {
                    let is_keyed = !self.channel.schema.key_fields().is_empty();
                    let detail = if is_keyed { format!("tID {instance}") } else { String::new() };
                    return Some(Output::negative(Status::NoPublisher, detail));
                }
                // A dispose is no event.
                _ => {}
            }
        }
    }

    fn in_order(&self, mut data: Record) -> Vec<Value> {
        self.channel.variables().map(|name| data.remove(name).unwrap_or(Value::Null)).collect()
    }
}
