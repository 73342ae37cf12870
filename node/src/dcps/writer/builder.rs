//! Opening a data writer.

use std::fmt;
use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use waystation_protocol::EntityKind;
use waystation_schema::Schema;
use waystation_schema::model::LivelinessKind;

use super::ports::{self, Outlet};
use super::state::WriterState;
use super::{DataWriter, Handle, Outbox, Publisher};
use crate::dcps::WriterQos;
use crate::dcps::matching::Verdict;
use crate::dcps::registry::Seat;
use crate::shared::Shared;
use crate::{Error, ErrorKind, Writer};

type Adjustment = Box<dyn FnOnce(&mut WriterQos) + Send>;

/// The settings of a [`DataWriter`]. With none, it has its topic's QoS and infers its schema.
#[must_use]
pub struct DataWriterBuilder {
    publisher: Publisher,
    topic: String,
    key: Option<Vec<String>>,
    schema: Option<Schema>,
    ports: Option<Vec<String>>,
    adjustments: Vec<Adjustment>,
}

impl DataWriterBuilder {
    pub(super) fn new(publisher: Publisher, topic: &str) -> Self {
        Self {
            publisher,
            topic: topic.to_owned(),
            key: None,
            schema: None,
            ports: None,
            adjustments: Vec::new(),
        }
    }

    /// Sets the key fields, if it is given no schema.
    pub fn key(self, fields: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { key: Some(fields.into_iter().map(Into::into).collect()), ..self }
    }

    /// Registers this schema, and writes with it.
    pub fn schema(self, schema: Schema) -> Self {
        Self { schema: Some(schema), ..self }
    }

    /// Changes the policies that it has from its topic.
    pub fn qos(mut self, adjust: impl FnOnce(&mut WriterQos) + Send + 'static) -> Self {
        self.adjustments.push(Box::new(adjust));
        self
    }

    /// Writes to these source ports of the participant's partition, in place of links. It then has
    /// the schema and starts from the policies that the configuration gives them, and opens at once.
    pub fn ports(self, names: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { ports: Some(names.into_iter().map(Into::into).collect()), ..self }
    }

    /// Opens the writer, once peers that can be reached have said how the topic is defined.
    pub async fn open(mut self) -> Result<DataWriter, Error> {
        if let Some(names) = self.ports.take() {
            return self.open_on_ports(&names);
        }
        let Self { publisher, topic, key, schema, adjustments, .. } = self;
        let participant = &publisher.participant;
        let mut plain = participant.writer(&topic)?;
        participant.has_catalog(plain.topic()).await?;
        let of_topic = participant.topic_definition(&topic)?.qos;
        let mut qos = WriterQos::of_topic(&of_topic);
        adjustments.into_iter().for_each(|adjust| adjust(&mut qos));
        qos.check(&of_topic)?;
        if let Some(schema) = schema {
            plain
                .register_schema(
                    key.as_ref().map_or(Ok(schema.clone()), |key| schema.with_key(key))?,
                )
                .await?;
        } else if let Some(key) = key {
            plain = plain.with_key(key);
        }
        let seat = Seat::new(participant, plain.topic().clone(), EntityKind::Publication)?;
        DataWriter::start(publisher, plain, WriterState::new(seat, qos, of_topic), None)
    }

    fn open_on_ports(self, names: &[String]) -> Result<DataWriter, Error> {
        let Self { publisher, topic, key, schema, adjustments, .. } = self;
        let (participant, shared) = (&publisher.participant, publisher.participant.shared());
        let claims = crate::ports::claim(shared, &shared.topic_name(&topic)?, names, true)?;
        let (topic, mut qos) = (claims[0].plan.topic.clone(), claims[0].plan.writer.clone());
        adjustments.into_iter().for_each(|adjust| adjust(&mut qos));
        publisher.qos().check_on_port().and(ports::check(&claims[0].plan, &qos))?;
        let schema = schema.unwrap_or_else(|| topic.schema.clone());
        if key.map_or(Ok(schema.clone()), |key| schema.with_key(key))? != topic.schema {
            let message = "on ports a writer's schema and key are those of the configuration";
            return Err(Error::new(ErrorKind::InvalidSchema, message));
        }
        let seat = Seat::unlisted(participant, topic.name.clone(), EntityKind::Publication)?;
        let readers = claims.iter().flat_map(|claim| &claim.plan.readers);
        let readers = readers.map(|reader| (reader.clone(), Verdict::Apart)).collect();
        let outlet = Outlet::new(claims, seat.key(), &qos)?;
        let plain = Writer::new(participant.clone(), topic.name.clone())
            .with_unregistered(topic.schema.clone());
        let mut state = WriterState::new(seat, qos, topic.qos.clone());
        state.port_readers = readers;
        DataWriter::start(publisher, plain, state, Some(outlet))
    }
}

impl DataWriter {
    fn start(
        publisher: Publisher,
        plain: Writer,
        state: WriterState,
        outlet: Option<Outlet>,
    ) -> Result<Self, Error> {
        let (shared, key, max_blocking_time) =
            (publisher.participant.shared(), state.seat.key(), state.qos.max_blocking_time);
        publisher.outbox.add(state)?;
        let stop = shared.stop.child_token();
        let task = tend(shared.clone(), publisher.outbox.clone(), key.number, stop.clone());
        shared.tasks.spawn_on(task, &shared.runtime);
        let handle =
            Handle { publisher, plain, key, max_blocking_time, outlet, _task: stop.drop_guard() };
        Ok(Self(Arc::new(handle)))
    }
}

/// Keeps a writer's matches, deadlines and lease up to date while the application leaves it alone.
async fn tend(shared: Arc<Shared>, outbox: Arc<Outbox>, number: u32, stop: CancellationToken) {
    let signals = outbox.with_writer(number, |writer, _| {
        let shares_life = writer.qos.liveliness.kind == LivelinessKind::ManualByParticipant;
        (writer.seat.signal.clone(), writer.alarm.bell.clone(), shares_life)
    });
    let Some((signal, alarm, shares_life)) = signals else { return };
    loop {
        let (changed, asserted) = (signal.bell.notified(), shared.registry.asserted.notified());
        let sleep = |writer: &mut WriterState, now| writer.alarm.set(writer.next_due(), now);
        let Some(sleep) = outbox.with_writer(number, sleep) else { break };
        tokio::select! {
            () = changed => {}
            () = asserted, if shares_life => {}
            () = alarm.notified() => {}
            () = tokio::time::sleep(sleep) => {}
            () = stop.cancelled() => break,
        }
    }
    outbox.with_writer(number, |writer, _| writer.board.close());
}

impl fmt::Debug for DataWriterBuilder {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("DataWriterBuilder").field("topic", &self.topic).finish_non_exhaustive()
    }
}
