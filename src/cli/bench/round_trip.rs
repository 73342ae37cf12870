//! Round trips to another process: over a raw socket, as opaque bytes, as typed fields, and as
//! opaque bytes to readers that never poll.

use std::io::{Read, Write};
use std::net::TcpStream;
use std::ops::Range;
use std::time::{Duration, Instant};

use waystation::{Event, Participant, Reader, Record, Schema, Timestamp, Type, Value, Writer};

use super::lab::Lab;
use super::samples::Samples;
use super::{Outcome, PATIENCE, echo, latency, on_one_thread, patiently, rounded};

/// The second and third use the same pair of topics, so that only their schemas differ.
const KINDS: [&str; 4] = ["raw-tcp", "opaque", "typed", "no-poll"];
/// The kinds take turns of this many trips, so that all meet the same noise.
const TURN: usize = 100;
const WARM_UP: usize = 2 * TURN;

/// A field's name, its type, its bytes, and its value in the nth trip.
type Typed = (&'static str, Type, usize, fn(usize) -> Value);

/// A typed sample has as many of these as fit its size, and bytes for the rest.
const TYPED: [Typed; 6] = [
    ("id", Type::Int32, 4, |trip| Value::Int(trip as i64)),
    ("level", Type::Int16, 2, |trip| Value::Int((trip as i16).into())),
    ("valid", Type::Bool, 1, |trip| Value::Bool(trip % 2 == 0)),
    ("ratio", Type::Float64, 8, |trip| Value::Float64(trip as f64 / 7.0)),
    ("time", Type::Timestamp, 8, |trip| Timestamp::from_unix_nanos(trip as i64).into()),
    ("station", Type::String, 8, |trip| format!("{:08}", trip % 100_000_000).into()),
];

pub fn measure(lab: &Lab, size: Option<usize>, trips: usize) -> Outcome<Vec<Record>> {
    let sizes: Vec<usize> = match size {
        Some(size) => vec![size],
        None => (3..=14).map(|power| 1 << power).collect(),
    };
    let far = lab.start(|command| _ = command.args(["bench", "echo"]))?;
    let (link, raw) = (far.address("link")?, far.address("raw")?);
    on_one_thread(async move {
        let node = Participant::builder().start().await?;
        let mut lanes = Vec::new();
        for name in echo::LANES {
            lanes.push(echo::open(&node, name, "pong", "ping").await?);
        }
        node.add_peer(link)?;
        for (reader, _) in &lanes {
            patiently("the link", node.caught_up(reader.topic().as_str())).await?;
        }
        let mut rows = Vec::new();
        for size in sizes {
            let samples = Samples::new(WARM_UP + trips, size, 1);
            let mut socket = connect(&raw, size)?;
            let (mut times, mut busy) = ([const { Vec::new() }; 4], [Some(0); 4]);
            for first in (0..samples.count).step_by(TURN) {
                let turn = first..samples.count.min(first + TURN);
                let mut before = busy_nanos();
                let mut note = |kind: usize, trips: Vec<Duration>| {
                    times[kind].extend(trips);
                    let now = busy_nanos();
                    busy[kind] = busy[kind].and_then(|sum| Some(sum + now?.checked_sub(before?)?));
                    before = now;
                };
                note(0, ping_socket(&mut socket, &samples, turn.clone())?);
                // Whichever follows the socket finds colder caches.
                let mut kinds = [(1, 0, &[][..]), (2, 0, &TYPED[..]), (3, 1, &[][..])];
                kinds[..2].rotate_left(first / TURN % 2);
                for (kind, lane, fields) in kinds {
                    let trips = ping(&mut lanes[lane], fields, &samples, turn.clone());
                    note(kind, patiently("a pong", trips).await?);
                }
            }
            for ((kind, times), busy) in KINDS.into_iter().zip(&times).zip(busy) {
                let cpu = busy.map(|nanos| rounded(nanos as f64 / 1e3 / times.len() as f64, 2));
                let times = &times[WARM_UP..];
                let label = Record::new().with("size", size as u64).with("kind", kind);
                let label = label.with("trips", times.len() as u64);
                let row: Record = label.into_iter().chain(latency::summary(times)).collect();
                rows.push(row.with("cpu_us", cpu));
            }
        }
        Ok(rows)
    })
}

/// The processor time that this thread has had, where the system tells.
fn busy_nanos() -> Option<u64> {
    // The count is brought up to date when the thread meets the scheduler.
    std::thread::yield_now();
    let counts = std::fs::read_to_string("/proc/thread-self/schedstat").ok()?;
    counts.split_whitespace().next()?.parse().ok()
}

pub fn connect(address: &str, size: usize) -> Outcome<TcpStream> {
    let mut socket = TcpStream::connect(address)?;
    socket.set_nodelay(true)?;
    socket.set_read_timeout(Some(PATIENCE))?;
    socket.write_all(&u32::try_from(size)?.to_le_bytes())?;
    Ok(socket)
}

pub fn ping_socket(
    socket: &mut TcpStream,
    samples: &Samples,
    turn: Range<usize>,
) -> Outcome<Vec<Duration>> {
    let (mut pong, mut times) = (vec![0; samples.size], Vec::with_capacity(turn.len()));
    for trip in turn {
        let ping = samples.payload(trip).to_vec();
        let start = Instant::now();
        socket.write_all(&ping)?;
        socket.read_exact(&mut pong)?;
        times.push(start.elapsed());
        if pong != ping {
            return Err("the raw socket sent back other bytes".into());
        }
    }
    Ok(times)
}

/// Those of the fields that fit in `size`, and their bytes.
fn fitting(mut fields: &[Typed], size: usize) -> (&[Typed], usize) {
    let bytes = |fields: &[Typed]| fields.iter().map(|(_, _, bytes, _)| bytes).sum();
    while bytes(fields) > size {
        fields = &fields[..fields.len() - 1];
    }
    (fields, bytes(fields))
}

async fn ping(
    (reader, writer): &mut (Reader, Writer),
    fields: &[Typed],
    samples: &Samples,
    turn: Range<usize>,
) -> Outcome<Vec<Duration>> {
    let (fields, taken) = fitting(fields, samples.size);
    let mut schema = Schema::builder();
    for (name, ty, ..) in fields {
        schema = schema.field(*name, ty.clone());
    }
    writer.register_schema(schema.field("data", Type::Bytes).build()?).await?;
    let mut times = Vec::with_capacity(turn.len());
    for trip in turn {
        let mut ping: Record =
            fields.iter().map(|(name, .., value)| (*name, value(trip))).collect();
        ping.push("data", Value::Bytes(samples.payload(trip)[taken..].to_vec()));
        let start = Instant::now();
        writer.write(&ping).await?;
        let pong = reader.read().await?;
        times.push(start.elapsed());
        if pong.and_then(Event::into_sample).is_none_or(|pong| pong.data != ping) {
            return Err("a pong differs from its ping".into());
        }
    }
    Ok(times)
}
