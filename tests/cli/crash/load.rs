//! Concurrent HTTP writers that know what they were acknowledged.

use std::collections::BTreeMap;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};

use serde_json::{Value, json};

use crate::process::{Node, http_client};

const WRITERS: u64 = 4;
const ROWS: u64 = 3;
const KEYS_PER_WRITER: u64 = 60;

/// What one writer has in a topic: the samples by their number or key.
type Holding = BTreeMap<u64, Value>;

/// Each writer's even requests add rows to `log`, which keeps all. Its odd ones replace the value
/// of a random key in `state`, which keeps the last.
pub struct Load {
    /// The requests of each writer that have been acknowledged.
    acknowledged: Vec<AtomicU64>,
    /// Values are cut from this, so that they take their room on disk.
    noise: String,
    value_bytes: usize,
}

impl Load {
    pub fn new(node: &Node, value_bytes: usize) -> Self {
        node.run(&["topic", "set", "log", "--history-kind", "keep_all"]).ok();
        node.run(&["topic", "set", "state", "--key", "writer,key", "--history-depth", "1"]).ok();
        let mut random = fastrand::Rng::with_seed(0);
        let noise = (0..value_bytes * 50).map(|_| random.alphanumeric()).collect();
        Self { acknowledged: (0..WRITERS).map(|_| 0.into()).collect(), noise, value_bytes }
    }

    pub fn acknowledged(&self) -> Vec<u64> {
        self.acknowledged.iter().map(|count| count.load(Relaxed)).collect()
    }

    pub fn total(&self) -> u64 {
        self.acknowledged().iter().sum()
    }

    fn request(&self, writer: u64, number: u64) -> (&'static str, Vec<Value>) {
        if number.is_multiple_of(2) {
            let row = |row| json!({"writer": writer, "key": number * ROWS + row});
            return ("log", (0..ROWS).map(row).collect());
        }
        let mut random = fastrand::Rng::with_seed(number * WRITERS + writer);
        let value = &self.noise[random.usize(..self.noise.len() - self.value_bytes)..];
        let (key, value) = (random.u64(..KEYS_PER_WRITER), &value[..self.value_bytes]);
        ("state", vec![json!({"writer": writer, "key": key, "number": number, "value": value})])
    }

    /// Writes for as long as `meanwhile` runs and the node answers. Each writer starts with the
    /// request that it last got no answer for.
    pub fn during<T>(&self, url: String, meanwhile: impl FnOnce() -> T) -> T {
        struct StopOnDrop<'a>(&'a AtomicBool);
        impl Drop for StopOnDrop<'_> {
            fn drop(&mut self) {
                self.0.store(true, Relaxed);
            }
        }
        let (url, stop) = (&url, &AtomicBool::new(false));
        std::thread::scope(|threads| {
            let _stop = StopOnDrop(stop);
            for writer in 0..WRITERS {
                threads.spawn(move || self.write(url, writer, stop));
            }
            meanwhile()
        })
    }

    fn write(&self, url: &str, writer: u64, stop: &AtomicBool) {
        let client = http_client().timeout(None).build().unwrap();
        let acknowledged = &self.acknowledged[writer as usize];
        while !stop.load(Relaxed) {
            let number = acknowledged.load(Relaxed);
            let (topic, rows) = self.request(writer, number);
            let request = client.post(format!("{url}/v1/topics/{topic}/samples")).json(&rows);
            let request = request.header("idempotency-key", format!("{writer}/{number}"));
            let Ok(answer) = request.send() else { return };
            assert!(answer.status().is_success(), "{:?}", answer.text());
            acknowledged.store(number + 1, Relaxed);
        }
    }

    /// Checks that the node has each writer's acknowledged requests, once and in order, and of the
    /// one that got no answer all or nothing.
    #[track_caller]
    pub fn check(&self, node: &Node) {
        let least = self.acknowledged();
        self.check_between(node, &least, &least.iter().map(|count| count + 1).collect::<Vec<_>>());
    }

    /// Checks that each topic is as it was after some number of each writer's requests.
    #[track_caller]
    pub fn check_between(&self, node: &Node, least: &[u64], most: &[u64]) {
        for topic in ["log", "state"] {
            let read = node.run(&["sub", topic, "--once"]);
            assert_eq!(read.stderr, "", "{topic} has gaps");
            let rows = read.rows();
            for (writer, (&least, &most)) in (0..).zip(least.iter().zip(most)) {
                let own: Vec<_> = rows.iter().filter(|row| row["writer"] == writer).collect();
                let held: Holding = own.iter().map(|&row| (key(row), row.clone())).collect();
                assert_eq!(held.len(), own.len(), "{topic} has a sample of {writer} twice");
                assert!(topic == "state" || own.is_sorted_by_key(|row| key(row)), "out of order");
                let mut model = Holding::new();
                let fits = (0..=most).any(|count| {
                    let fits = count >= least && model == held;
                    let (to, rows) = self.request(writer, count);
                    model.extend(
                        rows.into_iter().filter(|_| to == topic).map(|row| (key(&row), row)),
                    );
                    fits
                });
                assert!(fits, "{topic} is not as after {least} to {most} requests of {writer}");
            }
        }
    }
}

fn key(row: &Value) -> u64 {
    row["key"].as_u64().unwrap()
}
