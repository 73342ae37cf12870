//! Talking to a node's HTTP API.

use std::fmt;
use std::net::IpAddr;
use std::time::Duration;

use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::blocking::{RequestBuilder, Response};
use reqwest::{Method, Url, redirect};
use serde::Deserialize;
use serde::de::DeserializeOwned;
use waystation::TopicName;

use super::credentials::{self, Credentials};
use super::failure::Failure;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);
/// The silence after which the system checks that the node is still there.
const PROBE_AFTER: Duration = Duration::from_secs(15);

#[derive(clap::Args)]
pub struct NodeArg {
    /// The node's HTTP address. If it needs a token, put that in WAYSTATION_TOKEN
    #[arg(long, global = true, env = "WAYSTATION_NODE", value_name = "URL")]
    #[arg(default_value = "http://127.0.0.1:8470", value_parser = parse_url)]
    #[arg(help_heading = credentials::HEADING)]
    node: Url,
    #[command(flatten)]
    credentials: Credentials,
}

/// The ready line gives `host:port`, so that will do too.
fn parse_url(text: &str) -> Result<Url, String> {
    let full = if text.contains("://") { text.to_owned() } else { format!("http://{text}") };
    match Url::parse(&full).map_err(|cause| cause.to_string())? {
        url if matches!(url.scheme(), "http" | "https")
            && url.query().is_none()
            && url.fragment().is_none() =>
        {
            Ok(url)
        }
        _ => Err("a node's address has the form http://HOST:PORT or https://HOST:PORT".to_owned()),
    }
}

/// The node's own account of why it said no.
#[derive(Debug, Deserialize)]
pub struct Refusal {
    pub code: String,
    pub message: String,
    /// The feed option that would settle the matter.
    pub option: Option<String>,
    /// What a request that failed part-way did do.
    #[serde(flatten)]
    pub effect: serde_json::Value,
}

impl Refusal {
    /// One that the client makes on the node's behalf.
    pub fn own(message: String) -> Self {
        Self { code: String::new(), message, option: None, effect: serde_json::Value::Null }
    }
}

#[derive(Debug)]
pub enum ClientError {
    /// No connection was made, so the node has seen nothing.
    Unreachable(String),
    /// The request may or may not have been carried out.
    NoAnswer(String),
    Refused(Refusal),
}

impl ClientError {
    pub fn code(&self) -> Option<&str> {
        if let Self::Refused(refusal) = self { Some(&refusal.code) } else { None }
    }

    /// Whether the same request may succeed later.
    pub fn is_passing(&self) -> bool {
        matches!(
            self.code(),
            None | Some("closed" | "busy" | "request_timeout" | "starting" | "tokens_unusable")
        )
    }
}

impl fmt::Display for ClientError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Self::Unreachable(message)
        | Self::NoAnswer(message)
        | Self::Refused(Refusal { message, .. })) = self;
        f.write_str(message)
    }
}

impl From<ClientError> for Failure {
    fn from(error: ClientError) -> Self {
        match error {
            ClientError::Unreachable(_) => Self::new(error)
                .and("start a node with `waystation serve`, or name another with --node URL"),
            ClientError::NoAnswer(_) => Self::new(error)
                .and("check that the node runs, and that --node names its HTTP port and not its link port"),
            ClientError::Refused(_) => Self::new(error),
        }
    }
}

pub struct Client {
    http: reqwest::blocking::Client,
    base: String,
    /// The address without any password, for messages.
    shown: String,
}

impl Client {
    pub fn new(NodeArg { node, credentials }: &NodeArg) -> Result<Self, Failure> {
        let mut builder = reqwest::blocking::Client::builder()
            .timeout(None)
            .connect_timeout(CONNECT_TIMEOUT)
            .tcp_keepalive(PROBE_AFTER)
            .redirect(redirect::Policy::none());
        let host = node.host_str().unwrap_or_default().trim_matches(['[', ']']);
        let is_here = |ip: IpAddr| ip.to_canonical().is_loopback() || ip.is_unspecified();
        let is_loopback = host == "localhost" || host.parse().is_ok_and(is_here);
        if is_loopback {
            builder = builder.no_proxy();
        }
        let http = credentials.apply(builder, node.scheme() == "https", is_loopback)?.build();
        let without_authority = |error| {
            Failure::new(format!("cannot set up the client: {}", root_cause(&error)))
                .and("for https, name the authority of the node's certificate with --ca FILE")
        };
        Ok(Self {
            http: http.map_err(without_authority)?,
            base: node.as_str().trim_end_matches('/').to_owned(),
            shown: node.origin().ascii_serialization(),
        })
    }

    /// A request for the path with these segments under `/v1`.
    pub fn request(&self, method: Method, segments: &[&str]) -> RequestBuilder {
        let encode = |segment| utf8_percent_encode(segment, NON_ALPHANUMERIC).to_string();
        let path: Vec<_> = segments.iter().copied().map(encode).collect();
        self.http.request(method, format!("{}/v1/{}", self.base, path.join("/")))
    }

    pub fn get(&self, segments: &[&str]) -> RequestBuilder {
        self.request(Method::GET, segments)
    }

    /// A request for a topic, or for what lies under it.
    pub fn on_topic(&self, method: Method, topic: &TopicName, rest: &[&str]) -> RequestBuilder {
        self.request(method, &[&["topics", topic.as_str()], rest].concat())
    }

    /// The answer, if it is a success. Its body is still to be read.
    pub fn send(&self, request: RequestBuilder) -> Result<Response, ClientError> {
        #[derive(Deserialize)]
        struct Answer {
            error: Refusal,
        }
        let response = request.send().map_err(|error| self.unanswered(&error))?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let body = response.bytes().map_err(|error| self.lost(&error))?;
        Err(match serde_json::from_slice::<Answer>(&body) {
            Ok(Answer { mut error }) => {
                error
                    .message
                    .extend(credentials::advice(&error.code).map(|how| format!("; {how}")));
                ClientError::Refused(error)
            }
            // A proxy answers like this while the node behind it is away.
            Err(_) if status.is_server_error() => {
                ClientError::NoAnswer(format!("{} answered {status}", self.shown))
            }
            Err(_) => self.foreign(status),
        })
    }

    fn unanswered(&self, error: &reqwest::Error) -> ClientError {
        let (node, cause) = (&self.shown, root_cause(error));
        let refused = |message| ClientError::Refused(Refusal::own(message));
        match credentials::tls_failure(error) {
            _ if error.is_builder() => refused(format!("the request cannot be made: {cause}")),
            _ if !error.is_connect() => self.lost(error),
            Some(cause) => refused(format!("no secure connection to {node}: {cause}")),
            None => ClientError::Unreachable(format!("no node answers at {node}: {cause}")),
        }
    }

    pub fn text(&self, request: RequestBuilder) -> Result<String, ClientError> {
        self.send(request)?.text().map_err(|error| self.lost(&error))
    }

    pub fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, ClientError> {
        serde_json::from_str(&self.text(request)?).map_err(|cause| self.foreign(cause))
    }

    pub fn lost(&self, error: &dyn std::error::Error) -> ClientError {
        let message = format!("lost the connection to {}: {}", self.shown, root_cause(error));
        ClientError::NoAnswer(message)
    }

    pub fn foreign(&self, sign: impl fmt::Display) -> ClientError {
        let message = format!("{} does not answer as a node's HTTP API does ({sign})", self.shown);
        ClientError::Refused(Refusal::own(message))
    }
}

fn root_cause(mut error: &dyn std::error::Error) -> String {
    while let Some(source) = error.source() {
        error = source;
    }
    error.to_string()
}

/// The pauses between tries: short at first, since a node restarts quickly.
pub struct Backoff(Duration);

impl Backoff {
    pub fn new() -> Self {
        Self(Duration::from_millis(50))
    }

    pub fn pause(&mut self) {
        std::thread::sleep(self.0);
        self.0 = (self.0 * 2).min(Duration::from_secs(1));
    }
}
