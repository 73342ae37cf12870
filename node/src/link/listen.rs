//! Accepting links.

use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, lookup_host};
use tokio::sync::Semaphore;

use super::session;
use crate::housekeeping::pause;
use crate::shared::Shared;
use crate::{Error, ErrorKind};

/// The wait after a failed accept, as when the process has no file descriptor left.
const RETRY: Duration = Duration::from_millis(200);

/// Listens on `address`, which must be loopback unless `insecure` is set.
pub async fn bind(address: &str, insecure: bool) -> Result<TcpListener, Error> {
    let failed = |error| {
        Error::new(ErrorKind::CannotListen, format!("cannot listen on {address:?}: {error}"))
    };
    let found: Vec<_> = lookup_host(address).await.map_err(failed)?.collect();
    if !insecure && found.iter().any(|found| !found.ip().to_canonical().is_loopback()) {
        let message = format!(
            "{address:?} is not a loopback address, and anyone who can reach it could read and \
             change everything; use 127.0.0.1, or allow it with --insecure on a network that you trust"
        );
        return Err(Error::new(ErrorKind::InvalidSetting, message));
    }
    TcpListener::bind(&found[..]).await.map_err(failed)
}

pub(crate) fn accept(shared: &Arc<Shared>, listener: TcpListener) {
    let (node, limit) = (shared.clone(), shared.settings.max_links);
    let places = Arc::new(Semaphore::new(limit));
    shared.tasks.spawn(async move {
        while let Some(accepted) = node.stop.run_until_cancelled(listener.accept()).await {
            let (socket, remote) = match accepted {
                Ok(accepted) => accepted,
                Err(error) => {
                    tracing::warn!(%error, "cannot accept a link");
                    pause(&node, RETRY).await;
                    continue;
                }
            };
            let Ok(place) = places.clone().try_acquire_owned() else {
                session::refuse(
                    socket,
                    format!("it is at its limit of {limit} links (max_connections)"),
                );
                continue;
            };
            let own = node.clone();
            node.tasks.spawn(async move {
                let ended = session::run(&own, socket, remote, None).await;
                if ended.peer.is_none() {
                    tracing::info!(%remote, cause = %ended.cause, "refused a link");
                }
                drop(place);
            });
        }
    });
}
