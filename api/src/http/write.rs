//! Writing samples: one request is one batch, stored whole or not at all.

use axum::Json;
use axum::body::Body;
use axum::http::HeaderMap;
use serde::Serialize;
use serde_json::{Value, json};
use waystation_node::{IdempotencyKey, Participant, Pending, Writer, Written};

use super::error::ApiError;
use super::params::{Params, Path, Query, header_text, invalid};
use super::replicas::Replicas;
use super::{State, body};
use crate::feed::{self, OnError, TopicSchema};

#[derive(Serialize)]
pub(super) struct Answer {
    accepted: u64,
    #[serde(flatten)]
    remarks: Remarks,
    first_seq: Option<u64>,
    last_seq: Option<u64>,
    schema: Option<Value>,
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
            schema: schema.map(|schema| json!({"key": schema.key(), "seq": schema.schema_seq()})),
            repeated: written.is_some_and(|written| written.repeated),
            replicas: written.map_or(0, |written| written.replicas),
        }
    }
}

#[derive(Default, Serialize)]
struct Remarks {
    warnings: Vec<feed::Warning>,
    skipped: Vec<Value>,
}

impl Remarks {
    fn of(feed: &feed::Batch) -> Self {
        let skipped = feed.skipped().iter().map(|error| json!(error)).collect();
        Self { warnings: feed.warnings().to_vec(), skipped }
    }
}

pub(super) async fn write(
    api: State,
    Path(topic): Path<String>,
    query: Query,
    headers: HeaderMap,
    body: Body,
) -> Result<Json<Answer>, ApiError> {
    let params = query.only(&[feed::Options::NAMES, &Replicas::NAMES].concat())?;
    let replicas = Replicas::parse(&params)?;
    // They do not change what is stored, so a retry may wait in another way.
    let params = params.without(&Replicas::NAMES);
    let mut options = feed::Options::default();
    params.pairs().try_for_each(|(name, value)| options.set(name, value))?;
    if headers.get("idempotency-key").is_some_and(|key| key.is_empty()) {
        return Err(invalid("Idempotency-Key", "the header is empty"));
    }
    let has_key = headers.contains_key("idempotency-key");
    let write = Write {
        writer: replicas.writer(&api, &topic)?,
        node: api.node.clone(),
        limits: api.feed_limits(),
        body: body::receive(&api, body).await?,
        params,
        options,
        headers,
    };
    // The body, and its place among the uploads, go here and not after the wait.
    let (pending, remarks) = api.parse(move || write.submit()).await?;
    let Some(pending) = pending else { return Ok(Json(Answer::new(None, remarks))) };
    let error = match replicas.wait(&api, pending.into_future()).await? {
        Ok(written) => return Ok(Json(Answer::new(Some(&written), remarks))),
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

    /// There is nothing to wait for if the body has no records.
    fn submit(mut self) -> Result<(Option<Pending>, Remarks), ApiError> {
        let key = self.idempotency_key();
        let earlier = key.map(|key| self.writer.earlier_write(key)).transpose()?.flatten();
        if self.options.key.is_empty() {
            self.options.key = self.writer.key_fields()?;
        }
        let current = self.node.current_schema(self.writer.topic().as_str())?;
        let topic = match &current {
            Some(record) if record.is_declared() => TopicSchema::Declared(record.schema()),
            Some(record) => TopicSchema::Inferred(record.schema()),
            None => TopicSchema::None,
        };
        let body = feed::Body {
            bytes: &self.body.bytes,
            content_type: header_text(&self.headers, "content-type")?,
            content_encoding: header_text(&self.headers, "content-encoding")?,
        };
        let feed = feed::read(body, topic, &self.options, &self.limits);
        if earlier.is_some() {
            // The sender missed the first answer and its remarks. The write stands even if the
            // topic has since changed so that the body no longer fits.
            return Ok((earlier, feed.as_ref().map(Remarks::of).unwrap_or_default()));
        }
        let feed = feed.map_err(|error| explain(error, body))?;
        let mut remarks = Remarks::of(&feed);
        let Some(schema) = feed.schema() else { return Ok((None, remarks)) };
        let mut batch = self.writer.batch(schema);
        for item in feed.records() {
            let (position, record) = item?;
            if let Err(error) = batch.push(&record) {
                let error = ApiError::from(error).at(position);
                if self.options.on_error == OnError::Fail
                    || remarks.skipped.len() >= self.limits.skipped_records
                {
                    return Err(error);
                }
                remarks.skipped.push(error.into_details());
            }
        }
        if let Some(key) = key {
            batch.set_idempotency_key(key);
        }
        Ok((Some(self.writer.submit(batch)?), remarks))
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
