//! Accepting links.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use tokio::net::{TcpListener, lookup_host};

use super::connection::{self, Side};
use super::door::Door;
use crate::builder::Settings;
use crate::housekeeping::pause;
use crate::shared::Shared;
use crate::{Error, ErrorKind};

/// The wait after a failed accept, as when the process has no file descriptor left.
const RETRY: Duration = Duration::from_millis(200);

/// Listens on `address`, which must be loopback unless `insecure` is set.
pub async fn bind(address: &str, insecure: bool) -> Result<TcpListener, Error> {
    let found = resolve(address).await?;
    if !insecure && !is_loopback(&found) {
        return Err(exposed(address, "use 127.0.0.1"));
    }
    bind_to(address, &found).await
}

/// Where links are to be accepted, if the settings allow that.
pub(crate) async fn link_addresses(
    address: &str,
    settings: &Settings,
) -> Result<Vec<SocketAddr>, Error> {
    let found = resolve(address).await?;
    if !is_loopback(&found) && !settings.insecure && settings.tls.is_none() {
        let remedy = "make a certificate with `waystation cert init` and `waystation cert issue \
                      NAME` and give its directory to --link-tls";
        return Err(exposed(address, remedy));
    }
    Ok(found)
}

pub(crate) async fn bind_to(address: &str, found: &[SocketAddr]) -> Result<TcpListener, Error> {
    TcpListener::bind(found).await.map_err(|error| cannot_listen(address, error))
}

pub(crate) fn is_loopback(found: &[SocketAddr]) -> bool {
    found.iter().all(|found| found.ip().to_canonical().is_loopback())
}

async fn resolve(address: &str) -> Result<Vec<SocketAddr>, Error> {
    Ok(lookup_host(address).await.map_err(|error| cannot_listen(address, error))?.collect())
}

fn cannot_listen(address: &str, error: std::io::Error) -> Error {
    Error::new(ErrorKind::CannotListen, format!("cannot listen on {address:?}: {error}"))
}

fn exposed(address: &str, remedy: &str) -> Error {
    let message = format!(
        "{address:?} is not a loopback address, and anyone who can reach it could read and change \
         everything; {remedy}, or allow it with --insecure on a network that you trust"
    );
    Error::new(ErrorKind::InvalidSetting, message)
}

pub(crate) fn accept(shared: &Arc<Shared>, listener: TcpListener) {
    let (node, door) = (shared.clone(), Door::new(shared.settings.max_links));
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
            let visitor = door.enter(remote.ip(), node.stop.child_token());
            let (own, door) = (node.clone(), door.clone());
            node.tasks.spawn(async move {
                let ended = connection::run(&own, socket, remote, Side::Accepted(&visitor)).await;
                if ended.peer.is_none() && door.is_news(remote.ip(), &ended.cause) {
                    tracing::info!(%remote, cause = %ended.cause, "refused a link");
                }
            });
            // Those that were pushed out get their turn to close before more come in.
            tokio::task::yield_now().await;
        }
    });
}
