//! A small system: the partitions `a`, `b`, `r` and `s`, and the topic `t`.

#![cfg_attr(not(target_os = "linux"), allow(dead_code))]

use std::fmt::Debug;
use std::path::PathBuf;
use std::time::Duration;

use tempfile::TempDir;
use waystation::{
    Condition, DataReader, DataSample, DataWriter, Error, ErrorKind, InstanceKey, Participant,
    Ports, ReaderQos, Record, Select, Value, WriterQos,
};

/// Only a test that has failed waits this long.
pub const PATIENCE: Duration = Duration::from_secs(120);

#[derive(Default)]
pub struct Setup {
    /// Lines for the top of the file, and for each partition.
    pub system: &'static str,
    pub partition: &'static str,
    /// The members of the topic's `qos`, and of that of `a`'s port.
    pub qos: &'static str,
    pub qos_of_a: &'static str,
    pub is_keyed: bool,
    /// The bound of the field `pad`, less one.
    pub pad: usize,
    /// Each channel's source partition, depth and destination partition. The ports of the nth are
    /// `out{n}` and `in{n}`, from 1.
    pub channels: &'static [(&'static str, u32, &'static str)],
}

pub fn channels(channels: &'static [(&'static str, u32, &'static str)]) -> Setup {
    Setup { channels, ..Setup::default() }
}

impl Setup {
    pub fn text(&self) -> String {
        let Self { system, partition, qos, .. } = self;
        let (key, pad) = (if self.is_keyed { "'k'" } else { "" }, self.pad + 1);
        let mut text = format!("version = 1\nname = 'test'\ndirectory = 'shm'\n{system}\n");
        for name in ["a", "b", "r", "s"] {
            text += &format!("[[partition]]\nname = '{name}'\n{partition}\n");
        }
        text += &format!(
            "[[topic]]\nname = 't'\nqos = {{{qos}}}\nschema.key = [{key}]\nschema.fields = [\
             {{name = 'k', type = 'string<8>'}}, {{name = 'n', type = 'uint32'}}, \
             {{name = 'pad', type = 'bytes<{pad}>'}}]\n"
        );
        for (id, &(from, depth, to)) in (1..).zip(self.channels) {
            let refresh = if depth == 1 { ", refresh_period = '1h'" } else { "" };
            let qos = if from == "a" { self.qos_of_a } else { "" };
            text += &format!(
                "[[channel]]\nid = {id}\ntopic = 't'\nhistory_depth = {depth}\n\
                 source = {{partition = '{from}', port = 'out{id}', qos = {{{qos}}}}}\n\
                 destinations = [{{partition = '{to}', port = 'in{id}'{refresh}}}]\n"
            );
        }
        text
    }

    pub fn system(&self) -> System {
        System::new(&self.text())
    }
}

pub struct System(TempDir);

impl System {
    pub fn new(text: &str) -> Self {
        let system = Self(tempfile::tempdir().unwrap());
        std::fs::write(system.file(), text).unwrap();
        system
    }

    pub fn file(&self) -> String {
        self.path("system.toml").to_str().unwrap().to_owned()
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn try_start(&self, partition: &str) -> Result<Participant, Error> {
        Participant::builder().ports(Ports::read(self.file(), partition)?).start_blocking()
    }

    pub fn start(&self, partition: &str) -> Participant {
        self.try_start(partition).unwrap()
    }

    /// A new participant's writer on all the ports of a partition.
    pub fn writer(&self, partition: &str) -> DataWriter {
        writer(&self.start(partition), |_| {}).unwrap()
    }

    pub fn reader(&self, partition: &str) -> DataReader {
        reader(&self.start(partition), |_| {}).unwrap()
    }
}

fn names(node: &Participant) -> impl Iterator<Item = String> {
    node.ports().into_iter().map(|port| port.name)
}

pub fn writer(node: &Participant, qos: fn(&mut WriterQos)) -> Result<DataWriter, Error> {
    node.block_on(node.data_writer("t").ports(names(node)).qos(qos).open())
}

pub fn reader(node: &Participant, qos: fn(&mut ReaderQos)) -> Result<DataReader, Error> {
    node.block_on(node.data_reader("t").ports(names(node)).qos(qos).open())
}

pub fn padded(k: &str, n: u64, pad: usize) -> Record {
    Record::new().with("k", k).with("n", n).with("pad", Value::Bytes(vec![n as u8; pad]))
}

pub fn row(n: u64) -> Record {
    padded("x", n, 0)
}

pub fn instance(k: &str) -> InstanceKey {
    InstanceKey::from_values([Value::from(k)])
}

pub fn write(writer: &DataWriter, numbers: impl IntoIterator<Item = u64>) {
    numbers.into_iter().for_each(|n| writer.write(&row(n)).unwrap());
}

pub fn number(sample: &DataSample) -> Option<u64> {
    sample.data.as_ref()?.get("n")?.as_u64()
}

/// The `n` of each sample that there is now.
pub fn take(reader: &DataReader) -> Vec<u64> {
    reader.take(&Select::all()).unwrap().iter().filter_map(number).collect()
}

#[track_caller]
pub fn wait(condition: Condition) {
    assert!(condition.wait(PATIENCE), "it never happened");
}

#[track_caller]
pub fn refused<T: Debug>(outcome: Result<T, Error>, kind: ErrorKind, words: &str) {
    let error = outcome.unwrap_err();
    assert!(error.to_string().contains(words), "{words:?} is not in {error:?}");
    assert_eq!(error.kind(), kind, "{error}");
}
