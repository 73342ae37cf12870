//! The flags that make a write wait for other nodes.

use std::time::Duration;

use waystation_schema::model::{format_duration, parse_duration};

#[derive(Clone, Copy, Default, clap::Args)]
pub struct Replicas {
    /// Succeed only once this many other nodes have it on disk
    #[arg(long, value_name = "N")]
    replicas: Option<usize>,
    /// How long each write waits for them [default: 30s]
    #[arg(long, value_name = "DURATION", requires = "replicas", value_parser = parse_duration)]
    replicas_timeout: Option<Duration>,
}

impl Replicas {
    pub fn count(self) -> usize {
        self.replicas.unwrap_or(0)
    }

    /// As query parameters.
    pub fn to_pairs(self) -> Vec<(&'static str, String)> {
        let count = self.replicas.map(|count| ("replicas", count.to_string()));
        let timeout = self.replicas_timeout.map(|span| ("replicas_timeout", format_duration(span)));
        count.into_iter().chain(timeout).collect()
    }
}
