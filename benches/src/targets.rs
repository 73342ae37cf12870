//! The rows of the report: which figures are compared, and what they should reach.

use crate::figures::Unit::{
    Bytes, Mebibytes, Megabits, Microseconds, Milliseconds, PerSecond, Percent, Times,
};
use crate::figures::{Figures, Unit};
use crate::work::SIZES;
use Bound::{AtLeast, AtMost};

const MIB: f64 = (1 << 20) as f64;

#[derive(Clone, Copy)]
pub enum Bound {
    AtLeast(f64),
    AtMost(f64),
}

impl Bound {
    pub fn is_met(self, value: f64) -> bool {
        match self {
            AtLeast(least) => value >= least,
            AtMost(most) => value <= most,
        }
    }
}

pub struct Row {
    pub work: String,
    pub unit: Unit,
    pub ours: Option<f64>,
    /// What it is compared with, and that figure.
    pub beside: Option<(&'static str, Option<f64>)>,
    /// On the ratio if there is a comparison, and otherwise on the figure.
    pub must: Option<Bound>,
    pub aim: Option<Bound>,
}

impl Row {
    fn beside(self, name: &'static str, figure: Option<f64>) -> Self {
        Self { beside: Some((name, figure)), ..self }
    }

    fn must(self, bound: Bound) -> Self {
        Self { must: Some(bound), ..self }
    }

    fn aim(self, bound: Bound) -> Self {
        Self { aim: Some(bound), ..self }
    }

    /// What the bounds apply to, and its unit.
    pub fn judged(&self) -> (Option<f64>, Unit) {
        match self.beside {
            Some((_, theirs)) => (self.ours.zip(theirs).map(|(ours, theirs)| ours / theirs), Times),
            None => (self.ours, self.unit),
        }
    }
}

fn row(figures: &Figures, work: &str, name: &str, unit: Unit) -> Row {
    let ours = figures.median(name);
    Row { work: work.to_owned(), unit, ours, beside: None, must: None, aim: None }
}

/// Under their headings, without those that were not measured.
pub fn sections(figures: &Figures) -> Vec<(&'static str, Vec<Row>)> {
    let mut sections = vec![
        ("Throughput", throughput(figures)),
        ("Median round trip", latency(figures)),
        ("An urgent topic at 10 Mbit/s", overtaking(figures)),
        ("Median round trip through ports", ports(figures)),
        ("Cost", cost(figures)),
        ("Many links", links(figures)),
        ("Hubs on a cluster", backbone(figures)),
        ("What a sample costs", backbone_cost(figures)),
    ];
    sections.iter_mut().for_each(|(_, rows)| rows.retain(|row| row.ours.is_some()));
    sections.retain(|(_, rows)| !rows.is_empty());
    sections
}

/// The faster of a peer's two ways to do the work.
pub fn best(figures: &Figures, names: &[&str]) -> Option<f64> {
    names.iter().filter_map(|name| figures.median(name)).reduce(f64::max)
}

pub const REDIS: &[&str] = &["write.redis_pipelined", "write.redis_transactions"];
pub const JETSTREAM_SYNCED: &[&str] = &["write.jetstream_synced", "write.jetstream_batched_synced"];
pub const JETSTREAM_REPLAY: &[&str] = &["replay.jetstream_push", "replay.jetstream_pull"];

fn throughput(figures: &Figures) -> Vec<Row> {
    let rate = |work, name: &str, peer, theirs: &[&str]| {
        let ours = row(figures, work, &format!("{name}.waystation"), PerSecond);
        ours.beside(peer, best(figures, theirs))
    };
    let (plain, batched) = ("JetStream, unsynced", "JetStream, unsynced batches");
    let write = |peer, theirs| rate("Durable writes", "write", peer, theirs);
    let keep_last = |peer, theirs| rate("Durable writes, KEEP_LAST 10", "keep_last", peer, theirs);
    let flights = |peer, theirs| rate("flights.csv by `pub`", "flights", peer, theirs);
    vec![
        write(plain, &["write.jetstream"]).must(AtLeast(3.0)).aim(AtLeast(8.0)),
        write("Redis, synced", REDIS).must(AtLeast(2.0)),
        write(batched, &["write.jetstream_batched"]),
        write("JetStream, synced", JETSTREAM_SYNCED),
        write("Bare append and sync", &["write.append"]),
        keep_last(plain, &["keep_last.jetstream"]).must(AtLeast(4.0)).aim(AtLeast(10.0)),
        keep_last(batched, &["keep_last.jetstream_batched"]),
        rate("Catch-up to disk", "catch_up", "JetStream leaf mirror", &["catch_up.jetstream"])
            .must(AtLeast(5.0))
            .aim(AtLeast(10.0)),
        rate("Replay to a reader", "replay", "JetStream ordered consumer", JETSTREAM_REPLAY)
            .must(AtLeast(4.0))
            .aim(AtLeast(10.0)),
        flights(plain, &["flights.jetstream"]).must(AtLeast(2.0)).aim(AtLeast(5.0)),
        flights(batched, &["flights.jetstream_batched"]),
        rate("Writes of one sample, 1,000 in flight", "unbatched", plain, &["write.jetstream"]),
        rate("One write at a time", "single", "Bare append and sync", &["single.append"]),
        rate("DDS samples stored, 128 B", "dds.128", "`ddsperf sub`", &["dds.128.cyclone"])
            .must(AtLeast(1.0 / 3.0)),
        rate("DDS samples stored, 12 B", "dds.12", "`ddsperf sub`", &["dds.12.cyclone"])
            .must(AtLeast(1.0 / 3.0)),
        rate("DDS samples stored, 4,096 B", "dds.4096", "`ddsperf sub`", &["dds.4096.cyclone"])
            .must(AtLeast(1.0 / 3.0)),
        row(figures, "64 HTTP writers", "http.waystation", PerSecond),
        row(figures, "64 HTTP writers: writes for each sync", "http.writes_per_sync", Times),
    ]
}

fn latency(figures: &Figures) -> Vec<Row> {
    let rows = |ours: &'static str, peer, theirs: &'static str| {
        SIZES.into_iter().map(move |size| {
            let name = |kind| format!("round_trip.{size}.{kind}");
            row(figures, &format!("{size} B, {ours}"), &name(ours), Microseconds)
                .beside(peer, figures.median(&name(theirs)))
        })
    };
    let cyclone = rows("opaque", "Cyclone DDS", "cyclone").map(|row| row.must(AtMost(1.25)));
    let typed = rows("typed", "Opaque bytes", "opaque").map(|row| row.must(AtMost(1.05)));
    let busy = |kind| format!("round_trip.128.{kind}.cpu_us");
    let cost = row(figures, "128 B: one end's processor time", &busy("opaque"), Microseconds)
        .beside("With no-poll", figures.median(&busy("no-poll")));
    let judged = cyclone.chain(typed).map(|row| row.aim(AtMost(1.0)));
    judged
        .chain(rows("no-poll", "Cyclone DDS", "cyclone"))
        .chain(rows("opaque", "Raw TCP", "raw-tcp"))
        .chain([cost])
        .collect()
}

fn overtaking(figures: &Figures) -> Vec<Row> {
    let rows = |(work, link)| {
        let name = |measure| format!("overtake.{link}.1.{measure}");
        let delay = row(figures, &format!("{work}: p99 delay"), &name("p99_us"), Milliseconds);
        let fill = row(figures, &format!("{work}: traffic"), &name("link_mbit_s"), Megabits);
        // TCP's and IP's headers take a twentieth of a real line.
        [
            Row { ours: delay.ours.map(|us| us / 1e3), ..delay }.must(AtMost(50.0)),
            fill.must(AtLeast(9.0)),
        ]
    };
    [("Our cap", "cap"), ("A slow router", "line")].into_iter().flat_map(rows).collect()
}

fn ports(figures: &Figures) -> Vec<Row> {
    let cases = [100, 4096].into_iter().flat_map(|size| [(size, "queuing"), (size, "sampling")]);
    let polled = |(size, mode)| {
        let name = |kind| format!("ports.{size}.{kind}.median_us");
        row(figures, &format!("{size} B, {mode}, polling"), &name(mode), Microseconds)
            .beside("Raw TCP", figures.median(&name("raw-tcp")))
            .must(AtMost(0.5))
    };
    cases.map(polled).collect()
}

fn cost(figures: &Figures) -> Vec<Row> {
    let plain = |work, name, unit| row(figures, work, name, unit);
    let per_row = |work, name| plain(work, name, Bytes).must(AtMost(32.0)).aim(AtMost(18.0));
    let grown = |work: &str, name: &str, unit| {
        row(figures, &format!("At 10 M samples: {work}"), &format!("scale.large.{name}"), unit)
            .beside("At 1 M", figures.median(&format!("scale.small.{name}")))
    };
    // A scan would take ten times as long.
    let read = |work, name| grown(work, name, Milliseconds).must(AtMost(3.0));
    vec![
        per_row("A row of flights.csv on the link", "flights.link_bytes"),
        per_row("A row of flights.csv on disk", "flights.disk_bytes"),
        plain("A row of flights.csv as JSON", "flights.json_bytes", Bytes),
        plain("At 1 M samples: peak memory", "scale.small.peak", Mebibytes)
            .must(AtMost(128.0 * MIB)),
        plain("At 10 M samples: peak memory", "scale.large.peak", Mebibytes)
            .must(AtMost(128.0 * MIB)),
        grown("writes", "write", PerSecond).must(AtLeast(0.8)),
        grown("start-up after SIGKILL", "start", Milliseconds).must(AtMost(2.0)),
        read("reading a rare instance", "instance"),
        read("reading the latest values", "latest"),
        read("reading the last 100", "tail"),
        plain("1 M instances: peak memory", "instances.peak", Mebibytes).must(AtMost(512.0 * MIB)),
        plain("1 M instances: writes", "instances.write", PerSecond),
        plain("A join in step, for each of 1,000 topics", "join.bytes", Bytes).must(AtMost(200.0)),
        plain("10,000 unmatched remote topics: more memory", "gateway.memory", Mebibytes)
            .must(AtMost(10.0 * MIB)),
        plain("The same: link traffic for a sample to each", "gateway.bytes", Bytes),
        plain("Idle: memory", "idle.memory", Mebibytes).must(AtMost(20.0 * MIB)),
        plain("Idle: share of a core", "idle.cpu", Percent).must(AtMost(1.0)),
    ]
}

fn links(figures: &Figures) -> Vec<Row> {
    let measures = [
        ("joining, one after another", "join_ms", Milliseconds),
        ("a new topic's first sample to all", "first_ms", Milliseconds),
        ("a sample to all", "median_ms", Milliseconds),
        ("the hub's peak memory", "server_peak_bytes", Mebibytes),
    ];
    let compared = |(work, name, unit)| {
        row(figures, &format!("2,500 links: {work}"), &format!("fan_out.2500.{name}"), unit)
            .beside("500 links", figures.median(&format!("fan_out.500.{name}")))
    };
    measures.map(compared).into()
}

fn backbone(figures: &Figures) -> Vec<Row> {
    let compared = |work, ours, unit, peer, theirs| {
        row(figures, work, ours, unit).beside(peer, figures.median(theirs))
    };
    let rate = |work, ours, peer, theirs| compared(work, ours, PerSecond, peer, theirs);
    let ingest = |peer, theirs| rate("Ingest", "backbone.waystation", peer, theirs);
    let synced = |peer, theirs| {
        rate("Ingest, `sync_interval: always`", "backbone_synced.waystation", peer, theirs)
    };
    let replica =
        |work, ours| compared(work, ours, Milliseconds, "No `replicas`", "backbone.local_ms");
    let (each, batches) = ("Publishing each", "Fast-ingest batches");
    vec![
        ingest(each, "backbone.jetstream").must(AtLeast(3.0)),
        ingest(batches, "backbone.jetstream_batched"),
        synced(each, "backbone_synced.jetstream"),
        synced(batches, "backbone_synced.jetstream_batched"),
        rate("Ingest in writes of one sample", "backbone.unbatched", each, "backbone.jetstream"),
        rate(
            "100 sites, one sample in flight each",
            "trickle.waystation",
            each,
            "trickle.jetstream",
        ),
        replica("A write with `replicas=1`", "backbone.replica_ms"),
        replica("The same, `sync_interval: always`", "backbone_synced.replica_ms"),
        row(figures, "A new hub's catch-up", "backbone.whole.catch_up", PerSecond),
        rate(
            "The same under `--max-disk`",
            "backbone.capped.catch_up",
            "No cap",
            "backbone.whole.catch_up",
        ),
        rate("Shed history to a relay", "backbone.capped.serve", "No cap", "backbone.whole.serve"),
    ]
}

fn backbone_cost(figures: &Figures) -> Vec<Row> {
    let plain = |work, name, unit| row(figures, work, name, unit);
    let stored = |work, name| {
        plain(work, name, Bytes)
            .beside("Publishing each", figures.median("backbone.jetstream.bytes"))
    };
    vec![
        stored("In batches: in the cluster", "backbone.bytes"),
        plain("In batches: samples for each message", "backbone.samples_per_message", Times),
        stored("In writes of one: in the cluster", "backbone.unbatched.bytes"),
        stored("Trickled: in the cluster", "trickle.cluster_bytes"),
        plain("Trickled: messages for each sample", "trickle.messages", Times),
        plain("Trickled: on the site's link", "trickle.link_bytes", Bytes),
        plain("Trickled: in the hub's log", "trickle.disk_bytes", Bytes),
        plain("Trickled: the hub's processor time", "trickle.hub_us", Microseconds),
        plain("Trickled: the three servers' processor time", "trickle.cluster_us", Microseconds),
        plain("A shed block: the hub's memory", "shed.memory", Bytes),
        plain("A shed block: the hub's log", "shed.log", Bytes),
        plain("A shed block: the hub's index", "shed.index", Bytes),
        plain("That hub's peak memory", "shed.peak", Mebibytes),
    ]
}
