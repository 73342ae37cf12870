//! How a client and a node come to trust each other: the token, and the node's certificate.

use std::error::Error;
use std::io;
use std::path::{Path, PathBuf};

use clap::builder::BoolishValueParser;
use reqwest::Certificate;
use reqwest::blocking::ClientBuilder;
use reqwest::header::{AUTHORIZATION, HeaderMap, HeaderValue};
use rustls::CertificateError;

use super::failure::Failure;

/// It is no flag, since other users can see a process's arguments.
const TOKEN_VARIABLE: &str = "WAYSTATION_TOKEN";
pub const HEADING: &str = "Reaching the node";

#[derive(clap::Args)]
pub struct Credentials {
    /// The authority of an https node's certificate, in PEM [default: the system's]
    #[arg(long, global = true, env = "WAYSTATION_CA", value_name = "FILE", help_heading = HEADING)]
    ca: Option<PathBuf>,
    /// Send the token in WAYSTATION_TOKEN even over plain HTTP to another machine
    #[arg(long, global = true, env = "WAYSTATION_INSECURE_TOKEN")]
    #[arg(help_heading = HEADING, value_parser = BoolishValueParser::new())]
    insecure_token: bool,
}

impl Credentials {
    pub fn apply(
        &self,
        client: ClientBuilder,
        has_tls: bool,
        is_loopback: bool,
    ) -> Result<ClientBuilder, Failure> {
        let client = match &self.ca {
            // The system's authorities take time to load, and some machines have none.
            _ if !has_tls => client.tls_certs_only([]),
            Some(path) => client.tls_certs_only(authorities(path)?),
            None => client,
        };
        let Some(token) = token() else { return Ok(client) };
        if !(has_tls || is_loopback || self.insecure_token) {
            return Err(Failure::usage(format!(
                "{TOKEN_VARIABLE} is set, and plain HTTP to another machine would show it to the network"
            ))
            .and("use an https:// address, or --insecure-token on a network that you trust"));
        }
        let value =
            HeaderValue::try_from(format!("Bearer {token}")).ok().filter(|_| token.is_ascii());
        let mut value = value.ok_or_else(|| {
            Failure::usage(format!("{TOKEN_VARIABLE} holds characters that no token has"))
        })?;
        value.set_sensitive(true);
        Ok(client.default_headers(HeaderMap::from_iter([(AUTHORIZATION, value)])))
    }
}

fn token() -> Option<String> {
    let text = std::env::var_os(TOKEN_VARIABLE)?.to_string_lossy().trim().to_owned();
    Some(text).filter(|text| !text.is_empty())
}

fn authorities(path: &Path) -> Result<Vec<Certificate>, Failure> {
    let pem = std::fs::read(path).map_err(|cause| Failure::in_file(path, cause))?;
    let found = Certificate::from_pem_bundle(&pem).ok().filter(|found| !found.is_empty());
    found.ok_or_else(|| Failure::in_file(path, "it has no certificate in PEM"))
}

/// What the user can do about a refusal with this code.
pub fn advice(code: &str) -> Option<&'static str> {
    Some(match code {
        "unauthorized" if token().is_none() => {
            "set WAYSTATION_TOKEN to one that `waystation token new` made on the node's machine"
        }
        "unauthorized" => "check WAYSTATION_TOKEN, or make another with `waystation token new`",
        "forbidden" => "make one with `waystation token new`, and set WAYSTATION_TOKEN to it",
        _ => return None,
    })
}

/// If TLS is why a connection failed, the cause and what to do.
pub fn tls_failure(error: &(dyn Error + 'static)) -> Option<String> {
    use rustls::Error::{InvalidCertificate, InvalidMessage};

    let Some(cause) = error.downcast_ref::<rustls::Error>() else {
        // An I/O error's `source` passes over the error that it wraps.
        return match error.downcast_ref::<io::Error>().and_then(io::Error::get_ref) {
            Some(wrapped) => tls_failure(wrapped),
            None => tls_failure(error.source()?),
        };
    };
    let advice = match cause {
        InvalidCertificate(
            CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
        ) => {
            "use one of the certificate's names in --node, or give the node a certificate with this one"
        }
        InvalidCertificate(
            CertificateError::Expired
            | CertificateError::ExpiredContext { .. }
            | CertificateError::NotValidYet
            | CertificateError::NotValidYetContext { .. },
        ) => "check this machine's clock, or renew the node's certificate",
        // It is what `openssl req -x509` makes unless told otherwise.
        InvalidCertificate(other) if format!("{other:?}").contains("CaUsedAsEndEntity") => {
            "the node serves an authority's certificate, and needs one with basicConstraints CA:FALSE"
        }
        InvalidCertificate(_) => {
            "name the authority that signed it with --ca FILE or WAYSTATION_CA"
        }
        InvalidMessage(_) => "if the node has no --http-cert, use http://",
        _ => "check that --node names its HTTP port and not its link port",
    };
    Some(format!("{cause}; {advice}"))
}
