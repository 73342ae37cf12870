//! The JSON about other domains, for the description.

#![expect(dead_code, reason = "these types are only described")]

use serde::Serialize;
use utoipa::ToSchema;

use super::shapes::Peer;

#[derive(ToSchema)]
pub struct Gateways {
    /// This node's domain.
    domain: u32,
    /// The domains whose gateways may dial it.
    accepted_domains: Vec<u32>,
    /// Its own links to other domains.
    links: Vec<Peer>,
    /// Every gateway that it can reach; itself too, if it is one.
    routes: Vec<Route>,
    /// The topics that it holds, if it is a gateway.
    local: Vec<Endpoint>,
    /// The topics that other domains offer, once for each gateway that has them.
    remote: Vec<Endpoint>,
    local_count: EndpointCount,
    remote_count: EndpointCount,
}

#[derive(ToSchema)]
pub struct Route {
    domain: u32,
    gateway: String,
    name: String,
    /// The domains on the way there, the nearest first and its own last.
    path: Vec<u32>,
    /// The link that leads there; null for this node itself.
    address: Option<String>,
    priority: u32,
    /// Whether it still owes some link a first announcement.
    announcing: bool,
}

#[derive(ToSchema)]
pub struct Endpoint {
    topic: String,
    domain: u32,
    /// The gateway that announced it.
    gateway: String,
    state: EndpointState,
    /// The topic's readers on this node.
    readers: u64,
}

/// Samples cross only for a real endpoint.
#[derive(Serialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum EndpointState {
    Virtual,
    Real,
}

/// The rows of a whole table, whatever part of it a page has.
#[derive(ToSchema)]
pub struct EndpointCount {
    all: u64,
    real: u64,
}
