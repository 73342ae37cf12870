//! Reading the four files of a node's TLS directory.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::{self, PemObject};
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer, PrivateKeyDer};
use rustls::sign::CertifiedKey;
use x509_parser::parse_x509_crl;

use super::certificate::{parse, read_certificate};
use super::trust::{Revoked, revocation};
use super::{CertificateInfo, PROVIDER};

/// Room for some 200,000 revocations.
const MAX_FILE_BYTES: u64 = 16 << 20;

/// A node's own certificate, and the key that fits it.
#[derive(Debug)]
pub(super) struct Identity {
    pub certificate: CertificateDer<'static>,
    pub info: CertificateInfo,
    pub key: Arc<CertifiedKey>,
}

/// One file as it was found.
#[derive(PartialEq)]
pub(super) struct PemFile {
    path: PathBuf,
    bytes: Result<Vec<u8>, String>,
}

impl PemFile {
    fn read(path: PathBuf) -> Self {
        let read = || {
            let mut bytes = Vec::new();
            // Opening a pipe would wait for ever.
            if !path.metadata()?.is_file() {
                return Err(std::io::Error::other("it is not a file"));
            }
            match File::open(&path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut bytes)? as u64 {
                ..=MAX_FILE_BYTES => Ok(bytes),
                _ => Err(std::io::Error::other("it is larger than 16 MiB")),
            }
        };
        Self { bytes: read().map_err(|error| error.to_string()), path }
    }

    pub fn problem(&self, cause: impl std::fmt::Display) -> String {
        format!("{:?}: {cause}", self.path)
    }

    /// Its items of one sort; at least one.
    fn items<T: PemObject>(&self, what: &str) -> Result<Vec<T>, String> {
        let bytes = self.bytes.as_ref().map_err(|cause| self.problem(cause))?;
        // The parser's own errors quote the file, which may be a key.
        match T::pem_slice_iter(bytes).collect::<Result<Vec<_>, pem::Error>>() {
            Ok(items) if items.is_empty() => Err(self.problem(format!("it has no {what} in PEM"))),
            Ok(items) => Ok(items),
            Err(_) => Err(self.problem("it is cut short, or is not PEM")),
        }
    }
}

#[derive(PartialEq)]
pub(super) struct Files {
    pub authorities: PemFile,
    pub lists: PemFile,
    pub certificate: PemFile,
    key: PemFile,
}

impl Files {
    pub fn read(directory: &Path) -> Self {
        let [authorities, lists, certificate, key] = ["ca.pem", "crl.pem", "cert.pem", "key.pem"]
            .map(|name| PemFile::read(directory.join(name)));
        Self { authorities, lists, certificate, key }
    }

    pub fn authorities(&self) -> Result<Vec<CertificateDer<'static>>, String> {
        let all: Vec<CertificateDer> = self.authorities.items("certificate")?;
        for der in &all {
            if !parse(der).map_err(|cause| self.authorities.problem(cause))?.is_ca() {
                return Err(self
                    .authorities
                    .problem("it has a certificate that is no authority's"));
            }
        }
        Ok(all)
    }

    /// What the lists that `authority` has signed revoke. There must be one, even if it is empty.
    pub fn revoked_by(&self, authority: &CertificateDer) -> Result<Revoked, String> {
        let authority = parse(authority)?;
        let (issuer, mut revoked) = (authority.subject().to_string(), None::<Revoked>);
        for der in self.lists.items::<CertificateRevocationListDer>("revocation list")? {
            let (_, list) = parse_x509_crl(&der)
                .map_err(|error| self.lists.problem(format!("a list is malformed ({error})")))?;
            if list.issuer() == authority.subject()
                && list.verify_signature(authority.public_key()).is_ok()
            {
                let serials = list.iter_revoked_certificates().map(|c| format!("{:x}", c.serial()));
                revoked.get_or_insert_default().extend(serials.map(|s| revocation(&s, &issuer)));
            }
        }
        revoked.ok_or_else(|| self.lists.problem(format!("it has no list signed by {issuer:?}")))
    }

    pub fn identity(&self) -> Result<Identity, String> {
        let certificate: CertificateDer = self.certificate.items("certificate")?.swap_remove(0);
        let info = read_certificate(&certificate).map_err(|e| self.certificate.problem(e))?;
        let key: PrivateKeyDer = self.key.items("private key")?.swap_remove(0);
        match CertifiedKey::from_der(vec![certificate.clone()], key, &PROVIDER) {
            Ok(key) => Ok(Identity { certificate, info, key: key.into() }),
            Err(rustls::Error::InconsistentKeys(_)) => {
                Err(self.key.problem(format!("the key does not fit the {info} in cert.pem")))
            }
            Err(error) => {
                Err(self.key.problem(format!("it cannot be used with cert.pem: {error}")))
            }
        }
    }
}
