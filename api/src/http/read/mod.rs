//! Reading samples. The `request` says what is wanted. `events` sends the stored record, or `taking`
//! what a data reader with the request's `policies` is given, in an `encoding`.

mod encoding;
mod events;
mod policies;
mod request;
mod taking;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderValue, header};
use axum::response::{IntoResponse, Response};
use waystation_node::{CatchUp, Reader};
use waystation_schema::Schema;

use super::error::ApiError;
use super::openapi::{parameters, shapes as described};
use super::params::{Path, Query, invalid};
use super::{Api, CATCH_UP_HEADER, ENTITY_TOPICS, START_HEADER, State, schemas, stream};
use encoding::Encoder;
use events::{Events, Outlet};
use request::Request;
use taking::{Choice, Shape, Taking};

/// The header with the `before` of the page that precedes this one.
const EARLIER_HEADER: &str = "waystation-earlier";

/// A topic's samples, streamed.
#[utoipa::path(get, path = "/v1/topics/{topic}/samples", operation_id = "read_samples",
    params(parameters::Read, parameters::Instance,
        ("Last-Event-ID" = Option<String>, Header, nullable = false, description = "A cursor, which beats `after`.")),
    responses((status = 200,
        content(
            (described::ReadLine = "application/x-ndjson"),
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
    let (follows, stop) = (request.follow, api.stop.clone());
    let encoder = Encoder::new(request.format, &shapes);
    let outlet = Outlet { encoder, left: request.limit.unwrap_or(u64::MAX), stop };
    let (places, body) = match request.policies {
        None => (
            vec![(START_HEADER, reader.start()), (EARLIER_HEADER, reader.earlier())],
            body(Events { reader, outlet }, follows).await?,
        ),
        Some(policies) => {
            let data_reader = policies.open(&api.node, &topic).await?;
            // The plain reader has waited for peers, and kept the topic coming until now.
            drop(reader);
            let target = request.as_schema.and(shapes.into_iter().next());
            let shape = target.map(|target| Shape::new(api.node.clone(), topic, target));
            let choice = Choice { instance: request.instance, filter: request.filter, shape };
            (Vec::new(), body(Taking::new(data_reader, choice, outlet, follows), follows).await?)
        }
    };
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

async fn body(source: impl stream::Source, follows: bool) -> Result<Body, ApiError> {
    if follows { Ok(stream::body(source)) } else { stream::checked_body(source).await }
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
    if !request.follow && !ENTITY_TOPICS.contains(&topic) {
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
