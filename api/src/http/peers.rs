//! Listing links, and changing which peers are dialled until the node stops.

use axum::Json;
use axum::body::Body;
use axum::response::Response;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::error::{ApiError, Code, quoted};
use super::openapi::{parameters, shapes};
use super::page::Page;
use super::params::{NoQuery, Path};
use super::{State, body};

/// The longest host name, and a port.
const MAX_ADDRESS_BYTES: usize = 253 + ":65535".len();

/// Each link's state, lag and bytes.
#[utoipa::path(get, path = "/v1/peers", operation_id = "list_peers", params(parameters::Page),
    responses((status = 200, body = [shapes::Peer])))]
pub(super) async fn list(api: State, page: Page) -> Result<Response, ApiError> {
    let mut peers = api.node.peers()?;
    if page.limit.is_some() {
        peers.retain(|peer| page.is_ahead(&peer.address));
        peers.sort_by(|one, other| one.address.cmp(&other.address));
    }
    page.of(peers.into_iter().map(Ok), |peer| peer.address.clone())
}

#[derive(Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub(super) struct Dial {
    /// Another node's link address, as `HOST:PORT`.
    #[schema(max_length = 259)]
    address: String,
    /// The link's cap each way, in bytes a second.
    #[schema(minimum = 100)]
    bandwidth: Option<u64>,
}

/// Starts to dial a peer, until the node stops.
#[utoipa::path(post, path = "/v1/peers", operation_id = "add_peer", request_body = Dial,
    responses((status = 200, body = Dial)))]
pub(super) async fn add(api: State, _: NoQuery, body: Body) -> Result<Json<Dial>, ApiError> {
    let dial: Dial = body::strictly(body::object(&api, body).await?)?;
    if dial.address.len() > MAX_ADDRESS_BYTES {
        let message = format!("an address has at most {MAX_ADDRESS_BYTES} bytes");
        return Err(Code::INVALID_BODY.because(message));
    }
    let _turn = api.defining.lock().await;
    let (limit, peers) = (api.settings.max_connections, api.node.peers()?);
    if peers.iter().filter(|peer| peer.dialled && peer.address != dial.address).count() >= limit {
        let message = format!("the node dials {limit} peers, which is its limit (max_connections)");
        return Err(Code::LIMIT_REACHED.because(message));
    }
    match dial.bandwidth {
        Some(rate) => api.node.add_peer_with_bandwidth(&dial.address, rate)?,
        None => api.node.add_peer(&dial.address)?,
    }
    Ok(Json(dial))
}

/// Stops dialling a peer and ends its link, or forgets a site that is down. What came from it stays.
#[utoipa::path(delete, path = "/v1/peers/{address}", operation_id = "remove_peer",
    responses((status = 200, body = shapes::Removed)))]
pub(super) async fn remove(
    api: State,
    Path(address): Path<String>,
    _: NoQuery,
) -> Result<Json<shapes::Removed>, ApiError> {
    if !api.node.remove_peer(&address)? {
        return Err(Code::UNKNOWN_PEER.because(format!(
            "this node dials no peer at {}; a link that it accepted is removed at the other end",
            quoted(&address)
        )));
    }
    Ok(Json(shapes::Removed { removed: address }))
}
