//! The HTTP API of one participant.
//!
//! A [`Server`] accepts `connection`s, with or without `tls`. A request passes the `guard`, and the
//! table of `routes` names the `access` that it needs and the module of its resource: `node`, `peers`,
//! `metrics`, `topics`, `write` and `read` for samples, `instances`, `schemas`, `subscribers`,
//! `entities` or `bundles`. They take their input through `params`, `page`, `replicas`, `body` and
//! `patch`, and fail with an `error`. `openapi` describes the table, and `console` serves
//! the web page that uses it.

mod access;
mod body;
mod bundles;
mod connection;
mod console;
mod dds;
mod entities;
mod error;
mod gateways;
mod guard;
mod instances;
mod metrics;
mod node;
mod notations;
mod openapi;
mod page;
mod params;
mod patch;
mod peers;
mod ports;
mod read;
mod replicas;
mod routes;
mod schemas;
mod server;
mod stream;
mod subscribers;
mod tls;
mod topics;
mod watched;
mod write;

use std::ops::Deref;
use std::sync::Arc;
use std::time::Duration;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use tokio::sync::{Mutex, Semaphore};
use tokio_util::sync::CancellationToken;
use waystation_node::{NodeInfo, Participant};

use crate::feed;
pub use access::{Grants, Role, TokenFile, TokenInfo, Tokens};
use error::ApiError;
pub use notations::{choose_event, read_schemas};
use server::Front;
pub use server::{Server, serve};
pub use tls::{Tls, install_crypto_provider};
pub use watched::FileError;

/// The response header that says how the wait for peers ended.
pub const CATCH_UP_HEADER: &str = "waystation-catch-up";
/// The header with the cursor after which a read starts, unless that is the very beginning.
pub const START_HEADER: &str = "waystation-start";

/// The built-in topics that show what there is now. They have no history, schema or cursors.
pub const ENTITY_TOPICS: [&str; 3] = ["DCPSParticipant", "DCPSPublication", "DCPSSubscription"];

/// The server's own settings. The limits on samples are the participant's.
#[derive(Debug, Clone)]
#[non_exhaustive]
pub struct Settings {
    /// The size of a request's body, before and after decompression. Default: 64 MiB.
    pub max_request_bytes: usize,
    /// The connections open at once. Default: 4,096.
    pub max_connections: usize,
    /// The bodies of more than 64 KiB that are in memory at once; others wait. Default: 8.
    pub max_uploads: usize,
    /// How long a client may take over a request's head, or pause in its body. Default: 30 s.
    pub request_timeout: Duration,
    /// Whether to answer under any host name, and not only `localhost` and IP addresses. That
    /// gives up the defence against DNS rebinding, which tokens make needless. Default: only with tokens.
    pub any_host: bool,
    /// The certificate with which to speak HTTPS, and only that. Default: plain HTTP.
    pub tls: Option<Tls>,
    /// The tokens that requests need. Default: anyone may do anything.
    pub tokens: Option<Tokens>,
    /// Shows the participant's DDS bridge. Default: it has none.
    pub dds: waystation_dds::Monitor,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_request_bytes: feed::Limits::default().request_bytes,
            max_connections: 4096,
            max_uploads: 8,
            request_timeout: Duration::from_secs(30),
            any_host: false,
            tls: None,
            tokens: None,
            dds: waystation_dds::Monitor::default(),
        }
    }
}

fn places(count: usize) -> Arc<Semaphore> {
    Arc::new(Semaphore::new(count.min(Semaphore::MAX_PERMITS)))
}

/// What all requests share.
struct Api {
    node: Participant,
    settings: Settings,
    uploads: Arc<Semaphore>,
    parsers: Arc<Semaphore>,
    /// Held from reading a setting to changing it, so that two patches both take effect.
    defining: Mutex<()>,
    stop: CancellationToken,
}

/// Gives a handler the [`Api`], or answers 503 while there is none.
struct State(Arc<Api>);

impl FromRequestParts<Arc<Front>> for State {
    type Rejection = ApiError;

    async fn from_request_parts(_: &mut Parts, front: &Arc<Front>) -> Result<Self, ApiError> {
        front.api().cloned().map(Self)
    }
}

impl Deref for State {
    type Target = Api;

    fn deref(&self) -> &Api {
        &self.0
    }
}

impl Api {
    fn new(node: Participant, front: &Front) -> Self {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        Self {
            node,
            settings: front.settings.clone(),
            uploads: places(front.settings.max_uploads),
            // More than the cores, so that a small write seldom waits behind large ones.
            parsers: places(cores * 2),
            defining: Mutex::new(()),
            stop: front.stop.clone(),
        }
    }

    /// The node's state, with its bridge's warnings.
    fn info(&self) -> Result<NodeInfo, ApiError> {
        let mut info = self.node.info()?;
        info.warnings.extend(self.settings.dds.status().warnings);
        Ok(info)
    }

    fn feed_limits(&self) -> feed::Limits {
        feed::Limits {
            request_bytes: self.settings.max_request_bytes,
            sample_bytes: self.node.max_sample_bytes(),
            record: self.node.record_limits(),
            ..feed::Limits::default()
        }
    }

    /// Runs `work` off the async threads. Few run at once, since each may unpack a whole request.
    async fn parse<T: Send + 'static>(
        &self,
        work: impl FnOnce() -> Result<T, ApiError> + Send + 'static,
    ) -> Result<T, ApiError> {
        let place = self.parsers.clone().acquire_owned().await.map_err(ApiError::internal)?;
        let done = tokio::task::spawn_blocking(move || {
            let _place = place;
            work()
        });
        done.await.map_err(ApiError::internal)?
    }
}
