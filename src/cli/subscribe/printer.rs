//! Printing envelopes, or their data, without changing a value.

use std::io::{self, BufWriter, Stdout, Write};

use waystation::{Record, Schema, Value};
use waystation_api::feed::CsvWriter;

use crate::cli::failure::Failure;
use crate::cli::output;
use crate::cli::table::Table;

/// An envelope's members as columns. A sample's fields follow them as `data.NAME`.
pub const META_COLUMNS: &str =
    "kind,participant,epoch,cursor,seq,instance,source_time,partition,schema,backfill,disposed";
/// Those of a data reader's envelope.
pub const TAKEN_COLUMNS: &str = "kind,participant,epoch,writer,seq,instance,source_time,partition,view_state,instance_state,schema";

#[derive(Clone, Copy, PartialEq, Eq, clap::ValueEnum)]
pub enum Format {
    /// One JSON object a line
    Jsonl,
    /// For a spreadsheet, with formulas escaped
    Csv,
    /// Aligned columns, for reading
    Table,
}

pub struct Printer {
    out: BufWriter<Stdout>,
    layout: Layout,
    has_meta: bool,
}

enum Layout {
    Lines,
    Csv(CsvWriter<Vec<u8>>),
    Table(Table),
}

impl Printer {
    /// `shapes` are those that samples are known to come in, so that one CSV header can serve them all.
    /// `meta` has the envelope's columns, if whole envelopes are printed.
    pub fn new(format: Format, meta: Option<&str>, shapes: &[Schema]) -> Self {
        let has_meta = meta.is_some();
        let fields = shapes.iter().flat_map(|shape| shape.fields().names());
        let layout = match format {
            Format::Jsonl => Layout::Lines,
            Format::Table => Layout::Table(Table::default()),
            Format::Csv if has_meta => {
                let own = meta.into_iter().flat_map(|columns| columns.split(','));
                let columns = own.map(str::to_owned).chain(fields.map(in_data));
                Layout::Csv(CsvWriter::with_columns(Vec::new(), columns))
            }
            Format::Csv => Layout::Csv(CsvWriter::with_columns(Vec::new(), fields)),
        };
        Self { out: BufWriter::with_capacity(64 << 10, io::stdout()), layout, has_meta }
    }

    /// Prints one JSON object: an envelope with `--meta`, and otherwise a sample's data.
    pub fn print(&mut self, json: &[u8]) -> Result<(), Failure> {
        let row = || match output::parse(json)? {
            Value::Record(envelope) if self.has_meta => Ok(flatten(envelope)),
            Value::Record(data) => Ok(data),
            other => Err(Failure::new(format!("the node sent {} for a sample", other.kind()))),
        };
        let written = match &mut self.layout {
            Layout::Lines => self.out.write_all(json).and_then(|()| self.out.write_all(b"\n")),
            Layout::Table(table) => {
                table.push(&row()?);
                Ok(())
            }
            Layout::Csv(csv) => {
                let headers = csv.headers();
                csv.write(&row()?).map_err(Failure::of_output)?;
                if headers > 0 && csv.headers() > headers {
                    let remark = "a sample has new fields, so the CSV goes on under a new header";
                    output::tell("warning", remark);
                }
                self.out.write_all(&std::mem::take(csv.get_mut()))
            }
        };
        written.map_err(Failure::of_output)
    }

    /// Once this returns, everything printed has left the process.
    pub fn flush(&mut self) -> Result<(), Failure> {
        if let Layout::Table(table) = &mut self.layout {
            self.out.write_all(table.take_text().as_bytes()).map_err(Failure::of_output)?;
        }
        self.out.flush().map_err(Failure::of_output)
    }

    /// Gives a CSV with no rows its header.
    pub fn finish(mut self) -> Result<(), Failure> {
        if let Layout::Csv(csv) = std::mem::replace(&mut self.layout, Layout::Lines) {
            csv.finish().and_then(|rest| self.out.write_all(&rest)).map_err(Failure::of_output)?;
        }
        self.flush()
    }
}

fn in_data(name: &str) -> String {
    format!("data.{name}")
}

fn flatten(mut envelope: Record) -> Record {
    if let Some(Value::Record(data)) = envelope.remove("data") {
        data.into_iter().for_each(|(name, value)| envelope.push(in_data(&name), value));
    }
    envelope
}
