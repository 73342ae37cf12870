//! An urgent topic's delay on a 10 Mbit/s link that a catch-up fills, and the same at equal priority.

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant, UNIX_EPOCH};

use waystation::{Participant, Record, Select};

use super::ends::{self, SLOW_LINK, Taker};
use super::lab::Lab;
use super::{Outcome, PATIENCE, echo, latency};

const URGENT: &str = "urgent";
const URGENT_SIZE: usize = 128;
const PERIOD: Duration = Duration::from_millis(10);
const BULK: &str = "bulk";
const BULK_SIZE: usize = 1024;
const BULK_BATCH: usize = 250;
/// How much longer than the urgent samples the catch-up lasts, for those that queue behind it.
const SPARE: Duration = Duration::from_secs(6);

/// A line that is slow by itself, so that the nodes are not told of a cap. `benches/slow-line`
/// makes one.
#[derive(clap::Args)]
pub struct Line {
    /// The network namespace at its far end
    #[arg(long, hide = true, requires = "far_host")]
    pub far_netns: Option<PathBuf>,
    /// The address there
    #[arg(long, hide = true, requires = "far_netns")]
    far_host: Option<IpAddr>,
}

#[derive(clap::Args)]
pub struct Source {
    /// That of the urgent topic
    priority: i32,
    /// The urgent samples that the backlog must outlast
    events: u32,
    /// Listen here, with no cap
    host: Option<IpAddr>,
}

/// The far end: it has a backlog, and writes an urgent sample in each period.
pub fn serve(Source { priority, events, host }: Source) -> Outcome<()> {
    echo::end_with_parent();
    let builder = match host {
        Some(host) => Participant::builder().listen(SocketAddr::new(host, 0)).insecure(true),
        None => Participant::builder().listen("127.0.0.1:0").link_bandwidth(SLOW_LINK),
    };
    let node = builder.start_blocking()?;
    let (bulk, schema, payloads) = (node.writer(BULK)?, ends::schema()?, ends::payloads(BULK_SIZE));
    let backlog = (PERIOD * events + SPARE).as_secs_f64() * SLOW_LINK as f64 / BULK_SIZE as f64;
    for first in (0..backlog as usize).step_by(BULK_BATCH) {
        let mut batch = bulk.batch(&schema);
        for index in first..first + BULK_BATCH {
            batch.push(&ends::sample(&payloads, index))?;
        }
        node.block_on(bulk.submit(batch)?)?;
    }
    ends::define_volatile(&node, URGENT, |qos| qos.transport_priority = priority)?;
    let (urgent, payloads) = (ends::writer(&node, URGENT, |_| ())?, ends::payloads(URGENT_SIZE));
    ends::announce(&node)?;
    ends::await_reader(&urgent)?;
    for index in 0.. {
        thread::sleep(PERIOD);
        urgent.write(&ends::sample(&payloads, index))?;
    }
    Ok(())
}

pub fn measure(lab: &Lab, line: &Line, events: usize) -> Outcome<Vec<Record>> {
    [1, 0].into_iter().map(|priority| measure_at(lab, line, events, priority)).collect()
}

fn measure_at(lab: &Lab, line: &Line, events: usize, priority: i32) -> Outcome<Record> {
    let far = lab.start_in(line.far_netns.as_deref(), |command| {
        command.args(["bench", "backlog", &priority.to_string(), &events.to_string()]);
        command.args(line.far_host.map(|host| host.to_string()));
    })?;
    let builder = Participant::builder().insecure(line.far_host.is_some());
    let node = builder.peer(far.address("link")?).start_blocking()?;
    let (urgent, payloads) = (Taker::open(&node, &[URGENT], false)?, ends::payloads(URGENT_SIZE));
    // The first shows that the far end has begun.
    let mut count = urgent.take(PATIENCE)?.len();
    let link = || -> Outcome<_> { Ok(node.peers()?.pop().ok_or("there is no link")?) };

    let (start, began, bytes_before) = (Instant::now(), unix_nanos()?, link()?.bytes_in);
    let bulk = node.block_on(node.data_reader(BULK).wait(Duration::ZERO).open())?;
    let mut delays = Vec::new();
    while delays.len() < events {
        // Both processes read one clock.
        let (taken, now) = (urgent.take(PATIENCE)?, unix_nanos()?);
        for (_, record, written) in taken {
            if !ends::is_sample(&record, &payloads, count) {
                return Err("an urgent sample was lost or changed".into());
            }
            count += 1;
            if written.unix_nanos() >= began && delays.len() < events {
                let nanos = u64::try_from(now - written.unix_nanos());
                delays.push(Duration::from_nanos(nanos.map_err(|_| "the clock was set back")?));
            }
        }
    }
    let (time, end, fetched) = (start.elapsed(), link()?, bulk.take(&Select::all())?);
    if end.lag == 0 && !fetched.is_empty() {
        return Err("the catch-up ended first, so the link was not full".into());
    }
    let payloads = ends::payloads(BULK_SIZE);
    let mut records = fetched.iter().filter_map(|sample| sample.data.as_ref()).enumerate();
    if !records.all(|(index, record)| ends::is_sample(record, &payloads, index)) {
        return Err("the catch-up arrived changed, or out of order".into());
    }
    let label = Record::new().with("priority", priority).with("events", delays.len() as u64);
    let row: Record = label.into_iter().chain(latency::summary(&delays)).collect();
    Ok(row
        .with(
            "catch_up_mbit_s",
            ends::megabits_per_second((fetched.len() * BULK_SIZE) as u64, time),
        )
        .with("link_mbit_s", ends::megabits_per_second(end.bytes_in - bytes_before, time)))
}

fn unix_nanos() -> Outcome<i128> {
    Ok(UNIX_EPOCH.elapsed()?.as_nanos().try_into()?)
}
