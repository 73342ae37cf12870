//! What every measurement needs: sizes, directories, and processes that do not outlive it.

use std::net::{TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{fs, thread};

use anyhow::{Context, Result, ensure};
use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use walkdir::WalkDir;

use crate::samples::Samples;

pub const SIZE: usize = 128;
pub const KEYS: usize = 1000;
pub const WINDOW: usize = 1000;
pub const BATCH: usize = 250;
pub const PATIENCE: Duration = Duration::from_secs(120);
/// As in `waystation bench catch-up`.
pub const POLL: Duration = Duration::from_millis(5);

#[derive(clap::Args)]
pub struct Rig {
    /// A twentieth of each count: to try the harness, and not for figures
    #[arg(long)]
    pub quick: bool,
    #[arg(long, hide = true)]
    pub binary: PathBuf,
    #[arg(long, hide = true)]
    pub flights: PathBuf,
    #[arg(long, hide = true)]
    pub scratch: PathBuf,
}

impl Rig {
    pub fn count(&self, full: usize) -> usize {
        if self.quick { full / 20 } else { full }
    }

    /// The first of the samples that `waystation bench` writes.
    pub fn samples(&self, full: usize) -> Samples {
        Samples::new(self.count(full), SIZE, KEYS)
    }

    pub fn directory(&self) -> Result<TempDir> {
        Ok(tempfile::tempdir_in(&self.scratch)?)
    }
}

/// A process, which gets SIGKILL when this is dropped.
pub struct Process(pub Child);

impl Process {
    pub fn start(command: &mut Command) -> Result<Self> {
        let child = command.stdin(Stdio::null()).spawn();
        Ok(Self(child.with_context(|| cannot_run(command))?))
    }

    /// Starts a server, and waits until it accepts connections.
    pub fn listening(command: &mut Command, port: u16) -> Result<Self> {
        let mut server = Self::start(command.stdout(Stdio::null()))?;
        until("a server to listen", || {
            ensure!(server.0.try_wait()?.is_none(), "{command:?} ended");
            Ok(TcpStream::connect(("127.0.0.1", port)).is_ok())
        })?;
        Ok(server)
    }

    pub fn stop_cleanly(mut self) -> Result<()> {
        kill_process(Pid::from_child(&self.0), Signal::TERM)?;
        ensure!(self.0.wait()?.success(), "a server did not stop cleanly");
        Ok(())
    }

    /// In bytes: `VmRSS` is its resident memory, `VmHWM` the peak of that, and `RssAnon` the part
    /// that is no mapped file.
    pub fn memory(&self, measure: &str) -> Result<f64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.0.id()))?;
        let line = status.lines().find(|line| line.starts_with(measure));
        let kibibytes = line.and_then(|line| line.split_whitespace().nth(1));
        Ok(kibibytes.with_context(|| format!("no {measure}"))?.parse::<f64>()? * 1024.0)
    }

    /// The user and system time of all its threads.
    pub fn cpu_seconds(&self) -> Result<f64> {
        let stat = fs::read_to_string(format!("/proc/{}/stat", self.0.id()))?;
        let (_, after_name) = stat.rsplit_once(')').context("an unknown form of stat")?;
        let times = after_name.split_whitespace().skip(11).take(2);
        let ticks = times.map(str::parse::<f64>).sum::<Result<f64, _>>()?;
        Ok(ticks / rustix::param::clock_ticks_per_second() as f64)
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        _ = self.0.kill();
        _ = self.0.wait();
    }
}

fn cannot_run(command: &Command) -> String {
    format!("cannot run {:?}; benches/README.md says what to install", command.get_program())
}

/// Runs a command that must succeed, and gives what it prints.
pub fn output(command: &mut Command) -> Result<String> {
    let output = command.output().with_context(|| cannot_run(command))?;
    let remarks = String::from_utf8_lossy(&output.stderr);
    ensure!(output.status.success(), "{command:?} failed: {}", remarks.trim());
    Ok(String::from_utf8(output.stdout)?)
}

/// The length of all the files in a directory.
pub fn size(directory: &Path) -> Result<u64> {
    let mut bytes = 0;
    for entry in WalkDir::new(directory) {
        let metadata = entry?.metadata()?;
        bytes += if metadata.is_file() { metadata.len() } else { 0 };
    }
    Ok(bytes)
}

pub fn free_port() -> Result<u16> {
    Ok(TcpListener::bind("127.0.0.1:0")?.local_addr()?.port())
}

pub fn until(what: &str, mut is_done: impl FnMut() -> Result<bool>) -> Result<()> {
    let start = Instant::now();
    while !is_done()? {
        ensure!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        thread::sleep(POLL);
    }
    Ok(())
}

/// Runs a client on one thread, as Waystation's runs.
pub fn block_on<T>(work: impl Future<Output = Result<T>>) -> Result<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(async { tokio::time::timeout(PATIENCE, work).await? })
}
