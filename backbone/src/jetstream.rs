//! Calls of JetStream's API on one stream.

use async_nats::{HeaderMap, StatusCode};
use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use serde::Deserialize;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde_json::{Value, json};
use waystation_node::cluster::Appended;

use crate::Result;
use crate::config::Config;
use crate::connection::Session;
use crate::repeat::repeated;

const NO_MESSAGE: u32 = 10037;
const NAME_IN_USE: u32 = 10058;
const NO_STREAM: u32 = 10059;
const WRONG_LAST_SEQUENCE: u32 = 10071;
/// The same, while another message with that condition is being replicated.
const LAST_SEQUENCE_IN_FLUX: u32 = 10164;

/// The one header of our own.
const NOTE: &str = "Waystation";

#[derive(Clone)]
pub struct Stream {
    pub session: Session,
    pub name: String,
}

#[derive(Deserialize)]
pub struct Info {
    pub config: Config,
    pub state: State,
    cluster: Option<Group>,
}

#[derive(Deserialize)]
pub struct State {
    pub last_seq: u64,
}

#[derive(Deserialize)]
struct Group {
    leader: Option<String>,
}

impl Info {
    /// While there is no leader any replica answers, however far behind it is.
    pub fn is_from_leader(&self) -> bool {
        self.cluster.as_ref().is_none_or(|group| group.leader.is_some())
    }
}

/// A message as the stream holds it.
#[derive(Clone)]
pub struct Stored {
    pub number: u64,
    pub subject: String,
    pub note: Option<String>,
    pub payload: Bytes,
}

impl Stored {
    pub fn new(number: u64, message: async_nats::Message) -> Self {
        // The answer to a direct get comes on the asker's own subject.
        let subject = header(&message, "Nats-Subject").unwrap_or(&message.subject).to_owned();
        let note = header(&message, NOTE).map(str::to_owned);
        Self { number, subject, note, payload: message.payload }
    }
}

fn header<'a>(message: &'a async_nats::Message, name: &str) -> Option<&'a str> {
    Some(message.headers.as_ref()?.get(name)?.as_str())
}

#[derive(Deserialize)]
struct Fault {
    #[serde(default)]
    err_code: u32,
    #[serde(default)]
    description: String,
}

type Reply<T> = std::result::Result<T, Fault>;

impl Stream {
    /// An error about this stream.
    pub fn error(&self, cause: impl std::fmt::Display) -> String {
        format!("stream {}: {cause}", self.name)
    }

    fn refusal(&self, fault: Fault) -> String {
        self.error(format_args!("{} (JetStream error {})", fault.description, fault.err_code))
    }

    async fn ask<T: DeserializeOwned>(
        &self,
        subject: String,
        headers: Option<HeaderMap>,
        payload: Bytes,
    ) -> Result<Reply<T>> {
        #[derive(Deserialize)]
        struct Outcome {
            error: Option<Fault>,
        }
        let answer = self.session.request(subject, headers, payload).await;
        let json = answer.map_err(|cause| self.error(cause))?.payload;
        let reply = serde_json::from_slice(&json).and_then(|Outcome { error }| match error {
            Some(fault) => Ok(Err(fault)),
            None => serde_json::from_slice(&json).map(Ok),
        });
        reply.map_err(|cause| self.error(format_args!("the answer is not JetStream's: {cause}")))
    }

    /// `None` for the one error that is `expected`.
    async fn call<T: DeserializeOwned>(
        &self,
        verb: String,
        request: Value,
        expected: Option<u32>,
    ) -> Result<Option<T>> {
        match self.ask(format!("$JS.API.{verb}"), None, request.to_string().into()).await? {
            Ok(answer) => Ok(Some(answer)),
            Err(fault) if Some(fault.err_code) == expected => Ok(None),
            Err(fault) => Err(self.refusal(fault)),
        }
    }

    /// Like [`Self::call`], for a request that does no harm twice.
    async fn insist<T: DeserializeOwned>(
        &self,
        verb: String,
        request: Value,
        expected: Option<u32>,
    ) -> Result<Option<T>> {
        repeated(|| self.call(verb.clone(), request.clone(), expected)).await
    }

    /// `None` if there is no such stream.
    pub async fn info(&self) -> Result<Option<Info>> {
        self.insist(format!("STREAM.INFO.{}", self.name), json!({}), Some(NO_STREAM)).await
    }

    /// Does nothing if another hub has just made it.
    pub async fn create(&self, config: Value) -> Result<()> {
        let verb = format!("STREAM.CREATE.{}", self.name);
        self.insist::<IgnoredAny>(verb, config, Some(NAME_IN_USE)).await.map(drop)
    }

    /// The names of all streams that take any of these subjects.
    pub async fn names(&self, filter: String) -> Result<Vec<String>> {
        #[derive(Deserialize)]
        struct Names {
            streams: Option<Vec<String>>,
        }
        let names = self.insist("STREAM.NAMES".into(), json!({"subject": filter}), None).await?;
        Ok(names.and_then(|Names { streams }| streams).unwrap_or_default())
    }

    pub async fn create_consumer(&self, name: &str, filter: &str, config: Value) -> Result<()> {
        let verb = format!("CONSUMER.CREATE.{}.{name}.{filter}", self.name);
        let request = json!({"stream_name": self.name, "config": config});
        self.call::<IgnoredAny>(verb, request, None).await.map(drop)
    }

    /// Removes the matching messages with numbers below `before`.
    pub async fn purge(&self, filter: &str, before: u64) -> Result<()> {
        match before {
            // JetStream would take 0 as no bound at all.
            0 | 1 => Ok(()),
            _ => self.purge_by(json!({"filter": filter, "seq": before})).await,
        }
    }

    pub async fn purge_all(&self, filter: &str) -> Result<()> {
        self.purge_by(json!({"filter": filter})).await
    }

    async fn purge_by(&self, request: Value) -> Result<()> {
        self.call::<IgnoredAny>(format!("STREAM.PURGE.{}", self.name), request, None)
            .await
            .map(drop)
    }

    /// With `after`, only if that is the number of the subject's last message.
    pub async fn publish(
        &self,
        subject: String,
        after: Option<u64>,
        note: Option<String>,
        payload: Bytes,
    ) -> Result<Appended> {
        #[derive(Deserialize)]
        struct Ack {
            seq: u64,
        }
        let mut headers = HeaderMap::new();
        if let Some(after) = after {
            headers.insert("Nats-Expected-Last-Subject-Sequence", after.to_string());
        }
        if let Some(note) = note {
            headers.insert(NOTE, note);
        }
        let headers = Some(headers).filter(|headers| !headers.is_empty());
        let fault = match self.ask(subject, headers, payload).await? {
            Ok(Ack { seq }) => return Ok(Appended::At(seq)),
            Err(fault) => fault,
        };
        let last = fault.description.rsplit(' ').next().and_then(|word| word.parse().ok());
        match (fault.err_code, last) {
            (WRONG_LAST_SEQUENCE, Some(last)) => Ok(Appended::Refused(last)),
            (LAST_SEQUENCE_IN_FLUX, _) => Ok(Appended::Contended),
            _ => Err(self.refusal(fault)),
        }
    }

    /// The leader's last message on a subject.
    pub async fn last(&self, subject: &str) -> Result<Option<Stored>> {
        self.get(json!({"last_by_subj": subject})).await
    }

    /// The leader's first matching message from a number on.
    pub async fn next(&self, filter: &str, from: u64) -> Result<Option<Stored>> {
        self.get(json!({"next_by_subj": filter, "seq": from})).await
    }

    async fn get(&self, request: Value) -> Result<Option<Stored>> {
        #[derive(Deserialize)]
        struct Got {
            message: Encoded,
        }
        #[derive(Deserialize)]
        struct Encoded {
            seq: u64,
            subject: String,
            #[serde(default)]
            hdrs: String,
            #[serde(default)]
            data: String,
        }
        let _turn = self.session.reads().acquire().await;
        let got = self.call(format!("STREAM.MSG.GET.{}", self.name), request, Some(NO_MESSAGE));
        let Some(Got { message }) = got.await? else { return Ok(None) };
        let decode = |text| STANDARD.decode(text).map_err(|cause| self.error(cause));
        let (headers, payload) = (decode(message.hdrs)?, decode(message.data)?.into());
        let note = String::from_utf8_lossy(&headers)
            .lines()
            .find_map(|line| Some(line.strip_prefix(NOTE)?.strip_prefix(':')?.trim().to_owned()));
        Ok(Some(Stored { number: message.seq, subject: message.subject, note, payload }))
    }

    /// Like [`Self::next`], from any replica and without base64. `None` proves nothing: the
    /// replica may lag, or may not have answered.
    pub async fn next_direct(&self, filter: &str, from: u64) -> Option<Stored> {
        let _turn = self.session.reads().acquire().await;
        let request = json!({"next_by_subj": filter, "seq": from}).to_string();
        let subject = format!("$JS.API.DIRECT.GET.{}", self.name);
        let answer = self.session.request(subject, None, request.into()).await.ok()?;
        let number = header(&answer, "Nats-Sequence")?.parse().ok()?;
        let is_found = answer.status.is_none_or(|status| status == StatusCode::OK);
        is_found.then(|| Stored::new(number, answer))
    }
}
