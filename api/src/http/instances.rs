//! A topic's repository, and ending an instance.

use axum::Json;
use axum::http::{Uri, header};
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use waystation_node::Instances;
use waystation_schema::InstanceKey;

use super::State;
use super::error::ApiError;
use super::openapi::{parameters, shapes};
use super::page::{self, Page};
use super::params::{Path, Query, invalid};
use super::replicas::Replicas;
use super::stream::{self, PIECE_BYTES, Piece, Source};

/// The repository: a row for each (participant, instance). `limit` counts instances.
#[utoipa::path(get, path = "/v1/topics/{topic}/instances", operation_id = "list_instances",
    params(parameters::Instance, parameters::Page),
    responses((status = 200, body = [shapes::Instance])))]
pub(super) async fn list(
    api: State,
    Path(topic): Path<String>,
    query: Query,
    uri: Uri,
) -> Result<Response, ApiError> {
    let params = query.only(&[&["instance"][..], &Page::NAMES].concat())?;
    let page = Page::parse(&params, uri)?;
    if let Some(instance) = params.get::<InstanceKey>("instance")? {
        if page.after.is_some() {
            return Err(invalid("after", "one instance is always one page"));
        }
        api.node.topic(&topic)?;
        return Ok(Json(api.node.instance(&topic, &instance)?).into_response());
    }
    if let Some(limit) = page.limit {
        let from =
            page.after.as_deref().map_or(Ok(0), str::parse).map_err(|_| page::unknown_place())?;
        let (rows, next) = api.node.instances_from(&topic, from, limit)?;
        return page.answer(&rows, next.map(|place| place.to_string()));
    }
    let rows = Array { rows: api.node.instances(&topic)?, has_begun: false };
    let body = stream::checked_body(rows).await?;
    Ok(([(header::CONTENT_TYPE, "application/json")], body).into_response())
}

/// Disposes an instance on every node, or unregisters it.
#[utoipa::path(delete, path = "/v1/topics/{topic}/instances", operation_id = "end_instance",
    params(parameters::End, parameters::Partition, parameters::Replicas),
    responses((status = 200, body = shapes::Ended)))]
pub(super) async fn end(
    api: State,
    Path(topic): Path<String>,
    query: Query,
) -> Result<Json<Value>, ApiError> {
    let params =
        query.only(&[&["instance", "unregister", "partition"][..], &Replicas::NAMES].concat())?;
    let replicas = Replicas::parse(&params)?;
    let instance: InstanceKey = params.get("instance")?.ok_or_else(|| {
        invalid("instance", r#"it is needed, with the key's values, as in instance=["Seoul"]"#)
    })?;
    let unregisters = params.flag("unregister")?;
    api.node.topic(&topic)?;
    let mut writer =
        replicas.writer(&api, &topic)?.with_partition(params.partition().unwrap_or_default())?;
    let (member, what_is, outcome) = if unregisters {
        let outcome = replicas.wait(&api, writer.unregister_instance(&instance)).await?;
        ("unregistered", "the unregister is", outcome)
    } else {
        ("disposed", "the dispose is", replicas.wait(&api, writer.dispose(&instance)).await?)
    };
    outcome.map_err(|error| match error.written() {
        Some(written) => replicas.timed_out(what_is, written.replicas, "a retry waits again"),
        None => error.into(),
    })?;
    Ok(Json(json!({member: instance, "replicas": replicas.count})))
}

/// The rows as one JSON array, which may be too large to build in memory.
struct Array {
    rows: Instances,
    has_begun: bool,
}

impl Source for Array {
    async fn next(&mut self) -> Piece {
        tokio::task::consume_budget().await;
        let mut bytes = Vec::new();
        while bytes.len() < PIECE_BYTES {
            let is_first = !std::mem::replace(&mut self.has_begun, true);
            let Some(row) = self.rows.next() else {
                bytes.extend(if is_first { "[]" } else { "]" }.bytes());
                return Piece::Last(bytes);
            };
            bytes.push(if is_first { b'[' } else { b',' });
            let written = row.map_err(ApiError::from).and_then(|row| {
                serde_json::to_writer(&mut bytes, &row).map_err(ApiError::internal)
            });
            if let Err(error) = written {
                return Piece::Failed(bytes, error);
            }
        }
        Piece::More(bytes)
    }
}
