//! Writes over a link, each acknowledged after the server's `fdatasync`.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use waystation::{CatchUp, Participant, Pending, Record, Schema, TopicDefinition, Type, Value};

use super::lab::Lab;
use super::samples::Samples;
use super::{Outcome, PATIENCE, TOPIC, on_one_thread, patiently, replay, rounded};

/// What is written, and how.
#[derive(Clone)]
pub struct Load {
    pub samples: Arc<Samples>,
    pub in_flight: usize,
    pub batch: usize,
    pub keep_last: Option<u32>,
}

impl Load {
    /// How many samples a node holds once all are written.
    pub fn kept(&self) -> usize {
        self.samples.kept(self.keep_last)
    }

    /// The result of moving `count` of these samples in that time.
    pub fn row(&self, count: usize, time: Duration) -> Record {
        Record::new()
            .with("samples", count as u64)
            .with("size", self.samples.size as u64)
            .with("keys", self.samples.keys as u64)
            .with("keep_last", self.keep_last.map_or(Value::Null, |depth| u64::from(depth).into()))
            .with("in_flight", self.in_flight as u64)
            .with("batch", self.batch as u64)
            .with("seconds", rounded(time.as_secs_f64(), 4))
            .with("per_second", (count as f64 / time.as_secs_f64()).round() as u64)
    }
}

pub fn measure(lab: &Lab, load: &Load, peer: Option<&str>) -> Outcome<Record> {
    let data = lab.directory()?;
    let checker = Participant::builder().directory(&data.path);
    if let Some(peer) = peer {
        let time = fill(load, peer)?;
        replay::check(load, checker.topics([TOPIC]).peer(peer))?;
        return Ok(load.row(load.samples.count, time));
    }
    let server = lab.serve(&data, None)?;
    let time = fill(load, &server.address("link")?)?;
    let peak = server.peak_bytes().map_or(Value::Null, Value::from);
    drop(server);
    replay::check(load, checker)?;
    Ok(load.row(load.samples.count, time).with("server_peak_bytes", peak))
}

/// Writes the load to the node at `link`, and says how long it took until the last acknowledgement.
pub fn fill(load: &Load, link: &str) -> Outcome<Duration> {
    on_one_thread(publish(load.clone(), link.to_owned()))
}

async fn publish(load: Load, link: String) -> Outcome<Duration> {
    let Load { samples, in_flight, batch: batch_len, keep_last } = load;
    let node = Participant::builder().peer(&link).start().await?;
    let mut writer = node.writer(TOPIC)?.with_replicas(1, PATIENCE);
    if patiently("the link", node.caught_up(TOPIC)).await? != CatchUp::Complete {
        return Err(format!("cannot link to {link}").into());
    }
    if node.topic(TOPIC).is_ok() {
        return Err(format!("the node at {link} already has a topic {TOPIC:?}").into());
    }
    let definition = keep_last.into_iter().fold(Default::default(), TopicDefinition::keep_last);
    node.define_topic(TOPIC, definition).await?;
    let schema = Schema::builder().field("key", Type::UInt32).field("data", Type::Bytes);
    let schema = schema.key(["key"]).build()?;
    writer.register_schema(schema.clone()).await?;

    let mut record = Record::new().with("key", 0).with("data", Value::Bytes(vec![0; samples.size]));
    let mut waiting = VecDeque::<Pending>::new();
    let (mut acknowledged, mut sent) = (0, 0);
    let start = Instant::now();
    for first in (0..samples.count).step_by(batch_len) {
        let end = samples.count.min(first + batch_len);
        while end - acknowledged > in_flight
            && let Some(oldest) = waiting.pop_front()
        {
            acknowledged += oldest.await?.count as usize;
        }
        let mut batch = writer.batch(&schema);
        for index in first..end {
            for (_, value) in record.iter_mut() {
                match value {
                    Value::Bytes(data) => data.copy_from_slice(samples.payload(index)),
                    key => *key = samples.key(index).into(),
                }
            }
            batch.push(&record)?;
        }
        waiting.push_back(writer.submit(batch)?);
        // The link shares this thread: let it send a part of the window while the rest is encoded.
        if (end - sent) * 4 >= in_flight {
            sent = end;
            tokio::task::yield_now().await;
        }
    }
    for pending in waiting {
        pending.await?;
    }
    let time = start.elapsed();
    node.close().await?;
    Ok(time)
}
