//! One sample through a hub: from its write until the reader on every link has it.

use std::time::{Duration, Instant};

use waystation::{CatchUp, Event, Participant, Reader, Record, Value};

use super::lab::Lab;
use super::samples::Samples;
use super::{Outcome, TOPIC, on_one_thread, patiently, rounded};

/// The first of these also carries the topic and its schema.
const ROUNDS: usize = 5;

pub fn measure(lab: &Lab, links: usize, size: usize) -> Outcome<Record> {
    let data = lab.directory()?;
    let hub = lab.serve(&data, None)?;
    let address = hub.address("link")?;
    let (joined, mut times) = on_one_thread(async move {
        let publisher = Participant::builder().peer(&address).start().await?;
        let writer = publisher.writer(TOPIC)?;
        let start = Instant::now();
        let mut readers = Vec::new();
        for _ in 0..links {
            readers.push(patiently("a link", join(&address)).await?);
        }
        let joined = start.elapsed();
        let (samples, mut times) = (Samples::new(ROUNDS, size, 1), Vec::new());
        for round in 0..ROUNDS {
            let record = Record::new().with("data", Value::Bytes(samples.payload(round).to_vec()));
            let start = Instant::now();
            writer.write(&record).await?;
            patiently("the sample", receive(&mut readers, &record)).await?;
            times.push(start.elapsed());
        }
        Ok((joined, times))
    })?;
    let milliseconds = |time: Duration| rounded(time.as_secs_f64() * 1e3, 2);
    let first = times[0];
    times.sort();
    Ok(Record::new()
        .with("links", links as u64)
        .with("size", size as u64)
        .with("join_ms", milliseconds(joined))
        .with("first_ms", milliseconds(first))
        .with("median_ms", milliseconds(times[ROUNDS / 2]))
        .with("server_peak_bytes", hub.peak_bytes().map_or(Value::Null, Value::from)))
}

async fn join(hub: &str) -> Outcome<Reader> {
    let node = Participant::builder().peer(hub).start().await?;
    let reader = node.reader(TOPIC).open().await?;
    if node.caught_up(TOPIC).await? != CatchUp::Complete {
        let cause = node.peers()?.into_iter().find_map(|peer| peer.error).unwrap_or_default();
        return Err(format!("cannot link to the hub: {cause}").into());
    }
    Ok(reader)
}

async fn receive(readers: &mut [Reader], sent: &Record) -> Outcome<()> {
    for reader in readers {
        if reader.read().await?.and_then(Event::into_sample).is_none_or(|got| got.data != *sent) {
            return Err("a reader got something other than the sample".into());
        }
    }
    Ok(())
}
