//! Whose certificates are taken: those of the authorities, less the revoked ones.

use std::collections::BTreeSet;
use std::sync::Arc;

use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::server::danger::ClientCertVerifier;
use rustls::{CertificateError, RootCertStore};

use super::{CertificateInfo, PROVIDER, read_certificate};

/// Revoked certificates, each as its [`revocation`].
pub(super) type Revoked = BTreeSet<String>;

/// Names a certificate among those of all authorities, in one line of ASCII.
pub(super) fn revocation(serial: &str, issuer: &str) -> String {
    format!("{serial} {}", issuer.as_bytes().escape_ascii())
}

/// Why a certificate is not taken.
#[derive(Debug, Clone)]
pub(super) struct Flaw {
    /// It decides the alert that the peer gets.
    pub error: rustls::Error,
    /// It follows "the peer's" or "this node's".
    pub words: String,
}

#[derive(Debug)]
pub(super) struct Trust {
    pub authorities: Vec<CertificateDer<'static>>,
    pub revoked: Revoked,
    /// Both ends of a link are equals, so each is checked as a client is: with no host name.
    pub verifier: Arc<dyn ClientCertVerifier>,
}

impl Trust {
    pub fn new(
        authorities: Vec<CertificateDer<'static>>,
        revoked: Revoked,
    ) -> Result<Self, String> {
        let mut roots = RootCertStore::empty();
        for authority in &authorities {
            roots.add(authority.clone()).map_err(|error| error.to_string())?;
        }
        let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), PROVIDER.clone());
        Ok(Self { authorities, revoked, verifier: verifier.build().map_err(|e| e.to_string())? })
    }

    /// An authority must have signed the certificate itself, so that its own list can revoke it.
    pub fn check(&self, der: &CertificateDer) -> Result<CertificateInfo, Flaw> {
        use CertificateError::*;
        let info = read_certificate(der).map_err(|cause| Flaw {
            error: BadEncoding.into(),
            words: format!("certificate cannot be used: {cause}"),
        })?;
        let error = match self.verifier.verify_client_cert(der, &[], UnixTime::now()) {
            Err(error) => error,
            Ok(_) if self.revoked.contains(&revocation(&info.serial, &info.issuer)) => {
                Revoked.into()
            }
            Ok(_) => return Ok(info),
        };
        let words = match &error {
            rustls::Error::InvalidCertificate(Revoked) => "is revoked".to_owned(),
            rustls::Error::InvalidCertificate(Expired | ExpiredContext { .. }) => {
                format!("expired at {}", info.not_after)
            }
            rustls::Error::InvalidCertificate(NotValidYet | NotValidYetContext { .. }) => {
                format!("is not valid until {}; check the clocks", info.not_before)
            }
            rustls::Error::InvalidCertificate(UnknownIssuer | BadSignature) => {
                format!("is from an unknown authority, {:?}, which is not in ca.pem", info.issuer)
            }
            other => format!("cannot be used for links: {other}"),
        };
        Err(Flaw { error, words: format!("{info} {words}") })
    }
}
