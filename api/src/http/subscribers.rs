//! Durable subscribers: the positions that the node keeps under a name.

use axum::Json;
use axum::body::Body;
use serde::Deserialize;
use serde_json::{Value, json};
use waystation_node::{Cursor, SubscriberInfo};

use super::error::{ApiError, Code, quoted};
use super::params::{NoQuery, Path};
use super::{State, body};

#[derive(Deserialize)]
struct Acknowledgement {
    cursor: String,
}

pub(super) async fn list(
    api: State,
    Path(topic): Path<String>,
    _: NoQuery,
) -> Result<Json<Vec<SubscriberInfo>>, ApiError> {
    api.node.topic(&topic)?;
    Ok(Json(api.node.subscribers(&topic)?))
}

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

pub(super) async fn remove(
    api: State,
    Path((topic, name)): Path<(String, String)>,
    _: NoQuery,
) -> Result<Json<Value>, ApiError> {
    api.node.topic(&topic)?;
    if !api.node.remove_subscriber(&topic, &name).await? {
        let message = format!("topic {topic:?} has no durable subscriber {}", quoted(&name));
        return Err(Code::UNKNOWN_SUBSCRIBER.because(message));
    }
    Ok(Json(json!({"removed": name})))
}
