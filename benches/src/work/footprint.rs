//! What instances, topics, links and idleness cost a node.

use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;
use serde_json::json;

use crate::figures::Figures;
use crate::node::{Node, bench, bench_load, number};
use crate::rig::{Rig, until};

/// Long enough for the end of an exchange that both nodes already call complete.
const SETTLE: Duration = Duration::from_millis(500);

pub fn instances(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let count = 1_000_000;
    let row = bench_load(rig, "write", count, &format!("--keys {}", rig.count(count)))?;
    figures.add("instances.peak", number(&row, "server_peak_bytes")?);
    figures.add("instances.write", number(&row, "per_second")?);
    Ok(())
}

pub fn join(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let (topics, data, relay_data) = (rig.count(1000), rig.directory()?, rig.directory()?);
    let node = Node::start(rig, data.path(), None)?;
    for topic in 0..topics {
        node.write(&format!("plant.line-{topic:04}"), &json!({"key": topic}))?;
    }
    let relay = Node::start(rig, relay_data.path(), Some(&node))?;
    relay.await_step(topics)?;
    relay.process.stop_cleanly()?;

    let relay = Node::start(rig, relay_data.path(), Some(&node))?;
    relay.await_step(topics)?;
    thread::sleep(SETTLE);
    figures.add("join.bytes", relay.await_step(topics)? / topics as f64);
    Ok(())
}

pub fn gateway(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let (topics, far_data, near_data) = (rig.count(10_000), rig.directory()?, rig.directory()?);
    let far = Node::start_with(rig, far_data.path(), &["--domain", "1", "--accept-domain", "2"])?;
    let near = Node::start_with(rig, near_data.path(), &["--domain", "2", "--gateway", &far.link])?;
    let write = |topic| far.write(&format!("plant.line-{topic:05}"), &json!({"key": topic}));
    let await_rows = |rows: usize| {
        until("the topics to be announced", || {
            Ok(near.get("gateways?limit=1")?["remote_count"]["all"] == rows)
        })?;
        number(&near.get("peers")?[0], "bytes_in")
    };
    write(0)?;
    await_rows(1)?;
    let before = near.process.memory("VmRSS")?;
    (1..topics).try_for_each(write)?;
    let announced = await_rows(topics)?;
    figures.add("gateway.memory", near.process.memory("VmRSS")? - before);
    (0..topics).try_for_each(write)?;
    figures.add("gateway.bytes", await_rows(topics)? - announced);
    Ok(())
}

pub fn fan_out(rig: &Rig, figures: &mut Figures) -> Result<()> {
    for links in [500, 2500] {
        let row = &bench(rig, &format!("fan-out --links {}", rig.count(links)))?[0];
        for measure in ["join_ms", "first_ms", "median_ms", "server_peak_bytes"] {
            figures.add(format!("fan_out.{links}.{measure}"), number(row, measure)?);
        }
    }
    Ok(())
}

/// Of a node that has a topic and a live link.
pub fn idle(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let (data, relay_data) = (rig.directory()?, rig.directory()?);
    let node = Node::start(rig, data.path(), None)?;
    node.write("bench", &json!({"key": 0}))?;
    let relay = Node::start(rig, relay_data.path(), Some(&node))?;
    relay.await_step(1)?;
    thread::sleep(SETTLE);
    let (start, before) = (Instant::now(), node.process.cpu_seconds()?);
    thread::sleep(Duration::from_millis(rig.count(5000) as u64));
    let used = node.process.cpu_seconds()? - before;
    figures.add("idle.cpu", 100.0 * used / start.elapsed().as_secs_f64());
    figures.add("idle.memory", node.process.memory("VmRSS")?);
    Ok(())
}
