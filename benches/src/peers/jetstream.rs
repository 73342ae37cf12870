//! NATS JetStream: a file stream with a subject for each key.

use std::collections::VecDeque;
use std::fs;
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};

use anyhow::{Context as _, Result, ensure};
use async_nats::jetstream::consumer::{pull, push};
use async_nats::jetstream::context::PublishAckFuture;
use async_nats::jetstream::stream::{Config, External, PersistenceMode, Source};
use async_nats::jetstream::{self, Context, Message};
use async_nats::{ConnectOptions, Subject};
use bytes::Bytes;
use futures_util::{Stream, StreamExt};
use jetstream_extra::batch_publish_fast::FastPublishExt;
use tempfile::TempDir;

use crate::figures::rate;
use crate::rig::{PATIENCE, POLL, Process, Rig, WINDOW, block_on, free_port};
use crate::samples::{Samples, Tally};

const STREAM: &str = "bench";

#[derive(Clone, Copy, PartialEq)]
pub enum Mode {
    /// An acknowledgement for each message, with no sync before it.
    Default,
    /// `sync_interval: always`.
    Synced,
    /// Its fastest: fast-ingest batches, acknowledged before they are even written to the file.
    Batched,
    /// Fast-ingest batches with `sync_interval: always`.
    BatchedSynced,
}

impl Mode {
    fn is_batched(self) -> bool {
        matches!(self, Self::Batched | Self::BatchedSynced)
    }
}

#[derive(Clone, Copy)]
pub enum Consumer {
    Push,
    Pull,
}

/// Subjects and payloads, made before the clock starts.
pub struct Messages {
    pub(super) list: Vec<(Subject, Bytes)>,
    keys: Vec<u64>,
}

impl Messages {
    pub fn new(keyed: impl Iterator<Item = (u64, Vec<u8>)>) -> Self {
        let message = |key, payload| (format!("b.{key}").into(), Bytes::from(payload));
        let (keys, list) = keyed.map(|(key, payload)| (key, message(key, payload))).unzip();
        Self { list, keys }
    }

    pub fn of(samples: &Samples) -> Self {
        Self::new((0..samples.count).map(|at| (samples.key(at), samples.payload(at).to_vec())))
    }

    fn check(&self, kept: usize, arrived: &Tally) -> Result<()> {
        let mut sent = Tally::default();
        for (key, (_, payload)) in self.keys.iter().zip(&self.list).skip(self.list.len() - kept) {
            sent.add(*key, payload);
        }
        ensure!(sent == *arrived, "JetStream gave back other messages than it was given");
        Ok(())
    }
}

pub(super) struct Server {
    pub process: Process,
    _directory: TempDir,
    pub port: u16,
}

impl Server {
    pub fn start(rig: &Rig, jetstream: &str, others: &str) -> Result<Self> {
        let (directory, port) = (rig.directory()?, free_port()?);
        let (store, file) = (directory.path(), directory.path().join("nats.conf"));
        let settings = format!(
            "listen: \"127.0.0.1:{port}\"\n\
             jetstream {{\n store_dir: {store:?}\n {jetstream}\n}}\n{others}\n"
        );
        fs::write(&file, settings)?;
        let mut command = Command::new("nats-server");
        command.arg("--config").arg(file).stderr(Stdio::null());
        Ok(Self { process: Process::listening(&mut command, port)?, _directory: directory, port })
    }

    pub async fn connect(&self) -> Result<Context> {
        let options = ConnectOptions::new().skip_subject_validation(true);
        let client = options.connect(format!("127.0.0.1:{}", self.port)).await?;
        let mut context = jetstream::new(client);
        context.set_timeout(PATIENCE);
        Ok(context)
    }

    /// Creates the stream, and publishes to it.
    async fn fill(&self, messages: &Messages, mode: Mode, depth: Option<u32>) -> Result<Duration> {
        self.connect().await?.create_stream(stream(mode, depth)).await?;
        self.publish(messages, mode).await
    }

    /// Gives the time until the last message was acknowledged.
    pub async fn publish(&self, messages: &Messages, mode: Mode) -> Result<Duration> {
        let context = self.connect().await?;
        let list = messages.list.clone();
        let start = Instant::now();
        match mode.is_batched() {
            true => tokio::spawn(publish_batched(context, list)).await??,
            false => tokio::spawn(publish(context, list)).await??,
        }
        Ok(start.elapsed())
    }

    /// Reads the stream with an ordered consumer; it must hold the last `kept` messages. Gives the
    /// time from the dial to the last of them.
    pub async fn read(&self, messages: &Messages, kept: usize, kind: Consumer) -> Result<Duration> {
        let start = Instant::now();
        let context = self.connect().await?;
        let stream = context.get_stream(STREAM).await?;
        let held = stream.cached_info().state.messages;
        ensure!(held == kept as u64, "JetStream holds {held} messages, of {kept}");
        let reading = match kind {
            Consumer::Push => {
                let deliver_subject = context.client().new_inbox();
                let config = push::OrderedConfig { deliver_subject, ..Default::default() };
                tokio::spawn(tally(stream.create_consumer(config).await?.messages().await?, kept))
            }
            Consumer::Pull => {
                let config = pull::OrderedConfig::default();
                tokio::spawn(tally(stream.create_consumer(config).await?.messages().await?, kept))
            }
        };
        let arrived = reading.await??;
        let time = start.elapsed();
        messages.check(kept, &arrived)?;
        Ok(time)
    }
}

pub(super) fn stream(mode: Mode, depth: Option<u32>) -> Config {
    Config {
        name: STREAM.into(),
        subjects: vec!["b.*".into()],
        max_messages_per_subject: depth.map_or(-1, i64::from),
        allow_batch_publish: mode.is_batched(),
        persist_mode: (mode == Mode::Batched).then_some(PersistenceMode::Async),
        ..Config::default()
    }
}

async fn publish(context: Context, list: Vec<(Subject, Bytes)>) -> Result<()> {
    let mut waiting = VecDeque::<PublishAckFuture>::new();
    for (subject, payload) in list {
        if waiting.len() == WINDOW
            && let Some(oldest) = waiting.pop_front()
        {
            oldest.await?;
        }
        waiting.push_back(context.publish(subject, payload).await?);
    }
    for acknowledgement in waiting {
        acknowledgement.await?;
    }
    Ok(())
}

async fn publish_batched(context: Context, list: Vec<(Subject, Bytes)>) -> Result<()> {
    let window = context.fast_publish().flow(WINDOW as u16 / 2).max_outstanding_acks(2);
    let mut batch = window.build()?;
    for (subject, payload) in list {
        batch.add(subject, payload).await?;
    }
    batch.close().await?;
    Ok(())
}

async fn tally<E>(messages: impl Stream<Item = Result<Message, E>>, count: usize) -> Result<Tally>
where
    anyhow::Error: From<E>,
{
    let (mut messages, mut tally) = (std::pin::pin!(messages), Tally::default());
    while tally.count < count {
        let message = messages.next().await.context("the consumer ended early")??;
        tally.add(
            str::parse(&message.subject["b.".len()..]).ok().context("no key")?,
            &message.payload,
        );
    }
    Ok(tally)
}

/// Acknowledged messages a second. A `limit` is the depth of a subject, and how many that leaves.
pub fn write(
    rig: &Rig,
    messages: &Messages,
    mode: Mode,
    limit: Option<(u32, usize)>,
) -> Result<f64> {
    let is_synced = matches!(mode, Mode::Synced | Mode::BatchedSynced);
    let server = Server::start(rig, if is_synced { "sync_interval: always" } else { "" }, "")?;
    let (count, (depth, kept)) = (messages.list.len(), limit.unzip());
    block_on(async {
        let time = server.fill(messages, mode, depth).await?;
        server.read(messages, kept.unwrap_or(count), Consumer::Push).await?;
        Ok(rate(count, time))
    })
}

/// Messages a second, through a push and through a pull consumer.
pub fn replay(rig: &Rig, messages: &Messages) -> Result<[f64; 2]> {
    let (server, count) = (Server::start(rig, "", "")?, messages.list.len());
    block_on(async {
        server.fill(messages, Mode::Batched, None).await?;
        let push = server.read(messages, count, Consumer::Push).await?;
        let pull = server.read(messages, count, Consumer::Pull).await?;
        Ok([rate(count, push), rate(count, pull)])
    })
}

/// Messages a second into a mirror on a leaf node that is already linked. It need not sync them.
pub fn catch_up(rig: &Rig, messages: &Messages) -> Result<f64> {
    let (address, count) = (format!("127.0.0.1:{}", free_port()?), messages.list.len());
    // The payloads do not compress, so it would only cost time.
    let accept = format!("leafnodes {{ listen: \"{address}\", compression: off }}");
    let dial =
        format!("leafnodes {{ remotes: [{{ url: \"nats://{address}\", compression: off }}] }}");
    let hub = Server::start(rig, "domain: hub", &accept)?;
    let leaf = Server::start(rig, "domain: leaf", &dial)?;
    block_on(async {
        hub.fill(messages, Mode::Batched, None).await?;
        let context = leaf.connect().await?;
        while jetstream::with_domain(context.client(), "hub").get_stream(STREAM).await.is_err() {
            tokio::time::sleep(POLL).await;
        }
        let external = Some(External { api_prefix: "$JS.hub.API".into(), delivery_prefix: None });
        let config = Config {
            name: STREAM.into(),
            mirror: Some(Source { name: STREAM.into(), external, ..Source::default() }),
            persist_mode: Some(PersistenceMode::Async),
            ..Config::default()
        };
        let start = Instant::now();
        let mut mirror = context.create_stream(config).await?;
        while mirror.info().await?.state.messages < count as u64 {
            tokio::time::sleep(POLL).await;
        }
        let time = start.elapsed();
        leaf.read(messages, count, Consumer::Push).await?;
        Ok(rate(count, time))
    })
}
