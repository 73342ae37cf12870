//! `waystation bundle`. An `export` is saved only once its `contents` have proved whole.

mod contents;
mod export;

use std::fs::File;
use std::io::{self, IsTerminal, Read};
use std::path::{Path, PathBuf};

use reqwest::Method;
use reqwest::blocking::Body;
use serde::Deserialize;
use serde_json::Value;
use waystation::Missing;

use super::Group;
use super::client::{Client, ClientError};
use super::failure::Failure;
use super::output::{self, Style};

/// The file name that stands for standard input or output.
const STANDARD: &str = "-";
/// Past this, missing ranges are only in the JSON.
const MAX_TOLD: usize = 20;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Print what the node has, for `export --for` on another node
    Have,
    /// Write a bundle of what another node lacks, or of everything as a backup
    Export {
        /// The other node's `bundle have`; - for standard input
        #[arg(long = "for", value_name = "HAVE_FILE")]
        have: Option<PathBuf>,
        /// The file, which is replaced only by a whole bundle; - for standard output
        #[arg(short, long, value_name = "FILE")]
        output: PathBuf,
    },
    /// Store what is new in a bundle
    Import {
        /// The bundle; - for standard input
        file: PathBuf,
    },
}

pub fn run(Group { command, node, style }: Group<Command>) -> Result<(), Failure> {
    let client = Client::new(&node)?;
    match command {
        Command::Have => style.object(&client.text(client.get(&["bundle", "have"]))?),
        Command::Export { have, output } => export::run(&client, have.as_deref(), &output, &style),
        Command::Import { file } => import(&client, &file, &style),
    }
}

fn open(path: &Path) -> Result<Box<dyn Read + Send>, Failure> {
    match path == STANDARD {
        true if io::stdin().is_terminal() => {
            Err(Failure::usage("standard input is a terminal; name a file, or pipe one in"))
        }
        true => Ok(Box::new(io::stdin())),
        false if path.is_dir() => Err(Failure::in_file(path, "it is a directory")),
        false => Ok(Box::new(File::open(path).map_err(|cause| Failure::in_file(path, cause))?)),
    }
}

#[derive(Deserialize)]
struct Report {
    missing: Vec<Missing>,
    skipped_topics: Vec<String>,
}

fn import(client: &Client, path: &Path, style: &Style) -> Result<(), Failure> {
    let request = client.request(Method::POST, &["bundle", "import"]).body(Body::new(open(path)?));
    let (answer, failure) = match client.json::<Value>(request) {
        Ok(answer) => (answer, None),
        Err(ClientError::Refused(why)) if why.code == "incomplete_import" => {
            (why.effect, Some(Failure::in_file(path, why.message)))
        }
        Err(ClientError::Refused(why)) => return Err(Failure::in_file(path, why.message)),
        Err(error @ ClientError::NoAnswer(_)) => {
            return Err(
                Failure::new(error).and("a part may be stored, and importing again is harmless")
            );
        }
        Err(error) => return Err(error.into()),
    };
    let report = Report::deserialize(&answer).map_err(|cause| client.foreign(cause))?;
    let printed = style.object_without(&answer.to_string(), &["missing", "skipped_topics"]);
    if !report.skipped_topics.is_empty() {
        let topics = &report.skipped_topics;
        output::tell("warning", format!("the node's --topics leave out {topics:?}"));
    }
    for Missing { topic, what, participant, first_seq, last_seq, cause, .. } in
        report.missing.iter().take(MAX_TOLD)
    {
        let range = format!("{what} {first_seq} to {last_seq} of {participant}");
        output::tell("missing", format!("topic {topic:?}: {range}: {cause}"));
    }
    if report.missing.len() > MAX_TOLD {
        output::tell("missing", format!("{} more ranges", report.missing.len() - MAX_TOLD));
    }
    failure.map_or(printed, |failure| {
        Err(failure.and(
            "for the rest, import again once the cause is mended, or export again with --for a new `bundle have` of this node",
        ))
    })
}
