//! Samples that go one way, as fast as they can or as a steady load. The far end checks each, and
//! says how many it has had when it is asked.

use std::thread;
use std::time::{Duration, Instant};

use waystation::{DataWriter, Participant, Record, Value};

use super::ends::{self, Taker};
use super::samples::Samples;
use super::{Outcome, PATIENCE};

const STREAM: &str = "stream";
const COUNT: &str = "count";
/// What may await its acknowledgement: well within what a volatile topic holds.
const WINDOW_BYTES: usize = 4 << 20;
const WINDOW_SAMPLES: usize = 4096;
/// 100 Mbit/s.
const LOAD_BYTES_PER_SECOND: f64 = 12.5e6;
const LOAD_STEP: Duration = Duration::from_millis(1);

/// A sample with no payload asks for the count, and gives it.
fn tally(count: usize) -> Record {
    Record::new().with("index", count as u64).with("data", Value::Bytes(Vec::new()))
}

pub fn start_sink(node: &Participant, size: usize, budget: Duration) -> Outcome<()> {
    ends::define_volatile(node, STREAM, |qos| qos.latency_budget = budget)?;
    ends::define_volatile(node, COUNT, |_| ())?;
    let (taker, answers) =
        (Taker::open(node, &[STREAM], false)?, ends::writer(node, COUNT, |_| ())?);
    thread::spawn(move || -> Outcome<()> {
        let (payloads, question, mut count) = (ends::payloads(size), tally(0), 0);
        loop {
            for (_, record, _) in taker.take(Duration::MAX)? {
                if ends::is_sample(&record, &payloads, count) {
                    count += 1;
                } else if record == question {
                    answers.write(&tally(count))?;
                }
            }
        }
    });
    Ok(())
}

pub struct Stream {
    writer: DataWriter,
    answers: Taker,
    payloads: Samples,
}

impl Stream {
    pub fn open(node: &Participant, size: usize) -> Outcome<Self> {
        let answers = Taker::open(node, &[COUNT], false)?;
        let writer = ends::writer(node, STREAM, move |qos| {
            qos.resource_limits.max_samples = Some(WINDOW_SAMPLES.min(WINDOW_BYTES / size) as u64);
            qos.max_blocking_time = PATIENCE;
        })?;
        ends::await_reader(&writer)?;
        Ok(Self { writer, answers, payloads: ends::payloads(size) })
    }

    /// Gives the samples a second, until the far end has taken the last.
    pub fn flood(self, count: usize) -> Outcome<u64> {
        let start = Instant::now();
        (0..count).try_for_each(|index| self.write(index))?;
        self.confirm(count)?;
        Ok((count as f64 / start.elapsed().as_secs_f64()).round() as u64)
    }

    /// Gives the Mbit/s of payload that it reached.
    pub fn load(self, is_over: impl Fn() -> bool) -> Outcome<f64> {
        let (start, size, mut count) = (Instant::now(), self.payloads.size, 0);
        while !is_over() {
            if (count * size) as f64 > start.elapsed().as_secs_f64() * LOAD_BYTES_PER_SECOND {
                thread::sleep(LOAD_STEP);
            } else {
                self.write(count)?;
                count += 1;
            }
        }
        let rate = ends::megabits_per_second((count * size) as u64, start.elapsed());
        self.confirm(count).map(|()| rate)
    }

    fn write(&self, index: usize) -> Outcome<()> {
        Ok(self.writer.write(&ends::sample(&self.payloads, index))?)
    }

    fn confirm(&self, count: usize) -> Outcome<()> {
        self.writer.write(&tally(0))?;
        match &self.answers.take(PATIENCE)?[..] {
            [(_, answer, _)] if *answer == tally(count) => Ok(()),
            _ => Err("the stream arrived changed, incomplete or out of order".into()),
        }
    }
}
