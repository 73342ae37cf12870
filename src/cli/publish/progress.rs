//! How far a publication has got, and saying so.

use std::collections::HashSet;

use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;
use waystation_api::feed::{Chunk, Position};

use crate::cli::output::{printable, tell};

/// Every part of a file may give the same warning, and so many are remembered to be said once.
const MAX_REMEMBERED_WARNINGS: usize = 1024;

/// What `pub` prints at its end.
#[derive(Default, Serialize)]
pub struct Totals {
    /// The records that this run stored.
    pub accepted: u64,
    /// The bad records that it left out.
    pub skipped: u64,
    /// The records that an earlier run had dealt with.
    pub resumed: u64,
    /// The fewest copies that any part had, if copies were asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub replicas: Option<usize>,
}

pub struct Progress {
    pub totals: Totals,
    /// Whether a part has been sent and its fate is not known.
    pub in_doubt: Option<(Position, Position)>,
    /// Why running the command again would not go on from here, if it would not.
    pub cannot_resume: Option<String>,
    input: String,
    inputs_done: usize,
    last: Option<Position>,
    said: HashSet<String>,
    bar: ProgressBar,
}

impl Progress {
    pub fn new(cannot_resume: Option<String>) -> Self {
        Self {
            totals: Totals::default(),
            in_doubt: None,
            cannot_resume,
            input: String::new(),
            inputs_done: 0,
            last: None,
            said: HashSet::new(),
            bar: ProgressBar::hidden(),
        }
    }

    /// Starts on an input. The bar draws itself only on a terminal.
    pub fn begin(&mut self, input: &str, bytes: Option<u64>) {
        let (bar, template) = match bytes {
            Some(bytes) => (ProgressBar::new(bytes), "{prefix} {wide_bar} {percent}% {msg}"),
            None => (ProgressBar::no_length(), "{prefix} {msg}"),
        };
        let style = ProgressStyle::with_template(template);
        self.bar = bar.with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()));
        self.bar.set_prefix(printable(input).into_owned());
        (self.input, self.last) = (input.to_owned(), None);
        self.said.clear();
    }

    pub fn advance(&mut self, chunk: &Chunk) {
        (self.last, self.in_doubt) = (Some(chunk.last), None);
        self.bar.set_position(chunk.input_bytes);
        self.bar.set_message(format!("{} records", chunk.last.record));
    }

    pub fn clear_bar(&self) {
        self.bar.finish_and_clear();
    }

    pub fn end_input(&mut self) {
        self.clear_bar();
        self.inputs_done += 1;
    }

    pub fn tell(&self, label: &str, message: &str) {
        self.bar.suspend(|| tell(label, format!("{}: {message}", self.input)));
    }

    pub fn warn_once(&mut self, warning: String) {
        if !self.said.contains(&warning) {
            self.tell("warning", &warning);
            if self.said.len() < MAX_REMEMBERED_WARNINGS {
                self.said.insert(warning);
            }
        }
    }

    /// Exactly what is stored and how to go on, for a run that stops early.
    pub fn account(&self) -> String {
        self.clear_bar();
        let (input, stored) = (&self.input, self.totals.accepted + self.totals.resumed);
        let mut parts = Vec::new();
        parts.extend((self.inputs_done > 0).then(|| format!("every file before {input}")));
        parts.extend(self.last.map(|last| format!("{input} up to and including {}", place(last))));
        let mut lines = vec![match parts.is_empty() {
            true if self.in_doubt.is_none() => return "this run stored nothing".to_owned(),
            true => "no record is known to be stored".to_owned(),
            false if stored == 1 => format!("1 record is stored: {}", parts.join(", and ")),
            false => format!("{stored} records are stored: {}", parts.join(", and ")),
        }];
        lines.extend(self.in_doubt.map(|(first, last)| {
            let (first, last) = (place(first), place(last));
            format!("{first} to {last} of {input} got no answer, and are stored all or not at all")
        }));
        lines.push(match &self.cannot_resume {
            None => "run the command again to go on from there; nothing is stored twice".to_owned(),
            Some(cause) => {
                format!("send only the rest: a new run would not skip these, as {cause}")
            }
        });
        lines.join("\n")
    }

    /// The same, for a run that stored everything and lacks only the copies.
    pub fn account_without_copies(&self) -> String {
        let stored = self.totals.accepted + self.totals.resumed;
        let next = match &self.cannot_resume {
            None => "run the command again to wait again; nothing is stored twice".to_owned(),
            Some(cause) => {
                format!("do not send them again: a new run would store them twice, as {cause}")
            }
        };
        let subject = if stored == 1 {
            "the record is".to_owned()
        } else {
            format!("all {stored} records are")
        };
        format!("{subject} stored on the node, which goes on replicating while it runs\n{next}")
    }
}

pub fn place(position: Position) -> String {
    match position.line {
        Some(line) => format!("record {} (line {line})", position.record),
        None => format!("record {}", position.record),
    }
}
