//! Durable subscribers: the positions that the node keeps under a name.

use axum::Json;
use axum::body::Body;
use axum::response::Response;
use serde::Deserialize;
use serde_json::{Value, json};
use utoipa::ToSchema;
use waystation_node::Cursor;

use super::error::{ApiError, Code, quoted};
use super::openapi::{parameters, shapes};
use super::page::Page;
use super::params::{NoQuery, Path};
use super::{State, body};

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Acknowledgement {
    cursor: String,
}

/// A topic's durable subscribers, by name.
#[utoipa::path(get, path = "/v1/topics/{topic}/subscribers", operation_id = "list_subscribers",
    params(parameters::Page), responses((status = 200, body = [shapes::Subscriber])))]
pub(super) async fn list(
    api: State,
    Path(topic): Path<String>,
    page: Page,
) -> Result<Response, ApiError> {
    api.node.topic(&topic)?;
    let rest = api.node.subscribers(&topic)?.into_iter().filter(|one| page.is_ahead(&one.name));
    page.of(rest.map(Ok), |subscriber| subscriber.name.clone())
}

/// Records that a durable subscriber has dealt with everything up to a cursor.
#[utoipa::path(put, path = "/v1/topics/{topic}/subscribers/{name}", operation_id = "acknowledge",
    request_body = Acknowledgement, responses((status = 200, body = shapes::Subscriber)))]
pub(super) async fn acknowledge(
    api: State,
    Path((topic, name)): Path<(String, String)>,
    _: NoQuery,
    body: Body,
) -> Result<Json<Value>, ApiError> {
    let Acknowledgement { cursor } = body::strictly(body::object(&api, body).await?)?;
    let place = cursor.parse::<Cursor>().map_err(|cause| Code::INVALID_BODY.because(cause))?;
    api.node.acknowledge(&topic, &name, place).await?;
    Ok(Json(json!({"name": name, "cursor": cursor})))
}

/// Forgets a durable subscriber.
#[utoipa::path(delete, path = "/v1/topics/{topic}/subscribers/{name}", operation_id = "remove_subscriber",
    responses((status = 200, body = shapes::Removed)))]
pub(super) async fn remove(
    api: State,
    Path((topic, name)): Path<(String, String)>,
    _: NoQuery,
) -> Result<Json<shapes::Removed>, ApiError> {
    api.node.topic(&topic)?;
    if !api.node.remove_subscriber(&topic, &name).await? {
        let message = format!("topic {topic:?} has no durable subscriber {}", quoted(&name));
        return Err(Code::UNKNOWN_SUBSCRIBER.because(message));
    }
    Ok(Json(shapes::Removed { removed: name }))
}
