//! A node on a host of its own.

use serde_json::Value;
use tempfile::TempDir;

use crate::namespace::Host;
use crate::process::{Outcome, Process, Ready, eventually};

/// A `waystation serve` that takes links on port 8471 of all its host's addresses, and HTTP on
/// its host's loopback, where client commands look by default.
pub struct Site {
    /// It is dropped first, so that nothing keeps the namespace alive.
    pub process: Process,
    pub host: Host,
    pub participant: String,
    home: TempDir,
}

impl Site {
    /// Starts it with these further flags, and waits until it is ready.
    pub fn start(host: Host, flags: &[&str]) -> Self {
        let home = tempfile::tempdir().unwrap();
        let mut serve = host.waystation(&["serve", "--listen", "0.0.0.0:8471"]);
        let mut process = Process::spawn(serve.args(flags).current_dir(&home));
        let Ready { participant, .. } = Ready::parse(&process.line());
        Self { process, host, participant, home }
    }

    /// Starts a client command in the background.
    pub fn spawn(&self, args: &[&str]) -> Process {
        Process::spawn(self.host.waystation(args).env("XDG_STATE_HOME", self.home.path()))
    }

    /// Runs a client command to its end.
    pub fn run(&self, args: &[&str]) -> Outcome {
        self.spawn(args).finish()
    }

    /// Publishes these JSON Lines.
    pub fn publish(&self, topic: &str, lines: &str) {
        let mut process = self.spawn(&["pub", topic]);
        process.feed(lines);
        process.finish().ok();
    }

    pub fn peers(&self) -> Vec<Value> {
        serde_json::from_value(self.run(&["status"]).json()["peers"].take()).unwrap()
    }

    /// The samples that it holds of a topic; `None` if it does not know the topic.
    pub fn samples(&self, topic: &str) -> Option<u64> {
        let shown = serde_json::from_str::<Value>(&self.run(&["topic", "show", topic]).stdout);
        shown.ok()?["sample_count"].as_u64()
    }

    pub fn await_samples(&self, topic: &str, count: u64) {
        let what = format!("{topic} has {count} samples");
        eventually(&what, || (self.samples(topic) == Some(count)).then_some(()));
    }
}
