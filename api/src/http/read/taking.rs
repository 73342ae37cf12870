//! Taking from a data reader for as long as the read lasts, and reporting its statuses.

use std::collections::HashSet;

use serde::Serialize;
use waystation_node::{
    Condition, DataReader, DataReaderExt, DataSample, EntityStatus, Participant, Rejection, Select,
    Status, WaitSet,
};
use waystation_schema::model::{DestinationOrder, Reliability};
use waystation_schema::{Filter, InstanceKey, Projection, Schema};

use super::events::Outlet;
use crate::http::error::{ApiError, Code};
use crate::http::stream::{Piece, Source};

/// The samples that are decoded at once.
const BATCH: usize = 256;

const REPORTED: [Status; 6] = [
    Status::Matched,
    Status::IncompatibleQos,
    Status::DeadlineMissed,
    Status::Liveliness,
    Status::SampleLost,
    Status::SampleRejected,
];

pub(super) struct Taking {
    reader: DataReader,
    choice: Choice,
    outlet: Outlet,
    follows: bool,
    is_reliable: bool,
    /// While the history comes, samples stay in a cache that replaces or reorders them.
    is_gathering: bool,
    history: Condition,
    full: Condition,
    /// The rejections that have been counted, and those of them that are not reported.
    rejected: u64,
    waited: u64,
    last_rejected: Option<Rejection>,
}

impl Taking {
    pub fn new(reader: DataReader, choice: Choice, outlet: Outlet, follows: bool) -> Self {
        let qos = reader.qos();
        Self {
            choice,
            outlet,
            follows,
            is_reliable: qos.reliability == Reliability::Reliable,
            is_gathering: qos.history.depth().is_some()
                || qos.destination_order == DestinationOrder::BySourceTimestamp,
            history: reader.history_condition(),
            full: reader.full_condition(),
            rejected: 0,
            waited: 0,
            last_rejected: None,
            reader,
        }
    }

    /// Waits for something to send. False at the end of the read.
    async fn fill(&mut self, out: &mut Vec<u8>) -> Result<bool, ApiError> {
        while self.outlet.left > 0 && out.is_empty() {
            tokio::task::consume_budget().await;
            let news = self.news();
            if self.outlet.wait(news.ready(), out).await?.is_none() {
                break;
            }
            // Looked at first, so that the take has all that they speak of.
            let (has_history, is_full) = (self.history.holds(), self.full.holds());
            self.is_gathering &= !has_history && !is_full;
            let is_last = has_history && !self.follows;
            let taken = match (self.is_gathering, is_last) {
                (true, _) => Vec::new(),
                (_, true) => self.reader.take(&Select::all())?,
                _ => self.reader.take(&Select::all().at_most(BATCH))?,
            };
            self.report(out);
            // Taking makes room under every limit but that on instances.
            let is_stuck = is_full && taken.is_empty() && !self.follows;
            self.send(taken, out)?;
            if is_last {
                // Every condition holds for a reader that has failed, and an empty take tells.
                self.reader.take(&Select::all().at_most(0))?;
                return Ok(false);
            } else if is_stuck && self.reader.qos().resource_limits.max_instances.is_some() {
                return Err(Code::OUT_OF_RESOURCES.because(
                    "the history has more instances than the reader's resource_limits.max_instances",
                ));
            }
        }
        Ok(self.outlet.left > 0)
    }

    fn news(&self) -> WaitSet {
        let mut news = WaitSet::new();
        news.attach(self.reader.status_condition(&REPORTED));
        if !self.is_gathering {
            news.attach(self.reader.read_condition(Select::all()));
        }
        if self.is_gathering || !self.follows {
            news.attach(self.history.clone());
            news.attach(self.full.clone());
        }
        news
    }

    fn send(&mut self, taken: Vec<DataSample>, out: &mut Vec<u8>) -> Result<(), ApiError> {
        for sample in taken {
            if self.outlet.left == 0 {
                break;
            } else if let Some(sample) = self.choice.apply(sample)? {
                self.outlet.encoder.envelope(None, |out| sample.write_json(out), out);
                self.outlet.left -= 1;
            }
        }
        Ok(())
    }

    fn report(&mut self, out: &mut Vec<u8>) {
        #[derive(Serialize)]
        #[serde(tag = "kind", rename = "status")]
        struct Envelope {
            #[serde(flatten)]
            status: EntityStatus,
        }
        let mut status = self.reader.status();
        let new =
            status.rejected_total - std::mem::replace(&mut self.rejected, status.rejected_total);
        // At the cap on its memory, a reliable reader only waits for the client.
        if self.is_reliable && status.last_rejected == Some(Rejection::MaxMemoryBytes) {
            self.waited += new;
            status.changed.retain(|news| *news != Status::SampleRejected);
        } else {
            self.last_rejected = status.last_rejected;
        }
        status.rejected_total -= self.waited;
        status.last_rejected = self.last_rejected;
        status.changed.retain(|news| REPORTED.contains(news));
        if !status.changed.is_empty() {
            // Writing plain data to memory cannot fail.
            let write = |out: &mut Vec<u8>| _ = serde_json::to_writer(out, &Envelope { status });
            self.outlet.encoder.envelope(None, write, out);
        }
    }
}

impl Source for Taking {
    async fn next(&mut self) -> Piece {
        let mut bytes = Vec::new();
        let outcome = self.fill(&mut bytes).await;
        self.outlet.piece(outcome, bytes)
    }
}

/// Which of a data reader's samples the client wants, and in what shape.
pub(super) struct Choice {
    pub instance: Option<InstanceKey>,
    pub filter: Option<Filter>,
    pub shape: Option<Shape>,
}

impl Choice {
    fn apply(&mut self, mut sample: DataSample) -> Result<Option<DataSample>, ApiError> {
        if self.instance.as_ref().is_some_and(|only| *only != sample.instance) {
            return Ok(None);
        }
        if let Some(shape) = &mut self.shape {
            shape.fit(&mut sample)?;
        }
        let judged = self.filter.as_ref().zip(sample.data.as_ref());
        Ok(judged.is_none_or(|(filter, data)| filter.matches(data)).then_some(sample))
    }
}

pub(super) struct Shape {
    node: Participant,
    topic: String,
    target: Schema,
    projection: Projection,
    /// The fingerprints of the versions whose renames the projection knows.
    known: HashSet<u64>,
}

impl Shape {
    pub fn new(node: Participant, topic: String, target: Schema) -> Self {
        Self { node, topic, projection: Projection::new(&target), target, known: HashSet::new() }
    }

    fn fit(&mut self, sample: &mut DataSample) -> Result<(), ApiError> {
        if sample.schema.as_ref().is_some_and(|it| self.known.insert(it.schema().fingerprint())) {
            let versions = self.node.schemas(&self.topic)?;
            let versions = versions.iter().map(|version| version.schema());
            self.projection = Projection::new(&self.target).with_renames_from(versions);
        }
        let fitted = sample.data.take().map(|data| self.projection.apply(data)).transpose();
        let (seq, writer) = (sample.seq, sample.writer);
        sample.data = fitted.map_err(|cause| {
            Code::INVALID_SAMPLE.because(format!("sample {seq} of {writer}: {cause}"))
        })?;
        Ok(())
    }
}
