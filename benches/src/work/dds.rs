//! What the DDS bridge stores of `ddsperf pub`, beside what `ddsperf sub` takes of it.

use std::thread;
use std::time::Instant;

use anyhow::{Result, ensure};

use crate::figures::Figures;
use crate::node::{Node, number};
use crate::peers::cyclone::{self, SPAN, TOPIC};
use crate::rig::{Rig, until};

pub fn measure(rig: &Rig, figures: &mut Figures) -> Result<()> {
    for size in [12, 128, 4096] {
        figures.add(format!("dds.{size}.cyclone"), cyclone::subscriber_rate(size)?);
        figures.add(format!("dds.{size}.waystation"), stored_rate(rig, size)?);
    }
    Ok(())
}

fn stored_rate(rig: &Rig, size: usize) -> Result<f64> {
    cyclone::require_only_loopback()?;
    let data = rig.directory()?;
    let node = Node::start_with(rig, data.path(), &["--dds-domain", "0", "--dds-topics", TOPIC])?;
    let _publisher = cyclone::publisher(size)?;
    let count = |outcome| number(&node.get("dds")?["samples"], outcome);
    until("the bridge to store a sample", || Ok(count("stored")? > 0.0))?;
    // By then it has worked off what queued up while it was starting.
    thread::sleep(SPAN / 4);
    let (before, start) = (count("stored")?, Instant::now());
    thread::sleep(SPAN);
    let rate = (count("stored")? - before) / start.elapsed().as_secs_f64();
    ensure!(
        count("malformed")? + count("refused")? + count("duplicate")? == 0.0,
        "samples were skipped"
    );
    Ok(rate)
}
