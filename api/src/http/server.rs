//! The server's life: it listens first, and gets its participant when that has started.

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use tokio::net::TcpListener;
use tokio::task::JoinHandle;
use tokio_util::sync::{CancellationToken, DropGuard};
use waystation_node::Participant;

use super::error::{ApiError, Code};
use super::metrics::Traffic;
use super::watched::Look;
use super::{Api, Settings, connection};

/// How soon a change of the tokens reaches the streams that are open.
const REFRESH_PERIOD: Duration = Duration::from_millis(500);

/// A running HTTP server. It stops at [`stop`](Self::stop), or when it is dropped.
pub struct Server {
    front: Arc<Front>,
    task: JoinHandle<()>,
    stopper: DropGuard,
}

impl Server {
    /// Starts to answer, on the current tokio runtime. Until [`open`](Self::open), `/healthz`
    /// succeeds and every other route is a 503.
    pub fn start(listener: TcpListener, settings: Settings) -> Self {
        let (stop, traffic, api) = Default::default();
        let front = Arc::new(Front { settings, stop, traffic, api });
        let (stopper, own) = (front.stop.clone().drop_guard(), front.clone());
        let task = tokio::spawn(async move {
            let refreshing = own.stop.run_until_cancelled(keep_refreshing(&own));
            tokio::join!(connection::accept(listener, own.clone()), refreshing);
        });
        Self { front, task, stopper }
    }

    /// Serves this participant from now on. Only the first call counts.
    pub fn open(&self, participant: Participant) {
        self.front.api.get_or_init(|| Arc::new(Api::new(participant, &self.front)));
    }

    /// Ends the streams, and gives other requests a few seconds to finish. Closing the participant
    /// is left to the caller.
    pub async fn stop(self) {
        drop(self.stopper);
        if let Err(error) = self.task.await {
            tracing::error!(%error, "the HTTP server failed");
        }
    }
}

/// Runs a [`Server`] for a participant that has started, until `shutdown` resolves.
pub async fn serve(
    listener: TcpListener,
    participant: Participant,
    settings: Settings,
    shutdown: impl Future<Output = ()>,
) {
    let server = Server::start(listener, settings);
    server.open(participant);
    shutdown.await;
    server.stop().await;
}

/// What connections share, even before there is a participant.
pub(super) struct Front {
    pub settings: Settings,
    pub stop: CancellationToken,
    pub traffic: Traffic,
    api: OnceLock<Arc<Api>>,
}

impl Front {
    pub fn api(&self) -> Result<&Arc<Api>, ApiError> {
        self.api.get().ok_or_else(|| {
            Code::STARTING.because("the node is still recovering its data; try again shortly")
        })
    }
}

async fn keep_refreshing(front: &Front) {
    while front.settings.tls.is_some() || front.settings.tokens.is_some() {
        tokio::time::sleep(REFRESH_PERIOD).await;
        let Settings { tls, tokens, .. } = front.settings.clone();
        let refresh = move || {
            tokens.inspect(|tokens| tokens.refresh(Look::Read));
            tls.inspect(|tls| tls.refresh());
        };
        _ = tokio::task::spawn_blocking(refresh).await;
    }
}
