//! The DDS bridge's state.

use axum::Json;
use waystation_dds::Status;

use super::State;
use super::openapi::dds as shapes;
use super::params::NoQuery;

/// The DDS bridge: its domain, its topics, and what became of their samples.
#[utoipa::path(get, path = "/v1/dds", operation_id = "show_dds",
    responses((status = 200, body = shapes::DdsBridge)))]
pub(super) async fn show(api: State, _: NoQuery) -> Json<Status> {
    Json(api.settings.dds.status())
}
