//! What a participant says about its links.

use serde::Serialize;
use waystation_schema::{ParticipantKey, Timestamp};

use crate::CertificateInfo;

/// How a link stands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PeerState {
    /// It is being set up.
    Connecting,
    /// It is up, and one end lacks samples that the other has.
    CatchingUp,
    /// It is up and both ends are in step.
    Live,
    /// It failed, and whichever end dialled it is to dial again.
    Down,
}

/// A link, or a peer that is being dialled.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PeerInfo {
    /// The address that is dialled, or that the link came from.
    pub address: String,
    /// Whether this node dials it.
    pub dialled: bool,
    /// Whether it dials it because discovery found it.
    pub discovered: bool,
    /// Whether it leads to another domain.
    pub gateway: bool,
    /// The peer's domain, once it has been heard from.
    pub domain: Option<u32>,
    /// How the link stands.
    pub state: PeerState,
    /// The peer's key, once it has been heard from.
    pub participant: Option<ParticipantKey>,
    /// Its name.
    pub name: Option<String>,
    /// Its certificate, while a TLS link is open. The key and the name above are its own word.
    pub certificate: Option<CertificateInfo>,
    /// The patterns of the topics that it fetches.
    pub topics: Vec<String>,
    /// The samples that it has and this node still wants, as last known.
    pub lag: u64,
    /// The samples that this node has and it still wants, as last known.
    pub backlog: u64,
    /// The bytes received; for a dialled peer, over all its links in this run.
    pub bytes_in: u64,
    /// The bytes sent, likewise.
    pub bytes_out: u64,
    /// The link's cap each way, in bytes a second.
    pub bandwidth: Option<u64>,
    /// When anything last came from it.
    pub last_contact: Option<Timestamp>,
    /// Why it is down.
    pub error: Option<String>,
}
