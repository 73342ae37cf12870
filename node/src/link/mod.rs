//! Links over TCP. `listen` and `dial` make connections, `door` limits the accepted ones,
//! `connection` secures one and `session` runs it. `intake` bounds what comes in; `sender` sends,
//! within `pace`, into a `socket`. `absent` remembers the sites that are expected back.

mod absent;
mod connection;
mod dial;
mod door;
mod intake;
mod listen;
mod pace;
mod sender;
mod session;
mod socket;

use std::net::SocketAddr;
use std::sync::OnceLock;
use std::sync::atomic::AtomicU64;

use tokio::sync::Notify;
use tokio_util::sync::CancellationToken;
use waystation_schema::ParticipantKey;

use crate::CertificateInfo;
pub(crate) use absent::{Absence, Absences};
pub(crate) use dial::{
    Dial, DialState, check_address, dial, dial_discovered, dial_gateway, end_dial, hang_up,
};
pub(crate) use intake::Room;
pub use listen::bind;
pub(crate) use listen::{accept, bind_to, is_loopback, link_addresses};
pub(crate) use pace::MIN_BYTES_PER_SECOND;

/// Why a link ends.
type Cause = Box<dyn std::error::Error + Send + Sync>;

/// An open link, as the rest of the participant sees it.
pub(crate) struct LinkHandle {
    pub remote: SocketAddr,
    /// As it was dialled, or else `remote`.
    pub address: String,
    pub is_dialled: bool,
    /// Whether discovery dialled it.
    pub is_discovered: bool,
    /// The peer's, on a TLS link.
    pub certificate: Option<CertificateInfo>,
    /// Set once the peer has joined.
    pub participant: OnceLock<ParticipantKey>,
    /// Rung when the protocol may have something to send.
    pub wake: Notify,
    cap: pace::Cap,
    pub bytes_in: AtomicU64,
    pub bytes_out: AtomicU64,
    ended: CancellationToken,
    cause: OnceLock<String>,
}

impl LinkHandle {
    /// The cap in force, in bytes a second.
    pub fn bandwidth(&self) -> Option<u64> {
        self.cap.get()
    }

    /// Ends the link. The first cause given is the one that is reported.
    pub fn end(&self, cause: &impl ToString) {
        self.cause.get_or_init(|| cause.to_string());
        self.ended.cancel();
    }
}

/// 64 bits from the system's generator. Each half of a UUID has a few fixed bits, in other places.
pub(crate) fn random() -> u64 {
    let (high, low) = uuid::Uuid::new_v4().as_u64_pair();
    high ^ low
}
