//! Three NATS servers as one JetStream cluster, for hubs and for publishing to it directly.

use std::time::{Duration, Instant};

use anyhow::{Context as _, Result};
use async_nats::jetstream::stream::{Config, State};
use futures_util::TryStreamExt;
use futures_util::future::try_join_all;
use tokio::time::{sleep, timeout};

use super::jetstream::{Consumer, Messages, Mode, Server, stream};
use crate::figures::rate;
use crate::rig::{Rig, block_on, free_port};
use crate::samples::Samples;

const SERVERS: usize = 3;
/// A request that comes before the servers have chosen a leader gets no answer.
const RETRY: Duration = Duration::from_millis(500);

pub struct Cluster(Vec<Server>);

/// What one replica of each stream holds, by JetStream's own count.
#[derive(Default)]
pub struct Held {
    pub messages: f64,
    pub bytes: f64,
}

impl Cluster {
    /// Returns once it can place a stream on all three.
    pub fn start(rig: &Rig, is_synced: bool) -> Result<Self> {
        let ports = (0..SERVERS).map(|_| free_port()).collect::<Result<Vec<_>>>()?;
        let routes = Vec::from_iter(ports.iter().map(|port| format!("nats://127.0.0.1:{port}")));
        let start = |(place, port)| {
            let member = format!(
                "server_name: \"{place}\"\n\
                 cluster {{ name: bench, listen: \"127.0.0.1:{port}\", routes: {routes:?} }}"
            );
            Server::start(rig, if is_synced { "sync_interval: always" } else { "" }, &member)
        };
        let cluster = Self(ports.iter().enumerate().map(start).collect::<Result<_>>()?);
        block_on(async {
            let context = cluster.0[0].connect().await?;
            let probe = Config { name: "probe".into(), num_replicas: SERVERS, ..Config::default() };
            while !matches!(timeout(RETRY, context.create_stream(probe.clone())).await, Ok(Ok(_))) {
                sleep(RETRY / 4).await;
            }
            Ok(())
        })
        .context("the cluster did not form")?;
        cluster.clear()?;
        Ok(cluster)
    }

    /// As `--backbone` takes it.
    pub fn address(&self) -> String {
        let urls = self.0.iter().map(|server| format!("nats://127.0.0.1:{}", server.port));
        Vec::from_iter(urls).join(",")
    }

    /// Deletes every stream.
    pub fn clear(&self) -> Result<()> {
        block_on(async {
            let context = self.0[0].connect().await?;
            for name in context.stream_names().try_collect::<Vec<_>>().await? {
                context.delete_stream(name).await?;
            }
            Ok(())
        })
    }

    pub fn held(&self) -> Result<Held> {
        block_on(async {
            let (mut streams, mut held) = (self.0[0].connect().await?.streams(), Held::default());
            while let Some(info) = streams.try_next().await? {
                let State { messages, bytes, .. } = info.state;
                held.messages += messages as f64;
                held.bytes += bytes as f64;
            }
            Ok(held)
        })
    }

    /// Of all three.
    pub fn cpu_seconds(&self) -> Result<f64> {
        self.0.iter().map(|server| server.process.cpu_seconds()).sum()
    }

    /// Creates the stream, and gives its leader, where a client saves a hop.
    async fn create(&self, mode: Mode) -> Result<&Server> {
        let config = Config { num_replicas: SERVERS, persist_mode: None, ..stream(mode, None) };
        let stream = self.0[0].connect().await?.create_stream(config).await?;
        let leader = stream.cached_info().cluster.as_ref().and_then(|it| it.leader.as_ref());
        Ok(&self.0[leader.context("the stream has no leader")?.parse::<usize>()?])
    }

    /// Acknowledged messages a second, from one client.
    pub fn write(&self, samples: &Samples, mode: Mode) -> Result<f64> {
        let messages = Messages::of(samples);
        block_on(async {
            let leader = self.create(mode).await?;
            let time = leader.publish(&messages, mode).await?;
            leader.read(&messages, samples.count, Consumer::Push).await?;
            Ok(rate(samples.count, time))
        })
    }

    /// Likewise from many, each with a connection of its own and one message in flight.
    pub fn write_from(&self, clients: usize, samples: &Samples) -> Result<f64> {
        let messages = Messages::of(samples);
        block_on(async {
            let leader = self.create(Mode::Default).await?;
            let contexts = try_join_all((0..clients).map(|_| leader.connect())).await?;
            let client = async |first: usize| {
                let mut places = Vec::new();
                for at in (first..samples.count).step_by(clients) {
                    let (subject, payload) = messages.list[at].clone();
                    places.push((
                        contexts[first].publish(subject, payload).await?.await?.sequence,
                        at,
                    ));
                }
                anyhow::Ok(places)
            };
            let start = Instant::now();
            let places = try_join_all((0..clients).map(client)).await?;
            let time = start.elapsed();

            let mut places = places.concat();
            places.sort_unstable();
            let stored =
                places.iter().map(|&(_, at)| (samples.key(at), samples.payload(at).to_vec()));
            leader.read(&Messages::new(stored), samples.count, Consumer::Push).await?;
            Ok(rate(samples.count, time))
        })
    }
}
