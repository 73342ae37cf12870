//! The table of routes, and those about the node itself.

use std::sync::Arc;

use axum::http::{Method, Uri};
use axum::routing::{get, post, put};
use axum::{Json, Router, middleware};
use serde::Serialize;
use serde_json::{Value, json};
use waystation_node::{NodeInfo, PeerInfo};

use super::error::{ApiError, Code, quoted};
use super::params::NoQuery;
use super::{Api, State, bundles, guard, instances, read, schemas, subscribers, topics, write};

pub(super) fn router(api: Arc<Api>) -> Router {
    Router::new()
        .route("/healthz", get(health))
        .route("/v1/node", get(node))
        .route("/v1/peers", get(peers))
        .route("/v1/bundle/have", get(bundles::have))
        .route("/v1/bundle/export", get(bundles::export_all).post(bundles::export_for))
        .route("/v1/bundle/import", post(bundles::import))
        .route("/v1/schemas", get(schemas::list_all))
        .route("/v1/topics", get(topics::list))
        .route(
            "/v1/topics/{topic}",
            get(topics::show).put(topics::define).patch(topics::change).delete(topics::purge),
        )
        .route("/v1/topics/{topic}/samples", get(read::read).post(write::write))
        .route("/v1/topics/{topic}/instances", get(instances::list).delete(instances::end))
        .route("/v1/topics/{topic}/schemas", get(schemas::list).post(schemas::declare))
        .route("/v1/topics/{topic}/schemas/{version}", get(schemas::show))
        .route("/v1/topics/{topic}/schemas/{version}/diff", get(schemas::diff))
        .route("/v1/topics/{topic}/subscribers", get(subscribers::list))
        .route(
            "/v1/topics/{topic}/subscribers/{name}",
            put(subscribers::acknowledge).delete(subscribers::remove),
        )
        .method_not_allowed_fallback(wrong_method)
        .fallback(unknown_route)
        .layer(middleware::from_fn_with_state(api.clone(), guard::guard))
        .with_state(api)
}

async fn health(_: NoQuery) -> Json<Value> {
    Json(json!({"status": "ok"}))
}

#[derive(Serialize)]
struct Node {
    #[serde(flatten)]
    info: NodeInfo,
    /// What a publisher needs to know to size its requests.
    limits: Value,
}

async fn node(api: State, _: NoQuery) -> Result<Json<Node>, ApiError> {
    let limits = api.feed_limits();
    let limits = json!({
        "max_request_bytes": limits.request_bytes,
        "max_sample_bytes": limits.sample_bytes,
        "max_nesting": limits.record.nesting(),
        "max_fields": limits.record.fields(),
    });
    Ok(Json(Node { info: api.node.info()?, limits }))
}

async fn peers(api: State, _: NoQuery) -> Result<Json<Vec<PeerInfo>>, ApiError> {
    Ok(Json(api.node.peers()?))
}

async fn wrong_method(method: Method, uri: Uri) -> ApiError {
    let (method, path) = (quoted(method.as_str()), quoted(uri.path()));
    Code::METHOD_NOT_ALLOWED
        .because(format!("{path} does not take {method}; the Allow header lists what it takes"))
}

async fn unknown_route(uri: Uri) -> ApiError {
    let advice = match uri.path().starts_with("/v1/topics/") {
        true => {
            "a topic has /samples, /instances, /schemas and /subscribers, and a / in its name is written %2F"
        }
        false if uri.path().starts_with("/v1/bundle") => {
            "/v1/bundle has /have, /export and /import"
        }
        false => "start from /v1/topics, /v1/schemas, /v1/node or /v1/peers",
    };
    Code::UNKNOWN_ROUTE.because(format!("there is no route {}; {advice}", quoted(uri.path())))
}
