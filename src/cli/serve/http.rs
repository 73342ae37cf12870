//! The flags for the HTTP API.

use std::time::Duration;

use waystation_api::http;

use super::LIMITS;
use super::values::{count, size, timeout};

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// Where to serve HTTP; port 0 picks a free one
    #[arg(long, env = "WAYSTATION_HTTP", value_name = "ADDR", default_value = "127.0.0.1:8470")]
    pub http: String,
    /// The size of one request, after decompression [default: 64MiB]
    #[arg(long, env = "WAYSTATION_MAX_REQUEST_BYTES", value_name = "SIZE")]
    #[arg(help_heading = LIMITS, value_parser = size)]
    max_request_bytes: Option<usize>,
    /// The bodies of more than 64 KiB in memory at once; others wait [default: 8]
    #[arg(long, env = "WAYSTATION_MAX_UPLOADS", value_name = "N")]
    #[arg(help_heading = LIMITS, value_parser = count(1 << 20))]
    max_uploads: Option<usize>,
    /// How long a client may stall in a request [default: 30s]
    #[arg(long, env = "WAYSTATION_REQUEST_TIMEOUT", value_name = "DURATION")]
    #[arg(help_heading = LIMITS, value_parser = timeout)]
    request_timeout: Option<Duration>,
}

impl Args {
    pub fn settings(&self, node: &super::Args) -> http::Settings {
        let mut http = http::Settings::default();
        http.max_request_bytes = self.max_request_bytes.unwrap_or(http.max_request_bytes);
        http.max_connections = node.max_connections.unwrap_or(http.max_connections);
        http.max_uploads = self.max_uploads.unwrap_or(http.max_uploads);
        http.request_timeout = self.request_timeout.unwrap_or(http.request_timeout);
        http.any_host = node.insecure;
        http
    }
}
