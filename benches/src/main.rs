//! Measures Waystation beside other brokers. `benches/run` builds and starts it.
//!
//! Each module of `work` drives a `node` or a `hub` and some `peers`, and records `figures`.
//! `targets` says what those should reach, and `report`, `spreads` and `chart` show them.

mod chart;
mod figures;
mod hub;
mod node;
mod peers;
mod report;
mod rig;
#[path = "../../src/cli/bench/samples.rs"]
mod samples;
mod spreads;
mod targets;
mod work;

use std::fs;
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, ensure};
use clap::{Parser, ValueEnum};

use figures::Figures;
use rig::Rig;
use work::Work;

/// Measures Waystation beside other brokers.
#[derive(Parser)]
#[command(override_usage = "benches/run [OPTIONS] [WORK]...")]
struct Args {
    /// What to measure [default: all]
    work: Vec<Work>,
    /// How often to repeat each; the median counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    #[command(flatten)]
    rig: Rig,
    /// Where the results go
    #[arg(long, hide = true)]
    out: PathBuf,
}

fn main() -> Result<()> {
    let Args { work, runs, rig, out } = Args::parse();
    let chosen = if work.is_empty() { Work::value_variants() } else { &work };
    let (mut figures, mut failures) = (Figures::default(), Vec::new());
    let start = Instant::now();
    // Repeats lie far apart, so that one busy spell spoils only one of them.
    for run in 1..=runs {
        for work in chosen {
            eprintln!("[{:3} s] run {run} of {runs}: {work}", start.elapsed().as_secs());
            if let Err(error) = work.measure(&rig, &mut figures) {
                eprintln!("error: {error:#}");
                failures.push(format!("{work}, run {run}: {error:#}"));
            }
        }
    }

    let caveat = "A quick run: counts are a twentieth of those named, so the verdicts mean little.";
    let mut table = report::markdown(&figures);
    if rig.quick {
        table = format!("{caveat}\n\n{table}");
    }
    println!("{table}");
    let results = report::json(&rig, &figures, &failures, start.elapsed());
    let is_whole = work.is_empty() && !rig.quick && failures.is_empty();
    let files = [
        (out.join("results.json"), format!("{results:#}\n")),
        (out.join("results.md"), table),
        (if is_whole { "docs".into() } else { out }.join("benchmarks.svg"), chart::draw(&figures)),
    ];
    for (path, content) in files {
        fs::write(&path, content)?;
        eprintln!("wrote {}", path.display());
    }
    ensure!(failures.is_empty(), "not everything was measured:\n{}", failures.join("\n"));
    Ok(())
}
