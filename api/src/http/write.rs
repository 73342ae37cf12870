//! Writing samples: one request is one batch, stored whole or not at all.

use std::sync::Arc;

use axum::Json;
use axum::body::Body;
use axum::http::HeaderMap;
use serde::Serialize;
use serde_json::value::RawValue;
use serde_json::{Value, json};
use utoipa::ToSchema;
use waystation_node::{Batch, BatchExt, IdempotencyKey, Participant, Pending, Writer, Written};
use waystation_schema::{Change, Record, Schema, SchemaRecord};

use super::error::ApiError;
use super::openapi::{parameters, shapes};
use super::params::{Params, Path, Query, header_text, invalid};
use super::replicas::Replicas;
use super::{State, body};
use crate::feed::{self, OnError, TopicSchema};

/// The most records that a dry run shows, and the size past which it shows no more.
const PREVIEW_ROWS: usize = 20;
const PREVIEW_BYTES: usize = 256 << 10;

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
#[schema(as = WriteOutcome)]
pub(super) enum Outcome {
    Stored(Answer),
    DryRun(Preview),
}

/// What a write would store.
#[derive(Default, Serialize, ToSchema)]
pub(super) struct Preview {
    dry_run: bool,
    /// The records that would be accepted.
    accepted: usize,
    #[serde(flatten)]
    remarks: Remarks,
    /// The schema that they would have; null if there are none.
    #[schema(value_type = Option<shapes::Schema>)]
    schema: Option<Schema>,
    /// The schema in force; null if the topic has none.
    #[schema(value_type = Option<shapes::SchemaId>)]
    current_schema: Option<Value>,
    /// From that to `schema`.
    #[schema(value_type = Vec<shapes::Change>)]
    changes: Vec<Change>,
    /// The first records, as a reader would get them.
    #[schema(value_type = Vec<Object>)]
    rows: Vec<Box<RawValue>>,
}

fn schema_id(record: &SchemaRecord) -> Value {
    json!({"key": record.key(), "seq": record.schema_seq()})
}

#[derive(Serialize, ToSchema)]
#[schema(as = Written)]
pub(super) struct Answer {
    accepted: u64,
    #[serde(flatten)]
    remarks: Remarks,
    first_seq: Option<u64>,
    last_seq: Option<u64>,
    #[schema(value_type = Option<shapes::SchemaId>)]
    schema: Option<Value>,
    /// Whether these are the numbers of an earlier write with the same `Idempotency-Key`.
    repeated: bool,
    replicas: usize,
}

impl Answer {
    fn new(written: Option<&Written>, remarks: Remarks) -> Self {
        let written = written.filter(|written| written.count > 0);
        let schema = written.and_then(|written| written.schema.as_ref());
        Self {
            accepted: written.map_or(0, |written| written.count),
            remarks,
            first_seq: written.map(|written| *written.seqs.start()),
            last_seq: written.map(|written| *written.seqs.end()),
            schema: schema.map(|schema| schema_id(schema)),
            repeated: written.is_some_and(|written| written.repeated),
            replicas: written.map_or(0, |written| written.replicas),
        }
    }
}

#[derive(Default, Serialize, ToSchema)]
struct Remarks {
    #[schema(value_type = Vec<String>)]
    warnings: Vec<feed::Warning>,
    /// The records that `on_error=skip` left out.
    #[schema(value_type = Vec<shapes::Fault>)]
    skipped: Vec<Value>,
}

impl Remarks {
    fn of(feed: &feed::Batch) -> Self {
        let skipped = feed.skipped().iter().map(|error| json!(error)).collect();
        Self { warnings: feed.warnings().to_vec(), skipped }
    }
}

/// Stores the records of a feed, all or none, creating the topic if need be.
#[utoipa::path(post, path = "/v1/topics/{topic}/samples", operation_id = "write_samples",
    params(parameters::Feed, parameters::Partition, parameters::Replicas, parameters::DryRun,
        ("Idempotency-Key" = Option<String>, Header, nullable = false, description = "A retry with the same one stores nothing twice.")),
    request_body(description = "A feed, which may be compressed with gzip.", content(
        (shapes::Records = "application/json", example = json!({"city": "Seoul", "celsius": 3.5})),
        (String = "application/x-ndjson"),
        (String = "text/csv", example = "city,celsius\nSeoul,3.5\n"),
        (shapes::Bytes = "application/octet-stream"),
    )),
    responses((status = 200, body = Outcome)))]
pub(super) async fn write(
    api: State,
    Path(topic): Path<String>,
    query: Query,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Outcome>, ApiError> {
    let params = query
        .only(&[feed::Options::NAMES, &Replicas::NAMES, &["partition", "dry_run"]].concat())?;
    let replicas = Replicas::parse(&params)?;
    let dry_run = params.flag("dry_run")?;
    if dry_run && replicas.count > 0 {
        return Err(invalid("replicas", "a dry run stores nothing to wait for"));
    }
    // They do not change what is stored, so a retry may wait in another way.
    let params = params.without(&Replicas::NAMES).without(&["dry_run"]);
    let mut options = feed::Options::default();
    for (name, value) in params.pairs().filter(|(name, _)| *name != "partition") {
        options.set(name, value)?;
    }
    if headers.get("idempotency-key").is_some_and(|key| key.is_empty()) {
        return Err(invalid("Idempotency-Key", "the header is empty"));
    }
    let has_key = headers.contains_key("idempotency-key");
    let write = Write {
        writer: replicas
            .writer(&api, &topic)?
            .with_partition(params.partition().unwrap_or_default())?,
        node: api.node.clone(),
        limits: api.feed_limits(),
        body: body::receive(&api, body).await?,
        params,
        options,
        headers,
    };
    if dry_run {
        return Ok(Json(Outcome::DryRun(api.parse(move || write.preview()).await?)));
    }
    // The body, and its place among the uploads, go here and not after the wait.
    let (pending, remarks) = api.parse(move || write.submit()).await?;
    let Some(pending) = pending else {
        return Ok(Json(Outcome::Stored(Answer::new(None, remarks))));
    };
    let error = match replicas.wait(&api, pending.into_future()).await? {
        Ok(written) => return Ok(Json(Outcome::Stored(Answer::new(Some(&written), remarks)))),
        Err(error) => error,
    };
    let Some(written) = error.written() else { return Err(error.into()) };
    let what_is = format!("samples {} to {} are", written.seqs.start(), written.seqs.end());
    let how_to_retry = match has_key {
        true => "a retry with the same Idempotency-Key waits again and stores nothing twice",
        false => "a retry would store them twice, as the request had no Idempotency-Key",
    };
    let error = replicas.timed_out(&what_is, written.replicas, how_to_retry);
    Err(error.with(Answer::new(Some(written), remarks)))
}

struct Write {
    node: Participant,
    writer: Writer,
    limits: feed::Limits,
    params: Params,
    options: feed::Options,
    headers: HeaderMap,
    body: body::Received,
}

impl Write {
    fn idempotency_key(&self) -> Option<IdempotencyKey> {
        let key = self.headers.get("idempotency-key")?;
        let query = self.params.pairs().flat_map(|(name, value)| [name, value]).map(str::as_bytes);
        let content: Vec<_> = query.chain([&self.body.bytes[..]]).collect();
        Some(IdempotencyKey::new(key, &content))
    }

    /// Fills in the topic's key where the request names none, and gives the schema in force.
    fn look_up(&mut self) -> Result<Option<Arc<SchemaRecord>>, ApiError> {
        if self.options.key.is_empty() {
            self.options.key = self.writer.key_fields()?;
        }
        Ok(self.node.current_schema(self.writer.topic().as_str())?)
    }

    fn feed<'a>(&'a self, current: Option<&'a SchemaRecord>) -> Result<feed::Batch<'a>, ApiError> {
        let topic = match current {
            Some(record) if record.is_declared() => TopicSchema::Declared(record.schema()),
            Some(record) => TopicSchema::Inferred(record.schema()),
            None => TopicSchema::None,
        };
        let body = feed::Body {
            bytes: &self.body.bytes,
            content_type: header_text(&self.headers, "content-type")?,
            content_encoding: header_text(&self.headers, "content-encoding")?,
        };
        feed::read(body, topic, &self.options, &self.limits).map_err(|error| explain(error, body))
    }

    /// Encodes the feed, and gives the first `shown` records that fit. A feed with none has no batch.
    fn encode(
        &self,
        feed: &feed::Batch,
        shown: usize,
    ) -> Result<(Option<Batch>, Remarks, Vec<Record>), ApiError> {
        let (mut remarks, mut first) = (Remarks::of(feed), Vec::new());
        let Some(schema) = feed.schema() else { return Ok((None, remarks, first)) };
        let mut batch = self.writer.batch(schema);
        let may_skip = |skipped: usize| {
            self.options.on_error == OnError::Skip && skipped < self.limits.skipped_records
        };
        let start = || (batch.sibling(), Vec::new(), Vec::new());
        let runs = feed.fold(start, |(run, taken, refused), position, record| {
            match run.push(record).map_err(|error| ApiError::from(error).at(position)) {
                Ok(()) if taken.len() < shown => taken.push(record.clone()),
                Ok(()) => {}
                Err(error) if may_skip(refused.len()) => refused.push(error),
                Err(error) => return Err(error),
            }
            Ok(())
        })?;
        for (run, taken, refused) in runs {
            batch.append(run)?;
            first.extend(taken.into_iter().take(shown - first.len()));
            for error in refused {
                if !may_skip(remarks.skipped.len()) {
                    return Err(error);
                }
                remarks.skipped.push(error.into_details());
            }
        }
        Ok((Some(batch), remarks, first))
    }

    /// There is nothing to wait for if the body has no records.
    fn submit(mut self) -> Result<(Option<Pending>, Remarks), ApiError> {
        let key = self.idempotency_key();
        let earlier = key.map(|key| self.writer.earlier_write(key)).transpose()?.flatten();
        let current = self.look_up()?;
        let feed = self.feed(current.as_deref());
        if earlier.is_some() {
            // The sender missed the first answer and its remarks. The write stands even if the
            // topic has since changed so that the body no longer fits.
            return Ok((earlier, feed.as_ref().map(Remarks::of).unwrap_or_default()));
        }
        let (batch, remarks, _) = self.encode(&feed?, 0)?;
        let Some(mut batch) = batch else { return Ok((None, remarks)) };
        if let Some(key) = key {
            batch.set_idempotency_key(key);
        }
        Ok((Some(self.writer.submit(batch)?), remarks))
    }

    fn preview(mut self) -> Result<Preview, ApiError> {
        let current = self.look_up()?;
        let feed = self.feed(current.as_deref())?;
        let (batch, remarks, first) = self.encode(&feed, PREVIEW_ROWS)?;
        let current_schema = current.as_deref().map(schema_id);
        let mut preview = Preview { dry_run: true, remarks, current_schema, ..Preview::default() };
        let Some((batch, schema)) = batch.zip(feed.schema()) else { return Ok(preview) };
        preview.accepted = batch.len();
        self.node.check_write(self.writer.topic().as_str(), batch)?;
        preview.schema = Some(schema.clone());
        preview.changes.extend(current.iter().flat_map(|old| old.schema().diff(schema).changes));
        let mut shown_bytes = 0;
        for record in first {
            let mut payload = Vec::new();
            schema.encode(&record, &mut payload).map_err(ApiError::internal)?;
            let row = schema.decode(&payload).map_err(ApiError::internal)?.to_string();
            shown_bytes += row.len();
            preview.rows.push(RawValue::from_string(row).map_err(ApiError::internal)?);
            if shown_bytes > PREVIEW_BYTES {
                break;
            }
        }
        Ok(preview)
    }
}

/// `curl -d @FILE` makes a table one line, which then looks like a header that is far too wide.
fn explain(error: feed::Error, body: feed::Body) -> ApiError {
    let is_joined = error.kind() == feed::ErrorKind::LimitExceeded
        && body.content_type == Some("application/x-www-form-urlencoded")
        && !matches!(body.bytes.trim_ascii_start(), [b'{' | b'[' | b'<', ..] | [0x1f, 0x8b, ..])
        && !body.bytes.contains(&b'\n');
    match is_joined {
        true => ApiError::from(error)
            .and("`curl -d @FILE` drops line ends, so use `--data-binary @FILE`"),
        false => error.into(),
    }
}
