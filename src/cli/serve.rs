//! `waystation serve`: a participant on a directory, with the HTTP API.

use std::io::{self, IsTerminal};
use std::path::PathBuf;
use std::time::Duration;

use bytesize::ByteSize;
use clap::builder::{BoolishValueParser, RangedU64ValueParser};
use tracing_subscriber::EnvFilter;
use waystation::{ErrorKind, Limits, NodeRetention, Participant, ParticipantBuilder};
use waystation_api::http;
use waystation_schema::model::parse_duration;

use super::failure::Failure;
use super::{output, signal};

const CAPS: &str = "Caps on this node (none by default)";
const LIMITS: &str = "Limits";

/// A limit that is not given keeps the library's default.
#[derive(clap::Args)]
pub struct Args {
    /// The data directory, which is made if need be
    #[arg(long, env = "WAYSTATION_DATA", value_name = "DIR", default_value = "./waystation-data")]
    data: PathBuf,
    /// Where to serve HTTP; port 0 picks a free one
    #[arg(long, env = "WAYSTATION_HTTP", value_name = "ADDR", default_value = "127.0.0.1:8470")]
    http: String,
    /// Where to accept links from other nodes
    #[arg(long, env = "WAYSTATION_LISTEN", value_name = "ADDR", default_value = "127.0.0.1:8471")]
    listen: String,
    /// Another node's link address, to dial for as long as this one runs; may be repeated.
    /// ADDR@RATE gives the link a cap of its own, in place of --link-bandwidth
    #[arg(long, env = "WAYSTATION_PEER", value_name = "ADDR", value_delimiter = ',')]
    #[arg(value_parser = peer)]
    peer: Vec<Peer>,
    /// Fetch and relay only the topics that match; may be repeated [default: *]
    #[arg(long, env = "WAYSTATION_TOPICS", value_name = "GLOB", value_delimiter = ',')]
    topics: Vec<String>,
    /// A name for people [default: the start of its key]
    #[arg(long, env = "WAYSTATION_NAME")]
    name: Option<String>,
    /// Only nodes of one domain link
    #[arg(long, env = "WAYSTATION_DOMAIN", value_name = "N", default_value_t = 0)]
    domain: u32,
    /// Allow listening beyond loopback, with no authentication and no encryption
    #[arg(long, env = "WAYSTATION_INSECURE", value_parser = BoolishValueParser::new())]
    insecure: bool,
    /// What to log: error, warn, info, debug or trace, or a list of MODULE=LEVEL
    #[arg(long, env = "WAYSTATION_LOG", value_name = "FILTER", default_value = "info")]
    #[arg(value_parser = log_filter)]
    log: String,
    /// A TOML file of these settings, which flags and variables beat
    #[arg(long, env = "WAYSTATION_CONFIG", value_name = "FILE")]
    pub config: Option<PathBuf>,

    /// The size of the data directory; at least 16MiB
    #[arg(long, env = "WAYSTATION_MAX_DISK", value_name = "SIZE")]
    #[arg(help_heading = CAPS, value_parser = bytes)]
    max_disk: Option<u64>,
    /// The bytes a second on each link, each way, such as 64kB
    #[arg(long, env = "WAYSTATION_LINK_BANDWIDTH", value_name = "RATE")]
    #[arg(help_heading = CAPS, value_parser = rate)]
    link_bandwidth: Option<u64>,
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
    /// The size of one request, after decompression [default: 64MiB]
    #[arg(long, env = "WAYSTATION_MAX_REQUEST_BYTES", value_name = "SIZE")]
    #[arg(help_heading = LIMITS, value_parser = size)]
    max_request_bytes: Option<usize>,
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
    /// The bodies of more than 64 KiB in memory at once; others wait [default: 8]
    #[arg(long, env = "WAYSTATION_MAX_UPLOADS", value_name = "N")]
    #[arg(help_heading = LIMITS, value_parser = count(1 << 20))]
    max_uploads: Option<usize>,
    /// How long a client may stall in a request [default: 30s]
    #[arg(long, env = "WAYSTATION_REQUEST_TIMEOUT", value_name = "DURATION")]
    #[arg(help_heading = LIMITS, value_parser = timeout)]
    request_timeout: Option<Duration>,
    /// The silence after which a link is dialled again [default: 15s]
    #[arg(long, env = "WAYSTATION_LINK_TIMEOUT", value_name = "DURATION")]
    #[arg(help_heading = LIMITS, value_parser = timeout)]
    link_timeout: Option<Duration>,
}

fn count(most: usize) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most as u64)
}

#[derive(Clone)]
struct Peer {
    address: String,
    bandwidth: Option<u64>,
}

fn peer(text: &str) -> Result<Peer, &'static str> {
    match text.split_once('@') {
        Some(("", _)) => Err("it takes HOST:PORT, or HOST:PORT@RATE"),
        Some((address, cap)) => Ok(Peer { address: address.into(), bandwidth: Some(rate(cap)?) }),
        None => Ok(Peer { address: text.into(), bandwidth: None }),
    }
}

fn rate(text: &str) -> Result<u64, &'static str> {
    bytes(text.strip_suffix("/s").unwrap_or(text))
        .map_err(|_| "a rate is in bytes a second, such as 8000, 64kB or 2MiB")
}

fn size(text: &str) -> Result<usize, &'static str> {
    bytes(text)?.try_into().map_err(|_| "it is more than this machine can address")
}

fn bytes(text: &str) -> Result<u64, &'static str> {
    let bytes = text.parse::<ByteSize>().ok().map(|size| size.as_u64());
    bytes.filter(|&bytes| bytes > 0).ok_or("it takes a size above 0, such as 4096, 500kB or 64MiB")
}

fn timeout(text: &str) -> Result<Duration, String> {
    match parse_duration(text).map_err(|cause| cause.to_string())? {
        span if span.is_zero() || span.as_secs() > 86_400 => {
            Err("it takes up to 1d, and not 0".into())
        }
        span => Ok(span),
    }
}

/// A lone word would pass as a module's name, and a misspelt level would then silence the log.
fn log_filter(text: &str) -> Result<String, String> {
    for level in text.split(',').filter(|directive| !directive.contains('=')) {
        level.parse::<tracing::level_filters::LevelFilter>().map_err(|cause| cause.to_string())?;
    }
    EnvFilter::try_new(text).map(|_| text.to_owned()).map_err(|cause| cause.to_string())
}

impl Args {
    fn participant(&self) -> ParticipantBuilder {
        type Builder = ParticipantBuilder;
        let limits = self.max_nesting.into_iter().fold(Limits::default(), Limits::with_nesting);
        let mut retention = NodeRetention::default();
        (retention.keep_last, retention.keep_samples, retention.keep_for) =
            (self.keep_last, self.keep_samples, self.keep_for);
        let mut node = Participant::builder()
            .retention(retention)
            .directory(&self.data)
            .listen(&self.listen)
            .domain(self.domain)
            .insecure(self.insecure)
            .record_limits(self.max_fields.into_iter().fold(limits, Limits::with_fields));
        if !self.topics.is_empty() {
            node = node.topics(&self.topics);
        }
        // An empty variable is how a service file says "no peers".
        for Peer { address, bandwidth } in self.peer.iter().filter(|peer| !peer.address.is_empty())
        {
            node = match *bandwidth {
                Some(rate) => node.peer_with_bandwidth(address, rate),
                None => node.peer(address),
            };
        }
        node = self.max_disk.into_iter().fold(node, Builder::max_disk_bytes);
        node = self.link_bandwidth.into_iter().fold(node, Builder::link_bandwidth);
        node = self.name.iter().fold(node, Builder::name);
        node = self.max_sample_bytes.into_iter().fold(node, Builder::max_sample_bytes);
        node = self.max_memory_bytes.iter().fold(node, |node, &n| node.max_memory_bytes(n as u64));
        node = self.max_topic_name_bytes.into_iter().fold(node, Builder::max_topic_name_bytes);
        node = self.max_schema_versions.into_iter().fold(node, Builder::max_schema_versions);
        node = self.max_connections.into_iter().fold(node, Builder::max_links);
        self.link_timeout.into_iter().fold(node, Builder::link_timeout)
    }

    fn http_settings(&self) -> http::Settings {
        let mut http = http::Settings::default();
        http.max_request_bytes = self.max_request_bytes.unwrap_or(http.max_request_bytes);
        http.max_connections = self.max_connections.unwrap_or(http.max_connections);
        http.max_uploads = self.max_uploads.unwrap_or(http.max_uploads);
        http.request_timeout = self.request_timeout.unwrap_or(http.request_timeout);
        http.any_host = self.insecure;
        http
    }
}

pub fn run(args: Args) -> Result<(), Failure> {
    tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(&args.log))
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .log_internal_errors(false)
        .init();
    #[cfg(unix)]
    allow_more_files();
    tokio::runtime::Runtime::new().map_err(Failure::new)?.block_on(serve(args))
}

async fn serve(args: Args) -> Result<(), Failure> {
    let stop = signal::stop_requested().map_err(Failure::new)?;
    // A second node started with the same flags should hear of its directory rather than its
    // port, but an address that is not allowed should leave no directory behind.
    let listener = match waystation_node::bind(&args.http, args.insecure).await {
        Err(error) if error.kind() == ErrorKind::InvalidSetting => {
            return Err(Failure::usage(error));
        }
        bound => bound,
    };
    let node = args.participant().start().await.map_err(|error| cannot_start(error, "--listen"))?;
    let listener = listener.map_err(|error| cannot_start(error, "--http"))?;
    let http = listener.local_addr().map_err(Failure::new)?;
    let link = node.link_address().map(|address| address.to_string()).unwrap_or_default();
    tracing::info!(data = ?args.data, %http, %link, "serving");
    // A node is of use even if nobody reads its output.
    _ = output::print(&format!("ready http={http} link={link} participant={}", node.key()));

    http::serve(listener, node.clone(), args.http_settings(), stop).await;
    node.close().await.map_err(Failure::new)?;
    tracing::info!("stopped");
    Ok(())
}

fn cannot_start(error: waystation::Error, address_flag: &str) -> Failure {
    match error.kind() {
        ErrorKind::InvalidSetting => Failure::usage(error),
        ErrorKind::CannotListen => Failure::new(error)
            .and(format!("choose another address with {address_flag}; port 0 picks a free one")),
        _ => Failure::new(error),
    }
}

/// The usual soft limit of 1,024 files is below the limit on connections, which would then take the
/// descriptors that the store needs.
#[cfg(unix)]
fn allow_more_files() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    if let Err(error) = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum }) {
        tracing::debug!(%error, "cannot raise the limit on open files");
    }
}
