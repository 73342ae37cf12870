//! The HTTP API of one participant.
//!
//! [`serve`] accepts `connection`s. A request passes the `guard`, and `routes` hands it to the module
//! of its resource: `topics`, `write` and `read` for samples, `instances`, `schemas`, `subscribers` or
//! `bundles`. They take their input through `params`, `replicas` and `body`, and fail with an `error`.

mod body;
mod bundles;
mod connection;
mod error;
mod guard;
mod instances;
mod params;
mod read;
mod replicas;
mod routes;
mod schemas;
mod stream;
mod subscribers;
mod topics;
mod write;

use std::sync::Arc;
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::sync::{Mutex, Semaphore};
use tokio_util::sync::CancellationToken;
use waystation_node::Participant;

use crate::feed;
use error::ApiError;
pub use schemas::read_schemas;

/// The response header that says how the wait for peers ended.
pub const CATCH_UP_HEADER: &str = "waystation-catch-up";
/// The header with the cursor after which a read starts, unless that is the very beginning.
pub const START_HEADER: &str = "waystation-start";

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
    /// gives up the defence against DNS rebinding. Default: no.
    pub any_host: bool,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            max_request_bytes: feed::Limits::default().request_bytes,
            max_connections: 4096,
            max_uploads: 8,
            request_timeout: Duration::from_secs(30),
            any_host: false,
        }
    }
}

/// Answers requests until `shutdown` resolves. Then it ends the streams, gives other requests a few
/// seconds to finish, and returns. Closing the participant is left to the caller.
pub async fn serve(
    listener: TcpListener,
    participant: Participant,
    settings: Settings,
    shutdown: impl Future<Output = ()>,
) {
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    let api = Arc::new(Api {
        node: participant,
        uploads: places(settings.max_uploads),
        // More than the cores, so that a small write seldom waits behind large ones.
        parsers: places(cores * 2),
        defining: Mutex::new(()),
        stop: CancellationToken::new(),
        settings,
    });
    connection::accept(listener, api, shutdown).await;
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
    /// Held from reading a definition to replacing it, so that two patches both take effect.
    defining: Mutex<()>,
    stop: CancellationToken,
}

type State = axum::extract::State<Arc<Api>>;

impl Api {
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
