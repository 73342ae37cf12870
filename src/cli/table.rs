//! Records as aligned columns, printed a page at a time.

use std::collections::HashMap;

use unicode_width::UnicodeWidthStr;
use waystation::{Record, Value};

use super::output::printable;

/// A longer cell is printed whole, but does not widen its column for the other rows.
const MAX_WIDTH: usize = 48;
/// Past this, a page starts its columns afresh, so that ever new fields cannot grow it without end.
const MAX_KEPT_COLUMNS: usize = 256;

#[derive(Default)]
pub struct Table {
    /// Each column's heading and width.
    columns: Vec<(String, usize)>,
    places: HashMap<String, usize>,
    rows: Vec<Vec<String>>,
    needs_header: bool,
    has_printed: bool,
}

impl Table {
    pub fn push(&mut self, record: &Record) {
        let mut row = Vec::new();
        for (name, value) in record.iter() {
            let place = self.place(name);
            let text = if matches!(value, Value::Null) { String::new() } else { value.to_text() };
            row.resize(row.len().max(place + 1), String::new());
            row[place] = printable(&text).into_owned();
            let (width, needed) = (&mut self.columns[place].1, row[place].width().min(MAX_WIDTH));
            if needed > *width {
                (*width, self.needs_header) = (needed, true);
            }
        }
        self.rows.push(row);
    }

    fn place(&mut self, name: &str) -> usize {
        if let Some(&place) = self.places.get(name) {
            return place;
        }
        let heading = printable(name).into_owned();
        let width = heading.width();
        self.places.insert(name.to_owned(), self.columns.len());
        self.columns.push((heading, width));
        self.needs_header = true;
        self.columns.len() - 1
    }

    /// The rows pushed since the last call, under a header if the columns have changed.
    pub fn take_text(&mut self) -> String {
        let mut text = String::new();
        if std::mem::take(&mut self.needs_header) {
            text.extend(std::mem::replace(&mut self.has_printed, true).then_some('\n'));
            self.line(self.columns.iter().map(|(heading, _)| heading), &mut text);
        }
        for row in std::mem::take(&mut self.rows) {
            self.line(row.iter(), &mut text);
        }
        if self.columns.len() > MAX_KEPT_COLUMNS {
            self.columns.clear();
            self.places.clear();
        }
        text
    }

    fn line<'a>(&self, cells: impl Iterator<Item = &'a String>, text: &mut String) {
        for (cell, (_, width)) in cells.zip(&self.columns) {
            text.push_str(cell);
            text.extend(std::iter::repeat_n(' ', width.saturating_sub(cell.width()) + 2));
        }
        text.truncate(text.trim_end_matches(' ').len());
        text.push('\n');
    }
}
