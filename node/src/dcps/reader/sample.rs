//! What a data reader gives, and how to choose it.

use std::io::Write;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use waystation_schema::{InstanceKey, Record, SchemaRecord, Timestamp};
use waystation_store::{Kind, later};

use crate::dcps::label::LINK_BYTES;
use crate::dcps::{EntityKey, Label};
use crate::event::{write_row, write_schema};
use crate::reader::decode;

/// What a row costs in memory beyond its payload.
const ROW_BYTES: usize = 256;

/// Whether the application has seen a sample.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum SampleState {
    /// It has not.
    NotRead,
    /// An earlier [`read`](crate::DataReader::read) gave it.
    Read,
}

/// Whether the application has seen an instance.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum ViewState {
    /// Not since the instance last came alive.
    New,
    /// It has.
    NotNew,
}

/// DDS's instance state: how an instance stands for one reader.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Life {
    /// Some writer of it is alive.
    Alive,
    /// A writer has ended it.
    Disposed,
    /// Its writers have unregistered it, lapsed or gone.
    NoWriters,
}

/// Which samples to read or take.
#[derive(Debug, Clone, Default)]
#[must_use]
pub struct Select {
    pub(super) sample_state: Option<SampleState>,
    pub(super) view_state: Option<ViewState>,
    pub(super) instance_states: Vec<Life>,
    pub(super) instance: Option<InstanceKey>,
    pub(super) most: Option<usize>,
}

impl Select {
    /// Every sample in the cache.
    pub fn all() -> Self {
        Self::default()
    }

    /// Only those in this state.
    pub fn sample_state(self, state: SampleState) -> Self {
        Self { sample_state: Some(state), ..self }
    }

    /// Only those of instances in this state.
    pub fn view_state(self, state: ViewState) -> Self {
        Self { view_state: Some(state), ..self }
    }

    /// Only those of instances in this state, or in another that is given in this way.
    pub fn instance_state(mut self, state: Life) -> Self {
        self.instance_states.push(state);
        self
    }

    /// Only those of this instance.
    pub fn instance(self, instance: &InstanceKey) -> Self {
        Self { instance: Some(instance.clone()), ..self }
    }

    /// Only the first so many.
    pub fn at_most(self, count: usize) -> Self {
        Self { most: Some(count), ..self }
    }
}

/// A sample from a data reader's cache, or word that its instance has ended.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct DataSample {
    /// Its values; `None` if it says that the instance was disposed or lost its writers.
    pub data: Option<Record>,
    /// Its instance.
    pub instance: InstanceKey,
    /// Whether it had been read before.
    pub sample_state: SampleState,
    /// Whether its instance had been seen before.
    pub view_state: ViewState,
    /// How its instance stands now.
    pub instance_state: Life,
    /// Its writer.
    pub writer: EntityKey,
    /// Its number among the samples of its writer's participant in the topic; 0 if no writer sent it.
    pub seq: u64,
    /// When it was written, by its writer's clock.
    pub source_time: Timestamp,
    /// The schema that it was written with.
    pub schema: Option<Arc<SchemaRecord>>,
    /// For a sample from a sampling port, whether the port still had it when it was read or taken,
    /// and no older than the refresh period.
    pub is_valid: Option<bool>,
    kind: Kind,
    label: Arc<Label>,
}

impl DataSample {
    /// The PARTITION that it was written in; empty for the default one.
    pub fn partition(&self) -> &[String] {
        &self.label.partition
    }

    pub(crate) fn disposes(&self) -> bool {
        self.kind == Kind::Dispose
    }

    /// Appends it as the JSON envelope of the HTTP API, with no line end.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        // Writing to memory cannot fail.
        _ = self.try_write_json(out);
    }

    fn try_write_json(&self, out: &mut Vec<u8>) -> std::io::Result<()> {
        let kind = match self.kind {
            Kind::Sample => "sample",
            Kind::Dispose => "dispose",
            Kind::Unregister => "unregister",
        };
        let (writer @ EntityKey { participant, epoch, .. }, view, life) =
            (self.writer, self.view_state, self.instance_state);
        write!(
            out,
            r#"{{"kind":"{kind}","participant":"{participant}","epoch":"{epoch}","writer":"{writer}""#
        )?;
        write_row(out, self.seq, &self.instance, self.source_time, self.partition())?;
        write!(
            out,
            r#","view_state":{},"instance_state":{}"#,
            serde_json::json!(view),
            serde_json::json!(life)
        )?;
        if let Some(data) = &self.data {
            write_schema(out, self.schema.as_deref())?;
            out.extend(br#","data":"#);
            data.write_json(out);
        }
        out.write_all(b"}")
    }
}

/// A row on its way into a cache, or in it.
#[derive(Clone)]
pub(super) struct Arrival {
    pub kind: Kind,
    pub writer: EntityKey,
    pub seq: u64,
    /// The source time, in Unix nanoseconds.
    pub time: i64,
    pub instance: InstanceKey,
    pub schema: Option<Arc<SchemaRecord>>,
    /// A copy, since a slice would keep its whole block alive.
    pub payload: Arc<[u8]>,
    pub label: Arc<Label>,
    /// Whether it was written before the reader was there.
    pub is_history: bool,
    pub arrived_at: Duration,
}

impl Arrival {
    pub fn bytes(&self) -> usize {
        // A row that has a place of its own in an order shares its label with no other.
        let parts = self.label.set.iter().filter(|set| set.index > 0).map(|set| set.parts.len());
        let links = parts.sum::<usize>() + self.label.after.len();
        ROW_BYTES + links * LINK_BYTES + self.payload.len() + self.instance.as_str().len()
    }

    /// When its LIFESPAN ends, in Unix nanoseconds.
    pub fn expiry(&self) -> Option<i64> {
        let lifespan = self.label.offer.lifespan.filter(|_| self.kind == Kind::Sample)?;
        Some(later(self.time, lifespan))
    }
}

/// A selected row, to be decoded once the lock is let go.
pub(super) struct Picked {
    pub row: Arrival,
    pub states: (SampleState, ViewState, Life),
    pub is_valid: Option<bool>,
}

impl Picked {
    /// `None` if it is damaged.
    pub fn decode(self) -> Option<DataSample> {
        let Arrival { kind, writer, seq, time, instance, schema, payload, label, .. } = self.row;
        let (sample_state, view_state, instance_state) = self.states;
        let data = match kind {
            Kind::Sample => Some(decode(schema.as_deref(), &payload)?),
            _ => None,
        };
        let source_time = Timestamp::from_unix_nanos(time);
        Some(DataSample {
            data,
            instance,
            sample_state,
            view_state,
            instance_state,
            writer,
            seq,
            source_time,
            schema,
            is_valid: self.is_valid,
            kind,
            label,
        })
    }
}
