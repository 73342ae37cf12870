//! Round trips between data writers and data readers in two processes, one policy at a time.

use std::thread;
use std::time::{Duration, Instant};

use clap::ValueEnum;
use waystation::{DataWriter, Participant, Record, Reliability};

use super::ends::{self, SLOW_LINK, Taker};
use super::lab::{Lab, Process};
use super::stream::{self, Stream};
use super::{Outcome, PATIENCE, echo, latency};

const PINGS: [&str; 2] = ["ping/1", "ping/2"];
const PONGS: [&str; 2] = ["pong/1", "pong/2"];
const WARM_UP_ROUNDS: usize = 10;
/// The samples that each of two topics writes at once, so that they wait for the link.
const BURST: usize = 16;
/// The size of those, and of the background load's.
const PAPER_SIZE: usize = 1024;
/// The samples of a throughput run, for each trip.
const STREAM_PER_TRIP: usize = 20;

/// Each differs from the first in what it names.
#[derive(Clone, Copy, PartialEq, ValueEnum)]
pub enum Case {
    /// With a wait-set, no budget and no load.
    Reliable,
    BestEffort,
    Polling,
    #[value(name = "budget-100us")]
    Budget,
    /// Between two other participants.
    LoadElsewhere,
    LoadOnLink,
    /// Two topics on a slow link.
    EqualPriorities,
    TwoPriorities,
}

impl Case {
    fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    /// One for each pair of topics.
    fn priorities(self) -> &'static [i32] {
        match self {
            Self::EqualPriorities => &[1, 1],
            Self::TwoPriorities => &[1, 5],
            _ => &[0],
        }
    }

    fn is_contended(self) -> bool {
        self.priorities().len() > 1
    }

    fn budget(self) -> Duration {
        Duration::from_micros(if self == Self::Budget { 100 } else { 0 })
    }

    /// One end, which reads some topics and writes the others.
    fn open(self, node: &Participant, from: [&str; 2], to: [&str; 2]) -> Outcome<End> {
        let lanes = self.priorities().len();
        let taker = Taker::open(node, &from[..lanes], self == Self::Polling)?;
        let writers = to[..lanes].iter().map(|topic| ends::writer(node, topic, |_| ()));
        Ok((taker, writers.collect::<Outcome<_>>()?))
    }
}

type End = (Taker, Vec<DataWriter>);

/// The far end. It defines the topics, so both ends have their QoS from there.
pub fn serve(case: Case, stream_size: usize) -> Outcome<()> {
    echo::end_with_parent();
    let mut builder = Participant::builder().listen("127.0.0.1:0");
    if case.is_contended() {
        builder = builder.link_bandwidth(SLOW_LINK);
    }
    let node = builder.start_blocking()?;
    for (lane, &priority) in case.priorities().iter().enumerate() {
        for topic in [PINGS[lane], PONGS[lane]] {
            ends::define_volatile(&node, topic, |qos| {
                (qos.transport_priority, qos.latency_budget) = (priority, case.budget());
                if case == Case::BestEffort {
                    qos.reliability = Reliability::BestEffort;
                }
            })?;
        }
    }
    stream::start_sink(&node, stream_size, case.budget())?;
    let (pings, pongs) = case.open(&node, PINGS, PONGS)?;
    ends::announce(&node)?;
    loop {
        for (lane, ping, _) in pings.take(Duration::MAX)? {
            pongs[lane].write(&ping)?;
        }
    }
}

/// Starts a far end, and a participant that dials it.
fn link(lab: &Lab, case: Case, stream_size: usize) -> Outcome<(Participant, Process<'_>)> {
    let arguments = ["bench", "qos-echo", &case.name(), &stream_size.to_string()];
    let far = lab.start(|command| _ = command.args(arguments))?;
    Ok((Participant::builder().peer(far.address("link")?).start_blocking()?, far))
}

pub fn measure(lab: &Lab, size: Option<usize>, trips: usize) -> Outcome<Vec<Record>> {
    let mut rows = Vec::new();
    for &case in Case::value_variants() {
        let measured = measure_case(lab, case, size.unwrap_or(PAPER_SIZE), trips);
        rows.extend(measured.map_err(|cause| format!("{}: {cause}", case.name()))?);
    }
    Ok(rows)
}

fn measure_case(lab: &Lab, case: Case, size: usize, trips: usize) -> Outcome<Vec<Record>> {
    let (size, rounds, burst) = match case.is_contended() {
        true => (PAPER_SIZE, trips.div_ceil(5 * BURST), BURST),
        false => (size, trips, 1),
    };
    let streams = matches!(case, Case::Reliable | Case::Budget);
    let (node, _far) = link(lab, case, if streams { size } else { PAPER_SIZE })?;
    let end = case.open(&node, PONGS, PINGS)?;
    end.1.iter().try_for_each(ends::await_reader)?;
    let ping = || ping(&end, size, rounds, burst);
    let (times, load) = match case {
        Case::LoadOnLink => under_load(&node, ping)?,
        Case::LoadElsewhere => under_load(&link(lab, Case::Reliable, PAPER_SIZE)?.0, ping)?,
        _ => (ping()?, None),
    };
    let flood = || Stream::open(&node, size)?.flood(trips * STREAM_PER_TRIP);
    let rate = streams.then(flood).transpose()?;
    let row = |(lane, times): (usize, &Vec<Duration>)| {
        let label = Record::new()
            .with("case", case.name())
            .with("topic", lane as u64 + 1)
            .with("priority", case.priorities()[lane])
            .with("size", size as u64)
            .with("trips", times.len() as u64);
        let row: Record = label.into_iter().chain(latency::summary(times)).collect();
        row.with("per_second", rate).with("load_mbit_s", load)
    };
    Ok(times.iter().enumerate().map(row).collect())
}

/// Does the work while `node` streams to its peer, and also gives that stream's Mbit/s.
fn under_load<T: Send>(
    node: &Participant,
    work: impl FnOnce() -> Outcome<T> + Send,
) -> Outcome<(T, Option<f64>)> {
    let stream = Stream::open(node, PAPER_SIZE)?;
    thread::scope(|scope| {
        let worker = scope.spawn(work);
        let load = stream.load(|| worker.is_finished())?;
        Ok((worker.join().map_err(|_| "the round trips failed")??, Some(load)))
    })
}

/// Each topic's trips. A round writes a burst to each topic, and waits for all of it.
fn ping(
    (pongs, pings): &End,
    size: usize,
    rounds: usize,
    burst: usize,
) -> Outcome<Vec<Vec<Duration>>> {
    let (payloads, lanes) = (ends::payloads(size), pings.len());
    let warm_up = if burst == 1 { WARM_UP_ROUNDS * 20 } else { WARM_UP_ROUNDS };
    let (mut starts, mut times) = (vec![Vec::new(); lanes], vec![Vec::new(); lanes]);
    for round in 0..warm_up + rounds {
        let end = (round + 1) * burst;
        // The topics take turns to be first.
        for lane in (round..round + lanes).map(|turn| turn % lanes) {
            for index in end - burst..end {
                let ping = ends::sample(&payloads, index);
                starts[lane].push(Instant::now());
                pings[lane].write(&ping)?;
            }
        }
        while times.iter().any(|times| times.len() < end) {
            let (taken, now) = (pongs.take(PATIENCE)?, Instant::now());
            for (lane, pong, _) in taken {
                let index = times[lane].len();
                let is_due = |_: &_| ends::is_sample(&pong, &payloads, index);
                let start = starts[lane].get(index).filter(is_due);
                times[lane].push(now - *start.ok_or("a pong differs from its ping")?);
            }
        }
    }
    Ok(times.iter_mut().map(|times| times.split_off(warm_up * burst)).collect())
}
