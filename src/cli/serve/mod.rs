//! `waystation serve`: a participant on a directory, with the HTTP API.

mod backbone;
mod config;
mod dds;
mod gateways;
mod http;
mod life;
mod links;
mod log;
mod ports;
mod values;

use std::path::PathBuf;
use std::time::Duration;

use clap::builder::BoolishValueParser;
use waystation::{Limits, NodeRetention, Participant, ParticipantBuilder};
use waystation_schema::model::parse_duration;

use super::failure::Failure;
use super::output::{self, Style};
use config::Config;
use values::{bytes, count, size};

const CAPS: &str = "Caps on this node (none by default)";
const LIMITS: &str = "Limits";

/// A limit that is not given keeps the library's default.
#[derive(clap::Args)]
pub struct Args {
    /// The data directory, which is created if it does not exist
    #[arg(long, env = "WAYSTATION_DATA", value_name = "DIR", default_value = "./waystation-data")]
    data: PathBuf,
    #[command(flatten)]
    http: http::Args,
    #[command(flatten)]
    links: links::Args,
    /// Fetch and relay only the topics that match, and take those from other domains too; may be
    /// repeated [default: every topic of its own domain]
    #[arg(long, env = "WAYSTATION_TOPICS", value_name = "GLOB", value_delimiter = ',')]
    topics: Vec<String>,
    /// A display name [default: the start of its UUID]
    #[arg(long, env = "WAYSTATION_NAME")]
    name: Option<String>,
    /// Only nodes of one domain are peers; see --gateway
    #[arg(long, env = "WAYSTATION_DOMAIN", value_name = "N", default_value_t = 0)]
    domain: u32,
    /// Allow listening beyond loopback without TLS or tokens, open to anyone who can reach it
    #[arg(long, env = "WAYSTATION_INSECURE", value_parser = BoolishValueParser::new())]
    insecure: bool,
    /// What to log: error, warn, info, debug or trace, or a list of MODULE=LEVEL
    #[arg(long, env = "WAYSTATION_LOG", value_name = "FILTER", default_value = "info")]
    #[arg(value_parser = log::filter)]
    log: String,
    /// The form of the log's lines
    #[arg(long, env = "WAYSTATION_LOG_FORMAT", value_name = "FORMAT", default_value = "text")]
    log_format: log::Format,
    /// A TOML file of these settings, which flags and variables override
    #[arg(long, env = "WAYSTATION_CONFIG", value_name = "FILE")]
    config: Option<PathBuf>,
    /// Only check the settings and the files that they name; open no store and no port
    #[arg(long)]
    check: bool,
    #[command(flatten)]
    style: Style,

    #[command(flatten)]
    gateways: gateways::Args,
    #[command(flatten)]
    ports: ports::Args,
    #[command(flatten)]
    dds: dds::Args,
    #[command(flatten)]
    backbone: backbone::Args,

    /// The size of the data directory; at least 16MiB
    #[arg(long, env = "WAYSTATION_MAX_DISK", value_name = "SIZE")]
    #[arg(help_heading = CAPS, value_parser = bytes)]
    max_disk: Option<u64>,
    /// Keep only the newest N samples of each writer in each instance
    #[arg(long, env = "WAYSTATION_KEEP_LAST", value_name = "N")]
    #[arg(help_heading = CAPS, value_parser = clap::value_parser!(u32).range(1..))]
    keep_last: Option<u32>,
    /// Keep only the newest N samples of each topic
    #[arg(long, env = "WAYSTATION_KEEP_SAMPLES", value_name = "N")]
    #[arg(help_heading = CAPS, value_parser = clap::value_parser!(u64).range(1..))]
    keep_samples: Option<u64>,
    /// Keep a sample only until it is this old
    #[arg(long, env = "WAYSTATION_KEEP_FOR", value_name = "DURATION")]
    #[arg(help_heading = CAPS, value_parser = parse_duration)]
    keep_for: Option<Duration>,

    /// The size of one sample [default: 16MiB]
    #[arg(long, env = "WAYSTATION_MAX_SAMPLE_BYTES", value_name = "SIZE")]
    #[arg(help_heading = LIMITS, value_parser = size)]
    max_sample_bytes: Option<usize>,
    /// The memory for samples that are not kept on disk [default: 512MiB]
    #[arg(long, env = "WAYSTATION_MAX_MEMORY_BYTES", value_name = "SIZE")]
    #[arg(help_heading = LIMITS, value_parser = size)]
    max_memory_bytes: Option<usize>,
    /// How deep a record may nest [default: 64]
    #[arg(long, env = "WAYSTATION_MAX_NESTING", value_name = "N")]
    #[arg(help_heading = LIMITS, value_parser = count(Limits::MAX_NESTING))]
    max_nesting: Option<usize>,
    /// The fields of one object [default: 4096]
    #[arg(long, env = "WAYSTATION_MAX_FIELDS", value_name = "N")]
    #[arg(help_heading = LIMITS, value_parser = count(Limits::MAX_FIELDS))]
    max_fields: Option<usize>,
    /// The length of a topic's name [default: 256]
    #[arg(long, env = "WAYSTATION_MAX_TOPIC_NAME_BYTES", value_name = "SIZE")]
    #[arg(help_heading = LIMITS, value_parser = size)]
    max_topic_name_bytes: Option<usize>,
    /// The schema versions of one topic [default: 10000]
    #[arg(long, env = "WAYSTATION_MAX_SCHEMA_VERSIONS", value_name = "N")]
    #[arg(help_heading = LIMITS, value_parser = count(u32::MAX as usize))]
    max_schema_versions: Option<usize>,
    /// The HTTP connections open at once, and likewise the links [default: 4096]
    #[arg(long, env = "WAYSTATION_MAX_CONNECTIONS", value_name = "N")]
    #[arg(help_heading = LIMITS, value_parser = count(1 << 20))]
    max_connections: Option<usize>,
}

impl Args {
    /// Refuses whatever a start would, short of opening the store and binding the ports.
    async fn validate(&self) -> Result<(), Failure> {
        self.dds.settings()?;
        self.http.settings(self)?;
        self.http.addresses(self.insecure).await?;
        self.participant()?.check().await.map_err(life::cannot_start)
    }

    fn participant(&self) -> Result<ParticipantBuilder, Failure> {
        type Builder = ParticipantBuilder;
        let limits = self.max_nesting.into_iter().fold(Limits::default(), Limits::with_nesting);
        let mut retention = NodeRetention::default();
        (retention.keep_last, retention.keep_samples, retention.keep_for) =
            (self.keep_last, self.keep_samples, self.keep_for);
        let mut node = Participant::builder()
            .retention(retention)
            .directory(&self.data)
            .domain(self.domain)
            .insecure(self.insecure)
            .record_limits(self.max_fields.into_iter().fold(limits, Limits::with_fields));
        if !self.topics.is_empty() {
            node = node.topics(&self.topics);
        }
        node = self.max_disk.into_iter().fold(node, Builder::max_disk_bytes);
        node = self.name.iter().fold(node, Builder::name);
        node = self.max_sample_bytes.into_iter().fold(node, Builder::max_sample_bytes);
        node = self.max_memory_bytes.iter().fold(node, |node, &n| node.max_memory_bytes(n as u64));
        node = self.max_topic_name_bytes.into_iter().fold(node, Builder::max_topic_name_bytes);
        node = self.max_schema_versions.into_iter().fold(node, Builder::max_schema_versions);
        node = self.max_connections.into_iter().fold(node, Builder::max_links);
        node = self.backbone.apply(node)?;
        self.ports.apply(self.gateways.apply(self.links.apply(node)))
    }
}

pub fn run(given: Args) -> Result<(), Failure> {
    let config = given.config.as_deref().map(Config::read).transpose()?;
    let args = config.as_ref().map_or(Ok(given), Config::args)?;
    let runtime = tokio::runtime::Runtime::new().map_err(Failure::new)?;
    let verdict = runtime.block_on(async {
        match (args.validate().await, &config) {
            (Err(refusal), Some(config)) => Err(config.locate(refusal).await),
            (verdict, _) => verdict,
        }
    });
    if args.check {
        verdict?;
        let is_for_people = args.style.is_for_people();
        return output::print(if is_for_people {
            "the settings are valid"
        } else {
            r#"{"valid":true}"#
        });
    }
    log::start(&args.log, args.log_format);
    #[cfg(unix)]
    life::allow_more_files();
    verdict.and_then(|()| runtime.block_on(life::serve(&args))).map_err(|failure| {
        if args.log_format == log::Format::Text || !tracing::enabled!(tracing::Level::ERROR) {
            return failure;
        }
        // Whatever collects a log in JSON should get the last line too.
        let (error, code) = failure.into_parts();
        tracing::error!(error, "cannot serve");
        Failure::Logged(code)
    })
}
