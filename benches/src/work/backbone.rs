//! One writer's samples through a hub into a cluster and out again, beside publishing them to it.

use std::thread;
use std::time::Instant;

use anyhow::{Context, Result, anyhow, ensure};

use crate::figures::{Figures, median, rate};
use crate::hub::{self, CAPPED, Hub, MSGPACK};
use crate::node::{Node, bench_load, number};
use crate::peers::cluster::Cluster;
use crate::peers::jetstream::Mode;
use crate::rig::{Rig, SIZE, until};

const MILLION: usize = 1_000_000;

pub fn measure(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let mut add = |name: &str, reading| figures.add(format!("backbone.{name}"), reading);
    let cluster = Cluster::start(rig, false)?;
    let samples = rig.samples(100_000);
    add("jetstream", cluster.write(&samples, Mode::Default)?);
    add("jetstream.bytes", cluster.held()?.bytes / samples.count as f64);
    cluster.clear()?;
    add("jetstream_batched", cluster.write(&samples, Mode::Batched)?);
    cluster.clear()?;

    let hub = Hub::start(rig, &cluster, &[])?;
    add("unbatched", ingest(rig, &hub, 100_000, "--batch 1")?);
    add("unbatched.bytes", cluster.held()?.bytes / samples.count as f64);
    add("replica_ms", latency(rig, &hub, 1)?);
    add("local_ms", latency(rig, &hub, 0)?);
    drop(hub);
    cluster.clear()?;

    let count = rig.count(MILLION);
    add("waystation", ingest(rig, &Hub::start(rig, &cluster, &[])?, MILLION, "")?);
    let held = cluster.held()?;
    add("bytes", held.bytes / count as f64);
    add("samples_per_message", count as f64 / held.messages);

    for (name, flags) in [("whole", &[][..]), ("capped", CAPPED)] {
        let start = Instant::now();
        let hub = Hub::start(rig, &cluster, flags)?;
        add(&format!("{name}.catch_up"), rate(count, start.elapsed()));
        let held = number(&hub.node.get("topics/bench")?, "sample_count")?;
        ensure!(held == count as f64, "a new hub is live with {held} samples, of {count}");
        let (data, start) = (rig.directory()?, Instant::now());
        let relay = Node::start(rig, data.path(), Some(&hub.node))?;
        relay.await_step(count)?;
        add(&format!("{name}.serve"), rate(count, start.elapsed()));
        if flags == CAPPED {
            // A quick run's history fits under the cap.
            let shed = hub.backbone("shed_samples")?;
            ensure!(rig.quick || shed > 0.8 * held, "the hub shed only {shed} samples");
            hub::check(&relay, &rig.samples(MILLION))?;
        }
    }
    Ok(())
}

/// With `sync_interval: always`.
pub fn synced(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let mut add = |name: &str, reading| figures.add(format!("backbone_synced.{name}"), reading);
    let cluster = Cluster::start(rig, true)?;
    for (name, mode) in [("jetstream", Mode::Synced), ("jetstream_batched", Mode::BatchedSynced)] {
        add(name, cluster.write(&rig.samples(100_000), mode)?);
        cluster.clear()?;
    }
    let (hub, count) = (Hub::start(rig, &cluster, &[])?, 400_000);
    add("waystation", ingest(rig, &hub, count, "")?);
    add("replica_ms", latency(rig, &hub, 1)?);
    drop(hub);
    hub::check(&Hub::start(rig, &cluster, &[])?.node, &rig.samples(count))
}

/// Samples a second, from the last look at which the hub had none until the cluster has them all.
fn ingest(rig: &Rig, hub: &Hub, full: usize, flags: &str) -> Result<f64> {
    let (count, flags) = (rig.count(full), format!("{flags} --peer {}", hub.node.link));
    thread::scope(|scope| {
        let mut start = Instant::now();
        let writer = scope.spawn(|| bench_load(rig, "write", full, &flags));
        until("the hub to take the samples", || {
            let asked = Instant::now();
            let received = number(&hub.node.get("node")?["counters"], "samples_received")?;
            if received == 0.0 {
                start = asked;
            }
            Ok(received >= count as f64 || writer.is_finished())
        })?;
        hub.await_drain()?;
        let (time, sent) = (start.elapsed(), hub.backbone("bytes_out")?);
        writer.join().map_err(|_| anyhow!("the writer panicked"))??;
        ensure!(sent >= (count * SIZE) as f64, "the backlog was empty after only {sent} bytes");
        Ok(rate(count, time))
    })
}

/// The median milliseconds of one HTTP write after another.
fn latency(rig: &Rig, hub: &Hub, replicas: u32) -> Result<f64> {
    let samples = rig.samples(300);
    let url = format!("{}&replicas={replicas}", hub.node.write_url("single"));
    let write = |index| {
        let (body, start) = (hub::body(&samples, index)?, Instant::now());
        let answer = hub.node.post(&url, MSGPACK, body)?;
        let time = start.elapsed();
        ensure!(answer["replicas"] == replicas, "a write was answered with {answer}");
        Ok(time.as_secs_f64() * 1e3)
    };
    median((0..samples.count).map(write).collect::<Result<_>>()?).context("nothing was written")
}
