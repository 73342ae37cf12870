//! The ports of a node that is a partition.

use axum::Json;
use waystation_node::PortInfo;

use super::State;
use super::openapi::ports::Port;
use super::params::NoQuery;

/// Each port's attributes, locator and counts. A partition has at most 512.
#[utoipa::path(get, path = "/v1/ports", operation_id = "list_ports",
    responses((status = 200, body = [Port])))]
pub(super) async fn list(api: State, _: NoQuery) -> Json<Vec<PortInfo>> {
    Json(api.node.ports())
}
