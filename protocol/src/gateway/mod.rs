//! The parts of a gateway that know nothing of links' transfers: its `message`s, the `table` of
//! routes and endpoints, and the `turns` of first announcements. `replicator::crossing` joins them
//! to the links.

mod message;
mod table;
mod turns;

use std::collections::BTreeMap;

use crate::Permit;
use crate::interest::Patterns;
pub use message::{About, Adv, Endpoints, GatewayMessage, Match, Path, Ready, Turn, Withdrawal};
pub(crate) use table::{Ask, Row, RowId, Table, Taker};
pub(crate) use turns::{LONGEST_WAIT, Rank, Situation, Turns};

/// What a node does about other domains. By default it is no gateway, but it still learns from its
/// domain's gateways what they can bring.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct GatewayConfig {
    /// The domains whose gateways may dial it, each with what may cross.
    pub accepts: BTreeMap<u32, Permit>,
    /// Whether it dials any gateway.
    pub dials: bool,
    /// Its place in the order of first announcements, lowest first. `None` for its domain's number.
    pub priority: Option<u32>,
    /// Whether it lets other gateways go first. Turn it off to see what that is worth.
    pub takes_turns: bool,
    pub(crate) named: Patterns,
}

impl Default for GatewayConfig {
    fn default() -> Self {
        let (accepts, named) = Default::default();
        Self { accepts, dials: false, priority: None, takes_turns: true, named }
    }
}

impl GatewayConfig {
    /// Takes other domains' topics that match these patterns, whether or not anyone reads them.
    pub fn name_topics(&mut self, patterns: Vec<String>) {
        self.named = Patterns::new(patterns);
    }

    /// Whether the node has links to other domains, or may have.
    pub fn is_gateway(&self) -> bool {
        self.dials || !self.accepts.is_empty()
    }
}
