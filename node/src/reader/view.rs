//! Turning stored entries into the events that one reader asked for.

use std::collections::HashSet;

use waystation_schema::model::{GapReason, Origin, SeqRange};
use waystation_schema::{
    Filter, JsonParser, Limits, Projection, Record, Schema, SchemaRecord, Timestamp, TopicName,
    Value, ValueError, canonical_instance,
};
use waystation_store::{Content, Entry, Kind};

use crate::dcps::LastLabel;
use crate::shared::Shared;
use crate::{Error, ErrorKind, Event, Gap, Marker, Sample};

#[derive(Debug, Clone, Default)]
pub(super) struct View {
    pub filter: Option<Filter>,
    pub shape: Option<Schema>,
    /// The way into `shape`, and the fingerprints of the versions whose renames it knows.
    projection: Option<(Projection, HashSet<u64>)>,
    labels: LastLabel,
}

impl View {
    /// `None` if the reader does not want the entry.
    pub fn event<T>(
        &mut self,
        entry: Entry,
        shared: &Shared,
        topic: &TopicName,
        convert: fn(Record) -> Result<T, ValueError>,
    ) -> Result<Option<Event<T>>, Error> {
        let Entry { cursor, origin, content } = entry;
        let gap = |range, reason| Ok(Some(Event::Gap(Gap::new(origin, range, reason, cursor))));
        let (kind, seq, time, instance, schema, payload, label, backfill, disposed) = match content
        {
            Content::Gap { range, reason } => return gap(range, reason),
            Content::Row {
                kind,
                seq,
                time,
                instance,
                schema,
                payload,
                label,
                backfill,
                disposed,
            } => (kind, seq, time, instance, schema, payload, label, backfill, disposed),
        };
        let label = label.and_then(|bytes| self.labels.parse(bytes));
        let source_time = Timestamp::from_unix_nanos(time);
        let (Origin { participant, epoch }, instance) = (origin, canonical_instance(instance));
        if kind != Kind::Sample {
            let marker = Marker { participant, epoch, seq, cursor, instance, source_time, label };
            return Ok(Some(if kind == Kind::Dispose {
                Event::Dispose(marker)
            } else {
                Event::Unregister(marker)
            }));
        }
        let Some(mut record) = decode(schema.as_deref(), &payload) else {
            return gap(SeqRange::new(seq, seq), GapReason::Corrupt);
        };
        let unfit = |error| {
            Error::new(
                ErrorKind::InvalidSample,
                format!("sample {seq} of {participant} (cursor {cursor}): {error}"),
            )
        };
        if let Some(projection) = self.projection(schema.as_deref(), shared, topic)? {
            record = projection.apply(record).map_err(unfit)?;
        }
        if self.filter.as_ref().is_some_and(|filter| !filter.matches(&record)) {
            return Ok(None);
        }
        let data = convert(record).map_err(unfit)?;
        let sample = Sample {
            data,
            participant,
            epoch,
            seq,
            cursor,
            schema,
            instance,
            source_time,
            backfill,
            disposed,
            label,
        };
        Ok(Some(Event::Sample(sample)))
    }

    /// A version that is new since the projection was made may declare more renames.
    fn projection(
        &mut self,
        from: Option<&SchemaRecord>,
        shared: &Shared,
        topic: &TopicName,
    ) -> Result<Option<&Projection>, Error> {
        let Some(shape) = &self.shape else { return Ok(None) };
        let is_known = |(_, known): &(_, HashSet<u64>)| {
            from.is_none_or(|from| known.contains(&from.schema().fingerprint()))
        };
        if !self.projection.as_ref().is_some_and(is_known) {
            let versions = shared.store(|store, _| Ok(store.schemas(topic)))?;
            let schemas = || versions.iter().map(|version| version.schema());
            let known = schemas().map(Schema::fingerprint).collect();
            self.projection = Some((Projection::new(shape).with_renames_from(schemas()), known));
        }
        Ok(self.projection.as_ref().map(|(projection, _)| projection))
    }
}

pub(crate) fn decode(schema: Option<&SchemaRecord>, payload: &[u8]) -> Option<Record> {
    if let Some(schema) = schema {
        return schema.schema().decode(payload).ok();
    }
    match JsonParser::new(Limits::default().with_nesting(Limits::MAX_NESTING)).parse(payload) {
        Ok(Value::Record(record)) => Some(record),
        _ => None,
    }
}
