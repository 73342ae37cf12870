//! The table of routes. The router and the API's description are both made from it.

use std::sync::Arc;

use axum::http::{Method, Uri};
use axum::{Router, middleware};
use utoipa_axum::router::UtoipaMethodRouter;
use utoipa_axum::routes;

use super::access::Role::{Admin, Read, Write};
use super::access::{self, Access};
use super::error::{ApiError, Code, quoted};
use super::server::Front;
use super::{
    bundles, console, dds, entities, gateways, guard, instances, metrics, node, openapi, peers,
    ports, read, schemas, subscribers, topics, write,
};

/// Who may use each route, and its handler, whose `#[utoipa::path]` has the method and the path.
pub(super) fn table() -> Vec<(Access, UtoipaMethodRouter<Arc<Front>>)> {
    use Access::{Node, Public, SeeTopic, Token, Topic};
    vec![
        (Public, routes!(console::page)),
        (Public, routes!(console::file)),
        (Public, routes!(node::health)),
        (Public, routes!(node::readiness)),
        (Public, routes!(openapi::description)),
        (Token, routes!(node::access)),
        (Token, routes!(node::show)),
        (Node(Read), routes!(metrics::metrics)),
        (Node(Read), routes!(peers::list)),
        (Node(Admin), routes!(peers::add)),
        (Node(Admin), routes!(peers::remove)),
        (Node(Read), routes!(gateways::show)),
        (Node(Read), routes!(ports::list)),
        (Node(Read), routes!(dds::show)),
        (Node(Read), routes!(bundles::have)),
        (Node(Read), routes!(bundles::export_all)),
        (Node(Read), routes!(bundles::export_for)),
        (Node(Admin), routes!(bundles::import)),
        (Token, routes!(entities::participants)),
        (Token, routes!(entities::publications)),
        (Token, routes!(entities::subscriptions)),
        (Token, routes!(topics::list)),
        (SeeTopic, routes!(topics::show)),
        (Topic(Admin), routes!(topics::define)),
        (Topic(Admin), routes!(topics::change)),
        (Topic(Admin), routes!(topics::purge)),
        (Topic(Read), routes!(read::read)),
        (Topic(Write), routes!(write::write)),
        (Topic(Read), routes!(instances::list)),
        (Topic(Write), routes!(instances::end)),
        (Token, routes!(schemas::list_all)),
        (SeeTopic, routes!(schemas::list)),
        (SeeTopic, routes!(schemas::show)),
        (SeeTopic, routes!(schemas::diff)),
        (Topic(Admin), routes!(schemas::declare)),
        (Topic(Read), routes!(subscribers::list)),
        (Topic(Read), routes!(subscribers::acknowledge)),
        (Topic(Admin), routes!(subscribers::remove)),
    ]
}

pub(super) fn router(front: Arc<Front>) -> Router {
    let mut router = Router::new();
    for (access, (_, paths, handler)) in table() {
        let gate = middleware::from_fn_with_state((front.clone(), access), access::gate);
        let handler = handler.route_layer(gate);
        router =
            paths.paths.keys().fold(router, |router, path| router.route(path, handler.clone()));
    }
    router
        .method_not_allowed_fallback(wrong_method)
        .fallback(unknown_route)
        .layer(middleware::from_fn_with_state(front.clone(), guard::guard))
        .with_state(front)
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
        false => "start from /v1/topics or /v1/node; /openapi.json lists every route",
    };
    Code::UNKNOWN_ROUTE.because(format!("there is no route {}; {advice}", quoted(uri.path())))
}
