//! Dialling a peer, for ever and with back-off.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;
use waystation_protocol::{LinkId, LinkStatus, Permit, Replicator};

use super::connection::{self, Side};
use super::random;
use crate::shared::Shared;
use crate::{Error, ErrorKind, Gateway};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const FIRST_WAIT: Duration = Duration::from_millis(100);
const LONGEST_WAIT: Duration = Duration::from_secs(5);

/// A peer that this participant dials.
pub(crate) struct Dial {
    pub address: String,
    /// Its own cap, in bytes a second.
    pub bandwidth: Option<u64>,
    /// Whether discovery found it, and will end it.
    pub is_discovered: bool,
    /// What may cross, if it is in another domain.
    pub gateway: Option<Permit>,
    pub state: Mutex<DialState>,
    /// Cancelled when the peer is removed or the node stops.
    pub stop: CancellationToken,
}

#[derive(Clone, Default)]
pub(crate) struct DialState {
    pub link: Option<LinkId>,
    /// Why the last attempt or link ended; `None` until one has.
    pub failure: Option<String>,
    /// How the last link stood when it ended.
    pub last: Option<LinkStatus>,
    /// In and out, over the links that have ended.
    pub bytes: [u64; 2],
}

impl DialState {
    pub fn is_up(&self, replicator: &Replicator) -> bool {
        self.link.is_some_and(|id| replicator.has_joined(id))
    }

    /// Whether its first attempt has had an outcome.
    pub fn was_tried(&self, replicator: &Replicator) -> bool {
        self.failure.is_some() || self.is_up(replicator)
    }
}

/// Refuses what can never be dialled. A name that does not resolve today may do so tomorrow.
pub(crate) fn check_address(address: &str) -> Result<(), Error> {
    let is_host = |host: &str| {
        !host.is_empty()
            && !host.contains(|c: char| c == '/' || c.is_whitespace() || c.is_control())
    };
    match address.rsplit_once(':') {
        Some((host, port)) if is_host(host) && port.parse::<u16>().is_ok_and(|port| port > 0) => {
            Ok(())
        }
        _ => Err(Error::new(
            ErrorKind::InvalidSetting,
            format!(
                "{address:?} is not a peer's address; give its host and link port, such as 127.0.0.1:8471"
            ),
        )),
    }
}

/// A peer that is already dialled is left as it is, unless its cap differs or it was discovered.
pub(crate) fn dial(shared: &Arc<Shared>, address: String, bandwidth: Option<u64>) {
    let differs = |dial: &Dial| dial.bandwidth != bandwidth || dial.is_discovered;
    end_dials(shared, |dial| dial.address == address && dial.gateway.is_none() && differs(dial));
    start(shared, address, bandwidth, false, None);
}

pub(crate) fn dial_gateway(shared: &Arc<Shared>, gateway: &Gateway) {
    if let Some(address) = gateway.address() {
        start(shared, address.to_owned(), gateway.bandwidth, false, Some(gateway.permit()));
    }
}

/// `None` if the address is dialled already.
pub(crate) fn dial_discovered(shared: &Arc<Shared>, address: SocketAddr) -> Option<Arc<Dial>> {
    start(shared, address.to_string(), None, true, None)
}

fn start(
    shared: &Arc<Shared>,
    address: String,
    bandwidth: Option<u64>,
    is_discovered: bool,
    gateway: Option<Permit>,
) -> Option<Arc<Dial>> {
    let mut dials = shared.dials.lock();
    if dials.iter().any(|dial| dial.address == address) {
        return None;
    }
    let (node, stop) = (shared.clone(), shared.stop.child_token());
    let dial = Arc::new(Dial {
        address,
        bandwidth,
        is_discovered,
        gateway,
        state: Mutex::default(),
        stop,
    });
    dials.push(dial.clone());
    shared.tasks.spawn_on(async move { keep_dialling(&node, &dial).await }, &shared.runtime);
    dials.last().cloned()
}

/// Stops dialling `address` and ends its link. False if nobody had asked for it to be dialled.
pub(crate) fn hang_up(shared: &Shared, address: &str) -> bool {
    end_dials(shared, |dial| dial.address == address && !dial.is_discovered)
}

pub(crate) fn end_dial(shared: &Shared, dial: &Dial) {
    end_dials(shared, |other| std::ptr::eq(other, dial));
}

fn end_dials(shared: &Shared, is_meant: impl Fn(&Dial) -> bool) -> bool {
    let ended: Vec<_> = shared.dials.lock().extract_if(.., |dial| is_meant(dial)).collect();
    ended.iter().for_each(|dial| dial.stop.cancel());
    shared.progress.notify_waiters();
    !ended.is_empty()
}

async fn connect(address: &str) -> std::io::Result<(SocketAddr, TcpStream)> {
    let socket = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(address)).await??;
    Ok((socket.peer_addr()?, socket))
}

async fn keep_dialling(shared: &Shared, dial: &Dial) {
    let mut wait = FIRST_WAIT;
    while let Some(connected) = dial.stop.run_until_cancelled(connect(&dial.address)).await {
        let began = shared.started.elapsed();
        let (cause, peer) = match connected {
            Ok((remote, socket)) => {
                let ended = connection::run(shared, socket, remote, Side::Dialled(dial)).await;
                (ended.cause, ended.peer)
            }
            Err(error) => (format!("cannot connect: {error}"), None),
        };
        // A link that fails as soon as it is up is backed off from too.
        if peer.is_some() && shared.started.elapsed() > began + wait {
            wait = FIRST_WAIT;
        }
        {
            let mut state = dial.state.lock();
            if peer.is_none() && state.failure.as_ref() != Some(&cause) && !dial.stop.is_cancelled()
            {
                tracing::warn!(peer = %dial.address, %cause, "no link; still trying");
            }
            (state.link, state.failure) = (None, Some(cause));
            state.last = peer.or(state.last.take());
        }
        shared.progress.notify_waiters();
        // Sites that lost one hub together do not all come back in the same instant.
        let rest = tokio::time::sleep(wait.mul_f64(0.5 + (random() % 512) as f64 / 1024.0));
        dial.stop.run_until_cancelled(rest).await;
        wait = LONGEST_WAIT.min(wait * 2);
    }
}
