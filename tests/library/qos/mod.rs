//! The DDS policies, each between two nodes. These tests have no tokio runtime of their own.

mod access;
mod availability;
mod blocks;
mod delivery;
mod discovery;
mod presentation;
mod standby;
mod timeliness;
mod transport;

use std::time::Duration;

use waystation::{
    Condition, DataReader, DataSample, DataWriter, EntityStatus, InstanceKey, Life, Participant,
    ParticipantBuilder, ReaderQos, Record, Select, WriterQos,
};

use crate::support::{PATIENCE, definition, patiently, relay};

/// Longer than any test takes.
const NEVER: Duration = Duration::from_secs(3600);
/// A period that a test waits out.
const BRIEF: Duration = Duration::from_millis(30);

fn start(builder: ParticipantBuilder, peers: &[&Participant]) -> Participant {
    let addresses = peers.iter().map(|peer| peer.link_address().unwrap());
    addresses.fold(builder, ParticipantBuilder::peer).start_blocking().unwrap()
}

/// A writing node on which the topic `t` has this QoS, and a reading node that dials it.
fn pair(qos: &str) -> (Participant, Participant) {
    let a = start(relay(), &[]);
    a.block_on(a.define_topic("t", definition(qos))).unwrap();
    let b = start(Participant::builder(), &[&a]);
    (a, b)
}

fn writer(node: &Participant, qos: impl FnOnce(&mut WriterQos) + Send + 'static) -> DataWriter {
    node.block_on(node.data_writer("t").qos(qos).open()).unwrap()
}

fn reader(node: &Participant, qos: impl FnOnce(&mut ReaderQos) + Send + 'static) -> DataReader {
    node.block_on(node.data_reader("t").qos(qos).open()).unwrap()
}

#[track_caller]
fn wait(condition: Condition) {
    assert!(condition.wait(PATIENCE), "it never happened");
}

#[track_caller]
fn matched(writer: &DataWriter, reader: &DataReader) {
    wait(writer.matched_condition(1));
    wait(reader.matched_condition(1));
}

fn sample(text: &str) -> Record {
    let (k, v) = text.split_once('=').unwrap();
    Record::new().with("k", k).with("v", v)
}

fn key(k: &str) -> InstanceKey {
    format!(r#"["{k}"]"#).parse().unwrap()
}

/// Writes samples given as `key=value`, apart by spaces.
fn write(writer: &DataWriter, samples: &str) {
    samples.split(' ').for_each(|text| writer.write(&sample(text)).unwrap());
}

/// Waits until the writer's matched reliable readers have dealt with all that it wrote.
fn settle(node: &Participant, writer: &DataWriter) {
    node.block_on(patiently(writer.acknowledged())).unwrap();
}

fn show(samples: &[DataSample]) -> String {
    let text = |sample: &DataSample| {
        let key = sample.instance.parts().remove(0).unwrap();
        match (&sample.data, sample.instance_state) {
            (Some(data), _) => format!("{key}={}", data.get("v").unwrap().to_text()),
            (None, Life::Disposed) => format!("-{key}"),
            (None, _) => format!("^{key}"),
        }
    };
    samples.iter().map(text).collect::<Vec<_>>().join(" ")
}

/// What the cache has now.
fn take(reader: &DataReader) -> String {
    show(&reader.take(&Select::all()).unwrap())
}

/// The next `count` samples, waiting for them.
#[track_caller]
fn next(reader: &DataReader, count: usize) -> String {
    let mut samples = Vec::new();
    while samples.len() < count {
        wait(reader.read_condition(Select::all()));
        samples.extend(reader.take(&Select::all().at_most(count - samples.len())).unwrap());
    }
    show(&samples)
}

/// The status of a reader or writer, once this holds of it.
macro_rules! status {
    ($entity:expr, $holds:expr) => {
        super::status_when(|| $entity.status(), $entity.status_condition(&[]), $holds)
    };
}
use status;

#[track_caller]
fn status_when(
    take: impl Fn() -> EntityStatus,
    changed: Condition,
    holds: impl Fn(&EntityStatus) -> bool,
) -> EntityStatus {
    let began = std::time::Instant::now();
    loop {
        let status = take();
        if holds(&status) {
            return status;
        }
        assert!(began.elapsed() < PATIENCE && changed.wait(PATIENCE), "it stayed {status:?}");
    }
}
