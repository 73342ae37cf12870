//! Waiting for a write's acknowledgement: this node's disk, and then other nodes' if asked.

use std::ops::RangeInclusive;
use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use waystation_schema::SchemaRecord;
use waystation_schema::model::format_duration;
use waystation_store::Stored;

use crate::{Error, ErrorKind, Participant};

/// A write that has been acknowledged.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Written {
    /// How many samples it stored.
    pub count: u64,
    /// Their numbers; empty if there were none.
    pub seqs: RangeInclusive<u64>,
    /// Their schema; `None` if there were none.
    pub schema: Option<Arc<SchemaRecord>>,
    /// Whether this is an earlier write with the same idempotency key, and nothing new was stored.
    pub repeated: bool,
    /// How many other nodes had it on disk, if the writer waited for any.
    pub replicas: usize,
}

/// How many other nodes must have a write on disk, and how long to wait for them.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Replicas {
    pub count: usize,
    pub timeout: Duration,
}

/// A write that has its place in the topic but may not be on disk yet. Await it for the
/// acknowledgement. Dropping it does not undo the write.
#[derive(Debug)]
#[must_use = "a write is acknowledged only when this is awaited"]
pub struct Pending {
    pub(crate) participant: Participant,
    /// `None` for an empty write.
    pub(crate) stored: Option<Stored>,
    pub(crate) schema: Option<Arc<SchemaRecord>>,
    pub(crate) repeated: bool,
    pub(crate) replicas: Replicas,
}

impl IntoFuture for Pending {
    type Output = Result<Written, Error>;
    type IntoFuture = Pin<Box<dyn Future<Output = Self::Output> + Send>>;

    fn into_future(self) -> Self::IntoFuture {
        Box::pin(self.acknowledge())
    }
}

impl Pending {
    async fn acknowledge(self) -> Result<Written, Error> {
        let Self { participant, stored, schema, repeated, replicas } = self;
        let (first, last) =
            stored.as_ref().map_or((1, 0), |stored| (stored.seqs.first, stored.seqs.last));
        let mut written =
            Written { count: last + 1 - first, seqs: first..=last, schema, repeated, replicas: 0 };
        let Some(Stored { ticket, stream, seqs }) = stored else { return Ok(written) };
        let shared = participant.shared();
        shared.durable.reach(ticket).await?;
        if replicas.count == 0 {
            return Ok(written);
        }
        let copied = shared.until(|engine, _| {
            written.replicas = engine.replicator.copies(&stream, seqs);
            (written.replicas >= replicas.count).then_some(())
        });
        if let Ok(outcome) = tokio::time::timeout(replicas.timeout, copied).await {
            return outcome.map(|()| written);
        }
        let message = format!(
            "samples {first} to {last} are stored here and will go on replicating, but after {} only {} of \
             the {} other nodes asked for had them on disk; do not write them again without the same \
             idempotency key",
            format_duration(replicas.timeout),
            written.replicas,
            replicas.count,
        );
        Err(Error::new(ErrorKind::NotReplicated, message).with_written(written))
    }
}
