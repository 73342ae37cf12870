//! What both blocks are given: an event, its topic, and its latency requirement.

use std::time::Duration;

use waystation_schema::model::{Durability, TopicDefinition};
use waystation_schema::{BlockEvent, DateOrder, InstanceKey, Record, Schema, Value};

use super::{Output, Status};
use crate::{Error, Participant};

/// An event's latency requirement, as QoS.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Timing {
    /// `i32::MAX` less the latency in microseconds, and at least 1.
    pub transport_priority: i32,
    /// The longest time between two events. With none, the topic's stands.
    pub deadline: Option<Duration>,
    /// How long an event may be held back to go with others: at first, half of the latency.
    pub latency_budget: Duration,
}

impl Timing {
    /// For an event that may come at any time, and must then arrive within `latency`.
    pub fn sporadic(latency: Duration) -> Self {
        let micros = i32::try_from(latency.as_micros()).unwrap_or(i32::MAX);
        Self {
            transport_priority: (i32::MAX - micros).max(1),
            deadline: None,
            latency_budget: latency / 2,
        }
    }

    /// For an event that also comes at least once in each `period`.
    pub fn periodic(latency: Duration, period: Duration) -> Self {
        Self { deadline: Some(period), ..Self::sporadic(latency) }
    }

    /// Sets the budget. With zero, each event is sent at once.
    #[must_use]
    pub fn with_budget(self, latency_budget: Duration) -> Self {
        Self { latency_budget, ..self }
    }
}

/// A block's ID input: the event that it carries, and where. Give both ends the same one.
#[derive(Debug, Clone)]
#[must_use]
pub struct Channel {
    pub(super) topic: String,
    pub(super) schema: Schema,
    pub(super) timing: Option<Timing>,
    tid: Option<Value>,
}

impl Channel {
    /// For this event, on the topic of its name and with that topic's QoS.
    pub fn new(event: &BlockEvent) -> Self {
        Self { topic: event.name.clone(), schema: event.schema.clone(), timing: None, tid: None }
    }

    /// Uses another topic.
    pub fn topic(self, topic: impl Into<String>) -> Self {
        Self { topic: topic.into(), ..self }
    }

    /// Sets the priority, deadline and budget.
    pub fn timing(self, timing: Timing) -> Self {
        Self { timing: Some(timing), ..self }
    }

    /// Carries only the events with this `tID`, which is then no part of their data.
    pub fn tid(self, tid: impl Into<Value>) -> Self {
        Self { tid: Some(tid.into()), ..self }
    }

    /// The `tID` field and its value, if the channel has one.
    pub(super) fn own_tid(&self) -> Option<(&str, &Value)> {
        self.schema.key_fields().first().map(String::as_str).zip(self.tid.as_ref())
    }

    /// The names of SD_1, SD_2 and so on, which are also those of RD_1, RD_2.
    pub(super) fn variables(&self) -> impl Iterator<Item = &str> {
        let tid = self.own_tid().map(|(name, _)| name);
        self.schema.fields().names().filter(move |name| Some(*name) != tid)
    }

    /// What both blocks do first at INIT. It gives the instance that the `tID` names.
    pub(super) async fn prepare(&self, node: &Participant) -> Result<Option<InstanceKey>, Output> {
        let instance = self.instance().map_err(|why| Output::negative(Status::InvalidId, why))?;
        self.suggest_volatile(node).await.map_err(|e| Output::of(&e, Status::NoSocket))?;
        Ok(instance)
    }

    fn instance(&self) -> Result<Option<InstanceKey>, String> {
        let Some(tid) = &self.tid else { return Ok(None) };
        let typed = self.own_tid().and_then(|(name, _)| Some((name, self.schema.type_at(name)?)));
        let (name, ty) = typed.ok_or("the event has no tID; FunctionBlock::with_tid adds one")?;
        let key = ty
            .conform(tid.clone(), DateOrder::default())
            .and_then(|tid| self.schema.instance_key(&Record::new().with(name, tid)));
        key.map(Some).map_err(|cause| format!("{name}: {cause}"))
    }

    /// A control event is of no use later, so a topic that nobody has made keeps none.
    async fn suggest_volatile(&self, node: &Participant) -> Result<(), Error> {
        node.has_catalog(node.writer(&self.topic)?.topic()).await?;
        let volatile = TopicDefinition::default().with_durability(Durability::Volatile);
        node.suggest_topic(&self.topic, volatile).await
    }
}

#[test]
fn a_shorter_latency_is_a_higher_priority_and_none_is_below_one() {
    let micros = Duration::from_micros;
    for (latency, priority) in [
        (Duration::ZERO, i32::MAX),
        (micros(200), i32::MAX - 200),
        (micros(i32::MAX as u64 - 2), 2),
        (micros(i32::MAX as u64), 1),
        (micros((1 << 32) + 200), 1),
        (Duration::MAX, 1),
    ] {
        assert_eq!(Timing::sporadic(latency).transport_priority, priority, "{latency:?}");
    }
}
