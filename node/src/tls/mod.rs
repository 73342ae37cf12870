//! Mutual TLS for links.
//!
//! `files` reads a node's TLS directory and `reload` decides what of it comes into force. `trust`
//! checks a `certificate`: in the `handshake`, and again for as long as the link lasts.

mod certificate;
mod files;
mod handshake;
mod reload;
mod trust;

use std::path::PathBuf;
use std::sync::{Arc, LazyLock};
use std::time::Duration;

use parking_lot::Mutex;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio_rustls::TlsStream;

use crate::housekeeping::pause;
use crate::shared::{Shared, wall_clock};
use crate::{Error, ErrorKind};
pub use certificate::{CertificateInfo, limit_uris, read_certificate};
pub(crate) use handshake::explain;

const RELOAD: Duration = Duration::from_secs(1);
/// An open link is checked at least this often, in case the clock has been set.
const RECHECK_SECONDS: i64 = 60;
/// The warning before a certificate expires, unless that is over a third of its life.
const NOTICE_SECONDS: i64 = 30 * 86_400;

#[expect(deprecated, reason = "ring has no post-quantum key exchange, but needs only a C compiler")]
static PROVIDER: LazyLock<Arc<CryptoProvider>> =
    LazyLock::new(|| rustls::crypto::ring::default_provider().into());

/// What is in force.
#[derive(Clone)]
struct Credentials {
    trust: Arc<trust::Trust>,
    identity: Arc<files::Identity>,
}

/// A peer's certificate that has passed.
#[derive(Debug, Clone)]
struct Certified {
    der: CertificateDer<'static>,
    info: CertificateInfo,
}

pub(crate) struct Tls {
    credentials: watch::Sender<Credentials>,
    loader: Mutex<reload::Loader>,
    /// What is wrong with the files.
    problems: Mutex<Vec<String>>,
}

impl Tls {
    /// Reads the TLS directory, and the revocations that the data directory remembers.
    pub async fn load(directory: PathBuf, data: Option<PathBuf>) -> Result<Arc<Self>, Error> {
        let loaded = spawn_blocking(move || reload::Loader::start(&directory, data.as_deref()));
        let (loader, credentials) =
            loaded.await.map_err(|_| Error::closed())?.map_err(|cause| {
                let hint = "a TLS directory is as `waystation cert issue` makes it";
                Error::new(ErrorKind::InvalidSetting, format!("{cause}; {hint}"))
            })?;
        let credentials = watch::Sender::new(credentials);
        Ok(Arc::new(Self { credentials, loader: loader.into(), problems: Mutex::default() }))
    }

    /// Follows the files from now on. The data directory must be this node's by then.
    pub async fn follow(self: &Arc<Self>, shared: &Arc<Shared>) {
        let (tls, node) = (self.clone(), shared.clone());
        tls.reload().await;
        self.own_warning().inspect(|warning| tracing::warn!("{warning}"));
        shared.tasks.spawn(async move {
            while pause(&node, RELOAD).await {
                tls.reload().await;
            }
        });
    }

    async fn reload(self: &Arc<Self>) {
        let tls = self.clone();
        let reloaded = spawn_blocking(move || {
            let old = tls.credentials.borrow().clone();
            let mut new = old.clone();
            let problems = tls.loader.lock().reload(&mut new);
            if !Arc::ptr_eq(&new.trust, &old.trust) || !Arc::ptr_eq(&new.identity, &old.identity) {
                tls.credentials.send_replace(new);
            }
            let known = std::mem::replace(&mut *tls.problems.lock(), problems.clone());
            problems.iter().filter(|p| !known.contains(p)).for_each(|p| tracing::warn!("{p}"));
        });
        _ = reloaded.await;
    }

    /// What an operator should look into.
    pub fn warnings(&self) -> Vec<String> {
        let problems = self.problems.lock().clone();
        problems.into_iter().chain(self.own_warning()).collect()
    }

    fn own_warning(&self) -> Option<String> {
        const HINT: &str = "`waystation cert issue NAME --replace` makes a new one";
        let Credentials { trust, identity } = self.credentials.borrow().clone();
        let own = match trust.check(&identity.certificate) {
            Ok(own) => own,
            Err(flaw) => return Some(format!("this node's {}; {HINT}", flaw.words)),
        };
        let life = own.not_after.to_unix().0 - own.not_before.to_unix().0;
        (seconds_left(&own) < NOTICE_SECONDS.min(life / 3))
            .then(|| format!("this node's {own} expires soon, at {}; {HINT}", own.not_after))
    }

    /// Makes a connection a TLS one, or says why not.
    pub async fn secure<S: handshake::Stream>(
        &self,
        socket: S,
        is_dialled: bool,
    ) -> Result<(TlsStream<S>, Pass), String> {
        let mut changes = self.credentials.subscribe();
        let used = changes.borrow_and_update().clone();
        let (stream, peer) = handshake::shake_hands(&used, socket, is_dialled).await?;
        Ok((stream, Pass { peer, own: used.identity, changes }))
    }
}

fn seconds_left(certificate: &CertificateInfo) -> i64 {
    certificate.not_after.to_unix().0 - wall_clock() / 1_000_000_000
}

/// The certificates on which one link rests.
pub(crate) struct Pass {
    peer: Certified,
    own: Arc<files::Identity>,
    changes: watch::Receiver<Credentials>,
}

impl Pass {
    pub fn peer(&self) -> &CertificateInfo {
        &self.peer.info
    }

    /// Waits until the link must end, and says why.
    pub async fn lapsed(mut self) -> String {
        loop {
            let wait = (seconds_left(self.peer()) + 1).clamp(1, RECHECK_SECONDS).unsigned_abs();
            let changed = tokio::time::timeout(Duration::from_secs(wait), self.changes.changed());
            if let Ok(Err(_)) = changed.await {
                return Error::closed().to_string();
            }
            let Credentials { trust, identity } = self.changes.borrow_and_update().clone();
            // These words are read at both ends.
            if let Err(flaw) = trust.check(&self.peer.der) {
                return format!("the {}", flaw.words);
            } else if !Arc::ptr_eq(&identity, &self.own) {
                return format!("the {} has been replaced", self.own.info);
            }
        }
    }
}
