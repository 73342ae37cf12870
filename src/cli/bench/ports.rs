//! Round trips between partitions, through data writers and data readers on ports, beside raw TCP.

use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, thread};

use waystation::WaitSet;
use waystation::{Condition, DataReader, DataWriter, Participant, Ports, Record, Select, Value};

use super::lab::Lab;
use super::samples::Samples;
use super::{Outcome, PATIENCE, echo, latency, output, round_trip, rounded};

/// The kinds take turns of this many trips, so that all meet the same noise.
const TURN: usize = 1000;
/// Each turn starts with these, which wake the far end and are not counted.
const WARM_UP: usize = 20;
/// A poller lets others run after this many empty takes, in case both ends have one core.
const SPINS: u32 = 200;

/// A pair of channels.
#[derive(Clone, Copy)]
struct Lane {
    kind: &'static str,
    depth: u32,
    polls: bool,
    /// The partition that sends back what it gets.
    echo: &'static str,
}

const LANES: [Lane; 4] = [
    Lane { kind: "one-partition", depth: 8, polls: true, echo: "near" },
    Lane { kind: "queuing", depth: 8, polls: true, echo: "far" },
    Lane { kind: "sampling", depth: 1, polls: true, echo: "far" },
    Lane { kind: "blocking", depth: 8, polls: false, echo: "far" },
];

fn configuration(size: usize) -> String {
    let mut text = format!(
        "version = 1\nname = 'bench'\ndirectory = 'ports'
         partition = [{{name = 'near', blocking = true}}, {{name = 'far', blocking = true}}]
         [[topic]]\nname = 'trip'
         schema.fields = [{{name = 'more', type = 'bool'}}, {{name = 'data', type = 'bytes<{size}>'}}]\n"
    );
    let ways = |lane: Lane| [(lane, "ping", "near", lane.echo), (lane, "pong", lane.echo, "near")];
    for (id, (Lane { kind, depth, .. }, way, from, to)) in
        LANES.into_iter().flat_map(ways).enumerate()
    {
        let refresh = if depth == 1 { ", refresh_period = '1s'" } else { "" };
        text += &format!(
            "[[channel]]\nid = {id}\ntopic = 'trip'\nhistory_depth = {depth}
             source = {{partition = '{from}', port = '{kind}.{way}.out'}}
             destinations = [{{partition = '{to}', port = '{kind}.{way}.in'{refresh}}}]\n"
        );
    }
    text
}

struct End {
    reader: DataReader,
    writer: DataWriter,
    has_data: Condition,
    polls: bool,
}

impl End {
    fn open(
        node: &Participant,
        Lane { kind, polls, .. }: Lane,
        from: &str,
        to: &str,
    ) -> Outcome<Self> {
        let reader =
            node.block_on(node.data_reader("trip").ports([format!("{kind}.{from}.in")]).open())?;
        let writer =
            node.block_on(node.data_writer("trip").ports([format!("{kind}.{to}.out")]).open())?;
        Ok(Self { has_data: reader.read_condition(Select::all()), reader, writer, polls })
    }

    fn receive(&self) -> Outcome<Record> {
        let (all, began) = (Select::all(), Instant::now());
        while began.elapsed() < PATIENCE && (self.polls || self.has_data.wait(PATIENCE)) {
            for _ in 0..SPINS {
                if let Some(data) = self.reader.take(&all)?.pop().and_then(|sample| sample.data) {
                    return Ok(data);
                }
            }
            thread::yield_now();
        }
        Err("gave up waiting for a sample".into())
    }

    /// Decodes a sample and encodes it again. False if it was the last of its turn.
    fn echo(&self) -> Outcome<bool> {
        let ping = self.receive()?;
        self.writer.write(&ping)?;
        Ok(ping.get("more") == Some(&Value::Bool(true)))
    }

    /// `echo` is the other end, if that is in this process.
    fn ping(&self, echo: Option<&Self>, samples: &Samples, trips: usize) -> Outcome<Vec<Duration>> {
        let trip = |trip| {
            let data = Value::Bytes(samples.payload(trip).to_vec());
            let ping = Record::new().with("more", trip + 1 < trips).with("data", data);
            let start = Instant::now();
            self.writer.write(&ping)?;
            echo.map(Self::echo).transpose()?;
            let (pong, time) = (self.receive()?, start.elapsed());
            (pong == ping).then_some(time).ok_or_else(|| "a pong differs from its ping".into())
        };
        (0..trips).map(trip).collect()
    }
}

fn start(file: &Path, partition: &str) -> Outcome<Participant> {
    Ok(Participant::builder().ports(Ports::read(file, partition)?).start_blocking()?)
}

/// The far end. It sleeps between turns, so that it takes no core from the other kinds.
pub fn serve(file: &Path) -> Outcome<()> {
    echo::end_with_parent();
    let (node, mut ends, mut turns) = (start(file, "far")?, Vec::new(), WaitSet::new());
    for lane in LANES.into_iter().filter(|lane| lane.echo == "far") {
        let end = End::open(&node, lane, "ping", "pong")?;
        turns.attach(end.has_data.clone());
        ends.push(end);
    }
    output::print("ready partition=far").map_err(|_| "nobody reads its output")?;
    loop {
        for lane in turns.wait(Duration::MAX) {
            while ends[lane].echo()? {}
        }
    }
}

pub fn measure(lab: &Lab, size: Option<usize>, trips: usize) -> Outcome<Vec<Record>> {
    let sizes = size.map_or(vec![100, 4096], |size| vec![size]);
    let rows = sizes.into_iter().map(|size| measure_size(lab, size, trips));
    Ok(rows.collect::<Outcome<Vec<_>>>()?.concat())
}

fn measure_size(lab: &Lab, size: usize, trips: usize) -> Outcome<Vec<Record>> {
    let home = lab.directory_in("/dev/shm".as_ref())?;
    let file = home.path.join("system.toml");
    fs::write(&file, configuration(size))?;
    let node = start(&file, "near")?;
    let far = lab.start(|command| _ = command.args(["bench", "ports-echo"]).arg(&file))?;
    far.address("partition")?;
    let raw = lab.start(|command| _ = command.args(["bench", "echo"]))?;
    let mut socket = round_trip::connect(&raw.address("raw")?, size)?;
    let mut lanes = Vec::new();
    for lane in LANES {
        let echo = (lane.echo == "near").then(|| End::open(&node, lane, "ping", "pong"));
        lanes.push((End::open(&node, lane, "pong", "ping")?, echo.transpose()?, Vec::new()));
    }
    let (samples, mut raw_times) = (Samples::new(WARM_UP + TURN, size, 1), Vec::new());
    for first in (0..trips).step_by(TURN) {
        let count = WARM_UP + TURN.min(trips - first);
        raw_times.extend(&round_trip::ping_socket(&mut socket, &samples, 0..count)?[WARM_UP..]);
        for (end, echo, times) in &mut lanes {
            times.extend(&end.ping(echo.as_ref(), &samples, count)?[WARM_UP..]);
        }
    }
    let kinds = LANES.iter().zip(lanes).map(|(lane, (.., times))| (lane.kind, times));
    let rows = [("raw-tcp", raw_times)].into_iter().chain(kinds).map(
        |(kind, times): (_, Vec<Duration>)| {
            let least = times.iter().min().map(|time| rounded(time.as_secs_f64() * 1e6, 2));
            let label = Record::new().with("size", size as u64).with("kind", kind);
            let label = label.with("trips", times.len() as u64).with("min_us", least);
            label.into_iter().chain(latency::summary(&times)).collect()
        },
    );
    Ok(rows.collect())
}
