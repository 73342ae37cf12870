//! Listing, defining and purging topics.

use axum::Json;
use axum::body::Body;
use axum::response::Response;
use serde::Serialize;
use serde_json::{Map, Value};
use utoipa::ToSchema;
use waystation_node::TopicInfo;
use waystation_schema::model::TopicDefinition;

use super::access::Who;
use super::error::{ApiError, Code};
use super::openapi::{parameters, shapes};
use super::page::Page;
use super::params::{NoQuery, Path, Query};
use super::patch::{members_of, merge, read_nested};
use super::{Api, State, body};

/// What a topic shows besides its settings. A definition may hold these, so that it can be put back.
const REPORTED: [&str; 11] = [
    "name",
    "definition_version",
    "on_disk",
    "sample_count",
    "instance_count",
    "schema_count",
    "missing_count",
    "damaged_count",
    "stored_bytes",
    "paused",
    "conflicts",
];

/// The topics that the caller may see, by name, without the built-in ones.
#[utoipa::path(get, path = "/v1/topics", operation_id = "list_topics",
    params(parameters::Page), responses((status = 200, body = [shapes::Topic])))]
pub(super) async fn list(api: State, caller: Who, page: Page) -> Result<Response, ApiError> {
    let mut names = api.node.topic_names()?;
    names.retain(|name| page.is_ahead(name.as_str()) && caller.sees(name.as_str()));
    let rest = names.into_iter().map(|name| Ok(api.node.topic(name.as_str())?));
    page.of(rest, |topic| topic.name.as_str().to_owned())
}

/// A topic's settings and counts.
#[utoipa::path(get, path = "/v1/topics/{topic}", operation_id = "show_topic",
    responses((status = 200, body = shapes::Topic)))]
pub(super) async fn show(
    api: State,
    Path(topic): Path<String>,
    _: NoQuery,
) -> Result<Json<TopicInfo>, ApiError> {
    Ok(Json(api.node.topic(&topic)?))
}

#[derive(Serialize, ToSchema)]
#[serde(untagged)]
pub(super) enum Defined {
    #[schema(value_type = shapes::Topic)]
    Done(TopicInfo),
    DryRun(Forecast),
}

/// What a definition would delete from this node, if it were given now.
#[derive(Serialize, ToSchema)]
pub(super) struct Forecast {
    dry_run: bool,
    /// The whole definition, as it was understood.
    #[schema(value_type = shapes::Definition)]
    definition: TopicDefinition,
    deleted_samples: u64,
    /// The instances that would be left with no samples.
    deleted_instances: u64,
    kept_samples: u64,
    kept_instances: u64,
}

/// Replaces a topic's definition on every node. What is left out takes its default.
#[utoipa::path(put, path = "/v1/topics/{topic}", operation_id = "define_topic",
    params(parameters::DryRun), request_body = shapes::Definition,
    responses((status = 200, body = Defined)))]
pub(super) async fn define(
    api: State,
    Path(topic): Path<String>,
    query: Query,
    body: Body,
) -> Result<Json<Defined>, ApiError> {
    let dry_run = query.only(&["dry_run"])?.flag("dry_run")?;
    let members = body::object(&api, body).await?;
    let _turn = api.defining.lock().await;
    replace(&api, &topic, members, dry_run).await
}

/// Changes a topic's definition on every node. What is left out stays.
#[utoipa::path(patch, path = "/v1/topics/{topic}", operation_id = "change_topic",
    params(parameters::DryRun), request_body = shapes::Definition,
    responses((status = 200, body = Defined)))]
pub(super) async fn change(
    api: State,
    Path(topic): Path<String>,
    query: Query,
    body: Body,
) -> Result<Json<Defined>, ApiError> {
    let dry_run = query.only(&["dry_run"])?.flag("dry_run")?;
    let patch = body::object(&api, body).await?;
    let _turn = api.defining.lock().await;
    let mut members = members_of(&api.node.topic_definition(&topic)?);
    merge(&mut members, patch, &members_of(&TopicDefinition::default()));
    replace(&api, &topic, members, dry_run).await
}

#[derive(Serialize, ToSchema)]
pub(super) struct Purged {
    /// The samples that were removed.
    purged: u64,
}

/// Removes a topic's samples from this node. Its definition and schemas stay.
#[utoipa::path(delete, path = "/v1/topics/{topic}", operation_id = "purge_topic",
    responses((status = 200, body = Purged)))]
pub(super) async fn purge(
    api: State,
    Path(topic): Path<String>,
    _: NoQuery,
) -> Result<Json<Purged>, ApiError> {
    Ok(Json(Purged { purged: api.node.purge_topic(&topic).await? }))
}

async fn replace(
    api: &Api,
    topic: &str,
    mut members: Map<String, Value>,
    dry_run: bool,
) -> Result<Json<Defined>, ApiError> {
    members.retain(|name, _| !REPORTED.contains(&name.as_str()));
    let mut definition: TopicDefinition =
        read_nested(members).map_err(|cause| Code::INVALID_BODY.because(cause))?;
    // A topic with no key shows an empty one, and putting that back must not hide a later key.
    definition.key.take_if(|key| key.is_empty());
    if !dry_run {
        return Ok(Json(Defined::Done(api.node.define_topic(topic, definition).await?)));
    }
    let forecast = api.node.forecast_topic(topic, &definition).await?;
    Ok(Json(Defined::DryRun(Forecast {
        dry_run,
        definition,
        deleted_samples: forecast.deleted_samples,
        deleted_instances: forecast.deleted_instances,
        kept_samples: forecast.kept_samples,
        kept_instances: forecast.kept_instances,
    })))
}
