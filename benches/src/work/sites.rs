//! Many sites that write one sample at a time to one topic, through a hub into a cluster.

use std::net::TcpListener;
use std::ops::Range;
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Result, ensure};
use futures_util::future::try_join_all;
use tempfile::TempDir;

use crate::figures::{Figures, rate};
use crate::hub::{self, CAPPED, Hub, MSGPACK, TOPIC};
use crate::node::{Node, number};
use crate::peers::cluster::Cluster;
use crate::rig::{Rig, block_on, size, until};
use crate::samples::Samples;

/// Long enough for the index's own threads to finish a write.
const SETTLE: Duration = Duration::from_secs(1);

/// Each is a process. Their number divides that of the keys, so a key has one writer.
struct Sites<'a> {
    nodes: Vec<Node>,
    hub: &'a Hub,
    _data: TempDir,
}

impl<'a> Sites<'a> {
    /// They keep their data in memory, since real ones would not sync on the hub's disk, and they
    /// do not fetch each other's samples.
    fn start(rig: &Rig, hub: &'a Hub, count: usize) -> Result<Self> {
        let data = tempfile::tempdir_in("/dev/shm")?;
        let flags = ["--peer", &hub.node.link, "--topics", "orders"];
        let start =
            |site: usize| Node::start_with(rig, &data.path().join(site.to_string()), &flags);
        Ok(Self { nodes: (0..count).map(start).collect::<Result<_>>()?, hub, _data: data })
    }

    /// Each site writes its share, a sample once the hub has synced the one before, and at most one
    /// in each `period`. Gives the time until the cluster has them all.
    fn write(&self, samples: &Samples, range: Range<usize>, period: Duration) -> Result<Duration> {
        let (sites, start) = (self.nodes.len(), Instant::now());
        block_on(async {
            let client = reqwest::Client::builder().no_proxy().build()?;
            let write = async |site: usize| {
                let url = format!("{}&replicas=1", self.nodes[site].write_url(TOPIC));
                for index in range.clone().filter(|index| index % sites == site) {
                    if !period.is_zero() {
                        let due = start + period * (index - range.start) as u32 / sites as u32;
                        tokio::time::sleep_until(due.into()).await;
                    }
                    let request = client.post(&url).header("content-type", MSGPACK);
                    let answer = request.body(hub::body(samples, index)?).send().await?;
                    answer.error_for_status()?.bytes().await?;
                }
                anyhow::Ok(())
            };
            try_join_all((0..sites).map(write)).await
        })?;
        self.hub.await_drain()?;
        Ok(start.elapsed())
    }
}

pub fn trickle(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let mut add = |name: &str, reading| figures.add(format!("trickle.{name}"), reading);
    let (count, cluster) = (rig.count(100), Cluster::start(rig, false)?);
    add("jetstream", cluster.write_from(count, &rig.samples(20_000))?);
    cluster.clear()?;

    let hub = Hub::start(rig, &cluster, &[])?;
    let sites = Sites::start(rig, &hub, count)?;
    let (samples, paced) = (rig.samples(10_000), count..rig.count(3000));
    // The first sample of each brings its schema.
    sites.write(&samples, 0..paced.start, Duration::ZERO)?;
    let totals = || {
        let (held, peers) = (cluster.held()?, hub.node.get("peers")?);
        let links = peers.as_array().into_iter().flatten().map(|peer| number(peer, "bytes_in"));
        anyhow::Ok([
            ("messages", held.messages),
            ("cluster_bytes", held.bytes),
            ("link_bytes", links.sum::<Result<f64>>()?),
            ("disk_bytes", size(&hub.data.path().join("log"))? as f64),
            ("hub_us", hub.node.process.cpu_seconds()? * 1e6),
            ("cluster_us", cluster.cpu_seconds()? * 1e6),
        ])
    };
    let before = totals()?;
    sites.write(&samples, paced.clone(), Duration::from_millis(100))?;
    for ((name, after), (_, before)) in totals()?.into_iter().zip(before) {
        add(name, (after - before) / paced.len() as f64);
    }
    let rest = paced.end..samples.count;
    add("waystation", rate(rest.len(), sites.write(&samples, rest, Duration::ZERO)?));
    drop(sites);
    drop(hub);
    hub::check(&Hub::start(rig, &cluster, &[])?.node, &samples)
}

/// What a hub keeps for a block whose body it has dropped: the difference between a history that
/// fits under its cap and one that is far past it.
pub fn shed(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let cluster = Cluster::start(rig, false)?;
    let (short, long) =
        (History::write(rig, &cluster, 3000)?, History::write(rig, &cluster, 30_000)?);
    let is_apart = short.shed == 0.0 && long.shed > long.blocks / 2.0;
    ensure!(is_apart, "the hubs shed {} and {} samples", short.shed, long.shed);
    let (more, held) = (long.blocks - short.blocks, long.blocks - long.shed);
    figures.add("shed.memory", (long.memory - short.memory) / more);
    figures.add("shed.index", (long.index - short.index) / more);
    figures.add("shed.log", (long.log - held * short.log / short.blocks) / long.shed);
    figures.add("shed.peak", long.peak);
    Ok(())
}

/// What is left of a capped hub's history. All but the counts are in bytes.
struct History {
    blocks: f64,
    shed: f64,
    peak: f64,
    log: f64,
    index: f64,
    memory: f64,
}

impl History {
    /// Sites take turns, so each sample is a block that cannot be merged with its neighbours.
    fn write(rig: &Rig, cluster: &Cluster, full: usize) -> Result<Self> {
        const SITES: usize = 50;
        // A quick run has larger samples, so that it too passes the cap.
        let sample_bytes = if rig.quick { 40 << 10 } else { 2 << 10 };
        let samples = Samples::new(rig.count(full), sample_bytes, SITES);
        cluster.clear()?;
        let hub = Hub::start(rig, cluster, CAPPED)?;
        Sites::start(rig, &hub, SITES)?.write(&samples, 0..samples.count, Duration::ZERO)?;
        let peak = hub.node.process.memory("VmHWM")?;
        hub::check(&hub.node, &samples)?;
        let shed = hub.backbone("shed_samples")?;
        hub.node.process.stop_cleanly()?;

        // A busy hub's buffers vary by more than its table grows. So the table is built again from
        // the log, by a hub whose cluster never answers.
        let (data, silent) = (hub.data.path(), TcpListener::bind("127.0.0.1:0")?);
        let (log, index) = (size(&data.join("log"))? as f64, data.join("index"));
        if index.exists() {
            fs::remove_dir_all(&index)?;
        }
        let address = format!("nats://{}", silent.local_addr()?);
        let node = Node::start_with(rig, data, &["--backbone", &address])?;
        until("a new index", || {
            let disk = number(&node.get("node")?["storage"], "disk_bytes")?;
            Ok(index.exists() && disk > size(&data.join("log"))? as f64)
        })?;
        thread::sleep(SETTLE);
        let memory = node.process.memory("RssAnon")?;
        node.process.stop_cleanly()?;
        Ok(Self {
            blocks: samples.count as f64,
            shed,
            peak,
            log,
            index: size(&index)? as f64,
            memory,
        })
    }
}
