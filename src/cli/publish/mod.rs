//! `waystation pub`: its flags. A `publication` sends the input in parts, its `progress` is told to
//! the user, and its `journal` lets a later run go on where this one stopped. `copies` keeps
//! count of the other nodes that have the parts, and `ahead` cuts the next part meanwhile.

mod ahead;
mod copies;
mod journal;
mod progress;
mod publication;

use std::path::PathBuf;
use std::time::Duration;

use waystation::TopicName;
use waystation_api::feed;
use waystation_schema::model::parse_duration;

use super::client::{Client, NodeArg};
use super::failure::Failure;
use super::replicas::Replicas;

const READING: &str = "Reading the input (each is found from the input if not given)";

#[derive(clap::Args)]
pub struct Args {
    /// The topic, which its first write creates
    topic: TopicName,
    /// CSV, TSV, JSON, JSON Lines, MessagePack, XML or xlsx, gzipped or not [default: standard input]
    #[arg(value_name = "FILE")]
    files: Vec<PathBuf>,
    /// The key fields [default: the topic's]
    #[arg(long, value_name = "F1,F2")]
    key: Option<String>,
    /// Write in these partitions, for the data readers that are in one of them
    #[arg(long, value_name = "P1,P2")]
    partition: Option<String>,
    /// Whether a bad record stops the run, or is reported and left out
    #[arg(long, value_parser = ["fail", "skip"])]
    on_error: Option<String>,
    /// Keep every cell as text
    #[arg(long)]
    no_infer: bool,
    /// Keep these columns as text
    #[arg(long, value_name = "C1,C2")]
    text: Option<String>,
    /// Publish from the start, even if an earlier run of these files stopped part-way
    #[arg(long)]
    restart: bool,
    /// How long to keep trying when the node goes away
    #[arg(long, value_name = "DURATION", default_value = "30s", value_parser = parse_duration)]
    retry_for: Duration,
    #[command(flatten)]
    replicas: Replicas,
    #[command(flatten)]
    node: NodeArg,

    /// csv, tsv, json, jsonl, msgpack, xml or xlsx
    #[arg(long, help_heading = READING)]
    format: Option<String>,
    /// The dotted path to the records inside a wrapper
    #[arg(long, value_name = "PATH", help_heading = READING)]
    records: Option<String>,
    /// The column names of a table with no header
    #[arg(long, value_name = "C1,C2", help_heading = READING)]
    columns: Option<String>,
    /// The character between cells, or `tab`
    #[arg(long, value_name = "CHAR", help_heading = READING)]
    delimiter: Option<String>,
    /// The text encoding, such as windows-1252
    #[arg(long, value_name = "LABEL", help_heading = READING)]
    encoding: Option<String>,
    /// The decimal mark: point or comma
    #[arg(long, value_name = "MARK", help_heading = READING)]
    decimal: Option<String>,
    /// The line of the header, from 1
    #[arg(long, value_name = "N", help_heading = READING)]
    header_line: Option<String>,
    /// The sheet of a workbook, by name or number
    #[arg(long, help_heading = READING)]
    sheet: Option<String>,
    /// For declared timestamps: day_first or month_first
    #[arg(long, value_name = "ORDER", help_heading = READING)]
    date_order: Option<String>,
}

impl Args {
    fn feed_options(&self) -> Result<feed::Options, feed::Error> {
        let given = [
            ("key", &self.key),
            ("on_error", &self.on_error),
            ("text", &self.text),
            ("format", &self.format),
            ("records", &self.records),
            ("columns", &self.columns),
            ("delimiter", &self.delimiter),
            ("encoding", &self.encoding),
            ("decimal", &self.decimal),
            ("header_line", &self.header_line),
            ("sheet", &self.sheet),
            ("date_order", &self.date_order),
        ];
        let mut options = feed::Options::default();
        options.infer = !self.no_infer;
        for (name, value) in given {
            value.iter().try_for_each(|value| options.set(name, value))?;
        }
        Ok(options)
    }
}

pub fn run(mut args: Args) -> Result<(), Failure> {
    let options = args.feed_options().map_err(Failure::usage)?;
    if args.files.is_empty() {
        args.files.push(publication::STDIN.into());
    }
    publication::run(&Client::new(&args.node)?, &args, &options)
}
