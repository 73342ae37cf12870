//! Taking in a request's body, within bounds of size, number and time.

use std::time::Duration;

use axum::body::{Body, BodyDataStream, HttpBody};
use bytes::Bytes;
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout};

use super::error::{ApiError, Code};
use super::{Api, patch};

/// A body up to this size needs no place among the uploads, so slow uploads hold up no small write.
const SMALL_BYTES: usize = 64 << 10;
/// The pace that earns a body more time. A trickle would otherwise keep its place for ever.
const MIN_BYTES_PER_SECOND: u64 = 4 << 10;

/// A whole body, which keeps its place among the uploads until it is dropped.
pub(super) struct Received {
    pub bytes: Vec<u8>,
    place: Option<OwnedSemaphorePermit>,
}

impl Received {
    /// Some editors and shells start a JSON file with a byte order mark.
    pub fn without_bom(&self) -> &[u8] {
        self.bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&self.bytes)
    }
}

/// A body as it comes, from a client that must keep up its pace.
pub(super) struct Pieces {
    stream: BodyDataStream,
    patience: Duration,
    began: Instant,
    count: u64,
}

impl Pieces {
    pub fn new(api: &Api, body: Body) -> Self {
        let (stream, patience) = (body.into_data_stream(), api.settings.request_timeout);
        Self { stream, patience, began: Instant::now(), count: 0 }
    }

    pub async fn next(&mut self) -> Result<Option<Bytes>, ApiError> {
        let earned = Duration::from_secs(self.count / MIN_BYTES_PER_SECOND);
        let left = self.patience.saturating_sub(self.began.elapsed().saturating_sub(earned));
        let piece = timeout(left, self.stream.next()).await.map_err(|_| {
            let message = format!("the body stalled after {} bytes (request_timeout)", self.count);
            Code::REQUEST_TIMEOUT.because(message)
        })?;
        let piece = piece
            .transpose()
            .map_err(|cause| Code::INVALID_BODY.because(format!("the body broke off: {cause}")))?;
        self.count += piece.as_ref().map_or(0, |piece| piece.len() as u64);
        Ok(piece)
    }

    /// For a wait that is the node's doing, and so must not count against the client.
    pub async fn off_the_clock<T>(&mut self, wait: impl Future<Output = T>) -> T {
        let paused = Instant::now();
        let outcome = wait.await;
        self.began += paused.elapsed();
        outcome
    }
}

/// Reads a body of up to the request limit.
pub(super) async fn receive(api: &Api, body: Body) -> Result<Received, ApiError> {
    receive_up_to(api, body, api.settings.max_request_bytes, "max_request_bytes").await
}

async fn receive_up_to(
    api: &Api,
    body: Body,
    limit: usize,
    limit_name: &str,
) -> Result<Received, ApiError> {
    let too_large = || {
        let message = format!("the body is past the limit of {limit} bytes ({limit_name})");
        Code::LIMIT_EXCEEDED.because(message)
    };
    if body.size_hint().lower() > limit as u64 {
        return Err(too_large());
    }
    let mut pieces = Pieces::new(api, body);
    let mut received = Received { bytes: Vec::new(), place: None };
    while let Some(piece) = pieces.next().await? {
        let size = received.bytes.len() + piece.len();
        if size > limit {
            return Err(too_large());
        }
        if size > SMALL_BYTES && received.place.is_none() {
            received.place = Some(pieces.off_the_clock(upload_place(api)).await?);
        }
        received.bytes.extend_from_slice(&piece);
    }
    Ok(received)
}

pub(super) async fn upload_place(api: &Api) -> Result<OwnedSemaphorePermit, ApiError> {
    match timeout(api.settings.request_timeout, api.uploads.clone().acquire_owned()).await {
        Ok(place) => place.map_err(ApiError::internal),
        Err(_) => Err(Code::BUSY.because(format!(
            "the node is at its limit of {} uploads (max_uploads); try again",
            api.settings.max_uploads
        ))),
    }
}

/// Reads settings, which are one small JSON object. An empty body is an empty object.
pub(super) async fn object(api: &Api, body: Body) -> Result<Map<String, Value>, ApiError> {
    let received = receive_up_to(api, body, SMALL_BYTES, "fixed, for settings").await?;
    match received.without_bom() {
        [] => Ok(Map::new()),
        json => serde_json::from_slice(json).map_err(|cause| {
            Code::INVALID_BODY.because(format!("the body must be a JSON object: {cause}"))
        }),
    }
}

/// Reads such an object as `T`, which must have each of its members.
pub(super) fn strictly<T: DeserializeOwned>(object: Map<String, Value>) -> Result<T, ApiError> {
    patch::read(object).map_err(|cause| Code::INVALID_BODY.because(cause))
}
