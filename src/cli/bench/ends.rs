//! What the two processes of a QoS experiment have in common. Neither has a runtime of its own.

use std::io::{self, Write};
use std::thread;
use std::time::{Duration, Instant};

use waystation::{
    DataReader, DataWriter, Durability, Participant, Qos, Record, Schema, Select, Timestamp,
    TopicDefinition, Type, Value, WaitSet, WriterQos,
};

use super::samples::Samples;
use super::{Outcome, PATIENCE};

/// 10 Mbit/s, in bytes a second.
pub const SLOW_LINK: u64 = 1_250_000;

/// The payloads of this size, which are the same in every process.
pub fn payloads(size: usize) -> Samples {
    Samples::new(1024, size, 1)
}

pub fn sample(payloads: &Samples, index: usize) -> Record {
    Record::new().with("index", index as u64).with("data", payloads.payload(index))
}

/// Whether a record is the sample with this index.
pub fn is_sample(record: &Record, payloads: &Samples, index: usize) -> bool {
    record.get("index") == Some(&(index as u64).into())
        && matches!(record.get("data"), Some(Value::Bytes(data)) if data == payloads.payload(index))
}

pub fn schema() -> Outcome<Schema> {
    Ok(Schema::builder().field("index", Type::UInt64).field("data", Type::Bytes).build()?)
}

pub fn define_volatile(node: &Participant, topic: &str, set: impl FnOnce(&mut Qos)) -> Outcome<()> {
    let mut definition = TopicDefinition::default().with_durability(Durability::Volatile);
    set(&mut definition.qos);
    Ok(node.block_on(node.define_topic(topic, definition)).map(drop)?)
}

pub fn writer(
    node: &Participant,
    topic: &str,
    adjust: impl FnOnce(&mut WriterQos) + Send + 'static,
) -> Outcome<DataWriter> {
    Ok(node.block_on(node.data_writer(topic).schema(schema()?).qos(adjust).open())?)
}

pub fn await_reader(writer: &DataWriter) -> Outcome<()> {
    let is_matched = writer.matched_condition(1).wait(PATIENCE);
    is_matched.then_some(()).ok_or_else(|| format!("nobody reads {}", writer.topic()).into())
}

/// Prints the far end's ready line.
pub fn announce(node: &Participant) -> Outcome<()> {
    let link = node.link_address().ok_or("the far end does not listen")?;
    Ok(writeln!(io::stdout(), "ready link={link}")?)
}

pub fn megabits_per_second(bytes: u64, time: Duration) -> f64 {
    super::rounded(bytes as f64 * 8e-6 / time.as_secs_f64(), 2)
}

/// Takes from some readers, by polling or with a wait-set.
pub struct Taker {
    readers: Vec<DataReader>,
    wait_set: Option<WaitSet>,
}

impl Taker {
    pub fn open(node: &Participant, topics: &[&str], polls: bool) -> Outcome<Self> {
        let (mut readers, mut set) = (Vec::new(), WaitSet::new());
        for topic in topics {
            let reader = node.block_on(node.data_reader(topic).open())?;
            set.attach(reader.read_condition(Select::all()));
            readers.push(reader);
        }
        Ok(Self { readers, wait_set: (!polls).then_some(set) })
    }

    /// At least one sample, each with the number of its topic and its source time.
    pub fn take(&self, patience: Duration) -> Outcome<Vec<(usize, Record, Timestamp)>> {
        let (start, mut taken) = (Instant::now(), Vec::new());
        while taken.is_empty() {
            if start.elapsed() > patience {
                return Err("gave up waiting for a sample".into());
            }
            match &self.wait_set {
                Some(set) => _ = set.wait(patience),
                // The participant's own threads may need this core.
                None => thread::yield_now(),
            }
            for (number, reader) in self.readers.iter().enumerate() {
                let samples = reader.take(&Select::all())?.into_iter();
                taken.extend(samples.filter_map(|it| Some((number, it.data?, it.source_time))));
            }
        }
        Ok(taken)
    }
}
