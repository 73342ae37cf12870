//! What ten times the samples cost, on the same keys.

use std::time::Instant;

use anyhow::{Result, ensure};
use serde_json::json;

use crate::figures::Figures;
use crate::node::{Node, bench_load, number};
use crate::rig::{KEYS, Rig};

const TAIL: usize = 100;
/// Reads are timed as the mean of this many, of which the first finds the node just started.
const READS: u32 = 5;

pub fn measure(rig: &Rig, figures: &mut Figures) -> Result<()> {
    for (size, count) in [("small", 1_000_000), ("large", 10_000_000)] {
        let mut add = |name: &str, reading| figures.add(format!("scale.{size}.{name}"), reading);
        let data = rig.directory()?;
        let node = Node::start(rig, data.path(), None)?;
        let written = bench_load(rig, "write", count, &format!("--peer {}", node.link))?;
        add("write", number(&written, "per_second")?);
        node.write("bench", &json!({"key": KEYS, "rare": true}))?;
        add("peak", node.process.memory("VmHWM")?);

        drop(node);
        let start = Instant::now();
        let node = Node::start(rig, data.path(), None)?;
        add("start", start.elapsed().as_secs_f64() * 1e3);
        let held = number(&node.get("topics/bench")?, "sample_count")? as usize;
        ensure!(held == rig.count(count) + 1, "{held} samples are left after SIGKILL");

        for (name, query, expected) in [
            ("instance", format!("instance=[{KEYS}]"), 1),
            ("latest", "latest=true".to_owned(), KEYS + 1),
            ("tail", format!("last={TAIL}"), TAIL),
        ] {
            let start = Instant::now();
            for _ in 0..READS {
                let lines = node.text(&format!("topics/bench/samples?{query}"))?;
                let is_right = lines.lines().count() == expected && lines.contains("\"rare\"");
                ensure!(is_right, "{query} did not give the {expected} samples that it should");
            }
            add(name, (start.elapsed() / READS).as_secs_f64() * 1e3);
        }
    }
    Ok(())
}
