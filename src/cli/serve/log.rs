//! The daemon's log: a line for each event, with its fields, as text or as JSON.
//!
//! Topic names, peers' names and the causes that quote them are other people's text. In either
//! format they can neither start a line nor pass for another field.

use std::fmt::{self, Debug};
use std::io::{self, IsTerminal};

use tracing::field::{Field, Visit};
use tracing::{Event, Subscriber};
use tracing_subscriber::EnvFilter;
use tracing_subscriber::field::RecordFields;
use tracing_subscriber::fmt::format::Writer;
use tracing_subscriber::fmt::time::{FormatTime, SystemTime};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields};
use tracing_subscriber::registry::LookupSpan;
use waystation::{Record, Value};

use crate::cli::output::printable;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

/// A lone word would pass as a module's name, and a misspelt level would then silence the log.
pub fn filter(text: &str) -> Result<String, String> {
    for level in text.split(',').filter(|directive| !directive.contains('=')) {
        level.parse::<tracing::level_filters::LevelFilter>().map_err(|cause| cause.to_string())?;
    }
    EnvFilter::try_new(text).map(|_| text.to_owned()).map_err(|cause| cause.to_string())
}

pub fn start(filter: &str, format: Format) {
    // The NATS client logs every retry, and the hub says what matters of that. A filter may undo this.
    let log = tracing_subscriber::fmt()
        .with_env_filter(EnvFilter::new(format!("async_nats=off,{filter}")))
        .with_writer(io::stderr)
        .with_ansi(io::stderr().is_terminal())
        .log_internal_errors(false);
    match format {
        Format::Text => log.fmt_fields(TextFields).init(),
        Format::Json => log.event_format(JsonEvent).init(),
    }
}

struct TextFields;

impl<'w> FormatFields<'w> for TextFields {
    fn format_fields<R: RecordFields>(&self, mut out: Writer<'w>, fields: R) -> fmt::Result {
        let Fields { message, named, .. } = Fields::of(fields);
        out.write_str(&printable(&message))?;
        named.iter().try_for_each(|(name, value)| {
            let text = value.to_text();
            let is_bare = |c: char| c.is_ascii_graphic() && !"\"=\\".contains(c);
            match !text.is_empty() && text.chars().all(is_bare) {
                true => write!(out, " {name}={text}"),
                false => write!(out, " {name}={text:?}"),
            }
        })
    }
}

struct JsonEvent;

impl<S, N> FormatEvent<S, N> for JsonEvent
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, _: &FmtContext<S, N>, mut out: Writer, event: &Event) -> fmt::Result {
        let (Fields { message, target, named }, about) = (Fields::of(event), event.metadata());
        let mut time = String::new();
        SystemTime.format_time(&mut Writer::new(&mut time))?;
        let line = Record::new()
            .with("time", time)
            .with("level", about.level().as_str().to_lowercase())
            .with("target", target.as_deref().unwrap_or(about.target()))
            .with("message", message);
        writeln!(out, "{}", line.into_iter().chain(named).collect::<Record>())
    }
}

#[derive(Default)]
struct Fields {
    message: String,
    /// Where an event is from, if it came through the `log` crate.
    target: Option<String>,
    named: Record,
}

impl Fields {
    fn of(source: impl RecordFields) -> Self {
        let mut fields = Self::default();
        source.record(&mut fields);
        fields
    }

    fn add(&mut self, field: &Field, value: impl Into<Value>) {
        match field.name() {
            "message" => self.message = value.into().to_text(),
            "log.target" => self.target = Some(value.into().to_text()),
            name if name.starts_with("log.") => {}
            name => self.named.push(name, value),
        }
    }
}

impl Visit for Fields {
    fn record_debug(&mut self, field: &Field, value: &dyn Debug) {
        let text = format!("{value:?}");
        self.add(field, unquote(&text).unwrap_or(text));
    }

    fn record_str(&mut self, field: &Field, value: &str) {
        self.add(field, value);
    }

    fn record_i64(&mut self, field: &Field, value: i64) {
        self.add(field, value);
    }

    fn record_u64(&mut self, field: &Field, value: u64) {
        self.add(field, value);
    }

    fn record_bool(&mut self, field: &Field, value: bool) {
        self.add(field, value);
    }
}

/// The text of which this is the `Debug` form. The library logs names in that form, so that they
/// are safe with any subscriber, and here they would be quoted twice.
fn unquote(literal: &str) -> Option<String> {
    let (mut rest, mut text) =
        (literal.strip_prefix('"')?.strip_suffix('"')?.chars(), String::new());
    while let Some(c) = rest.next() {
        text.push(match c {
            '"' => return None,
            '\\' => match rest.next()? {
                'n' => '\n',
                'r' => '\r',
                't' => '\t',
                '0' => '\0',
                'u' => {
                    let hex: String = rest.by_ref().skip(1).take_while(|&c| c != '}').collect();
                    char::from_u32(u32::from_str_radix(&hex, 16).ok()?)?
                }
                other => other,
            },
            plain => plain,
        });
    }
    Some(text)
}
