//! Listing, defining and purging topics.

use axum::Json;
use axum::body::Body;
use serde_json::{Map, Value, json};
use waystation_node::TopicInfo;
use waystation_schema::model::TopicDefinition;

use super::error::ApiError;
use super::params::{NoQuery, Path};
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

pub(super) async fn list(api: State, _: NoQuery) -> Result<Json<Vec<TopicInfo>>, ApiError> {
    Ok(Json(api.node.topics()?))
}

pub(super) async fn show(
    api: State,
    Path(topic): Path<String>,
    _: NoQuery,
) -> Result<Json<TopicInfo>, ApiError> {
    Ok(Json(api.node.topic(&topic)?))
}

pub(super) async fn define(
    api: State,
    Path(topic): Path<String>,
    _: NoQuery,
    body: Body,
) -> Result<Json<TopicInfo>, ApiError> {
    let members = body::object(&api, body).await?;
    let _turn = api.defining.lock().await;
    replace(&api, &topic, members).await
}

pub(super) async fn change(
    api: State,
    Path(topic): Path<String>,
    _: NoQuery,
    body: Body,
) -> Result<Json<TopicInfo>, ApiError> {
    let patch = body::object(&api, body).await?;
    let _turn = api.defining.lock().await;
    let mut members = members_of(&api.node.topic_definition(&topic)?);
    merge(&mut members, patch, &members_of(&TopicDefinition::default()));
    replace(&api, &topic, members).await
}

pub(super) async fn purge(
    api: State,
    Path(topic): Path<String>,
    _: NoQuery,
) -> Result<Json<Value>, ApiError> {
    Ok(Json(json!({"purged": api.node.purge_topic(&topic).await?})))
}

async fn replace(
    api: &Api,
    topic: &str,
    mut members: Map<String, Value>,
) -> Result<Json<TopicInfo>, ApiError> {
    members.retain(|name, _| !REPORTED.contains(&name.as_str()));
    let mut definition: TopicDefinition = body::strictly(members)?;
    // A topic with no key shows an empty one, and putting that back must not hide a later key.
    definition.key.take_if(|key| key.is_empty());
    Ok(Json(api.node.define_topic(topic, definition).await?))
}

fn members_of(definition: &TopicDefinition) -> Map<String, Value> {
    json!(definition).as_object().cloned().unwrap_or_default()
}

/// A JSON merge patch in which null restores the default. Unknown members stay, to be refused.
fn merge(
    target: &mut Map<String, Value>,
    patch: Map<String, Value>,
    defaults: &Map<String, Value>,
) {
    for (name, value) in patch {
        match (target.get_mut(&name), value, defaults.get(&name)) {
            (Some(Value::Object(inner)), Value::Object(patch), Some(Value::Object(defaults))) => {
                merge(inner, patch, defaults);
            }
            (Some(slot), Value::Null, Some(default)) => *slot = default.clone(),
            (_, value, _) => _ = target.insert(name, value),
        }
    }
}
