//! `waystation cert`: certificates for links and HTTP.

mod authority;
mod files;
mod signing;

use std::path::PathBuf;
use std::time::Duration;

use serde::Serialize;
use waystation::{CertificateInfo, TopicName};
use waystation_schema::model::parse_duration;

use super::Local;
use super::failure::Failure;
use super::output::{Style, tell};
use authority::Authority;
use signing::Request;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make a site authority
    Init {
        /// The authority's display name
        #[arg(long, default_value = "waystation", value_parser = name)]
        name: String,
        /// How long it lasts; no certificate outlasts it
        #[arg(long, value_name = "DURATION", default_value = "7300d", value_parser = lifetime)]
        valid_for: Duration,
        #[command(flatten)]
        place: Place,
    },
    /// Make a node's key and certificate, in a directory for `serve --link-tls`
    Issue(Issue),
    /// List the certificates that the authority has issued, oldest first
    List {
        #[command(flatten)]
        place: Place,
    },
    /// Show the newest certificate of a name, or the one in a file
    Show {
        /// The node
        #[arg(value_parser = name, required_unless_present = "file", conflicts_with = "file")]
        name: Option<String>,
        /// A certificate in PEM; this needs no authority, and does not say whether it is revoked
        #[arg(long, value_name = "FILE")]
        file: Option<PathBuf>,
        #[command(flatten)]
        place: Place,
    },
    /// Revoke every certificate of a name, or one by its serial; this cannot be undone
    Revoke {
        /// The node
        #[arg(value_parser = name, required_unless_present = "serial", conflicts_with = "serial")]
        name: Option<String>,
        /// The serial number, as `cert list` shows it
        #[arg(long, value_name = "HEX")]
        serial: Option<String>,
        #[command(flatten)]
        place: Place,
    },
}

#[derive(clap::Args)]
pub struct Place {
    /// The authority's directory
    #[arg(long, env = "WAYSTATION_AUTHORITY", value_name = "DIR")]
    #[arg(default_value = "./waystation-authority")]
    authority: PathBuf,
}

#[derive(clap::Args)]
pub struct Issue {
    /// The node: letters, digits, `.`, `-` and `_`
    #[arg(value_parser = name)]
    name: String,
    /// A name or address for HTTPS, besides localhost; may be repeated. Links need none
    #[arg(long, value_name = "HOST", value_parser = host)]
    host: Vec<String>,
    /// Topics that it may send; may be repeated [default: all, or none if --receive is given]
    #[arg(long, value_name = "GLOB", value_parser = pattern)]
    send: Vec<String>,
    /// Topics that it may receive; may be repeated [default: all, or none if --send is given]
    #[arg(long, value_name = "GLOB", value_parser = pattern)]
    receive: Vec<String>,
    /// A domain that it may be in; may be repeated [default: any]
    #[arg(long, value_name = "N")]
    domain: Vec<u32>,
    /// How long it lasts
    #[arg(long, value_name = "DURATION", default_value = "730d", value_parser = lifetime)]
    valid_for: Duration,
    /// Replace the name's certificate and key. Hosts, topics and domains stay unless given anew
    #[arg(long)]
    replace: bool,
    #[command(flatten)]
    place: Place,
}

/// A name becomes a directory's, so it must mean nothing to a file system.
fn name(text: &str) -> Result<String, &'static str> {
    let is_plain = text.len() <= 48
        && text.starts_with(|c: char| c.is_ascii_alphanumeric())
        && text.chars().all(|c| c.is_ascii_alphanumeric() || ".-_".contains(c));
    let rule =
        "a name is up to 48 letters, digits, `.`, `-` and `_`, starting with a letter or digit";
    is_plain.then(|| text.to_owned()).ok_or(rule)
}

fn host(text: &str) -> Result<String, &'static str> {
    let checked = rustls::pki_types::ServerName::try_from(text);
    checked.map(|_| text.to_owned()).map_err(|_| "it takes a host name or IP address, with no port")
}

fn pattern(text: &str) -> Result<String, String> {
    text.parse::<TopicName>().map(|_| text.to_owned()).map_err(|cause| cause.to_string())
}

fn lifetime(text: &str) -> Result<Duration, String> {
    let span = parse_duration(text).map_err(|cause| cause.to_string())?;
    let is_possible = (1..=36_500 * 86_400).contains(&span.as_secs());
    is_possible.then_some(span).ok_or_else(|| "it takes from 1s to 36500d".to_owned())
}

/// A certificate as `list` and `show` print it.
#[derive(Serialize)]
struct Entry {
    #[serde(flatten)]
    certificate: CertificateInfo,
    /// `valid`, `expired` or `revoked`.
    state: &'static str,
}

fn json(value: &impl Serialize) -> Result<String, Failure> {
    serde_json::to_string(value).map_err(Failure::new)
}

pub fn run(Local { command, style }: Local<Command>) -> Result<(), Failure> {
    match command {
        Command::Init { name, valid_for, place } => {
            Authority::create(&place.authority, &name, valid_for)?;
            tell("made", format!("an authority in {}", place.authority.display()));
            tell("note", "its ca.key can admit anyone, so keep it off the nodes, and back it up");
            tell("next", "waystation cert issue NAME");
            style.for_programs(
                &serde_json::json!({"name": name, "directory": place.authority.to_string_lossy()}),
            )
        }
        Command::Issue(args) => issue(args, &style),
        Command::List { place } => {
            let columns = [
                ("name", "name"),
                ("serial", "serial"),
                ("state", "state"),
                ("expires", "not_after"),
                ("send", "send"),
                ("receive", "receive"),
                ("domains", "domains"),
            ];
            style.list(&json(&Authority::open(&place.authority)?.entries()?)?, &columns)
        }
        Command::Show { file: Some(file), .. } => style.object(&json(&files::certificate(&file)?)?),
        Command::Show { name, place, .. } => {
            let mut found = select(&Authority::open(&place.authority)?, name, None)?;
            style.object(&json(&found.pop())?)
        }
        Command::Revoke { name, serial, place } => {
            let authority = Authority::open(&place.authority)?;
            let found = select(&authority, name, serial)?;
            let list = authority.revoke(found.iter().map(|entry| &*entry.certificate.serial))?;
            found.iter().for_each(|entry| tell("revoked", &entry.certificate));
            tell("next", format!("copy {} into each node's --link-tls directory", list.display()));
            let serials: Vec<_> = found.iter().map(|entry| &entry.certificate.serial).collect();
            style.for_programs(
                &serde_json::json!({"revoked": serials, "list": list.to_string_lossy()}),
            )
        }
    }
}

/// The certificates with this name or serial; at least one.
fn select(
    authority: &Authority,
    name: Option<String>,
    serial: Option<String>,
) -> Result<Vec<Entry>, Failure> {
    let (mut entries, serial) = (authority.entries()?, serial.map(|hex| hex.to_lowercase()));
    entries.retain(|Entry { certificate, .. }| {
        Some(&certificate.name) == name.as_ref() || Some(&certificate.serial) == serial.as_ref()
    });
    if entries.is_empty() {
        let asked = name.or(serial).unwrap_or_default();
        return Err(Failure::new(format!("the authority has issued no certificate {asked:?}"))
            .and("`waystation cert list` shows those that it has"));
    }
    Ok(entries)
}

fn issue(args: Issue, style: &Style) -> Result<(), Failure> {
    let Issue { name, host, send, receive, domain, valid_for, replace, place } = args;
    let authority = Authority::open(&place.authority)?;
    let earlier = authority.entries()?.into_iter().rfind(|entry| entry.certificate.name == name);
    if !replace && (earlier.is_some() || authority.node_directory(&name).exists()) {
        return Err(Failure::new(format!("{name:?} has a certificate already"))
            .and("--replace makes a new one, and overwrites its key"));
    }
    let mut request = Request { name, hosts: host, send, receive, domains: domain, valid_for };
    earlier.iter().for_each(|earlier| request.inherit(&earlier.certificate));
    let issued = authority.issue(&request)?;
    let directory = authority.node_directory(&request.name);
    let CertificateInfo { send, receive, not_after, .. } = &issued;
    tell("made", format!("{issued}, valid until {not_after}"));
    tell("note", format!("it may send {send:?} and receive {receive:?}"));
    tell(
        "next",
        format!("copy {} to the node, and give it to serve --link-tls", directory.display()),
    );
    if let Some(Entry { certificate: CertificateInfo { serial, .. }, state: "valid" }) = earlier {
        tell("next", format!("retire the old one: waystation cert revoke --serial {serial}"));
    }
    style.for_programs(
        &serde_json::json!({"certificate": issued, "directory": directory.to_string_lossy()}),
    )
}
