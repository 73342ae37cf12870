//! `waystation bench`: measures this binary on this machine, against servers that it starts itself.
//!
//! Each experiment has a module, and gives its results as rows. The `lab` owns the processes and
//! directories, and `samples` makes the data and the checksum that it must arrive with.

mod catch_up;
mod echo;
mod ends;
mod fan_out;
mod lab;
mod latency;
mod overtake;
mod ports;
mod qos;
mod replay;
mod round_trip;
mod samples;
mod stream;
mod write;

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;
use clap::builder::RangedU64ValueParser;
use waystation::Record;

use super::failure::Failure;
use super::output::{self, Style};
use super::table::Table;
use lab::Lab;
use samples::Samples;
use write::Load;

type Outcome<T> = Result<T, Box<dyn Error + Send + Sync>>;

/// How long anything may make no progress before the experiment fails.
const PATIENCE: Duration = Duration::from_secs(60);
const TOPIC: &str = "bench";

#[derive(clap::Args)]
#[command(args_conflicts_with_subcommands = true, disable_help_subcommand = true)]
pub struct Args {
    /// What to measure [default: all]
    #[arg(value_name = "EXPERIMENT")]
    experiments: Vec<Experiment>,
    /// The samples to write, catch up on or replay [default: 1000000]
    #[arg(long, value_name = "N", value_parser = count(1 << 32))]
    samples: Option<usize>,
    /// The bytes of a payload [default: 128, for round-trip 8 to 16384, for qos 1024, and for
    /// ports 100 and 4096]
    #[arg(long, value_name = "BYTES", value_parser = count(1 << 20))]
    size: Option<usize>,
    /// The instances, which are written in turn [default: 1000]
    #[arg(long, value_name = "N", value_parser = count(u32::MAX.into()))]
    keys: Option<usize>,
    /// The most samples that await their acknowledgement [default: 1000]
    #[arg(long, value_name = "N", value_parser = count(1 << 20))]
    in_flight: Option<usize>,
    /// The samples of one write [default: 250, or --in-flight if that is less]
    #[arg(long, value_name = "N", value_parser = count(1 << 20))]
    batch: Option<usize>,
    /// Keep only this many samples of each instance [default: all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    keep_last: Option<u32>,
    /// The round trips of each size and kind [default: 5000, and for ports 10000]
    #[arg(long, value_name = "N", value_parser = count(100_000_000))]
    trips: Option<usize>,
    /// The urgent samples of overtake, one each 10 ms [default: 500]
    #[arg(long, value_name = "N", value_parser = count(4000))]
    events: Option<usize>,
    /// The links of the fan-out [default: 500]
    #[arg(long, value_name = "N", value_parser = count(4000))]
    links: Option<usize>,
    /// Where the temporary data directories go; its disk is what is measured [default: .]
    #[arg(long, value_name = "DIR")]
    dir: Option<PathBuf>,
    /// For write alone: the link address of a running node to write to. Its topic `bench` keeps
    /// the samples
    #[arg(long, value_name = "ADDR")]
    peer: Option<String>,
    #[command(flatten)]
    line: overtake::Line,
    #[command(flatten)]
    style: Style,
    #[command(subcommand)]
    role: Option<Role>,
}

#[derive(Clone, Copy, PartialEq, ValueEnum)]
enum Experiment {
    /// Writes over a link, each acknowledged once it is on the server's disk
    Write,
    /// An empty relay fetches a topic to its disk
    CatchUp,
    /// A library reader fetches and decodes a topic
    Replay,
    /// Latency between two participants, beside a raw socket
    RoundTrip,
    /// One sample through a hub to many links
    FanOut,
    /// Round trips by reliability, way of reading, latency budget, load and priority
    Qos,
    /// An urgent topic's delay while a catch-up fills a 10 Mbit/s link
    Overtake,
    /// Round trips through ports in shared memory, beside a raw socket; only on Linux
    Ports,
}

#[derive(clap::Subcommand)]
enum Role {
    /// The far end of round-trip
    #[command(hide = true)]
    Echo,
    /// The far end of qos
    #[command(hide = true)]
    QosEcho {
        /// What it is set up for
        case: qos::Case,
        /// The bytes of a payload in the one-way stream
        #[arg(value_parser = count(1 << 20))]
        size: usize,
    },
    /// The far end of overtake
    #[command(hide = true)]
    Backlog(overtake::Source),
    /// The far end of ports
    #[command(hide = true)]
    PortsEcho {
        /// The partitions' configuration
        file: PathBuf,
    },
}

fn count(most: u64) -> RangedU64ValueParser<usize> {
    RangedU64ValueParser::new().range(1..=most)
}

impl Args {
    /// Refuses a flag that would have no effect on what is run.
    fn check(&self, chosen: &[Experiment]) -> Result<(), Failure> {
        use Experiment::{CatchUp, FanOut, Overtake, Ports, Qos, Replay, RoundTrip, Write};
        let bulk = &[Write, CatchUp, Replay][..];
        let flags = [
            ("--samples", self.samples.is_some(), bulk),
            ("--keys", self.keys.is_some(), bulk),
            ("--in-flight", self.in_flight.is_some(), bulk),
            ("--batch", self.batch.is_some(), bulk),
            ("--keep-last", self.keep_last.is_some(), bulk),
            ("--trips", self.trips.is_some(), &[RoundTrip, Qos, Ports]),
            (
                "--size",
                self.size.is_some(),
                &[Write, CatchUp, Replay, RoundTrip, FanOut, Qos, Ports],
            ),
            ("--events", self.events.is_some(), &[Overtake]),
            ("--far-netns", self.line.far_netns.is_some(), &[Overtake]),
            ("--links", self.links.is_some(), &[FanOut]),
            ("--dir", self.dir.is_some(), &[Write, CatchUp, Replay, FanOut]),
        ];
        for (flag, is_given, users) in flags {
            if is_given && !users.iter().any(|user| chosen.contains(user)) {
                let users: Vec<_> = users.iter().map(|user| user.name()).collect();
                return Err(Failure::usage(format!("{flag} is only for {}", users.join(", "))));
            }
        }
        if self.peer.is_some() && chosen != [Write] {
            return Err(Failure::usage("--peer is only for write, run alone"));
        }
        if self.batch.is_some_and(|batch| batch > self.in_flight()) {
            return Err(Failure::usage("--batch cannot be more than --in-flight"));
        }
        Ok(())
    }

    fn in_flight(&self) -> usize {
        self.in_flight.unwrap_or(1000)
    }

    fn size(&self) -> usize {
        self.size.unwrap_or(128)
    }

    fn load(&self) -> Load {
        let (count, keys) = (self.samples.unwrap_or(1_000_000), self.keys.unwrap_or(1000));
        Load {
            samples: Samples::new(count, self.size(), keys).into(),
            in_flight: self.in_flight(),
            batch: self.batch.unwrap_or(self.in_flight().min(250)),
            keep_last: self.keep_last,
        }
    }
}

impl Experiment {
    fn name(self) -> String {
        self.to_possible_value().map(|value| value.get_name().to_owned()).unwrap_or_default()
    }

    fn run(self, lab: &Lab, args: &Args) -> Outcome<Vec<Record>> {
        Ok(match self {
            Self::Write => vec![write::measure(lab, &args.load(), args.peer.as_deref())?],
            Self::CatchUp => vec![catch_up::measure(lab, &args.load())?],
            Self::Replay => vec![replay::measure(lab, &args.load())?],
            Self::RoundTrip => round_trip::measure(lab, args.size, args.trips.unwrap_or(5000))?,
            Self::FanOut => vec![fan_out::measure(lab, args.links.unwrap_or(500), args.size())?],
            Self::Qos => qos::measure(lab, args.size, args.trips.unwrap_or(5000))?,
            Self::Ports => ports::measure(lab, args.size, args.trips.unwrap_or(10_000))?,
            Self::Overtake => overtake::measure(lab, &args.line, args.events.unwrap_or(500))?,
        })
    }
}

pub fn run(args: Args) -> Result<(), Failure> {
    if let Some(role) = args.role {
        let served = match role {
            Role::Echo => echo::run(),
            Role::QosEcho { case, size } => qos::serve(case, size),
            Role::PortsEcho { file } => ports::serve(&file),
            Role::Backlog(source) => overtake::serve(source),
        };
        return served.map_err(Failure::new);
    }
    let mut all = Experiment::value_variants().to_vec();
    all.retain(|it| *it != Experiment::Ports || cfg!(target_os = "linux"));
    let chosen = match &args.experiments[..] {
        [] => &all[..],
        named => named,
    };
    args.check(chosen)?;
    if cfg!(debug_assertions) {
        output::tell("warning", "this is a debug build; measure one built with --release");
    }
    let lab = Lab::open(args.dir.clone().unwrap_or_else(|| ".".into())).map_err(Failure::new)?;
    for experiment in chosen {
        let name = experiment.name();
        let rows = experiment.run(&lab, &args);
        let rows = rows.map_err(|cause| Failure::new(format!("{name}: {cause}")))?;
        if args.style.is_for_people() {
            let mut table = Table::default();
            rows.iter().for_each(|row| table.push(row));
            output::print(&format!("\n{name}\n{}", table.take_text()))?;
            continue;
        }
        for row in rows {
            let label = Record::new().with("experiment", name.as_str());
            output::print(&label.into_iter().chain(row).collect::<Record>().to_string())?;
        }
    }
    Ok(())
}

/// Runs `work` as a task of a new single-threaded runtime. A future that is only blocked on is
/// woken through the I/O driver, at the cost of system calls that a task does not make.
fn on_one_thread<T: Send + 'static>(
    work: impl Future<Output = Outcome<T>> + Send + 'static,
) -> Outcome<T> {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    runtime.block_on(runtime.spawn(work))?
}

async fn patiently<T, E: Into<Box<dyn Error + Send + Sync>>>(
    what: &str,
    work: impl Future<Output = Result<T, E>>,
) -> Outcome<T> {
    match tokio::time::timeout(PATIENCE, work).await {
        Ok(outcome) => outcome.map_err(Into::into),
        Err(_) => Err(format!("gave up waiting for {what}").into()),
    }
}

fn rounded(value: f64, places: i32) -> f64 {
    (value * 10f64.powi(places)).round() / 10f64.powi(places)
}
