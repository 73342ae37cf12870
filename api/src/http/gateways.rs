//! Routes to other domains, and the two topic tables.

use axum::response::Response;
use serde::Serialize;
use waystation_node::{EndpointInfo, EndpointState, GatewayInfo};

use super::State;
use super::error::ApiError;
use super::openapi::{gateways as shapes, parameters};
use super::page::Page;

#[derive(Serialize)]
struct Answer {
    #[serde(flatten)]
    info: GatewayInfo,
    local_count: Count,
    remote_count: Count,
}

/// The rows of a whole table, whatever part of it a page has.
#[derive(Serialize)]
struct Count {
    all: usize,
    real: usize,
}

fn count(table: &[EndpointInfo]) -> Count {
    let real = table.iter().filter(|row| row.state == EndpointState::Real).count();
    Count { all: table.len(), real }
}

/// The links and routes to other domains, and the local and remote topic tables. A page has all
/// the rows of `limit` topics.
#[utoipa::path(get, path = "/v1/gateways", operation_id = "show_gateways", params(parameters::Page),
    responses((status = 200, body = shapes::Gateways)))]
pub(super) async fn show(api: State, page: Page) -> Result<Response, ApiError> {
    let mut info = api.node.gateways()?;
    let (local_count, remote_count) = (count(&info.local), count(&info.remote));
    let topics = info.local.iter().chain(&info.remote).map(|row| row.topic.as_str());
    let mut topics: Vec<_> = topics.filter(|topic| page.is_ahead(topic)).collect();
    topics.sort_unstable();
    topics.dedup();
    let cut = page.limit.filter(|&limit| limit < topics.len());
    let last = cut.map(|limit| topics[limit - 1].to_owned());
    for table in [&mut info.local, &mut info.remote] {
        let is_before_end = |topic: &str| last.as_deref().is_none_or(|last| topic <= last);
        table.retain(|row| page.is_ahead(row.topic.as_str()) && is_before_end(row.topic.as_str()));
    }
    page.answer(&Answer { info, local_count, remote_count }, last)
}
