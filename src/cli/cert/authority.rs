//! An authority's directory: `ca.pem`, `ca.key` and `crl.pem`; a copy of each certificate under
//! `issued/`; and under `nodes/`, a directory for each name, ready to be copied to its node.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::Duration;

use rcgen::{Issuer, KeyPair, PublicKeyData};
use rustls::pki_types::{CertificateDer, CertificateRevocationListDer};
use time::OffsetDateTime;
use waystation::CertificateInfo;
use x509_parser::prelude::{X509Certificate, parse_x509_certificate, parse_x509_crl};

use super::Entry;
use super::files::{self, Access};
use super::signing::{self, Request};
use crate::cli::failure::Failure;

/// This fits a handshake, and has fewer patterns than a link takes.
const MAX_CERTIFICATE_BYTES: usize = 16 << 10;

pub struct Authority {
    root: PathBuf,
    certificate: CertificateDer<'static>,
    /// Keeps two commands from losing each other's revocations.
    _lock: File,
}

/// The revocation list.
struct List {
    number: u64,
    /// When each serial was revoked.
    revoked: BTreeMap<u128, OffsetDateTime>,
}

fn cannot_sign(cause: rcgen::Error) -> Failure {
    Failure::new(format!("cannot sign: {cause}"))
}

fn serial_number(hex: &str) -> Result<u128, Failure> {
    u128::from_str_radix(hex, 16)
        .map_err(|_| Failure::new(format!("serial {hex} was not made by `waystation cert`")))
}

impl Authority {
    pub fn create(root: &Path, name: &str, valid_for: Duration) -> Result<(), Failure> {
        let [key_file, list_file, file] = ["ca.key", "crl.pem", "ca.pem"].map(|n| root.join(n));
        if let Some(taken) = [&key_file, &list_file, &file].into_iter().find(|path| path.exists()) {
            return Err(Failure::in_file(
                taken,
                "it exists, and an authority is never overwritten",
            )
            .and("choose another directory with --authority"));
        }
        let (key, params) =
            (KeyPair::generate().map_err(cannot_sign)?, signing::authority(name, valid_for));
        let certificate = params.self_signed(&key).map_err(cannot_sign)?;
        let list = signing::list(1, Vec::new(), params.not_after)
            .signed_by(&Issuer::from_params(&params, &key));
        let list = list.and_then(|list| list.pem()).map_err(cannot_sign)?;
        files::make_directory(root)?;
        files::create(&key_file, &key.serialize_pem(), Access::Secret)?;
        files::create(&list_file, &list, Access::Public)?;
        files::create(&file, &certificate.pem(), Access::Public)
    }

    pub fn open(root: &Path) -> Result<Self, Failure> {
        let path = root.join("ca.pem");
        let lock = File::open(&path).and_then(|file| file.lock().map(|()| file));
        let lock = lock.map_err(|cause| match cause.kind() {
            ErrorKind::NotFound => Failure::in_file(root, "there is no authority here")
                .and("`waystation cert init` makes one, and --authority names another directory"),
            _ => Failure::in_file(&path, cause),
        })?;
        let certificate = files::item(&path, "certificate")?;
        Ok(Self { root: root.to_owned(), certificate, _lock: lock })
    }

    pub fn node_directory(&self, name: &str) -> PathBuf {
        self.root.join("nodes").join(name)
    }

    /// Everything that it has issued, oldest first.
    pub fn entries(&self) -> Result<Vec<Entry>, Failure> {
        let (revoked, now) = (self.list()?.revoked, OffsetDateTime::now_utc().unix_timestamp());
        let mut entries = BTreeMap::new();
        for path in self.children("issued")? {
            if path.extension().is_some_and(|extension| extension == "pem") {
                let certificate = files::certificate(&path)?;
                let serial = serial_number(&certificate.serial)?;
                let state = match certificate.not_after.to_unix().0 {
                    _ if revoked.contains_key(&serial) => "revoked",
                    end if end < now => "expired",
                    _ => "valid",
                };
                entries.insert(serial, Entry { certificate, state });
            }
        }
        Ok(entries.into_values().collect())
    }

    pub fn issue(&self, request: &Request) -> Result<CertificateInfo, Failure> {
        let end = self.parsed()?.validity().not_after.to_datetime();
        if end < OffsetDateTime::now_utc() {
            return Err(Failure::in_file(&self.root, "the authority has expired; make a new one"));
        }
        let (key, issuer) = (KeyPair::generate().map_err(cannot_sign)?, self.issuer()?);
        let signed = request.params(end).and_then(|params| params.signed_by(&key, &issuer));
        let certificate = signed.map_err(cannot_sign)?;
        if certificate.der().len() > MAX_CERTIFICATE_BYTES {
            return Err(Failure::usage("the hosts and patterns take more than 16 KiB; use fewer"));
        }
        let info = waystation_node::read_certificate(certificate.der()).map_err(Failure::new)?;
        let (issued, node) = (self.root.join("issued"), self.node_directory(&request.name));
        // The record comes first, so that no certificate exists which cannot be revoked.
        files::make_directory(&issued)?;
        let record = issued.join(format!("{}.pem", info.serial));
        files::create(&record, &certificate.pem(), Access::Public)?;
        files::make_directory(&node)?;
        for name in ["ca.pem", "crl.pem"] {
            files::replace(&node.join(name), &files::text(&self.root.join(name))?, Access::Public)?;
        }
        files::replace(&node.join("key.pem"), &key.serialize_pem(), Access::Secret)?;
        files::replace(&node.join("cert.pem"), &certificate.pem(), Access::Public)?;
        Ok(info)
    }

    /// Signs a new list, puts it in the nodes' directories here too, and gives its path.
    pub fn revoke<'a>(&self, serials: impl Iterator<Item = &'a str>) -> Result<PathBuf, Failure> {
        let List { number, mut revoked } = self.list()?;
        for serial in serials {
            revoked.entry(serial_number(serial)?).or_insert_with(OffsetDateTime::now_utc);
        }
        let revoked = revoked.into_iter().map(|(serial, time)| signing::revocation(serial, time));
        let end = self.parsed()?.validity().not_after.to_datetime();
        let list = signing::list(number.saturating_add(1), revoked.collect(), end);
        let list = list.signed_by(&self.issuer()?).and_then(|it| it.pem()).map_err(cannot_sign)?;
        let nodes = self.children("nodes")?.into_iter().filter(|node| node.is_dir());
        for directory in [self.root.clone()].into_iter().chain(nodes) {
            files::replace(&directory.join("crl.pem"), &list, Access::Public)?;
        }
        Ok(self.root.join("crl.pem"))
    }

    fn parsed(&self) -> Result<X509Certificate<'_>, Failure> {
        let parsed = parse_x509_certificate(&self.certificate).map(|(_, parsed)| parsed);
        parsed.map_err(|cause| Failure::in_file(&self.root.join("ca.pem"), cause))
    }

    fn issuer(&self) -> Result<Issuer<'static, KeyPair>, Failure> {
        let path = self.root.join("ca.key");
        let key = KeyPair::from_pem(&files::text(&path)?)
            .map_err(|_| Failure::in_file(&path, "it has no private key in PEM"))?;
        if key.subject_public_key_info() != self.parsed()?.public_key().raw {
            return Err(Failure::in_file(&path, "the key does not fit ca.pem"));
        }
        Issuer::from_ca_cert_der(&self.certificate, key).map_err(cannot_sign)
    }

    /// A list that cannot be read is an error, since starting afresh would undo revocations.
    fn list(&self) -> Result<List, Failure> {
        let path = self.root.join("crl.pem");
        let restore = |failure: Failure| failure.and("restore it from any node's crl.pem");
        let der: CertificateRevocationListDer =
            files::item(&path, "revocation list").map_err(restore)?;
        let authority = self.parsed()?;
        let list = parse_x509_crl(&der).map(|(_, list)| list).ok();
        let list = list.filter(|list| list.verify_signature(authority.public_key()).is_ok());
        let list =
            list.ok_or_else(|| restore(Failure::in_file(&path, "this authority did not sign it")))?;
        let revoked = list.iter_revoked_certificates().map(|entry| {
            let serial = serial_number(&format!("{:x}", entry.serial()))?;
            Ok((serial, entry.revocation_date.to_datetime()))
        });
        let number = list.crl_number().and_then(|number| number.try_into().ok()).unwrap_or(0);
        Ok(List { number, revoked: revoked.collect::<Result<_, Failure>>()? })
    }

    fn children(&self, name: &str) -> Result<Vec<PathBuf>, Failure> {
        let path = self.root.join(name);
        match fs::read_dir(&path).and_then(|all| all.map(|entry| Ok(entry?.path())).collect()) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => Ok(Vec::new()),
            children => children.map_err(|cause| Failure::in_file(&path, cause)),
        }
    }
}
