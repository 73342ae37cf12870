//! Reading a topic back with the library: timed as an experiment, or as the check of another.

use std::time::Instant;

use waystation::{Event, Participant, ParticipantBuilder, Reader, Record, Value};

use super::lab::Lab;
use super::samples::Tally;
use super::write::{self, Load};
use super::{Outcome, TOPIC, on_one_thread, patiently};

/// From the dial to the last decoded sample.
pub fn measure(lab: &Lab, load: &Load) -> Outcome<Record> {
    let data = lab.directory()?;
    let server = lab.serve(&data, None)?;
    let link = server.address("link")?;
    write::fill(load, &link)?;
    let count = load.kept();
    // A participant in memory holds all that it fetches.
    let room = (512 << 20) + load.samples.count as u64 * (load.samples.size as u64 + 256);
    let (tally, time) = on_one_thread(async move {
        let node = Participant::builder().max_memory_bytes(room).start().await?;
        let mut reader = node.reader(TOPIC).open().await?;
        let start = Instant::now();
        node.add_peer(link)?;
        let tally = read(&mut reader, count).await?;
        Ok((tally, start.elapsed()))
    })?;
    load.samples.check(count, &tally)?;
    Ok(load.row(count, time))
}

/// Fails unless this participant has, or gets, exactly what the load leaves in the topic.
pub fn check(load: &Load, participant: ParticipantBuilder) -> Outcome<()> {
    let tally = on_one_thread(async move {
        let node = participant.start().await?;
        let tally = read(&mut node.reader(TOPIC).once().open().await?, usize::MAX).await?;
        node.close().await?;
        Ok(tally)
    })?;
    Ok(load.samples.check(load.kept(), &tally)?)
}

async fn read(reader: &mut Reader, most: usize) -> Outcome<Tally> {
    let mut tally = Tally::default();
    while tally.count < most {
        let event = match reader.read_ready()? {
            None => patiently("a sample", reader.read()).await?,
            ready => ready,
        };
        let data = match event {
            Some(Event::Sample(sample)) => sample.data,
            Some(other) => return Err(format!("in place of a sample came {other:?}").into()),
            None => break,
        };
        match (data.get("key"), data.get("data")) {
            (Some(&Value::Int(key)), Some(Value::Bytes(payload))) => tally.add(key as u64, payload),
            _ => return Err(format!("a sample arrived as {data}").into()),
        }
    }
    Ok(tally)
}
