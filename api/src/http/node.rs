//! The routes about the node itself.

use std::collections::BTreeSet;

use axum::Json;
use axum::response::{IntoResponse, Response};
use serde::Serialize;
use serde_json::{Map, Value, json};
use utoipa::ToSchema;
use waystation_node::NodeInfo;

use super::access::{Caller, Role, Who};
use super::error::ApiError;
use super::openapi::shapes;
use super::params::NoQuery;
use super::{Api, State};

/// The members that say nothing of any topic. One that is not listed is kept from a caller who
/// may not read them all.
const IDENTITY: [&str; 8] =
    ["participant", "epoch", "name", "version", "domain", "started_at", "link_address", "limits"];

#[derive(Serialize, ToSchema)]
pub(super) struct Health {
    status: &'static str,
}

/// Succeeds while the server runs, even during recovery.
#[utoipa::path(get, path = "/healthz", responses((status = 200, body = Health)))]
pub(super) async fn health(_: NoQuery) -> Json<Health> {
    Json(Health { status: "ok" })
}

/// Succeeds once recovery is over.
#[utoipa::path(get, path = "/readyz", responses((status = 200, body = Health)))]
pub(super) async fn readiness(_: State, _: NoQuery) -> Json<Health> {
    Json(Health { status: "ready" })
}

/// What the caller may do.
#[utoipa::path(get, path = "/v1/access", responses((status = 200, body = Caller)))]
pub(super) async fn access(caller: Who, _: NoQuery) -> Json<Caller> {
    Json(Caller::clone(&caller))
}

/// What a publisher needs to know to size its requests.
#[derive(Serialize, ToSchema)]
pub(super) struct Limits {
    max_request_bytes: usize,
    max_sample_bytes: usize,
    max_nesting: usize,
    max_fields: usize,
}

#[derive(Serialize)]
struct Node {
    #[serde(flatten)]
    info: NodeInfo,
    limits: Limits,
}

/// The node's identity, storage, warnings and limits.
#[utoipa::path(get, path = "/v1/node", operation_id = "show_node",
    responses((status = 200, body = shapes::Node)))]
pub(super) async fn show(api: State, caller: Who, _: NoQuery) -> Result<Response, ApiError> {
    let limits = api.feed_limits();
    let limits = Limits {
        max_request_bytes: limits.request_bytes,
        max_sample_bytes: limits.sample_bytes,
        max_nesting: limits.record.nesting(),
        max_fields: limits.record.fields(),
    };
    let node = Node { info: api.info()?, limits };
    Ok(match caller.grants.cover_all(Some(Role::Read)) {
        true => Json(node).into_response(),
        false => Json(narrowed(&api, &caller, node)?).into_response(),
    })
}

/// The node's identity, and what it says of the caller's own topics.
fn narrowed(api: &Api, caller: &Caller, node: Node) -> Result<Map<String, Value>, ApiError> {
    let mut members = json!(node).as_object().cloned().unwrap_or_default();
    members.retain(|name, _| IDENTITY.contains(&name.as_str()));
    let NodeInfo { mut topics, mut warnings, .. } = node.info;
    let mut own = api.node.topic_names()?;
    own.retain(|name| caller.sees(name.as_str()));
    topics.retain(|pattern| pattern == "*" || caller.sees(pattern));
    let openings: BTreeSet<_> = own.iter().map(|name| format!("topic {name:?} ")).collect();
    warnings.retain(|warning| {
        let nearest = openings.range::<String, _>(..warning).next_back();
        nearest.is_some_and(|opening| warning.starts_with(opening))
    });
    members.insert("topics".into(), topics.into());
    members.insert("topic_count".into(), own.len().into());
    members.insert("warnings".into(), warnings.into());
    Ok(members)
}
