//! Whom a hub trusts, and the certificate that it shows.

use std::path::{Path, PathBuf};

use async_nats::ConnectOptions;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};

use crate::Result;
use crate::credentials::read;

#[derive(Default)]
pub struct Tls {
    pub ca: Option<PathBuf>,
    /// A chain and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl Tls {
    /// The PEM parser's own errors are left out, as they may quote a line of a key.
    pub fn apply(&self, options: ConnectOptions, is_asked_for: bool) -> Result<ConnectOptions> {
        if !is_asked_for && self.ca.is_none() && self.identity.is_none() {
            return Ok(options);
        }
        #[expect(deprecated, reason = "post-quantum key exchange would need aws-lc")]
        let provider = rustls::crypto::ring::default_provider();
        let config = ClientConfig::builder_with_provider(provider.into())
            .with_safe_default_protocol_versions()
            .map_err(|cause| cause.to_string())?
            .with_root_certificates(self.authorities()?);
        let config = match &self.identity {
            None => config.with_no_client_auth(),
            Some((chain, path)) => {
                let key = PrivateKeyDer::from_pem_slice(read(path)?.as_bytes()).map_err(|_| {
                    format!("{}: it has no unencrypted private key in PEM", path.display())
                })?;
                config.with_client_auth_cert(certificates(chain)?, key).map_err(|cause| {
                    format!("{} cannot be the key of {}: {cause}", path.display(), chain.display())
                })?
            }
        };
        Ok(options.require_tls(true).tls_client_config(config))
    }

    fn authorities(&self) -> Result<RootCertStore> {
        let mut roots = RootCertStore::empty();
        let Some(path) = &self.ca else {
            roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
            return Ok(roots);
        };
        for certificate in certificates(path)? {
            roots.add(certificate).map_err(|cause| format!("{}: {cause}", path.display()))?;
        }
        Ok(roots)
    }
}

fn certificates(path: &Path) -> Result<Vec<CertificateDer<'static>>> {
    let text = read(path)?;
    let found: Option<Vec<_>> =
        CertificateDer::pem_slice_iter(text.as_bytes()).map(|one| one.ok()).collect();
    let found = found.filter(|found| !found.is_empty());
    found.ok_or_else(|| format!("{}: it has no certificate in PEM", path.display()))
}
