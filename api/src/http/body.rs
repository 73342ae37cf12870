//! Taking a request's body into memory, within bounds of size, number and time.

use std::time::Duration;

use axum::body::{Body, HttpBody};
use futures_util::StreamExt;
use serde::de::DeserializeOwned;
use serde_json::{Map, Value};
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::{Instant, timeout};

use super::Api;
use super::error::{ApiError, Code, quoted};

/// A body up to this size needs no place among the uploads, so slow uploads hold up no small write.
const SMALL_BYTES: usize = 64 << 10;
/// The pace that earns a body more time. A trickle would otherwise keep its place for ever.
const MIN_BYTES_PER_SECOND: usize = 4 << 10;

/// A whole body, which keeps its place among the uploads until it is dropped.
pub(super) struct Received {
    pub bytes: Vec<u8>,
    place: Option<OwnedSemaphorePermit>,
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
    let patience = api.settings.request_timeout;
    let (mut pieces, mut began) = (body.into_data_stream(), Instant::now());
    let mut received = Received { bytes: Vec::new(), place: None };
    loop {
        let earned = Duration::from_secs((received.bytes.len() / MIN_BYTES_PER_SECOND) as u64);
        let left = patience.saturating_sub(began.elapsed().saturating_sub(earned));
        let piece = timeout(left, pieces.next()).await.map_err(|_| {
            let count = received.bytes.len();
            let message = format!("the body stalled after {count} bytes (request_timeout)");
            Code::REQUEST_TIMEOUT.because(message)
        })?;
        let Some(piece) = piece else { return Ok(received) };
        let piece = piece
            .map_err(|cause| Code::INVALID_BODY.because(format!("the body broke off: {cause}")))?;
        let size = received.bytes.len() + piece.len();
        if size > limit {
            return Err(too_large());
        }
        if size > SMALL_BYTES && received.place.is_none() {
            received.place = Some(upload_place(api).await?);
            began = Instant::now();
        }
        received.bytes.extend_from_slice(&piece);
    }
}

async fn upload_place(api: &Api) -> Result<OwnedSemaphorePermit, ApiError> {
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
    match received.bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(&received.bytes).trim_ascii_end() {
        [] => Ok(Map::new()),
        json => serde_json::from_slice(json).map_err(|cause| {
            Code::INVALID_BODY.because(format!("the body must be a JSON object: {cause}"))
        }),
    }
}

/// Refuses a member that `T` does not have, since a misspelt setting would do nothing.
pub(super) fn strictly<T: DeserializeOwned>(object: Map<String, Value>) -> Result<T, ApiError> {
    let mut unknown = None;
    let mut note = |path: serde_ignored::Path| _ = unknown.get_or_insert_with(|| path.to_string());
    let members = serde_ignored::Deserializer::new(Value::Object(object), &mut note);
    let read = serde_path_to_error::deserialize(members);
    match unknown {
        Some(path) => Err(Code::INVALID_BODY.because(format!("unknown member {}", quoted(&path)))),
        None => read.map_err(|cause| Code::INVALID_BODY.because(cause)),
    }
}
