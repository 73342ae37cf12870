//! The flags for links to other domains.

use serde::Deserialize;
use waystation::{Gateway, ParticipantBuilder};

use super::values::{address_and_rate, rate};

const GATEWAYS: &str = "Other domains";
/// The settings that the file may give as tables.
pub const TABLES: [&str; 2] = ["gateway", "accept_domain"];
/// The fields of an [`Entry`].
pub const KEYS: [&str; 5] = ["address", "domain", "export", "import", "bandwidth"];

#[derive(clap::Args)]
#[group(skip)]
pub struct Args {
    /// The link address of a node in another domain, to dial; may be repeated. ADDR@RATE caps the
    /// link. The file can limit its topics
    #[arg(long, env = "WAYSTATION_GATEWAY", value_name = "ADDR")]
    #[arg(help_heading = GATEWAYS, value_parser = dialled)]
    gateway: Vec<Entries>,
    /// Admit the gateways of this domain; may be repeated. The file can limit their topics
    #[arg(long, env = "WAYSTATION_ACCEPT_DOMAIN", value_name = "N")]
    #[arg(help_heading = GATEWAYS, value_parser = accepted)]
    accept_domain: Vec<Entries>,
    /// Its place in the order of first announcements, lowest first [default: its domain]
    #[arg(long, env = "WAYSTATION_GATEWAY_PRIORITY", value_name = "N", help_heading = GATEWAYS)]
    gateway_priority: Option<u32>,
}

/// A table of the configuration file, or what a flag says in its place.
#[derive(Clone, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Entry {
    address: Option<String>,
    domain: Option<u32>,
    export: Option<Vec<String>>,
    import: Option<Vec<String>>,
    #[serde(default, deserialize_with = "bandwidth")]
    bandwidth: Option<u64>,
}

fn bandwidth<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Option<u64>, D::Error> {
    let text = match toml::Value::deserialize(from)? {
        toml::Value::String(text) => text,
        other => other.to_string(),
    };
    rate(&text).map(Some).map_err(serde::de::Error::custom)
}

/// One value: a table, or a list with commas. clap cannot split it, as a table has commas too.
#[derive(Clone)]
struct Entries(Vec<Entry>);

fn entries(text: &str, short: fn(&str) -> Result<Entry, String>) -> Result<Entries, String> {
    if !text.starts_with('{') {
        let parts = text.split(',').filter(|part| !part.is_empty());
        return parts.map(short).collect::<Result<_, _>>().map(Entries);
    }
    let table = text.parse::<toml::Value>().and_then(toml::Value::try_into);
    table.map(|entry| Entries(vec![entry])).map_err(|cause| cause.message().to_owned())
}

fn dialled(text: &str) -> Result<Entries, String> {
    let entries = entries(text, |text| {
        let (address, bandwidth) = address_and_rate(text)?;
        Ok(Entry { address: Some(address), bandwidth, ..Entry::default() })
    })?;
    let is_sound = entries.0.iter().all(|entry| entry.address.is_some() && entry.domain.is_none());
    is_sound.then_some(entries).ok_or_else(|| "it needs an `address`, and has no `domain`".into())
}

fn accepted(text: &str) -> Result<Entries, String> {
    let entries = entries(text, |text| {
        let domain = text.parse().map_err(|_| "a domain is a number from 0 to 4294967295")?;
        Ok(Entry { domain: Some(domain), ..Entry::default() })
    })?;
    let is_sound = entries.0.iter().all(|entry| entry.domain.is_some() && entry.address.is_none());
    is_sound.then_some(entries).ok_or_else(|| "it needs a `domain`, and has no `address`".into())
}

impl Args {
    /// A flag replaces the file's list. If that also dropped the file's limits on the same gateway,
    /// naming it once more would silently export everything.
    pub fn keep_limits(&mut self, table: toml::Value) {
        let Ok(table) = table.try_into::<Entry>() else { return };
        let all = self.gateway.iter_mut().chain(&mut self.accept_domain).flat_map(|all| &mut all.0);
        for entry in all.filter(|e| (&e.address, e.domain) == (&table.address, table.domain)) {
            entry.export = entry.export.take().or(table.export.clone());
            entry.import = entry.import.take().or(table.import.clone());
            entry.bandwidth = entry.bandwidth.or(table.bandwidth);
        }
    }

    pub fn apply(&self, node: ParticipantBuilder) -> ParticipantBuilder {
        let entries = self.gateway.iter().chain(&self.accept_domain).flat_map(|entries| &entries.0);
        let gateways = entries.filter_map(|entry| {
            let gateway =
                entry.address.as_ref().map(Gateway::dial).or(entry.domain.map(Gateway::accept))?;
            let gateway = entry.export.iter().fold(gateway, Gateway::export);
            let gateway = entry.import.iter().fold(gateway, Gateway::import);
            Some(entry.bandwidth.into_iter().fold(gateway, Gateway::bandwidth))
        });
        let node = gateways.fold(node, ParticipantBuilder::gateway);
        self.gateway_priority.into_iter().fold(node, ParticipantBuilder::gateway_priority)
    }
}
