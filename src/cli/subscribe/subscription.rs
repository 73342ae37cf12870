//! Reading a topic over as many connections as it takes, with each row printed once wherever
//! there are cursors to go on from.

use std::io::{BufRead, BufReader};

use reqwest::Method;
use reqwest::blocking::Response;
use serde::Deserialize;
use serde_json::json;
use serde_json::value::RawValue;
use waystation::{Schema, SchemaRecord};
use waystation_api::http::{CATCH_UP_HEADER, ENTITY_TOPICS, START_HEADER};

use super::Args;
use super::printer::{Format, META_COLUMNS, Printer, TAKEN_COLUMNS};
use super::statuses::Reporter;
use crate::cli::client::{Backoff, Client, ClientError, Refusal};
use crate::cli::failure::Failure;
use crate::cli::output::tell;

/// The input after which the output is flushed even though more is at hand.
const PAGE_BYTES: usize = 1 << 20;

/// A line of the answer. `data` stays text, so no number goes through a float.
#[derive(Deserialize)]
struct Line<'a> {
    kind: Option<&'a str>,
    cursor: Option<&'a str>,
    #[serde(borrow)]
    data: Option<&'a RawValue>,
    error: Option<Refusal>,
}

#[derive(Deserialize)]
struct Gap {
    participant: String,
    first_seq: u64,
    last_seq: u64,
    reason: String,
}

/// Why one connection's reading ended early.
enum Break {
    Node(ClientError),
    Here(Failure),
}

impl From<ClientError> for Break {
    fn from(error: ClientError) -> Self {
        Self::Node(error)
    }
}

impl From<Failure> for Break {
    fn from(failure: Failure) -> Self {
        Self::Here(failure)
    }
}

struct Subscription<'a> {
    client: &'a Client,
    args: &'a Args,
    printer: Printer,
    /// The envelope's columns, with `--meta`.
    meta: Option<&'static str>,
    /// The policies of the data reader that it reads through, if any.
    qos: Option<String>,
    reporter: Option<Reporter>,
    as_schema: Option<String>,
    /// That of the last envelope dealt with.
    cursor: Option<String>,
    /// `--last`, until the node has said where that starts.
    last: Option<u64>,
    is_acknowledged: bool,
    rows: u64,
}

pub fn run(client: &Client, args: &Args, qos: Option<String>) -> Result<(), Failure> {
    let meta = args.meta.then_some(if qos.is_some() { TAKEN_COLUMNS } else { META_COLUMNS });
    let mut subscription = Subscription {
        client,
        args,
        printer: Printer::new(args.format, meta, &[]),
        meta,
        reporter: qos.is_some().then(Reporter::start).transpose().map_err(Failure::new)?,
        qos,
        as_schema: args.as_schema.clone(),
        cursor: args.after.map(|cursor| cursor.to_string()),
        last: args.last,
        is_acknowledged: true,
        rows: 0,
    };
    // A node that is not there at the start is more likely a wrong address than a restart.
    let mut answer = subscription.connect()?;
    // Counted afresh at a reconnection, the last samples would leave out those written meanwhile.
    if subscription.last.take().is_some() {
        let start = answer.headers().get(START_HEADER).and_then(|cursor| cursor.to_str().ok());
        subscription.cursor = start.map(str::to_owned);
    }
    subscription.prepare()?;
    loop {
        let error = match subscription.read(answer) {
            Ok(()) => return subscription.printer.finish(),
            Err(Break::Here(failure)) => return Err(failure),
            Err(Break::Node(error)) => error,
        };
        subscription.printer.flush()?;
        answer = subscription.reconnect(error).map_err(|error| subscription.give_up(error))?;
    }
}

impl Subscription<'_> {
    fn is_of_entities(&self) -> bool {
        ENTITY_TOPICS.contains(&self.args.topic.as_str())
    }

    fn connect(&self) -> Result<Response, ClientError> {
        let args = self.args;
        let set = |is_set: bool, value: &str| is_set.then(|| value.to_owned());
        let query = [
            ("follow", set(!args.once, "true")),
            ("latest", set(args.latest, "true")),
            ("wait", set(args.once || args.latest || self.last.is_some(), "forever")),
            ("last", self.last.map(|count| count.to_string())),
            ("after", self.cursor.clone()),
            ("durable", args.durable.clone()),
            ("where", args.filter.as_ref().map(ToString::to_string)),
            ("instance", args.instance.as_ref().map(ToString::to_string)),
            ("since", args.since.map(|time| time.to_string())),
            ("until", args.until.map(|time| time.to_string())),
            ("as_schema", self.as_schema.clone()),
            ("qos", self.qos.clone()),
        ];
        let request = self.client.on_topic(Method::GET, &args.topic, &["samples"]).query(&query);
        let answer = self.client.send(request)?;
        match answer.headers().get(CATCH_UP_HEADER).map(|outcome| outcome.as_bytes()) {
            None | Some(b"complete") => {}
            Some(b"peer_down") => tell(
                "warning",
                "a peer of the node, or its backbone, is down and may hold more; see `waystation status`",
            ),
            Some(_) => tell(
                "warning",
                "the node is behind its peers, so this is not the whole history; see `waystation status`",
            ),
        }
        Ok(answer)
    }

    /// Looks at the topic's schemas, which the node has fetched by the time that it answers.
    fn prepare(&mut self) -> Result<(), Failure> {
        let Self { client, args, .. } = *self;
        if (args.once && args.format != Format::Csv) || self.is_of_entities() {
            return Ok(());
        }
        let get = |rest: &[&str]| client.on_topic(Method::GET, &args.topic, rest);
        let records = match &args.as_schema {
            Some(version) => client.json(get(&["schemas", version])).map(|record| vec![record]),
            None => client.json::<Vec<SchemaRecord>>(get(&["schemas"])),
        };
        let records = match records {
            Ok(records) => records,
            Err(error) if error.code() == Some("unknown_topic") => {
                tell("note", format!("{error} yet; waiting for it"));
                return Ok(());
            }
            // The reading that follows meets the same trouble, and deals with it.
            Err(_) => return Ok(()),
        };
        // `latest` must not come to mean another shape at a reconnection.
        if let (Some(version), [record]) = (&mut self.as_schema, &records[..]) {
            *version = format!("{}:{}", record.key(), record.schema_seq());
        }
        let shapes: Vec<Schema> = records.iter().map(|record| record.schema().clone()).collect();
        if let Some(Err(cause)) = args.filter.as_ref().map(|filter| filter.check_fields(&shapes)) {
            tell("warning", format!("--where: {cause}"));
        }
        self.printer = Printer::new(args.format, self.meta, &shapes);
        Ok(())
    }

    fn read(&mut self, answer: Response) -> Result<(), Break> {
        let mut input = BufReader::with_capacity(256 << 10, answer);
        let (mut line, mut unflushed_bytes) = (Vec::new(), 0);
        while self.args.limit.is_none_or(|limit| self.rows < limit) {
            let may_wait = !self.args.once && !input.buffer().contains(&b'\n');
            if may_wait || unflushed_bytes >= PAGE_BYTES {
                self.settle()?;
                unflushed_bytes = 0;
            }
            line.clear();
            let read = input.read_until(b'\n', &mut line);
            unflushed_bytes += read.map_err(|error| self.client.lost(&error))?;
            match line.strip_suffix(b"\n") {
                Some(line) => self.take(line)?,
                None if line.is_empty() && self.args.once => break,
                None => return Err(ClientError::NoAnswer("the node's answer ended".into()).into()),
            }
        }
        self.settle()
    }

    fn take(&mut self, text: &[u8]) -> Result<(), Break> {
        let unreadable = |cause| self.client.foreign(cause);
        let line: Line = serde_json::from_slice(text).map_err(unreadable)?;
        if let Some(refusal) = line.error {
            return Err(ClientError::Refused(refusal).into());
        }
        let is_gap = line.kind == Some("gap");
        if is_gap {
            let Gap { participant, first_seq, last_seq, reason } =
                serde_json::from_slice(text).map_err(unreadable)?;
            tell("gap", format!("samples {first_seq} to {last_seq} of {participant}: {reason}"));
        }
        let is_status = line.kind == Some("status");
        if let Some(reporter) = self.reporter.as_ref().filter(|_| is_status) {
            reporter.report(&serde_json::from_slice(text).map_err(unreadable)?);
        }
        let is_row = !is_gap && !is_status;
        let shown = match self.args.meta {
            // A gap or a status has none of a table's columns.
            true => Some(text).filter(|_| is_row || self.args.format == Format::Jsonl),
            false => line.data.map(|data| data.get().as_bytes()),
        };
        if let Some(json) = shown {
            self.printer.print(json)?;
            self.rows += u64::from(is_row);
        }
        if let Some(cursor) = line.cursor {
            cursor.clone_into(self.cursor.get_or_insert_default());
            self.is_acknowledged = false;
        }
        Ok(())
    }

    /// In this order, so that the node never holds a position past what has been printed.
    fn settle(&mut self) -> Result<(), Break> {
        self.printer.flush()?;
        Ok(self.acknowledge()?)
    }

    fn acknowledge(&mut self) -> Result<(), ClientError> {
        if let Some(name) = self.args.durable.as_ref().filter(|_| !self.is_acknowledged) {
            let request =
                self.client.on_topic(Method::PUT, &self.args.topic, &["subscribers", name]);
            self.client.text(request.json(&json!({"cursor": self.cursor})))?;
        }
        self.is_acknowledged = true;
        Ok(())
    }

    fn reconnect(&self, mut error: ClientError) -> Result<Response, ClientError> {
        if self.args.once || !error.is_passing() {
            return Err(error);
        }
        tell("warning", format!("{error}; reconnecting"));
        let mut backoff = Backoff::new();
        while error.is_passing() {
            backoff.pause();
            match self.connect() {
                Ok(answer) => {
                    let remark = match (self.is_of_entities(), &self.qos) {
                        (true, _) => "reconnected; all that there is now is listed afresh",
                        (_, Some(_)) => {
                            "reconnected as a new data reader, which gets any history again"
                        }
                        _ => "reconnected",
                    };
                    tell("note", remark);
                    return Ok(answer);
                }
                Err(again) => error = again,
            }
        }
        Err(error)
    }

    /// The output has been flushed by now.
    fn give_up(&mut self, error: ClientError) -> Failure {
        // If this fails too, the next run only repeats some rows.
        _ = self.acknowledge();
        let stopped = format!("the output is incomplete: it stops after {} rows", self.rows);
        match self.cursor.as_ref().filter(|_| error.is_passing()) {
            Some(cursor) => {
                Failure::new(error).and(format!("{stopped}; go on with --after {cursor}"))
            }
            None => Failure::new(error).and(stopped),
        }
    }
}
