//! What a participant knows of other domains. As JSON, these are the HTTP API's answers.

use serde::Serialize;
use waystation_protocol::{Scope, Turn};
use waystation_schema::{ParticipantKey, TopicName};

use crate::{Error, Participant, PeerInfo};

/// A node's links to other domains, its routes, and its two topic tables.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct GatewayInfo {
    /// This node's domain.
    pub domain: u32,
    /// The domains whose gateways may dial it.
    pub accepted_domains: Vec<u32>,
    /// Its own links to other domains.
    pub links: Vec<PeerInfo>,
    /// Every gateway that it can reach, by domain; itself too, if it is one.
    pub routes: Vec<RouteInfo>,
    /// The topics that it holds, if it is a gateway, by name.
    pub local: Vec<EndpointInfo>,
    /// The topics that other domains offer, by name, once for each gateway that has them.
    pub remote: Vec<EndpointInfo>,
}

/// The way to one gateway.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct RouteInfo {
    /// Its domain.
    pub domain: u32,
    /// Its key.
    pub gateway: ParticipantKey,
    /// Its name.
    pub name: String,
    /// The domains on the way there, the nearest first and its own last. Empty within this one.
    pub path: Vec<u32>,
    /// The link that leads there; `None` for this node itself.
    pub address: Option<String>,
    /// Its place in the order of first announcements, lowest first.
    pub priority: u32,
    /// Whether it still owes some link a first announcement.
    pub announcing: bool,
}

/// One gateway's topic.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct EndpointInfo {
    /// The topic.
    pub topic: TopicName,
    /// The gateway's domain.
    pub domain: u32,
    /// The gateway that announced it.
    pub gateway: ParticipantKey,
    /// Whether samples cross.
    pub state: EndpointState,
    /// The topic's readers on this node.
    pub readers: usize,
}

/// Whether an endpoint is matched.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum EndpointState {
    /// It is only a row in the table.
    Virtual,
    /// Another domain takes this local topic, or this node asks for this remote one.
    Real,
}

impl Participant {
    /// What it knows of other domains. Any node of a domain with a gateway has routes and remote
    /// topics.
    pub fn gateways(&self) -> Result<GatewayInfo, Error> {
        let (shared, mut links) = (self.shared(), self.peers()?);
        let domain = shared.settings.domain;
        links.retain(|link| link.gateway);
        shared.with(|engine, _| {
            let replicator = &engine.replicator;
            let routes = replicator.routes().map(|route| RouteInfo {
                domain: route.path.domains.first().copied().unwrap_or(domain),
                gateway: route.path.gateway,
                name: route.about.name.clone(),
                path: route.path.domains.iter().rev().copied().collect(),
                address: route.link.and_then(|id| Some(shared.links.get(&id)?.address.clone())),
                priority: route.about.priority,
                announcing: route.about.turn != Turn::Done,
            });
            let mut routes: Vec<_> = routes.collect();
            routes.sort_by_key(|route| (route.domain, route.gateway));
            let endpoints = replicator.endpoints().map(|endpoint| EndpointInfo {
                topic: endpoint.topic.clone(),
                domain: endpoint.path.domains.first().copied().unwrap_or(domain),
                gateway: endpoint.path.gateway,
                state: if endpoint.is_real { EndpointState::Real } else { EndpointState::Virtual },
                readers: replicator.reader_count(endpoint.topic),
            });
            let (local, remote) = endpoints.partition(|endpoint| endpoint.domain == domain);
            let accepted_domains = replicator.config().gateway.accepts.keys().copied().collect();
            GatewayInfo { domain, accepted_domains, links, routes, local, remote }
        })
    }
}

/// Counts as a reader of a topic for as long as it lives, so that peers and other domains send it.
pub(crate) struct Demand {
    pub participant: Participant,
    topic: TopicName,
}

impl Demand {
    pub fn new(participant: &Participant, topic: &TopicName) -> Result<Self, Error> {
        let shared = participant.shared();
        if shared.settings.follows_readers() {
            shared.with(|engine, _| engine.replicator.want(topic, Scope::All, &engine.holdings))?;
        }
        shared.with(|engine, _| engine.replicator.add_reader(topic))?;
        Ok(Self { participant: participant.clone(), topic: topic.clone() })
    }
}

impl Drop for Demand {
    fn drop(&mut self) {
        // A participant that has closed asks for nothing.
        _ = self
            .participant
            .shared()
            .with(|engine, _| engine.replicator.remove_reader(&self.topic));
    }
}
