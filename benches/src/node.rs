//! Waystation, through its commands and its HTTP API.

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};

use anyhow::{Context, Result, ensure};
use reqwest::blocking::{Client, RequestBuilder, Response};
use serde_json::Value;

use crate::rig::{BATCH, KEYS, PATIENCE, Process, Rig, SIZE, WINDOW, output, until};

/// The binary, with none of the user's settings.
pub fn waystation(rig: &Rig) -> Command {
    let mut command = Command::new(&rig.binary);
    command.env_clear().env("XDG_STATE_HOME", &rig.scratch).current_dir(&rig.scratch);
    command
}

/// The rows of `waystation bench` with these arguments.
pub fn bench(rig: &Rig, arguments: &str) -> Result<Vec<Value>> {
    rows(waystation(rig).args(["bench", "--json"]).args(arguments.split_whitespace()))
}

/// The lines of JSON that a command prints.
pub fn rows(command: &mut Command) -> Result<Vec<Value>> {
    let lines = output(command)?;
    ensure!(!lines.is_empty(), "{command:?} printed nothing");
    lines.lines().map(|line| Ok(serde_json::from_str(line)?)).collect()
}

/// The row of an experiment on the load that the peers get, unless `flags` changes it.
pub fn bench_load(rig: &Rig, experiment: &str, count: usize, flags: &str) -> Result<Value> {
    let mut arguments = format!("{experiment} --samples {} {flags}", rig.count(count));
    let usual = [("--size", SIZE), ("--keys", KEYS), ("--in-flight", WINDOW), ("--batch", BATCH)];
    for (flag, value) in usual.into_iter().filter(|(flag, _)| !flags.contains(flag)) {
        arguments += &format!(" {flag} {value}");
    }
    Ok(bench(rig, &arguments)?.remove(0))
}

pub fn number(json: &Value, name: &str) -> Result<f64> {
    json[name].as_f64().with_context(|| format!("no number {name} in {json}"))
}

/// A running `waystation serve`.
pub struct Node {
    pub process: Process,
    pub url: String,
    pub link: String,
    client: Client,
}

impl Node {
    /// Returns at its ready line.
    pub fn start(rig: &Rig, data: &Path, peer: Option<&Node>) -> Result<Self> {
        let flags: Vec<_> = peer.iter().flat_map(|peer| ["--peer", &peer.link]).collect();
        Self::start_with(rig, data, &flags)
    }

    pub fn start_with(rig: &Rig, data: &Path, flags: &[&str]) -> Result<Self> {
        let mut command = waystation(rig);
        command.args(["serve", "--http", "127.0.0.1:0", "--listen", "127.0.0.1:0"]);
        command.args(["--log", "error", "--data"]).arg(data);
        command.args(flags);
        let mut process = Process::start(command.stdout(Stdio::piped()))?;
        let client = Client::builder().no_proxy().timeout(PATIENCE).build()?;
        let mut ready = String::new();
        BufReader::new(process.0.stdout.take().context("no output")?).read_line(&mut ready)?;
        let word = |prefix| {
            let mut words = ready.split_whitespace();
            words.find_map(|word| word.strip_prefix(prefix)).context("serve did not start")
        };
        let (url, link) = (format!("http://{}", word("http=")?), word("link=")?.to_owned());
        Ok(Self { process, url, link, client })
    }

    /// An answer that is yet to be read.
    pub fn open(&self, path: &str) -> Result<Response> {
        answer(self.client.get(format!("{}/v1/{path}", self.url)))
    }

    pub fn text(&self, path: &str) -> Result<String> {
        Ok(self.open(path)?.text()?)
    }

    pub fn get(&self, path: &str) -> Result<Value> {
        Ok(serde_json::from_str(&self.text(path)?)?)
    }

    /// Writes one sample, keyed by its field `key`.
    pub fn write(&self, topic: &str, sample: &Value) -> Result<()> {
        self.post(&self.write_url(topic), "application/json", sample.to_string().into()).map(drop)
    }

    pub fn post(&self, url: &str, format: &str, body: Vec<u8>) -> Result<Value> {
        Ok(answer(self.client.post(url).header("content-type", format).body(body))?.json()?)
    }

    pub fn write_url(&self, topic: &str) -> String {
        format!("{}/v1/topics/{topic}/samples?key=key", self.url)
    }

    /// Waits until it is in step with its one peer and holds that many samples in all. Gives the
    /// bytes that have crossed the link, both ways.
    pub fn await_step(&self, samples: usize) -> Result<f64> {
        until("a node to catch up", || {
            if self.get("peers")?[0]["state"] != "live" {
                return Ok(false);
            }
            let topics = self.get("topics")?;
            let topics = topics.as_array().into_iter().flatten();
            let held: u64 = topics.filter_map(|topic| topic["sample_count"].as_u64()).sum();
            Ok(held == samples as u64)
        })?;
        let peer = &self.get("peers")?[0];
        Ok(number(peer, "bytes_in")? + number(peer, "bytes_out")?)
    }
}

fn answer(request: RequestBuilder) -> Result<Response> {
    let response = request.send()?;
    ensure!(response.status().is_success(), "{}: {}", response.url().clone(), response.text()?);
    Ok(response)
}
