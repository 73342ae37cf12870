//! `waystation schema`.

use std::collections::HashSet;
use std::io::IsTerminal;
use std::path::PathBuf;

use reqwest::Method;
use serde::Deserialize;
use waystation::{FunctionBlock, SchemaDiff, TopicName, Value};
use waystation_api::http::{choose_event, read_schemas};
use waystation_schema::is_function_block;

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
    /// Declare schemas from OMG IDL, JSON Schema, Waystation's JSON form or an IEC 61499 function block
    Import(Import),
}

#[derive(clap::Args)]
pub struct Import {
    /// The file, whose notation is detected from its content
    file: PathBuf,
    /// The topic [default: the name of each top-level struct or event, or the JSON Schema's title]
    #[arg(long)]
    topic: Option<TopicName>,
    /// The IDL struct to take, if the file has several
    #[arg(long = "struct", value_name = "NAME", requires = "topic")]
    name: Option<String>,
    /// The one event of a function block to take [default: all, or the one that --topic names]
    #[arg(long, value_name = "NAME", conflicts_with = "name")]
    event: Option<String>,
    /// Text to put before each topic's name, such as `pump/`
    #[arg(long, value_name = "TEXT", conflicts_with = "topic")]
    prefix: Option<String>,
    /// Key each event of a function block on a first field `tID`
    #[arg(long)]
    tid: bool,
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
    if let Some(saved) = record.get_mut("dds_type") {
        *saved = saved.as_record().and_then(|saved| saved.get("name")).cloned().unwrap_or_default();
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

/// A topic to declare, with the name of its schema in the file.
type Target = (TopicName, Option<String>);

impl Import {
    fn run(self, client: &Client, style: &Style) -> Result<(), Failure> {
        #[derive(Deserialize)]
        struct Answer {
            warnings: Vec<String>,
        }
        let in_file = |cause: &dyn std::fmt::Display| Failure::in_file(&self.file, cause);
        let source = std::fs::read(&self.file).map_err(|cause| in_file(&cause))?;
        let (chooser, targets) = match is_function_block(&source) {
            true => ("event", self.events(&source)?),
            false => ("struct", self.structs(&source)?),
        };
        let declare = |(topic, name): &Target, dry_run: bool| {
            let request = client
                .on_topic(Method::POST, topic, &["schemas"])
                .query(&[(chooser, name), ("key", &self.key)])
                .query(&[("tid", self.tid.then_some(true))])
                .query(&[("dry_run", dry_run)]);
            client.text(request.body(source.clone())).map_err(|error| match error.code() {
                Some(_) => in_file(&error),
                None => error.into(),
            })
        };
        // A file that is refused in part should change nothing.
        if targets.len() > 1 && !self.dry_run {
            targets.iter().try_for_each(|target| declare(target, true).map(drop))?;
        }
        // A closed pipe must not leave the rest undeclared.
        let (mut printed, mut told) = (Ok(()), HashSet::new());
        for (at, target) in targets.iter().enumerate() {
            let answer = declare(target, self.dry_run)?;
            let Answer { warnings } =
                serde_json::from_str(&answer).map_err(|cause| client.foreign(cause))?;
            for warning in warnings.into_iter().filter(|warning| told.insert(warning.clone())) {
                output::tell("warning", warning);
            }
            if at > 0 && style.is_for_people() {
                printed = printed.and_then(|()| output::print(""));
            }
            printed = printed.and_then(|()| show(style, &answer));
        }
        printed
    }

    fn structs(&self, source: &[u8]) -> Result<Vec<Target>, Failure> {
        let file = self.file.display();
        if self.event.is_some() || self.tid {
            return Err(Failure::usage(format!(
                "--event and --tid are for a function block, which {file} is not"
            )));
        }
        let text = str::from_utf8(source).map_err(|cause| {
            let line = source[..cause.valid_up_to()].split(|&byte| byte == b'\n').count();
            Failure::in_file(
                &self.file,
                format!("line {line} is not UTF-8; save the file as UTF-8"),
            )
        })?;
        if let Some(topic) = &self.topic {
            return Ok(vec![(topic.clone(), self.name.clone())]);
        }
        let schemas = read_schemas(text).map_err(|cause| Failure::in_file(&self.file, cause))?;
        let names: Option<Vec<_>> = schemas
            .into_iter()
            .filter(|schema| schema.is_topic)
            .map(|schema| schema.name.filter(|name| name.parse::<TopicName>().is_ok()))
            .collect();
        let names = names.filter(|names| !names.is_empty());
        let names =
            names.ok_or_else(|| Failure::usage(format!("{file} names no topic; give --topic")))?;
        names.iter().map(|name| self.target(name)).collect()
    }

    fn events(&self, source: &[u8]) -> Result<Vec<Target>, Failure> {
        if self.name.is_some() {
            return Err(Failure::usage("a function block has no structs; choose with --event"));
        }
        let block =
            FunctionBlock::parse(source).map_err(|cause| Failure::in_file(&self.file, cause))?;
        if self.topic.is_none() && self.event.is_none() {
            return block.events.iter().map(|event| self.target(&event.name)).collect();
        }
        let topic = self.topic.as_ref().map_or("", TopicName::as_str);
        let event = choose_event(&block, topic, self.event.as_deref()).map_err(|cause| {
            Failure::usage(match self.event {
                Some(_) => format!("--event: {cause}"),
                None => format!(
                    "--topic takes one event, and --prefix names them all. Give --event; {cause}"
                ),
            })
        })?;
        Ok(vec![self.target(&event.name)?])
    }

    fn target(&self, name: &str) -> Result<Target, Failure> {
        let named = || format!("{}{name}", self.prefix.as_deref().unwrap_or_default()).parse();
        let topic = self.topic.clone().map_or_else(named, Ok);
        let topic = topic.map_err(|cause| {
            Failure::usage(format!("no topic can be named for {name}: {cause}"))
        })?;
        Ok((topic, Some(name.to_owned())))
    }
}
