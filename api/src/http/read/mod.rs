//! Reading samples. The `request` says what is wanted, and `events` sends it in an `encoding`.

mod encoding;
mod events;
mod request;

use axum::http::{HeaderMap, HeaderValue, header};
use axum::response::{IntoResponse, Response};
use waystation_node::{CatchUp, Reader};
use waystation_schema::Schema;

use super::error::ApiError;
use super::openapi::{parameters, shapes as described};
use super::params::{Path, Query, invalid};
use super::{Api, CATCH_UP_HEADER, START_HEADER, State, schemas, stream};
use encoding::Encoder;
use events::Events;
use request::Request;

/// The header with the `before` of the page that precedes this one.
const EARLIER_HEADER: &str = "waystation-earlier";

/// A topic's samples, streamed.
#[utoipa::path(get, path = "/v1/topics/{topic}/samples", operation_id = "read_samples",
    params(parameters::Read, parameters::Instance,
        ("Last-Event-ID" = Option<String>, Header, nullable = false, description = "A cursor, which beats `after`.")),
    responses((status = 200,
        content(
            (described::Envelope = "application/x-ndjson"),
            (String = "text/event-stream"),
            (String = "text/csv"),
        ),
        headers(
            ("Waystation-Catch-Up" = String, description = "How the wait for peers ended: complete, peer_down or behind."),
            ("Waystation-Earlier" = String, description = "The `before` of the page that precedes this one."),
            ("Waystation-Start" = String, description = "The cursor after which the read starts."),
        ),
    )))]
pub(super) async fn read(
    api: State,
    Path(topic): Path<String>,
    query: Query,
    headers: HeaderMap,
) -> Result<Response, ApiError> {
    let request = Request::parse(query, &headers)?;
    let opened = api.stop.run_until_cancelled(open(&api, &topic, &request)).await;
    let Opened { reader, catch_up, shapes } = opened.ok_or_else(ApiError::stopping)??;
    let places = [(START_HEADER, reader.start()), (EARLIER_HEADER, reader.earlier())];
    let encoder = Encoder::new(request.format, &shapes);
    let events = Events::new(reader, encoder, request.limit, api.stop.clone());
    let body =
        if request.follow { stream::body(events) } else { stream::checked_body(events).await? };
    let mut response =
        ([(header::CONTENT_TYPE, request.format.media_type())], body).into_response();
    for (name, cursor) in places {
        if let Some(Ok(cursor)) = cursor.map(|cursor| HeaderValue::try_from(cursor.to_string())) {
            response.headers_mut().insert(name, cursor);
        }
    }
    if let Some(catch_up) = catch_up {
        let word = match catch_up {
            CatchUp::Complete => "complete",
            CatchUp::PeerDown => "peer_down",
            _ => "behind",
        };
        response.headers_mut().insert(CATCH_UP_HEADER, HeaderValue::from_static(word));
    }
    Ok(response)
}

struct Opened {
    reader: Reader,
    catch_up: Option<CatchUp>,
    /// The shapes that samples will come in, as far as they are known.
    shapes: Vec<Schema>,
}

async fn open(api: &Api, topic: &str, request: &Request) -> Result<Opened, ApiError> {
    let builder = request.select(api.node.reader(topic));
    // The topic and its schemas may still be on their way, so they are looked at after the wait.
    let waiting =
        request.wait.into_iter().fold(builder.clone(), |builder, wait| builder.wait(wait));
    let mut reader = waiting.open().await?;
    let catch_up = reader.catch_up();
    if !request.follow {
        api.node.topic(topic).map_err(|error| match catch_up {
            Some(CatchUp::Complete) => ApiError::from(error),
            _ => ApiError::from(error).and("a peer that is down or still sending may have it"),
        })?;
    }
    let shapes = match &request.as_schema {
        Some(version) => {
            let shape = schemas::find(&api.node, topic, version)?.schema().clone();
            reader = builder.as_schema(&shape).wait(std::time::Duration::ZERO).open().await?;
            vec![shape]
        }
        None => api.node.schemas(topic)?.iter().map(|record| record.schema().clone()).collect(),
    };
    // A follower may be waiting for a field that a later version brings.
    if let Some(filter) = &request.filter
        && (!request.follow || request.as_schema.is_some())
    {
        filter.check_fields(&shapes).map_err(|cause| invalid("where", cause))?;
    }
    Ok(Opened { reader, catch_up, shapes })
}
