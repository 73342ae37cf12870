//! `waystation sub`: its flags. A `subscription` reads, and a `printer` writes. With any of the
//! flags of `qos` it reads through a data reader, whose `statuses` it reports.

mod printer;
mod qos;
mod statuses;
mod subscription;

use waystation::{Cursor, Filter, InstanceKey, InvalidInstanceKey, Timestamp, TopicName, Value};
use waystation_schema::model::parse_duration;

use super::client::{Client, NodeArg};
use super::failure::Failure;
use super::schema::parse_version;

#[derive(clap::Args)]
pub struct Args {
    /// The topic; unless --once is given, it need not exist yet
    topic: TopicName,
    /// Stop at the end of the history, after waiting for what peers still have to send
    #[arg(long)]
    once: bool,
    /// In place of the history, start with the newest sample of each live instance
    #[arg(long, conflicts_with = "durable")]
    latest: bool,
    /// Start at the last N samples, of the instance if one is given; 0 prints only new ones
    #[arg(long, value_name = "N", conflicts_with = "latest")]
    last: Option<u64>,
    /// Only the samples that match, as in "celsius > 20 AND city LIKE 'S%'"
    #[arg(long = "where", value_name = "EXPR")]
    filter: Option<Filter>,
    /// Only this instance: the key's values, as in '["Seoul",7]', or a lone value
    #[arg(long, value_parser = parse_instance, allow_negative_numbers = true)]
    instance: Option<InstanceKey>,
    /// Only what was written at this time or later: RFC 3339, or an age such as 15m
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Timestamp>,
    /// Only what was written before this time
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Timestamp>,
    /// Resume after this cursor, as --meta prints it
    #[arg(long, value_name = "CURSOR")]
    after: Option<Cursor>,
    /// Save the position on the node under this name, and resume from it
    #[arg(long, value_name = "NAME", value_parser = parse_subscriber)]
    durable: Option<String>,
    /// Stop after this many rows
    #[arg(long, value_name = "N")]
    limit: Option<u64>,
    /// Show every sample in the shape of this version: SEQ, KEY:SEQ or `latest`
    #[arg(long, value_name = "VERSION", value_parser = parse_version)]
    as_schema: Option<String>,
    /// Print whole envelopes, disposes and gaps included
    #[arg(long)]
    meta: bool,
    /// How to print
    #[arg(long, default_value = "jsonl")]
    format: printer::Format,
    /// The same as --format jsonl
    #[arg(long, conflicts_with = "format")]
    json: bool,
    #[command(flatten)]
    node: NodeArg,
    #[command(flatten)]
    qos: qos::Flags,
}

pub fn parse_instance(text: &str) -> Result<InstanceKey, InvalidInstanceKey> {
    match text.trim_start().starts_with('[') {
        true => text.parse(),
        false => Ok(InstanceKey::from_values([Value::from(text)])),
    }
}

/// A name that the node would refuse must be refused before anything is printed under it.
pub fn parse_subscriber(text: &str) -> Result<String, &'static str> {
    let is_valid = text.len() <= 256 && text.parse::<TopicName>().is_ok();
    is_valid
        .then(|| text.to_owned())
        .ok_or("a name is 1 to 256 bytes with no control characters, and not `.` or `..`")
}

fn parse_time(text: &str) -> Result<Timestamp, String> {
    let Ok(age) = parse_duration(text) else {
        return text.parse().map_err(|cause| format!("{cause}; an age such as 15m will do too"));
    };
    let then = std::time::UNIX_EPOCH.elapsed().unwrap_or_default().saturating_sub(age);
    Ok(Timestamp::from_unix_nanos(then.as_nanos().try_into().unwrap_or(i64::MAX)))
}

pub fn run(args: &Args) -> Result<(), Failure> {
    let qos = args.qos.to_json()?;
    let of_the_record = [
        ("latest", args.latest),
        ("last", args.last.is_some()),
        ("since", args.since.is_some()),
        ("until", args.until.is_some()),
        ("after", args.after.is_some()),
        ("durable", args.durable.is_some()),
    ];
    if let Some((flag, _)) = of_the_record.iter().find(|(_, is_set)| *is_set && qos.is_some()) {
        let message =
            format!("--{flag} does not apply to a data reader, which a QoS flag asks for");
        return Err(Failure::usage(message));
    }
    subscription::run(&Client::new(&args.node)?, args, qos)
}
