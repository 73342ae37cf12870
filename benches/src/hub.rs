//! A node on a cluster, and the samples that go to it and come back over HTTP.

use anyhow::{Context, Result, ensure};
use base64::prelude::{BASE64_STANDARD, Engine};
use tempfile::TempDir;

use crate::node::{Node, number};
use crate::peers::cluster::Cluster;
use crate::rig::{Rig, until};
use crate::samples::Samples;

/// That of `waystation bench`.
pub const TOPIC: &str = "bench";
pub const MSGPACK: &str = "application/msgpack";
/// The least that a node takes.
pub const CAPPED: &[&str] = &["--max-disk", "16MiB"];

pub struct Hub {
    pub node: Node,
    pub data: TempDir,
}

impl Hub {
    /// Starts on an empty directory, and returns once it has read all that the cluster holds.
    pub fn start(rig: &Rig, cluster: &Cluster, flags: &[&str]) -> Result<Self> {
        let (data, address) = (rig.directory()?, cluster.address());
        let node =
            Node::start_with(rig, data.path(), &[&["--backbone", &address], flags].concat())?;
        let backbone = || anyhow::Ok(node.get("node")?["backbone"].take());
        until("a hub to read the cluster", || backbone().map(|it| it["state"] == "live"))
            .with_context(|| format!("its backbone is {}", backbone().unwrap_or_default()))?;
        Ok(Self { node, data })
    }

    /// A member of `backbone` in `/v1/node`.
    pub fn backbone(&self, name: &str) -> Result<f64> {
        number(&self.node.get("node")?["backbone"], name)
    }

    /// Waits until the cluster has acknowledged all that the hub holds.
    pub fn await_drain(&self) -> Result<()> {
        until("the backlog to drain", || Ok(self.backbone("backlog")? == 0.0))
    }
}

/// A sample in MessagePack, with the fields that `waystation bench` gives it.
pub fn body(samples: &Samples, index: usize) -> Result<Vec<u8>> {
    let mut body = Vec::new();
    rmp::encode::write_map_len(&mut body, 2)?;
    rmp::encode::write_str(&mut body, "key")?;
    rmp::encode::write_uint(&mut body, samples.key(index))?;
    rmp::encode::write_str(&mut body, "data")?;
    rmp::encode::write_bin(&mut body, samples.payload(index))?;
    Ok(body)
}

/// Fails unless the node serves each sample once and unchanged, and each key's in order. Several
/// writers have no order among them.
pub fn check(node: &Node, samples: &Samples) -> Result<()> {
    let answer = node.open(&format!("topics/{TOPIC}/samples?format=csv"))?;
    let mut table = csv::Reader::from_reader(answer);
    let header = table.headers()?.clone();
    let column = |name| header.iter().position(|it| it == name).context("a column is missing");
    let (key, data) = (column("key")?, column("data")?);
    let (mut due, mut count) = (Vec::from_iter(0..samples.keys), 0);
    for row in table.records() {
        let row = row?;
        let index = due.get_mut(row[key].parse::<usize>()?).context("an unknown key came back")?;
        // CSV has an apostrophe before a plus, which a spreadsheet would take for a formula.
        let payload = BASE64_STANDARD.decode(row[data].trim_start_matches('\''))?;
        let is_due = *index < samples.count && payload == samples.payload(*index);
        ensure!(is_due, "something else came back in place of sample {index}");
        *index += samples.keys;
        count += 1;
    }
    ensure!(count == samples.count, "{count} samples came back, of {}", samples.count);
    Ok(())
}
