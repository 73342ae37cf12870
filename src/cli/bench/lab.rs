//! The processes and directories of a run, which go when it ends or is interrupted.

use std::collections::HashMap;
use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::{env, fs};

use super::Outcome;
use crate::cli::signal;

pub struct Lab {
    parent: PathBuf,
    owned: Arc<Mutex<Owned>>,
}

#[derive(Default)]
struct Owned {
    children: HashMap<u32, Child>,
    directories: Vec<PathBuf>,
}

impl Owned {
    fn kill(&mut self, id: u32) {
        if let Some(mut child) = self.children.remove(&id) {
            _ = child.kill();
            _ = child.wait();
        }
    }

    fn clear(&mut self) {
        self.children.keys().copied().collect::<Vec<_>>().into_iter().for_each(|id| self.kill(id));
        for directory in self.directories.drain(..) {
            // A participant of this process may add a file meanwhile.
            _ = (0..10).any(|_| fs::remove_dir_all(&directory).is_ok() || !directory.exists());
        }
    }
}

fn lock(owned: &Mutex<Owned>) -> MutexGuard<'_, Owned> {
    owned.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Lab {
    pub fn open(parent: PathBuf) -> Outcome<Self> {
        let owned = Arc::<Mutex<Owned>>::default();
        let at_stop = owned.clone();
        signal::on_stop(move || {
            let mut owned = lock(&at_stop);
            owned.clear();
            // Nothing more may be started between now and the exit.
            std::mem::forget(owned);
        })?;
        Ok(Self { parent, owned })
    }

    pub fn directory(&self) -> Outcome<Directory<'_>> {
        self.directory_in(&self.parent)
    }

    pub fn directory_in(&self, parent: &Path) -> Outcome<Directory<'_>> {
        let path = parent.join(format!("waystation-bench-{}", uuid::Uuid::new_v4().simple()));
        let mut owned = lock(&self.owned);
        fs::create_dir(&path).map_err(|cause| format!("{}: {cause}", parent.display()))?;
        owned.directories.push(path.clone());
        Ok(Directory { lab: self, path })
    }

    /// Starts `serve` on free loopback ports.
    pub fn serve(&self, data: &Directory, peer: Option<&str>) -> Outcome<Process<'_>> {
        self.start(|command| {
            command.args(["serve", "--http", "127.0.0.1:0", "--listen", "127.0.0.1:0"]);
            command.args(["--log", "error", "--data"]).arg(&data.path);
            command.args(peer.iter().flat_map(|peer| ["--peer", peer]));
        })
    }

    /// Starts this binary, and waits for its ready line.
    pub fn start(&self, arguments: impl FnOnce(&mut Command)) -> Outcome<Process<'_>> {
        self.start_in(None, arguments)
    }

    /// Likewise, in another network namespace if one is given.
    pub fn start_in(
        &self,
        namespace: Option<&Path>,
        arguments: impl FnOnce(&mut Command),
    ) -> Outcome<Process<'_>> {
        let mut command = Command::new(env::current_exe()?);
        if let Some(namespace) = namespace {
            command = Command::new("nsenter");
            command.arg(format!("--net={}", namespace.display())).arg(env::current_exe()?);
        }
        arguments(command.stdin(Stdio::piped()).stdout(Stdio::piped()));
        // The user's settings could link it to real nodes, which would then keep the samples.
        for (name, _) in env::vars_os() {
            if name.to_string_lossy().starts_with("WAYSTATION_") {
                command.env_remove(name);
            }
        }
        let mut owned = lock(&self.owned);
        let mut child = command.spawn()?;
        let (id, output) = (child.id(), child.stdout.take());
        owned.children.insert(id, child);
        drop(owned);
        let mut process = Process { lab: self, id, ready: String::new() };
        BufReader::new(output.ok_or("a server has no output")?).read_line(&mut process.ready)?;
        Ok(process)
    }
}

impl Drop for Lab {
    fn drop(&mut self) {
        lock(&self.owned).clear();
    }
}

/// A new directory, which is removed when this is dropped.
pub struct Directory<'a> {
    lab: &'a Lab,
    pub path: PathBuf,
}

impl Drop for Directory<'_> {
    fn drop(&mut self) {
        let _owned = lock(&self.lab.owned);
        _ = fs::remove_dir_all(&self.path);
    }
}

/// A server, which is killed without warning when this is dropped.
pub struct Process<'a> {
    lab: &'a Lab,
    id: u32,
    ready: String,
}

impl Process<'_> {
    /// The address that its ready line gives under this name.
    pub fn address(&self, name: &str) -> Outcome<String> {
        let mut words = self.ready.split_whitespace();
        let address = words.find_map(|word| word.strip_prefix(name)?.strip_prefix('='));
        Ok(address.ok_or("a server did not start")?.to_owned())
    }

    /// Its peak resident memory so far, where the system tells.
    pub fn peak_bytes(&self) -> Option<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.id)).ok()?;
        let peak = status.lines().find_map(|line| line.strip_prefix("VmHWM:"))?;
        Some(peak.split_whitespace().next()?.parse::<u64>().ok()? * 1024)
    }
}

impl Drop for Process<'_> {
    fn drop(&mut self) {
        lock(&self.lab.owned).kill(self.id);
    }
}
