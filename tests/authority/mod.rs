//! A site authority in a temporary directory, made with `waystation cert`.

#![allow(dead_code, reason = "each test program uses a part of it")]

use std::fs;
use std::path::{Path, PathBuf};

use rcgen::{CertificateParams, DnType, Issuer, KeyPair};
use tempfile::TempDir;
use time::{Duration, OffsetDateTime};

use crate::process::{Outcome, Process, waystation};

pub struct Authority(TempDir);

impl Authority {
    pub fn new() -> Self {
        let authority = Self(tempfile::tempdir().unwrap());
        authority.cert(&["init"]).ok();
        authority
    }

    /// Runs `waystation cert` on it.
    pub fn cert(&self, args: &[&str]) -> Outcome {
        let mut command = waystation(&["cert"]);
        Process::spawn(command.args(args).arg("--authority").arg(self.0.path())).finish()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    /// Issues a certificate with these flags, and gives its directory for `--link-tls`.
    /// A revocation reaches that directory by itself.
    pub fn issue(&self, name: &str, flags: &[&str]) -> String {
        self.cert(&[&["issue", name], flags].concat()).ok();
        self.path("nodes").join(name).to_str().unwrap().to_owned()
    }

    /// Like [`Self::issue`], for a certificate that is valid between these days from now.
    pub fn issue_for_days(&self, name: &str, [from, to]: [i64; 2]) -> String {
        let (directory, now) = (self.issue(name, &[]), OffsetDateTime::now_utc());
        let read = |path: PathBuf| fs::read_to_string(path).unwrap();
        let key = |path| KeyPair::from_pem(&read(path)).unwrap();
        let issuer = Issuer::from_ca_cert_pem(&read(self.path("ca.pem")), key(self.path("ca.key")));
        let mut params = CertificateParams::default();
        params.distinguished_name.push(DnType::CommonName, name);
        [params.not_before, params.not_after] = [from, to].map(|days| now + Duration::days(days));
        let signed =
            params.signed_by(&key(Path::new(&directory).join("key.pem")), &issuer.unwrap());
        put(&directory, "cert.pem", signed.unwrap().pem());
        directory
    }
}

pub fn get(directory: &str, name: &str) -> String {
    fs::read_to_string(Path::new(directory).join(name)).unwrap()
}

pub fn put(directory: &str, name: &str, text: impl AsRef<[u8]>) {
    fs::write(Path::new(directory).join(name), text).unwrap();
}
