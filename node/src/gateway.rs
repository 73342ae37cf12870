//! Setting up links to other domains.

use std::collections::BTreeSet;

use waystation_protocol::{GatewayConfig, Permit};
use waystation_schema::TopicName;

use crate::{Error, ErrorKind, link};

const MAX_PATTERNS: usize = 1024;
const MAX_PATTERN_BYTES: usize = 64 << 10;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Other {
    Dialled(String),
    Accepted(u32),
}

/// A way to another domain, for [`ParticipantBuilder::gateway`](crate::ParticipantBuilder::gateway).
/// One link serves both directions, whichever end dials.
#[derive(Debug, Clone)]
#[must_use]
pub struct Gateway {
    other: Other,
    export: Vec<String>,
    import: Vec<String>,
    pub(crate) bandwidth: Option<u64>,
}

impl Gateway {
    /// Dials a node of another domain at this `host:port`, for as long as the participant runs.
    pub fn dial(address: impl ToString) -> Self {
        Self::new(Other::Dialled(address.to_string()))
    }

    /// Admits the gateways of this domain that dial the participant.
    pub fn accept(domain: u32) -> Self {
        Self::new(Other::Accepted(domain))
    }

    fn new(other: Other) -> Self {
        let all = || vec!["*".to_owned()];
        Self { other, export: all(), import: all(), bandwidth: None }
    }

    /// Offers only the topics that match these patterns. Default: `*`.
    pub fn export(self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { export: patterns.into_iter().map(Into::into).collect(), ..self }
    }

    /// Takes only the topics that match these patterns. Default: `*`.
    pub fn import(self, patterns: impl IntoIterator<Item = impl Into<String>>) -> Self {
        Self { import: patterns.into_iter().map(Into::into).collect(), ..self }
    }

    /// Gives a dialled link a cap of its own, each way.
    pub fn bandwidth(self, bytes_per_second: u64) -> Self {
        Self { bandwidth: Some(bytes_per_second), ..self }
    }

    /// The address, if it is dialled.
    pub(crate) fn address(&self) -> Option<&str> {
        if let Other::Dialled(address) = &self.other { Some(address) } else { None }
    }

    pub(crate) fn permit(&self) -> Permit {
        Permit::new(self.import.clone(), self.export.clone())
    }

    fn check(&self, domain: u32, is_listening: bool) -> Result<(), String> {
        for patterns in [&self.export, &self.import] {
            if patterns.iter().any(|text| text.is_empty() || text.len() > TopicName::MAX_BYTES) {
                return Err(format!(
                    "has a pattern that is empty or over {} bytes",
                    TopicName::MAX_BYTES
                ));
            } else if patterns.len() > MAX_PATTERNS || patterns.concat().len() > MAX_PATTERN_BYTES {
                return Err("has more than 1,024 patterns, or 64 KiB of them".to_owned());
            }
        }
        match self.other {
            Other::Accepted(other) if other == domain => {
                Err("is this node's own domain, whose nodes it admits as peers anyway".to_owned())
            }
            Other::Accepted(_) if !is_listening => Err("needs an address to listen on".to_owned()),
            Other::Accepted(_) if self.bandwidth.is_some() => {
                Err("takes no cap; set it at the end that dials".to_owned())
            }
            _ => Ok(()),
        }
    }
}

/// Checks a participant's gateways, beside the addresses of its peers.
pub(crate) fn configure<'a>(
    gateways: &[Gateway],
    peers: impl Iterator<Item = &'a str>,
    domain: u32,
    is_listening: bool,
) -> Result<GatewayConfig, Error> {
    let mut config = GatewayConfig::default();
    let mut seen: BTreeSet<_> = peers.map(|peer| Other::Dialled(peer.to_owned())).collect();
    for gateway in gateways {
        let name = match &gateway.other {
            Other::Dialled(address) => {
                link::check_address(address)?;
                config.dials = true;
                format!("the gateway {address:?}")
            }
            Other::Accepted(domain) => {
                config.accepts.insert(*domain, gateway.permit());
                format!("the accepted domain {domain}")
            }
        };
        let is_new = seen.insert(gateway.other.clone());
        let once =
            is_new.then_some(()).ok_or_else(|| "is given twice, or as a peer too".to_owned());
        once.and_then(|()| gateway.check(domain, is_listening))
            .map_err(|fault| Error::new(ErrorKind::InvalidSetting, format!("{name} {fault}")))?;
    }
    Ok(config)
}
