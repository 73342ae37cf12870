//! What a node tells its replicator.

use std::time::Duration;

use waystation_schema::model::{Origin, StreamId};

use crate::{GatewayConfig, Interest};

/// A node's settings for its links.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Config {
    /// Who it is.
    pub origin: Origin,
    /// Its name, for people.
    pub name: String,
    /// Its domain.
    pub domain: u32,
    /// The topics that it wants.
    pub interest: Interest,
    /// The bytes of transfers that a peer may have on their way.
    pub window_bytes: u64,
    /// The silence after which a link is given up.
    pub timeout: Duration,
    /// What it does about other domains.
    pub gateway: GatewayConfig,
}

impl Config {
    /// Whether the node wants a stream, or wrote it.
    pub(super) fn follows(&self, stream: &StreamId) -> bool {
        stream.origin.participant == self.origin.participant || self.interest.wants(stream)
    }

    /// Credit is given back in steps of at least this much.
    pub(super) fn credit_step(&self) -> u64 {
        self.window_bytes.div_ceil(4)
    }

    /// The default settings for a node that wants `interest`.
    pub fn new(origin: Origin, interest: Interest) -> Self {
        Self {
            origin,
            name: String::new(),
            domain: 0,
            interest,
            window_bytes: 4 << 20,
            timeout: Duration::from_secs(15),
            gateway: GatewayConfig::default(),
        }
    }
}
