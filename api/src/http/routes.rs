//! The table of routes. The router and the API's description are both made from it.

use std::sync::Arc;

use axum::http::{Method, Uri};
use axum::routing::MethodRouter;
use axum::{Router, middleware};
use utoipa::Path;
use utoipa::openapi::HttpMethod;
use utoipa_axum::router::UtoipaMethodRouter;
use utoipa_axum::{PathItemExt, routes};

use super::access::Role::{Admin, Read, Write};
use super::access::{self, Access};
use super::error::{ApiError, Code, quoted};
use super::server::Front;
use super::{
    bundles, console, dds, entities, gateways, guard, instances, metrics, node, openapi, peers,
    ports, read, schemas, subscribers, topics, write,
};

pub(super) struct Route {
    pub access: Access,
    path: String,
    handler: MethodRouter<Arc<Front>>,
    /// Called only when the description is asked for, so an idle node never maps that code.
    pub describe: fn() -> UtoipaMethodRouter<Arc<Front>>,
}

macro_rules! route {
    ($access:expr, $module:ident::$handler:ident) => {{
    type Described = pastey::paste!($module::[<__path_ $handler>]);
        let add = |router: MethodRouter<_>, method: HttpMethod| {
            router.on(method.to_method_filter(), $module::$handler)
        };
        Route {
            access: $access,
            path: Described::path(),
            handler: Described::methods().into_iter().fold(MethodRouter::new(), add),
            describe: || routes!($module::$handler),
        }
    }};
}

/// Who may use each route, and its handler, whose `#[utoipa::path]` has the method and the path.
pub(super) fn table() -> Vec<Route> {
    use Access::{Node, Public, SeeTopic, Token, Topic};
    vec![
        route!(Public, console::page),
        route!(Public, console::file),
        route!(Public, node::health),
        route!(Public, node::readiness),
        route!(Public, openapi::description),
        route!(Token, node::access),
        route!(Token, node::show),
        route!(Node(Read), metrics::metrics),
        route!(Node(Read), peers::list),
        route!(Node(Admin), peers::add),
        route!(Node(Admin), peers::remove),
        route!(Node(Read), gateways::show),
        route!(Node(Read), ports::list),
        route!(Node(Read), dds::show),
        route!(Node(Read), bundles::have),
        route!(Node(Read), bundles::export_all),
        route!(Node(Read), bundles::export_for),
        route!(Node(Admin), bundles::import),
        route!(Token, entities::participants),
        route!(Token, entities::publications),
        route!(Token, entities::subscriptions),
        route!(Token, topics::list),
        route!(SeeTopic, topics::show),
        route!(Topic(Admin), topics::define),
        route!(Topic(Admin), topics::change),
        route!(Topic(Admin), topics::purge),
        route!(Topic(Read), read::read),
        route!(Topic(Write), write::write),
        route!(Topic(Read), instances::list),
        route!(Topic(Write), instances::end),
        route!(Token, schemas::list_all),
        route!(SeeTopic, schemas::list),
        route!(SeeTopic, schemas::show),
        route!(SeeTopic, schemas::diff),
        route!(Topic(Admin), schemas::declare),
        route!(Topic(Read), subscribers::list),
        route!(Topic(Read), subscribers::acknowledge),
        route!(Topic(Admin), subscribers::remove),
    ]
}

pub(super) fn router(front: Arc<Front>) -> Router {
    let mut router = Router::new();
    for Route { access, path, handler, .. } in table() {
        let gate = middleware::from_fn_with_state((front.clone(), access), access::gate);
        router = router.route(&path, handler.route_layer(gate));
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
