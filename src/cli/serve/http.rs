//! The flags for the HTTP API.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use tokio::net::{TcpListener, lookup_host};
use waystation_api::http;

use super::LIMITS;
use super::values::{count, size, timeout};
use crate::cli::failure::Failure;

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// Where to serve HTTP; port 0 picks a free one
    #[arg(long, env = "WAYSTATION_HTTP", value_name = "ADDR", default_value = "127.0.0.1:8470")]
    http: String,
    /// Serve HTTPS with this certificate chain, in PEM; it is reloaded when it changes
    #[arg(long, env = "WAYSTATION_HTTP_CERT", value_name = "FILE")]
    http_cert: Option<PathBuf>,
    /// The private key of --http-cert, in PEM
    #[arg(long, env = "WAYSTATION_HTTP_KEY", value_name = "FILE", hide_env_values = true)]
    http_key: Option<PathBuf>,
    /// Require a token from this file, which `waystation token new` makes
    #[arg(long, env = "WAYSTATION_TOKENS", value_name = "FILE", hide_env_values = true)]
    tokens: Option<PathBuf>,
    /// The size of one request, after decompression [default: 64MiB]
    #[arg(long, env = "WAYSTATION_MAX_REQUEST_BYTES", value_name = "SIZE")]
    #[arg(help_heading = LIMITS, value_parser = size)]
    max_request_bytes: Option<usize>,
    /// Concurrent bundle imports and bodies of more than 64 KiB; others wait [default: 8]
    #[arg(long, env = "WAYSTATION_MAX_UPLOADS", value_name = "N")]
    #[arg(help_heading = LIMITS, value_parser = count(1 << 20))]
    max_uploads: Option<usize>,
    /// How long a client may stall in a request [default: 30s]
    #[arg(long, env = "WAYSTATION_REQUEST_TIMEOUT", value_name = "DURATION")]
    #[arg(help_heading = LIMITS, value_parser = timeout)]
    request_timeout: Option<Duration>,
}

impl Args {
    /// Where to listen, if that is allowed.
    pub async fn addresses(&self, insecure: bool) -> Result<Vec<SocketAddr>, Failure> {
        let address = &self.http;
        let found: Vec<_> =
            lookup_host(address).await.map_err(|e| self.cannot_listen(e))?.collect();
        let lacking = [
            self.http_cert.is_none().then_some("TLS (--http-cert FILE --http-key FILE)"),
            self.tokens.is_none().then_some("tokens (--tokens FILE, from `waystation token new`)"),
        ];
        let lacking: Vec<_> = lacking.into_iter().flatten().collect();
        if !insecure && !lacking.is_empty() && !found.iter().all(is_loopback) {
            return Err(Failure::usage(format!(
                "{address:?} is not a loopback address, so HTTP on it needs {}",
                lacking.join(" and ")
            ))
            .and("or use 127.0.0.1, or allow it with --insecure on a network that you trust"));
        }
        Ok(found)
    }

    pub async fn bind(&self, addresses: &[SocketAddr]) -> Result<TcpListener, Failure> {
        TcpListener::bind(addresses).await.map_err(|cause| self.cannot_listen(cause))
    }

    fn cannot_listen(&self, cause: std::io::Error) -> Failure {
        Failure::new(format!("cannot listen on {:?}: {cause}", self.http))
            .and("choose another address with --http; port 0 picks a free one")
    }

    pub fn settings(&self, node: &super::Args) -> Result<http::Settings, Failure> {
        let mut http = http::Settings::default();
        http.max_request_bytes = self.max_request_bytes.unwrap_or(http.max_request_bytes);
        http.max_connections = node.max_connections.unwrap_or(http.max_connections);
        http.max_uploads = self.max_uploads.unwrap_or(http.max_uploads);
        http.request_timeout = self.request_timeout.unwrap_or(http.request_timeout);
        http.tls = match (&self.http_cert, &self.http_key) {
            (Some(chain), Some(key)) => Some(http::Tls::open(chain, key).map_err(Failure::usage)?),
            (None, None) => None,
            _ => return Err(Failure::usage("give both --http-cert and --http-key, or neither")),
        };
        http.tokens =
            self.tokens.as_ref().map(http::Tokens::open).transpose().map_err(|error| {
                Failure::usage(error)
                    .and("make a token with `waystation token new NAME --tokens FILE --admin '*'`")
            })?;
        Ok(http)
    }
}

pub fn is_loopback(address: &SocketAddr) -> bool {
    address.ip().to_canonical().is_loopback()
}
