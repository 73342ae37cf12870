//! What a certificate says. Its limits are URIs among its alternative names, such as
//! `waystation:send=tides/*`, which any certificate tool can show and write.

use std::fmt;
use std::net::IpAddr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::Serialize;
use waystation_schema::Timestamp;
use x509_parser::prelude::{ASN1Time, GeneralName, X509Certificate, parse_x509_certificate};

const SCHEME: &str = "waystation:";
const ESCAPED: &AsciiSet =
    &NON_ALPHANUMERIC.remove(b'*').remove(b'/').remove(b'-').remove(b'_').remove(b'.');

/// What a node's certificate says.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct CertificateInfo {
    /// The name that it was issued to.
    pub name: String,
    /// Its serial number, in hexadecimal.
    pub serial: String,
    /// The authority that signed it.
    pub issuer: String,
    /// When it becomes valid.
    pub not_before: Timestamp,
    /// When it expires.
    pub not_after: Timestamp,
    /// The host names and addresses for which it serves HTTPS.
    pub hosts: Vec<String>,
    /// The patterns of the topics that its holder may send.
    pub send: Vec<String>,
    /// The patterns of the topics that its holder may receive.
    pub receive: Vec<String>,
    /// The domains that its holder may be in; any, if there are none.
    pub domains: Vec<u32>,
}

impl fmt::Display for CertificateInfo {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "certificate {:?} (serial {})", self.name, self.serial)
    }
}

/// The alternative names that give a certificate these limits.
pub fn limit_uris(send: &[String], receive: &[String], domains: &[u32]) -> Vec<String> {
    let uri =
        |key, value: &String| format!("{SCHEME}{key}={}", utf8_percent_encode(value, ESCAPED));
    let patterns =
        send.iter().map(|glob| uri("send", glob)).chain(receive.iter().map(|g| uri("receive", g)));
    patterns.chain(domains.iter().map(|domain| uri("domain", &domain.to_string()))).collect()
}

/// Reads a certificate in DER, without checking who signed it.
pub fn read_certificate(der: &[u8]) -> Result<CertificateInfo, String> {
    let certificate = parse(der)?;
    let time = |time: ASN1Time| {
        Timestamp::from_unix(time.timestamp(), 0).ok_or("its dates are out of range")
    };
    let name = certificate.subject().iter_common_name().find_map(|name| name.as_str().ok());
    let mut info = CertificateInfo {
        name: name.unwrap_or_default().to_owned(),
        serial: format!("{:x}", certificate.serial),
        issuer: certificate.issuer().to_string(),
        not_before: time(certificate.validity().not_before)?,
        not_after: time(certificate.validity().not_after)?,
        hosts: Vec::new(),
        send: Vec::new(),
        receive: Vec::new(),
        domains: Vec::new(),
    };
    const BAD_NAMES: &str = "its alternative names are malformed";
    let names = certificate.subject_alternative_name().map_err(|_| BAD_NAMES)?;
    for name in names.iter().flat_map(|names| &names.value.general_names) {
        match *name {
            GeneralName::DNSName(host) => info.hosts.push(host.to_owned()),
            GeneralName::IPAddress(bytes) => {
                let v4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
                let address = v4.or(<[u8; 16]>::try_from(bytes).map(IpAddr::from));
                info.hosts.extend(address.map(|address| address.to_string()));
            }
            GeneralName::URI(uri) if uri.starts_with(SCHEME) => {
                // A limit that is passed over would let the holder do more than was meant.
                add_limit(&mut info, &uri[SCHEME.len()..])
                    .ok_or_else(|| format!("it has a limit that is not understood, {uri:?}"))?;
            }
            GeneralName::Invalid(..) => return Err(BAD_NAMES.to_owned()),
            _ => {}
        }
    }
    if info.send.is_empty() && info.receive.is_empty() {
        (info.send, info.receive) = (vec!["*".to_owned()], vec!["*".to_owned()]);
    }
    Ok(info)
}

pub(super) fn parse(der: &[u8]) -> Result<X509Certificate<'_>, String> {
    let parsed = parse_x509_certificate(der).map(|(_, certificate)| certificate);
    parsed.map_err(|error| format!("it is not an X.509 certificate ({error})"))
}

fn add_limit(info: &mut CertificateInfo, limit: &str) -> Option<()> {
    let (key, value) = limit.split_once('=')?;
    let value = percent_decode_str(value).decode_utf8().ok()?.into_owned();
    match key {
        "send" => info.send.push(value),
        "receive" => info.receive.push(value),
        "domain" => info.domains.push(value.parse().ok()?),
        _ => return None,
    }
    Some(())
}
