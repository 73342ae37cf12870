//! The server's certificate, as its files now have it.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;

use parking_lot::Mutex;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::server::{ClientHello, ResolvesServerCert, ServerConfig};
use rustls::sign::CertifiedKey;
use tokio_rustls::TlsAcceptor;

use super::watched::{Contents, FileError, Look, Watched};

#[expect(deprecated, reason = "the provider with post-quantum key exchange needs aws-lc")]
fn provider() -> CryptoProvider {
    rustls::crypto::ring::default_provider()
}

/// Makes ring the process's provider for rustls, unless it has one. The server needs none, but a
/// reqwest client that is built with `rustls-no-provider` does.
pub fn install_crypto_provider() {
    _ = provider().install_default();
}

/// A certificate and its key, for serving HTTPS. When their files are replaced, new connections
/// get the new pair. Until the files make a pair again, the last one serves.
#[derive(Debug, Clone)]
pub struct Tls {
    identity: Arc<Identity>,
    config: Arc<ServerConfig>,
}

impl Tls {
    /// Reads PEM files: a chain with the server's own certificate first, and its private key.
    pub fn open(chain: impl Into<PathBuf>, key: impl Into<PathBuf>) -> Result<Self, FileError> {
        let (files, contents) = Watched::open(vec![chain.into(), key.into()]);
        let pair = Mutex::new(pair(&files.paths, &contents)?);
        let identity = Arc::new(Identity { files, pair });
        let mut config = ServerConfig::builder_with_provider(provider().into())
            .with_safe_default_protocol_versions()
            .map_err(|cause| FileError::new(&identity.files.paths[0], cause))?
            .with_no_client_auth()
            .with_cert_resolver(identity.clone());
        config.alpn_protocols = vec![b"http/1.1".into(), b"http/1.0".into()];
        Ok(Self { identity, config: config.into() })
    }

    pub(super) fn acceptor(&self) -> TlsAcceptor {
        self.config.clone().into()
    }

    pub(super) fn refresh(&self) {
        self.identity.refresh(Look::Read);
    }
}

struct Identity {
    files: Watched,
    pair: Mutex<Arc<CertifiedKey>>,
}

impl Identity {
    fn refresh(&self, look: Look) {
        self.files.refresh(look, |contents| match pair(&self.files.paths, contents) {
            Ok(pair) => {
                *self.pair.lock() = pair;
                tracing::info!("serving the new HTTP certificate");
            }
            Err(error) => tracing::warn!(%error, "still serving the last HTTP certificate"),
        });
    }
}

impl ResolvesServerCert for Identity {
    fn resolve(&self, _: ClientHello<'_>) -> Option<Arc<CertifiedKey>> {
        self.refresh(Look::Glance);
        Some(self.pair.lock().clone())
    }
}

impl fmt::Debug for Identity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.files.paths.fmt(f)
    }
}

/// The PEM parser's own errors are left out, as they may quote a line of the key.
fn pair(paths: &[PathBuf], contents: &Contents) -> Result<Arc<CertifiedKey>, FileError> {
    let contents = contents.as_ref().map_err(Clone::clone)?;
    let (chain_path, key_path) = (&paths[0], &paths[1]);
    let chain = CertificateDer::pem_slice_iter(&contents[0]).collect::<Result<Vec<_>, _>>();
    let chain = chain.ok().filter(|chain| !chain.is_empty());
    let chain = chain.ok_or_else(|| FileError::new(chain_path, "it has no certificate in PEM"))?;
    let key = PrivateKeyDer::from_pem_slice(&contents[1])
        .map_err(|_| FileError::new(key_path, "it has no unencrypted private key in PEM"))?;
    CertifiedKey::from_der(chain, key, &provider()).map(Arc::new).map_err(|cause| match cause {
        rustls::Error::InconsistentKeys(_) => {
            FileError::new(key_path, format!("it is not the key of {}", chain_path.display()))
        }
        rustls::Error::InvalidCertificate(_) => FileError::new(chain_path, cause),
        _ => FileError::new(key_path, cause),
    })
}
