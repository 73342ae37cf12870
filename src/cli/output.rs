//! What commands print: JSON for programs, tables for a terminal, and remarks on stderr.

use std::borrow::Cow;
use std::fmt::Display;
use std::io::{self, IsTerminal, Write};

use waystation::{Limits, Value};
use waystation_schema::JsonParser;

use super::failure::Failure;
use super::sheet::{self, Column};

/// Writes one line to stderr. Unlike `eprintln!`, it does not panic when that is closed.
pub fn tell(label: &str, message: impl Display) {
    let line = format!("{label}: {}\n", printable(&message.to_string()));
    _ = io::stderr().write_all(line.as_bytes());
}

/// Spells out the characters that would command a terminal or reorder its text.
pub fn printable(text: &str) -> Cow<'_, str> {
    let is_unsafe =
        |c: char| c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}');
    if !text.contains(is_unsafe) {
        return text.into();
    }
    let mut safe = String::new();
    for c in text.chars() {
        if is_unsafe(c) { safe.extend(c.escape_default()) } else { safe.push(c) }
    }
    safe.into()
}

/// Prints text as it is, ending in one line end.
pub fn print(text: &str) -> Result<(), Failure> {
    writeln!(io::stdout(), "{}", text.trim_end_matches('\n')).map_err(Failure::of_output)
}

/// Reads JSON with its members in order and its numbers exact.
pub fn parse(json: &[u8]) -> Result<Value, Failure> {
    let widest =
        Limits::default().with_nesting(Limits::MAX_NESTING).with_fields(Limits::MAX_FIELDS);
    JsonParser::new(widest)
        .parse(json)
        .map_err(|cause| Failure::new(format!("the node's answer cannot be read: {cause}")))
}

/// The choice between output for people and for programs.
#[derive(clap::Args)]
pub struct Style {
    /// Print JSON even on a terminal
    #[arg(long, global = true, display_order = 100)]
    pub json: bool,
}

impl Style {
    pub fn is_for_people(&self) -> bool {
        !self.json && io::stdout().is_terminal()
    }

    /// Prints an object.
    pub fn object(&self, json: &str) -> Result<(), Failure> {
        self.object_without(json, &[])
    }

    /// Prints an object; for people, without these members, which add little.
    pub fn object_without(&self, json: &str, omitted: &[&str]) -> Result<(), Failure> {
        if !self.is_for_people() {
            return print(json);
        }
        let Value::Record(mut record) = parse(json.as_bytes())? else { return print_lines(json) };
        omitted.iter().for_each(|name| _ = record.remove(name));
        print(&sheet::object(&record))
    }

    /// Prints an array of objects; for people, as a table with these columns.
    pub fn list(&self, json: &str, columns: &[Column]) -> Result<(), Failure> {
        if !self.is_for_people() {
            return print(json);
        }
        print(&sheet::table(parse(json.as_bytes())?.as_sequence().unwrap_or_default(), columns))
    }

    /// Prints the answer of a command that has told people all there is in its remarks.
    pub fn for_programs(&self, answer: &impl serde::Serialize) -> Result<(), Failure> {
        if self.is_for_people() {
            return Ok(());
        }
        print(&serde_json::to_string(answer).map_err(Failure::new)?)
    }
}

/// Prints lines for people.
pub fn print_lines(text: &str) -> Result<(), Failure> {
    print(&text.lines().map(printable).collect::<Vec<_>>().join("\n"))
}
