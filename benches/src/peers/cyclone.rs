//! Cyclone DDS, through its own `ddsperf`.

use std::process::{Command, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use serde_json::Value;

use crate::figures::median;
use crate::rig::{KEYS, Process, output};

/// Its sample has a number, a key and a length, which count towards the size.
const MIN_SIZE: usize = 12;

/// The median round trip in microseconds, of reliable samples that are answered from a listener.
pub fn round_trip(size: usize) -> Result<f64> {
    require_only_loopback()?;
    let _pong = Process::start(ddsperf().arg("pong").stdout(Stdio::null()).stderr(Stdio::null()))?;
    let size = size.max(MIN_SIZE).to_string();
    let log = output(ddsperf().args(["-D3", "-Qminmatch:1", "ping", "size", &size]))?;
    // It prints a line a second, with the percentiles of half the round trip.
    let halves = log.lines().filter_map(|line| {
        let (half, _) = line.split_once(" 50% ")?.1.split_once("us")?;
        half.trim().parse().ok()
    });
    Ok(2.0 * median(halves.collect()).with_context(|| format!("ddsperf gave no latency: {log}"))?)
}

/// The topic of `ddsperf pub`.
pub const TOPIC: &str = "DDSPerfRDataKS";
/// How long a rate is measured for, once the samples flow.
pub const SPAN: Duration = Duration::from_secs(4);

/// A reliable writer that goes as fast as its readers let it.
pub fn publisher(size: usize) -> Result<Process> {
    require_only_loopback()?;
    let (keys, size) = (format!("-n{KEYS}"), size.max(MIN_SIZE).to_string());
    let mut command = ddsperf();
    Process::start(
        command.args([&keys, "pub", "size", &size]).stdout(Stdio::null()).stderr(Stdio::null()),
    )
}

/// The samples a second that `ddsperf sub` takes from a [`publisher`].
pub fn subscriber_rate(size: usize) -> Result<f64> {
    let _publisher = publisher(size)?;
    let (keys, seconds) = (format!("-n{KEYS}"), format!("-D{}", SPAN.as_secs() + 1));
    let log = output(ddsperf().args([&keys, &seconds, "sub"]))?;
    // It prints a line a second, in thousands.
    let rates = log
        .lines()
        .filter_map(|line| line.split_once(" rate ")?.1.split_once(" kS/s")?.0.parse().ok());
    Ok(1e3 * median(rates.collect()).with_context(|| format!("ddsperf gave no rate: {log}"))?)
}

fn ddsperf() -> Command {
    let mut command = Command::new("ddsperf");
    command.env_remove("CYCLONEDDS_URI");
    command
}

pub fn require_only_loopback() -> Result<()> {
    let links = output(Command::new("ip").args(["-json", "link", "show", "up"]))?;
    let links: Vec<Value> = serde_json::from_str(&links)?;
    ensure!(
        links.iter().filter_map(|link| link["ifname"].as_str()).eq(["lo"]),
        "DDS multicasts, so it runs only in a network namespace with nothing but loopback; \
         this needs `unshare -rn` to be allowed"
    );
    Ok(())
}
