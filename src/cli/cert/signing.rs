//! What goes into the certificates and the revocation list. Keys are ECDSA P-256, which browsers
//! take too.

use std::time::Duration;

use rcgen::{
    BasicConstraints, CertificateParams, CertificateRevocationListParams, DistinguishedName,
    DnType, ExtendedKeyUsagePurpose, IsCa, KeyIdMethod, KeyUsagePurpose, RevokedCertParams,
    SanType, SerialNumber,
};
use time::OffsetDateTime;
use waystation::CertificateInfo;

/// A certificate is valid from a while ago, for nodes whose clocks are behind.
const BACKDATING: Duration = Duration::from_secs(86_400);
const LOOPBACK: [&str; 3] = ["localhost", "127.0.0.1", "::1"];

/// What a node's certificate is to say.
pub struct Request {
    pub name: String,
    pub hosts: Vec<String>,
    pub send: Vec<String>,
    pub receive: Vec<String>,
    pub domains: Vec<u32>,
    pub valid_for: Duration,
}

impl Request {
    /// Takes what was not given from an earlier certificate, so that renewing widens nothing.
    pub fn inherit(&mut self, earlier: &CertificateInfo) {
        if self.hosts.is_empty() {
            self.hosts.clone_from(&earlier.hosts);
        }
        if self.send.is_empty() && self.receive.is_empty() {
            (self.send, self.receive) = (earlier.send.clone(), earlier.receive.clone());
        }
        if self.domains.is_empty() {
            self.domains.clone_from(&earlier.domains);
        }
    }

    pub fn params(&self, latest: OffsetDateTime) -> Result<CertificateParams, rcgen::Error> {
        let mut hosts = self.hosts.clone();
        hosts.retain(|host| !LOOPBACK.contains(&host.as_str()));
        hosts.extend(LOOPBACK.map(str::to_owned));
        let mut params = named(CertificateParams::new(hosts)?, &self.name, self.valid_for);
        for uri in waystation_node::limit_uris(&self.send, &self.receive, &self.domains) {
            params.subject_alt_names.push(SanType::URI(uri.try_into()?));
        }
        params.not_after = params.not_after.min(latest);
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.extended_key_usages =
            vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
        params.use_authority_key_identifier_extension = true;
        Ok(params)
    }
}

/// The name gets a random ending, so that no two authorities share one.
pub fn authority(name: &str, valid_for: Duration) -> CertificateParams {
    let name = format!("{name} CA {:08x}", random() as u32);
    let mut params = named(CertificateParams::default(), &name, valid_for);
    params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    params.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    params
}

/// A list never lapses before its authority: a site may be out of reach for months.
pub fn list(
    number: u64,
    revoked_certs: Vec<RevokedCertParams>,
    latest: OffsetDateTime,
) -> CertificateRevocationListParams {
    let this_update = OffsetDateTime::now_utc();
    CertificateRevocationListParams {
        this_update,
        next_update: latest.max(this_update + BACKDATING),
        crl_number: number.into(),
        issuing_distribution_point: None,
        revoked_certs,
        key_identifier_method: KeyIdMethod::Sha256,
    }
}

pub fn revocation(serial: u128, revocation_time: OffsetDateTime) -> RevokedCertParams {
    let serial_number = SerialNumber::from_slice(&serial.to_be_bytes());
    RevokedCertParams { serial_number, revocation_time, reason_code: None, invalidity_date: None }
}

/// Serial numbers begin with the time, so they sort in the order of issue.
fn named(mut params: CertificateParams, name: &str, valid_for: Duration) -> CertificateParams {
    let now = OffsetDateTime::now_utc();
    let serial = [now.unix_timestamp_nanos() as u64, random()].map(u64::to_be_bytes).concat();
    params.serial_number = Some(serial.into());
    (params.not_before, params.not_after) = (now - BACKDATING, now + valid_for);
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, name);
    params
}

fn random() -> u64 {
    uuid::Uuid::new_v4().as_u64_pair().1
}
