//! Hubs and sites as processes, and samples that can be told from any others.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader};
use std::path::Path;
use std::sync::LazyLock;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use bytes::Bytes;
use percent_encoding::{NON_ALPHANUMERIC, utf8_percent_encode};
use reqwest::blocking::{Client, Response};
use serde::Deserialize;
use serde_json::Value;

use crate::nats::Nats;
use crate::process::{Node, eventually, http_client};
use crate::shard::noise;

pub const MIB: usize = 1 << 20;

static HTTP: LazyLock<Client> = LazyLock::new(|| http_client().timeout(None).build().unwrap());
/// Every sample's bytes are a stretch of this, which cannot be compressed; and the same in base64.
static NOISE: LazyLock<(Bytes, String)> = LazyLock::new(|| {
    let bytes = noise(6 * MIB);
    let text = STANDARD.encode(&bytes);
    (bytes, text)
});

pub fn start(nats: &Nats, flags: &[&str]) -> Node {
    Node::start(&[&["--backbone", &nats.urls()], flags].concat())
}

pub fn get(http: &str, path: &str) -> Response {
    HTTP.get(format!("http://{http}/{path}")).send().unwrap()
}

pub fn status(hub: &Node) -> Value {
    get(&hub.http, "v1/node").json::<Value>().unwrap()["backbone"].take()
}

/// Waits until its `backbone` is so, and gives that.
#[track_caller]
pub fn until(hub: &Node, what: &str, holds: impl Fn(&Value) -> bool) -> Value {
    eventually(what, || Some(status(hub)).filter(&holds))
}

#[track_caller]
pub fn drain(hub: &Node) -> Value {
    until(hub, "the backlog has drained", |now| now["state"] == "live" && now["backlog"] == 0)
}

pub fn samples(topic: &str) -> String {
    format!("v1/topics/{}/samples", utf8_percent_encode(topic, NON_ALPHANUMERIC))
}

/// One writer of one topic, and what has been acknowledged to it.
pub struct Writer {
    pub topic: String,
    id: u8,
    /// The size of each sample's bytes. It is a multiple of 3, like their start, to suit base64.
    pub sizes: Vec<usize>,
}

#[derive(Deserialize)]
struct Envelope<'a> {
    #[serde(borrow)]
    data: Option<Data<'a>>,
}

#[derive(Deserialize)]
struct Data<'a> {
    id: u8,
    n: usize,
    bytes: &'a str,
}

impl Writer {
    pub fn new(topic: &str, id: u8) -> Self {
        Self { topic: topic.to_owned(), id, sizes: Vec::new() }
    }

    fn start_of(&self, n: usize) -> usize {
        3 * fastrand::Rng::with_seed((n as u64) << 8 | u64::from(self.id)).usize(..MIB)
    }

    /// Writes a sample of at least this size, up to 3 MiB. A 504 has stored it too.
    pub fn try_write(&mut self, http: &str, bytes: usize, query: &str) -> Response {
        let (n, size) = (self.sizes.len(), bytes.next_multiple_of(3));
        let record: [&[u8]; 7] = [
            b"\x83\xa2id\xcc",
            &[self.id],
            b"\xa1n\xce",
            &(n as u32).to_be_bytes(),
            b"\xa5bytes\xc6",
            &(size as u32).to_be_bytes(),
            &NOISE.0[self.start_of(n)..][..size],
        ];
        let url = format!("http://{http}/{}?format=msgpack{query}", samples(&self.topic));
        let answer = HTTP.post(url).body(record.concat()).send().unwrap();
        self.sizes.extend([200, 504].contains(&answer.status().as_u16()).then_some(size));
        answer
    }

    #[track_caller]
    pub fn write(&mut self, http: &str, count: usize, bytes: usize) {
        for _ in 0..count {
            let answer = self.try_write(http, bytes, "");
            assert_eq!(answer.status(), 200, "{:?}", answer.text());
        }
    }
}

/// Checks that a node gives each writer's samples once, in order and intact, and nothing else.
#[track_caller]
pub fn serves(http: &str, writers: &[&Writer]) {
    let mut topics = BTreeMap::<_, BTreeMap<_, _>>::new();
    for &writer in writers {
        topics.entry(&writer.topic).or_default().insert(writer.id, (writer, 0));
    }
    for (topic, mut writers) in topics {
        let answer = get(http, &format!("{}?wait=2m", samples(topic)));
        assert_eq!(answer.status(), 200, "{:?}", answer.text());
        assert_eq!(answer.headers()["waystation-catch-up"], "complete");
        for line in BufReader::with_capacity(MIB, answer).lines().map(Result::unwrap) {
            let Envelope { data: Some(data) } = serde_json::from_str(&line).unwrap() else {
                panic!("not a sample: {line}");
            };
            let (writer, next) = writers.get_mut(&data.id).unwrap();
            assert_eq!(data.n, *next, "of writer {} in {topic:?}", data.id);
            let written =
                &NOISE.1[writer.start_of(data.n) / 3 * 4..][..writer.sizes[data.n] / 3 * 4];
            assert!(data.bytes == written, "sample {} of writer {} has changed", data.n, data.id);
            *next += 1;
        }
        for (writer, count) in writers.values() {
            assert_eq!(*count, writer.sizes.len(), "of writer {} in {topic:?}", writer.id);
        }
    }
}

/// The size of a directory whose files may go while it is measured.
pub fn disk_bytes(path: &Path) -> usize {
    match path.read_dir() {
        Ok(entries) => entries.flatten().map(|entry| disk_bytes(&entry.path())).sum(),
        Err(_) => path.metadata().map_or(0, |file| file.len() as usize),
    }
}
