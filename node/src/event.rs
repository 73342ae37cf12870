//! What a reader is given.

use std::io::Write;
use std::sync::Arc;

use waystation_schema::model::{GapReason, Origin, SeqRange};
use waystation_schema::{Epoch, InstanceKey, ParticipantKey, Record, SchemaRecord, Timestamp};

use crate::dcps::Label;
use crate::{Cursor, NOWHERE};

/// One step of a topic's history. `T` is what a sample's values are read as.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub enum Event<T = Record> {
    /// A sample.
    Sample(Sample<T>),
    /// An instance has ended.
    Dispose(Marker),
    /// A writer will write no more to an instance.
    Unregister(Marker),
    /// Samples that this reader should have had cannot be had.
    Gap(Gap),
}

/// A sample and what is known about it.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Sample<T = Record> {
    /// Its values.
    pub data: T,
    /// Its writer.
    pub participant: ParticipantKey,
    /// The run of its writer.
    pub epoch: Epoch,
    /// Its number among its writer's samples in the topic.
    pub seq: u64,
    /// Where to go on reading after it.
    pub cursor: Cursor,
    /// The schema that it was written with; `None` in the built-in topics.
    pub schema: Option<Arc<SchemaRecord>>,
    /// Its instance.
    pub instance: InstanceKey,
    /// When it was written, by its writer's clock.
    pub source_time: Timestamp,
    /// Whether it fills a hole, and so comes after later samples of its writer.
    pub backfill: bool,
    /// Whether a dispose has ended it, so that it is history but not its instance's value.
    pub disposed: bool,
    pub(crate) label: Option<Arc<Label>>,
}

/// A dispose or an unregister.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Marker {
    /// Who wrote it.
    pub participant: ParticipantKey,
    /// In which run.
    pub epoch: Epoch,
    /// Its number among its writer's samples in the topic.
    pub seq: u64,
    /// Where to go on reading after it.
    pub cursor: Cursor,
    /// The instance.
    pub instance: InstanceKey,
    /// When it was written, by its writer's clock.
    pub source_time: Timestamp,
    pub(crate) label: Option<Arc<Label>>,
}

/// What only the bridges ask of a [`Sample`] or a [`Marker`].
pub trait Sourced {
    /// What a bridge noted of where it came from.
    fn source(&self) -> &[u8];
}

macro_rules! provenance {
    ($row:ident $(<$data:ident>)?) => {
        impl$(<$data>)? $row$(<$data>)? {
            /// The PARTITION that it was written in; empty for the default one.
            pub fn partition(&self) -> &[String] {
                self.label.as_ref().map_or(&[], |label| &label.partition)
            }
        }

        impl$(<$data>)? Sourced for $row$(<$data>)? {
            fn source(&self) -> &[u8] {
                self.label.as_ref().map_or(&[], |label| &label.source)
            }
        }
    };
}

provenance!(Sample<T>);
provenance!(Marker);

/// A run of one writer's samples that is missing. If a peer supplies them later, they come as
/// backfill.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Gap {
    /// Their writer.
    pub participant: ParticipantKey,
    /// The run of their writer.
    pub epoch: Epoch,
    /// The first number missing.
    pub first_seq: u64,
    /// The last.
    pub last_seq: u64,
    /// Why.
    pub reason: GapReason,
    /// Where to go on reading after it.
    pub cursor: Cursor,
}

impl Gap {
    pub(crate) fn new(origin: Origin, range: SeqRange, reason: GapReason, cursor: Cursor) -> Self {
        let (Origin { participant, epoch }, SeqRange { first, last }) = (origin, range);
        Self { participant, epoch, first_seq: first, last_seq: last, reason, cursor }
    }
}

impl<T> Event<T> {
    /// Where to go on reading after this event.
    pub fn cursor(&self) -> Cursor {
        match self {
            Self::Sample(sample) => sample.cursor,
            Self::Dispose(marker) | Self::Unregister(marker) => marker.cursor,
            Self::Gap(gap) => gap.cursor,
        }
    }

    /// The sample, if it is one.
    pub fn into_sample(self) -> Option<Sample<T>> {
        if let Self::Sample(sample) = self { Some(sample) } else { None }
    }
}

impl Event {
    /// Appends the event as the JSON envelope of the HTTP API, with no line end.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        // Writing to memory cannot fail.
        _ = self.try_write_json(out);
    }

    fn try_write_json(&self, out: &mut Vec<u8>) -> std::io::Result<()> {
        let (kind, participant, epoch) = match self {
            Self::Sample(sample) => ("sample", sample.participant, sample.epoch),
            Self::Dispose(marker) => ("dispose", marker.participant, marker.epoch),
            Self::Unregister(marker) => ("unregister", marker.participant, marker.epoch),
            Self::Gap(gap) => ("gap", gap.participant, gap.epoch),
        };
        write!(out, r#"{{"kind":"{kind}","participant":"{participant}","epoch":"{epoch}""#)?;
        if self.cursor() != NOWHERE {
            write!(out, r#","cursor":"{}""#, self.cursor())?;
        }
        match self {
            Self::Gap(Gap { first_seq, last_seq, reason, .. }) => {
                write!(
                    out,
                    r#","first_seq":{first_seq},"last_seq":{last_seq},"reason":"{reason}""#
                )?;
                if let GapReason::Superseded { depth: Some(depth), .. } = reason {
                    write!(out, r#","depth":{depth}"#)?;
                }
            }
            Self::Dispose(marker) | Self::Unregister(marker) => {
                write_row(
                    out,
                    marker.seq,
                    &marker.instance,
                    marker.source_time,
                    marker.partition(),
                )?;
            }
            Self::Sample(sample) => {
                write_row(
                    out,
                    sample.seq,
                    &sample.instance,
                    sample.source_time,
                    sample.partition(),
                )?;
                write_schema(out, sample.schema.as_deref())?;
                for (name, _) in [("backfill", sample.backfill), ("disposed", sample.disposed)]
                    .iter()
                    .filter(|(_, is)| *is)
                {
                    write!(out, r#","{name}":true"#)?;
                }
                out.extend(br#","data":"#);
                sample.data.write_json(out);
            }
        }
        out.push(b'}');
        Ok(())
    }
}

pub(crate) fn write_row(
    out: &mut Vec<u8>,
    seq: u64,
    instance: &InstanceKey,
    time: Timestamp,
    partition: &[String],
) -> std::io::Result<()> {
    write!(out, r#","seq":{seq},"instance":{},"source_time":"{time}""#, instance.as_str())?;
    if !partition.is_empty() {
        out.extend(br#","partition":"#);
        serde_json::to_writer(out, partition)?;
    }
    Ok(())
}

pub(crate) fn write_schema(
    out: &mut Vec<u8>,
    schema: Option<&SchemaRecord>,
) -> std::io::Result<()> {
    match schema {
        Some(schema) => {
            write!(out, r#","schema":{{"key":"{}","seq":{}}}"#, schema.key(), schema.schema_seq())
        }
        None => out.write_all(br#","schema":null"#),
    }
}
