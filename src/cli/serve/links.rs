//! The flags for links.

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use waystation::ParticipantBuilder;

use super::values::{address_and_rate, rate, timeout};
use super::{CAPS, LIMITS};

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// Where to accept links from other nodes
    #[arg(long, env = "WAYSTATION_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8471")]
    listen: String,
    /// Another node's link address, to dial for as long as this one runs; may be repeated.
    /// ADDR@RATE gives the link a cap of its own, in place of --link-bandwidth
    #[arg(long, env = "WAYSTATION_PEER", value_name = "ADDR", value_delimiter = ',')]
    #[arg(value_parser = address_and_rate)]
    peer: Vec<(String, Option<u64>)>,
    /// Make every link mutual TLS, with this node's directory from `waystation cert issue`
    #[arg(long, env = "WAYSTATION_LINK_TLS", value_name = "DIR")]
    link_tls: Option<PathBuf>,
    /// Find the peers of this domain on the LAN by mDNS; --listen must be beyond loopback
    #[arg(long, env = "WAYSTATION_DISCOVER", value_parser = BoolishValueParser::new())]
    discover: bool,
    /// The bytes a second on each link, each way, such as 64kB
    #[arg(long, env = "WAYSTATION_LINK_BANDWIDTH", value_name = "RATE")]
    #[arg(help_heading = CAPS, value_parser = rate)]
    link_bandwidth: Option<u64>,
    /// The silence after which a link is dialled again [default: 15s]
    #[arg(long, env = "WAYSTATION_LINK_TIMEOUT", value_name = "DURATION")]
    #[arg(help_heading = LIMITS, value_parser = timeout)]
    link_timeout: Option<Duration>,
}

impl Args {
    pub fn apply(&self, node: ParticipantBuilder) -> ParticipantBuilder {
        let mut node = node.listen(&self.listen).discover(self.discover);
        node = self.link_tls.iter().fold(node, ParticipantBuilder::link_tls);
        // An empty variable is how a service file says "no peers".
        for (address, bandwidth) in self.peer.iter().filter(|(address, _)| !address.is_empty()) {
            node = match *bandwidth {
                Some(rate) => node.peer_with_bandwidth(address, rate),
                None => node.peer(address),
            };
        }
        node = self.link_bandwidth.into_iter().fold(node, ParticipantBuilder::link_bandwidth);
        self.link_timeout.into_iter().fold(node, ParticipantBuilder::link_timeout)
    }
}
