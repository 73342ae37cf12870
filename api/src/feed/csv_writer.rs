//! Writing records as CSV that is safe to open in a spreadsheet.

use std::borrow::Cow;
use std::collections::HashMap;
use std::io::{self, Write};

use waystation_schema::{Record, Value};

/// Writes records as the rows of a table.
///
/// Text that a spreadsheet would run as a formula gets an apostrophe in front, in headers too. Numbers
/// are left alone. Nested values are written as JSON; null and absent fields are empty cells.
///
/// A header cannot grow once it is written. So when a record brings a field that has no column, the
/// writer leaves an empty line and writes a new header, with the old columns still in their places. Give
/// [`CsvWriter::with_columns`] the fields of all the topic's schemas to get a single table.
#[derive(Debug)]
pub struct CsvWriter<W> {
    out: W,
    columns: Vec<String>,
    places: HashMap<String, usize>,
    headers: u64,
    line: Vec<u8>,
}

/// Past this, a new header drops the columns that its first record lacks, so that records with ever new
/// fields cannot make the rows grow without end.
const MAX_KEPT_COLUMNS: usize = 4096;

impl<W: Write> CsvWriter<W> {
    /// A writer that takes its columns from the records. It writes each row with one call, unbuffered.
    pub fn new(out: W) -> Self {
        Self { out, columns: Vec::new(), places: HashMap::new(), headers: 0, line: Vec::new() }
    }

    /// A writer that starts with these columns. A name that is repeated counts once.
    pub fn with_columns(out: W, columns: impl IntoIterator<Item = impl AsRef<str>>) -> Self {
        let mut writer = Self::new(out);
        columns.into_iter().for_each(|name| writer.add_column(name.as_ref()));
        writer
    }

    /// Writes one row, after a header if it is the first or has a new field.
    pub fn write(&mut self, record: &Record) -> io::Result<()> {
        self.line.clear();
        let is_in_order = record.names().eq(&self.columns);
        let has_news = !is_in_order && record.names().any(|name| !self.places.contains_key(name));
        if has_news && self.columns.len() >= MAX_KEPT_COLUMNS {
            self.columns.clear();
            self.places.clear();
        }
        if has_news || self.headers == 0 {
            record.names().for_each(|name| self.add_column(name));
            self.push_header();
        }
        let mut cells = vec![&Value::Null; self.columns.len()];
        for (index, (name, value)) in record.iter().enumerate() {
            cells[if is_in_order { index } else { self.places[&**name] }] = value;
        }
        push_row(&mut self.line, cells.into_iter().map(cell_text));
        self.out.write_all(&self.line)
    }

    /// How many headers have been written. More than one is worth telling the user of.
    pub fn headers(&self) -> u64 {
        self.headers
    }

    /// The output, to flush it or to take what has been written so far.
    pub fn get_mut(&mut self) -> &mut W {
        &mut self.out
    }

    /// Writes the header if no record has done so, flushes, and gives back the output.
    pub fn finish(mut self) -> io::Result<W> {
        if self.headers == 0 && !self.columns.is_empty() {
            self.push_header();
            self.out.write_all(&self.line)?;
        }
        self.out.flush()?;
        Ok(self.out)
    }

    fn add_column(&mut self, name: &str) {
        if !self.places.contains_key(name) {
            self.places.insert(name.to_owned(), self.columns.len());
            self.columns.push(name.to_owned());
        }
    }

    fn push_header(&mut self) {
        if self.headers > 0 {
            self.line.push(b'\n');
        }
        self.headers += 1;
        push_row(&mut self.line, self.columns.iter().map(|name| defuse(name.into())));
    }
}

fn cell_text(value: &Value) -> Cow<'_, str> {
    match value {
        Value::Null => "".into(),
        Value::String(text) => defuse(text.into()),
        Value::Float64(number) if !number.is_finite() => defuse(value.to_text().into()),
        _ if value.is_number() => value.to_text().into(),
        _ => defuse(value.to_text().into()),
    }
}

/// Marks text that could start a formula. Where a spreadsheet parts cells at semicolons or tabs, it does
/// not honour quotes that open in the middle of its cell, so one could also start after those.
fn defuse(text: Cow<'_, str>) -> Cow<'_, str> {
    let is_break = |c: char| matches!(c, ';' | '\t' | '\r' | '\n');
    let starts_formula = |piece: &str| {
        let piece =
            piece.trim_start_matches(|c: char| c.is_whitespace() || c.is_control() || c == '"');
        piece.starts_with(['=', '+', '-', '@', '＝', '＋', '－', '＠'])
    };
    if !text.split(is_break).any(starts_formula) {
        return text;
    }
    let mut safe = String::with_capacity(text.len() + 2);
    // Leading white space must not hide the mark from a spreadsheet that keeps the cell whole.
    let hides_formula = text.starts_with(is_break) && starts_formula(&text);
    for (index, piece) in text.split_inclusive(is_break).enumerate() {
        if starts_formula(piece) || (index == 0 && hides_formula) {
            safe.push('\'');
        }
        safe.push_str(piece);
    }
    safe.into()
}

fn push_row<'a>(line: &mut Vec<u8>, cells: impl ExactSizeIterator<Item = Cow<'a, str>>) {
    let is_alone = cells.len() == 1;
    for (index, cell) in cells.enumerate() {
        if index > 0 {
            line.push(b',');
        }
        if cell.contains([',', ';', '\t', '"', '\r', '\n']) || (is_alone && cell.is_empty()) {
            line.push(b'"');
            line.extend(cell.replace('"', "\"\"").bytes());
            line.push(b'"');
        } else {
            line.extend(cell.bytes());
        }
    }
    line.push(b'\n');
}
