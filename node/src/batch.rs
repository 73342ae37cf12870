//! Samples that are encoded and ready to be stored together.

use waystation_schema::{Record, Schema, Timestamp, encode_fields, instance_text};
use waystation_store::{BlockBuilder, Draft, Idempotency, MAX_INSTANCE_BYTES};

use crate::dcps::Label;
use crate::shared::wall_clock;
use crate::{Error, ErrorKind};

/// Names a write, so that a retry of it stores nothing twice. A topic remembers its last 50,000,
/// or under a small disk cap one for each 8 KiB of the cap.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct IdempotencyKey(pub(crate) Idempotency);

impl IdempotencyKey {
    /// For the write that you call `key`. `content` is whatever must be the same in a retry: the
    /// same key with other content is refused.
    pub fn new(key: impl AsRef<[u8]>, content: &[&[u8]]) -> Self {
        Self(Idempotency::new(key.as_ref(), content))
    }
}

/// Samples of one schema that are stored all or not at all. Get one from
/// [`Writer::batch`](crate::Writer::batch).
#[derive(Debug)]
pub struct Batch {
    pub(crate) schema: Schema,
    pub(crate) idempotency: Option<IdempotencyKey>,
    drafts: Vec<Draft>,
    open: BlockBuilder,
    key: Vec<u8>,
    payload: Vec<u8>,
    field_ends: Vec<u32>,
    label: Vec<u8>,
    len: usize,
    time: i64,
    max_sample_bytes: usize,
}

pub(crate) fn source_nanos(time: Timestamp) -> Result<i64, Error> {
    i64::try_from(time.unix_nanos()).map_err(|_| {
        let message = format!("the source time {time} is outside the years 1678 to 2261");
        Error::new(ErrorKind::InvalidSample, message)
    })
}

#[inline]
pub(crate) fn check_sizes(bytes: usize, max_bytes: usize, instance: &str) -> Result<(), Error> {
    let sizes = [
        ("sample", bytes, max_bytes, "max_sample_bytes"),
        ("key", instance.len(), MAX_INSTANCE_BYTES, "fixed"),
    ];
    match sizes.into_iter().find(|(_, bytes, limit, _)| bytes > limit) {
        Some((what, bytes, limit, name)) => Err(Error::new(
            ErrorKind::SampleTooLarge,
            format!("a {what} of {bytes} bytes is past the limit of {limit} ({name})"),
        )),
        None => Ok(()),
    }
}

impl Batch {
    pub(crate) fn new(schema: Schema, max_sample_bytes: usize) -> Self {
        let (drafts, open, key) = Default::default();
        let (payload, field_ends) = (Vec::with_capacity(256), Vec::with_capacity(32));
        Self {
            schema,
            idempotency: None,
            drafts,
            open,
            key,
            payload,
            field_ends,
            label: Vec::new(),
            len: 0,
            time: wall_clock(),
            max_sample_bytes,
        }
    }

    /// Adds a sample, with the time at which the batch was made. An error leaves the batch as it was.
    pub fn push(&mut self, record: &Record) -> Result<(), Error> {
        self.add(record, self.time)
    }

    /// Adds a sample with its own source time.
    pub fn push_at(&mut self, record: &Record, source_time: Timestamp) -> Result<(), Error> {
        self.add(record, source_nanos(source_time)?)
    }

    pub(crate) fn set_label(&mut self, label: Vec<u8>) {
        self.open.set_label(&label);
        self.label = label;
    }

    fn add(&mut self, record: &Record, time: i64) -> Result<(), Error> {
        let instance = instance_text(&self.schema, record, &mut self.key)?;
        self.payload.clear();
        self.field_ends.clear();
        encode_fields(&self.schema, record, &mut self.payload, &mut self.field_ends)?;
        check_sizes(self.payload.len(), self.max_sample_bytes, &instance)?;
        self.open.push_fields(time, &instance, &self.payload, &self.field_ends);
        self.len += 1;
        if self.open.is_full() {
            self.drafts.extend(std::mem::take(&mut self.open).finish());
            self.open.set_label(&self.label);
        }
        Ok(())
    }

    /// Makes writing this batch safe to retry.
    pub fn set_idempotency_key(&mut self, key: IdempotencyKey) {
        self.idempotency = Some(key);
    }

    /// The number of samples.
    pub fn len(&self) -> usize {
        self.len
    }

    /// Whether it has no samples.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    pub(crate) fn take_drafts(&mut self) -> Vec<Draft> {
        self.drafts.drain(..).chain(std::mem::take(&mut self.open).finish()).collect()
    }
}

/// What only the HTTP API and the bridges do with a [`Batch`].
pub trait BatchExt {
    /// Gives a PARTITION, and up to 256 bytes that say where they came from, to the samples that
    /// are added from now on.
    fn set_provenance(&mut self, partition: &[String], source: &[u8]) -> Result<(), Error>;

    /// An empty batch with the same schema and time, to be filled on another thread.
    fn sibling(&self) -> Self;

    /// Adds a [`sibling`](Self::sibling)'s samples after its own.
    fn append(&mut self, sibling: Self) -> Result<(), Error>;
}

impl BatchExt for Batch {
    fn set_provenance(&mut self, partition: &[String], source: &[u8]) -> Result<(), Error> {
        self.set_label(Label::provenance(partition, source)?.encode());
        Ok(())
    }

    fn sibling(&self) -> Self {
        let mut sibling = Self::new(self.schema.clone(), self.max_sample_bytes);
        sibling.set_label(self.label.clone());
        Self { time: self.time, ..sibling }
    }

    fn append(&mut self, sibling: Self) -> Result<(), Error> {
        if sibling.schema.fingerprint() != self.schema.fingerprint() {
            return Err(Error::new(ErrorKind::InvalidSample, "the batches differ in their schema"));
        }
        self.drafts.extend(std::mem::replace(&mut self.open, sibling.open).finish());
        self.drafts.extend(sibling.drafts);
        self.open.set_label(&self.label);
        self.len += sibling.len;
        Ok(())
    }
}
