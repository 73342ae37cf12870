//! `waystation schema`.

use std::io::IsTerminal;
use std::path::PathBuf;

use reqwest::Method;
use serde::Deserialize;
use waystation::{SchemaDiff, TopicName, Value};
use waystation_api::http::read_schemas;

use super::Group;
use super::client::Client;
use super::failure::Failure;
use super::output::{self, Style};
use super::sheet;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the schema versions of a topic, or of all topics
    List {
        /// The topic [default: all]
        topic: Option<TopicName>,
    },
    /// Show one version's DCPSSchema record
    Show {
        /// The topic
        topic: TopicName,
        /// SEQ, KEY:SEQ or `latest`
        #[arg(default_value = "latest", value_parser = parse_version)]
        version: String,
    },
    /// Show what changed between two versions
    Diff {
        /// The topic
        topic: TopicName,
        /// The old version [default: the one before the new]
        #[arg(value_parser = parse_version)]
        from: Option<String>,
        /// The new version
        #[arg(default_value = "latest", value_parser = parse_version)]
        to: String,
    },
    /// Print one version in another notation
    Export {
        /// The topic
        topic: TopicName,
        /// SEQ, KEY:SEQ or `latest`
        #[arg(default_value = "latest", value_parser = parse_version)]
        version: String,
        /// The notation [default: idl, or with --json, json]
        #[arg(long, value_parser = ["idl", "json_schema", "json"])]
        format: Option<String>,
    },
    /// Declare schemas from OMG IDL, JSON Schema or Waystation's JSON form
    Import(Import),
}

#[derive(clap::Args)]
pub struct Import {
    /// The file, whose notation is found from its content
    file: PathBuf,
    /// The topic [default: the name of each top-level struct, or the JSON Schema's title]
    #[arg(long)]
    topic: Option<TopicName>,
    /// The IDL struct to take, if the file has several
    #[arg(long = "struct", value_name = "NAME", requires = "topic")]
    name: Option<String>,
    /// The key fields, in place of the schema's own
    #[arg(long, value_name = "F1,F2")]
    key: Option<String>,
    /// Say whether it would be accepted and what would change, and change nothing
    #[arg(long)]
    dry_run: bool,
}

pub fn parse_version(text: &str) -> Result<String, &'static str> {
    let seq = text.rsplit(':').next().unwrap_or(text);
    let is_valid = text == "latest" || seq.parse::<u32>().is_ok();
    is_valid.then(|| text.to_owned()).ok_or("it takes SEQ, KEY:SEQ or `latest`")
}

pub fn run(Group { command, node, style }: Group<Command>) -> Result<(), Failure> {
    let client = Client::new(&node)?;
    let get = |topic, rest: &[&str]| client.on_topic(Method::GET, &topic, rest);
    match command {
        Command::List { topic } => {
            let request = topic.map_or_else(|| client.get(&["schemas"]), |t| get(t, &["schemas"]));
            let columns = [
                ("topic", "topic_name"),
                ("version", "schema_seq"),
                ("fields", "field_count"),
                ("key fields", "key_fields"),
                ("declared", "declared"),
                ("schema key", "key"),
            ];
            style.list(&client.text(request)?, &columns)
        }
        Command::Show { topic, version } => {
            show(&style, &client.text(get(topic, &["schemas", &version]))?)
        }
        Command::Diff { topic, from, to } => {
            let request = get(topic, &["schemas", &to, "diff"]).query(&[("from", from)]);
            if !style.is_for_people() {
                return output::print(&client.text(request)?);
            }
            match client.json::<SchemaDiff>(request)? {
                diff if diff.changes.is_empty() => output::print("(no changes)"),
                diff => output::print_lines(&diff.to_string()),
            }
        }
        Command::Export { topic, version, format } => {
            let format = match format.as_deref() {
                Some("idl") if style.json => {
                    return Err(Failure::usage("--json cannot be used with --format idl"));
                }
                None if style.json => "json",
                format => format.unwrap_or("idl"),
            };
            let text =
                client.text(get(topic, &["schemas", &version]).query(&[("format", format)]))?;
            let print =
                if std::io::stdout().is_terminal() { output::print_lines } else { output::print };
            print(&text)
        }
        Command::Import(import) => import.run(&client, &style),
    }
}

/// Prints a DCPSSchema record or the verdict on one; for people, with its fields in one table.
fn show(style: &Style, json: &str) -> Result<(), Failure> {
    let (true, Value::Record(mut record)) =
        (style.is_for_people(), output::parse(json.as_bytes())?)
    else {
        return output::print(json);
    };
    for repeated in ["field_count", "field_types", "field_names", "warnings"] {
        record.remove(repeated);
    }
    // A dry run has no record yet, only the schema.
    if let Some(Value::Record(schema)) = record.remove("schema") {
        record = schema.into_iter().chain(record).collect();
    }
    if let Some(Value::Sequence(fields)) = record.get_mut("fields") {
        for field in fields {
            // The JSON form leaves out what goes without saying.
            if let Value::Record(field) = field
                && field.get("required").is_none()
            {
                field.push("required", true);
            }
        }
    }
    output::print(&sheet::object(&record))
}

impl Import {
    fn run(self, client: &Client, style: &Style) -> Result<(), Failure> {
        #[derive(Deserialize)]
        struct Answer {
            warnings: Vec<String>,
        }
        let in_file = |cause: &dyn std::fmt::Display| Failure::in_file(&self.file, cause);
        let text = String::from_utf8(std::fs::read(&self.file).map_err(|cause| in_file(&cause))?)
            .map_err(|cause| {
            let sound = &cause.as_bytes()[..cause.utf8_error().valid_up_to()];
            in_file(&format_args!(
                "line {} is not UTF-8; save the file as UTF-8",
                sound.split(|&byte| byte == b'\n').count()
            ))
        })?;
        let targets = self.targets(&text)?;
        let declare = |(topic, name): &(TopicName, Option<String>), dry_run: bool| {
            let request = client
                .on_topic(Method::POST, topic, &["schemas"])
                .query(&[("struct", name), ("key", &self.key)])
                .query(&[("dry_run", dry_run)]);
            client.text(request.body(text.clone())).map_err(|error| match error.code() {
                Some(_) => in_file(&error),
                None => error.into(),
            })
        };
        // A file that is refused in part should change nothing.
        if targets.len() > 1 && !self.dry_run {
            targets.iter().try_for_each(|target| declare(target, true).map(drop))?;
        }
        // A closed pipe must not leave the rest undeclared.
        let mut printed = Ok(());
        for target in &targets {
            let answer = declare(target, self.dry_run)?;
            let Answer { warnings } =
                serde_json::from_str(&answer).map_err(|cause| client.foreign(cause))?;
            warnings.iter().for_each(|warning| output::tell("warning", warning));
            printed = printed.and_then(|()| show(style, &answer));
        }
        printed
    }

    /// Each topic to declare, with the name of its schema in the file.
    fn targets(&self, text: &str) -> Result<Vec<(TopicName, Option<String>)>, Failure> {
        if let Some(topic) = &self.topic {
            return Ok(vec![(topic.clone(), self.name.clone())]);
        }
        let schemas = read_schemas(text).map_err(|cause| Failure::in_file(&self.file, cause))?;
        let named = schemas
            .into_iter()
            .filter(|schema| schema.is_topic)
            .map(|schema| Some((schema.name.as_ref()?.parse().ok()?, schema.name)));
        named.collect::<Option<Vec<_>>>().filter(|targets| !targets.is_empty()).ok_or_else(|| {
            Failure::usage(format!("{} names no topic; give --topic", self.file.display()))
        })
    }
}
