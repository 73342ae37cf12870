//! Cutting delimited text into rows and cells.
//!
//! The `csv` crate is not used here because it never fails: a quote that is not closed swallows the rows
//! after it without a word. It also counts only LF as a line end, and copies every cell.

use std::borrow::Cow;
use std::ops::Range;

use super::words;
use crate::feed::error::Error;
use crate::feed::{Limits, lines};

/// How cells are set apart.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::feed) struct Dialect {
    pub delimiter: u8,
    /// A space after the delimiter belongs to it, as in `a, b, c`.
    pub spaced: bool,
    /// A line end inside a cell starts no new line, because lines stand for the rows of a sheet.
    pub from_sheet: bool,
}

/// A cell's place in its row's bytes, without its quotes.
#[derive(Debug, Clone, Copy)]
pub(in crate::feed) struct Cell {
    start: usize,
    end: usize,
    has_doubled_quotes: bool,
}

impl Cell {
    pub fn bytes(self, row: &[u8]) -> &[u8] {
        &row[self.start..self.end]
    }

    /// Its value if it is an integer of up to eight bytes. `None` also near the end of the row.
    #[inline]
    pub fn short_integer(self, row: &[u8]) -> Option<i64> {
        words::integer(*row[self.start..].first_chunk()?, self.end - self.start)
    }

    #[inline]
    pub fn text(self, row: &str) -> Cow<'_, str> {
        let text = &row[self.start..self.end];
        if self.has_doubled_quotes { text.replace("\"\"", "\"").into() } else { text.into() }
    }

    pub fn is_quoted(self, row: &[u8]) -> bool {
        row[..self.start].ends_with(b"\"")
    }

    pub fn is_blank(self, row: &[u8]) -> bool {
        self.bytes(row).iter().all(u8::is_ascii_whitespace)
    }
}

/// Why a row could not be cut into cells.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(in crate::feed) enum Flaw {
    UnclosedQuote,
    TextAfterQuote,
    TooManyCells,
}

/// One row. Its cells are in [`Rows::cells`] until the next is read.
pub(in crate::feed) struct Row<'a> {
    /// Without the line end.
    pub bytes: &'a [u8],
    /// With the line end.
    pub span: Range<usize>,
    pub line: u64,
    pub flaw: Option<Flaw>,
}

/// Reads the rows of a text, or of as much of it as has arrived.
pub(in crate::feed) struct Rows<'a> {
    text: &'a [u8],
    is_complete: bool,
    dialect: Dialect,
    max_cells: usize,
    /// After a stray quote, reading starts again on the next line. This bounds the bytes read twice.
    rereads_left: usize,
    pub at: usize,
    pub line: u64,
    pub cells: Vec<Cell>,
}

enum Scan {
    Row { end: usize, next: usize, has_quotes: bool },
    Flawed { flaw: Flaw, seen_to: usize },
    NeedMore,
}

impl<'a> Rows<'a> {
    pub fn new(text: &'a [u8], is_complete: bool, dialect: Dialect, limits: &Limits) -> Self {
        // One more than the limit leaves room for a delimiter at the end of each row.
        let max_cells = limits.record.fields() + 1;
        let rereads_left = text.len().saturating_mul(8).max(1 << 20);
        let cells = Vec::new();
        Self { text, is_complete, dialect, max_cells, rereads_left, at: 0, line: 1, cells }
    }

    pub fn starting_at(mut self, at: usize, line: u64) -> Self {
        (self.at, self.line) = (at, line);
        self
    }

    /// The next whole row, blank or not.
    pub fn read(&mut self) -> Result<Option<Row<'a>>, Error> {
        let (start, line) = (self.at, self.line);
        let rest = &self.text[start..];
        if rest.is_empty() {
            return Ok(None);
        }
        let (end, next, flaw) = match self.scan(rest) {
            Scan::NeedMore => return Ok(None),
            Scan::Row { end, next, has_quotes } => {
                if has_quotes && !self.dialect.from_sheet {
                    self.line += lines::count(&rest[..end]);
                }
                (end, next, None)
            }
            Scan::Flawed { flaw, seen_to } => {
                let (end, next) = match lines::end(rest, 0) {
                    Some(ends) => ends,
                    None if self.is_complete => (rest.len(), rest.len()),
                    None => return Ok(None),
                };
                self.cells.retain(|cell| cell.end <= end);
                let left = self.rereads_left.checked_sub(seen_to.saturating_sub(next));
                self.rereads_left = left.ok_or_else(|| {
                    Error::malformed("too many quotes are out of place to tell the rows apart")
                        .on_line(line)
                })?;
                (end, next, Some(flaw))
            }
        };
        self.at += next;
        self.line += 1;
        Ok(Some(Row { bytes: &rest[..end], span: start..self.at, line, flaw }))
    }

    /// The next whole row that is not blank.
    pub fn read_filled(&mut self) -> Result<Option<Row<'a>>, Error> {
        loop {
            match self.read()? {
                Some(row) if self.is_blank(&row) => {}
                row => return Ok(row),
            }
        }
    }

    /// Whether the row just read holds nothing but delimiters and spaces.
    pub fn is_blank(&self, row: &Row) -> bool {
        // A lone `""` is how a table of one column writes an empty cell.
        row.flaw.is_none()
            && row.bytes != b"\"\""
            && self.cells.iter().all(|cell| cell.is_blank(row.bytes))
    }

    /// Cuts a whole line that has no quotes, as most have not.
    fn scan_plain(&mut self, text: &[u8]) -> Option<Scan> {
        let end = memchr::memchr3(b'\n', b'\r', b'"', text).filter(|&end| text[end] != b'"')?;
        self.cells.clear();
        let mut start = 0;
        for base in (0..end).step_by(64) {
            let mut places = words::places_of(self.dialect.delimiter, &text[base..end]);
            while places != 0 {
                let end = base + places.trailing_zeros() as usize;
                self.cells.push(Cell { start, end, has_doubled_quotes: false });
                (start, places) = (end + 1, places & (places - 1));
            }
            if self.cells.len() >= self.max_cells {
                return None;
            }
        }
        self.cells.push(Cell { start, end, has_doubled_quotes: false });
        let next = end + 1 + usize::from(text[end..].starts_with(b"\r\n"));
        Some(Scan::Row { end, next, has_quotes: false })
    }

    fn scan(&mut self, text: &[u8]) -> Scan {
        let Dialect { delimiter, spaced, .. } = self.dialect;
        if !spaced && let Some(scan) = self.scan_plain(text) {
            return scan;
        }
        let is_end = |byte: u8| byte == delimiter || byte == b'\n' || byte == b'\r';
        self.cells.clear();
        let (mut at, mut has_quotes) = (0, false);
        loop {
            if self.cells.len() == self.max_cells {
                return Scan::Flawed { flaw: Flaw::TooManyCells, seen_to: at };
            }
            let mut cell = None;
            if text.get(at) == Some(&b'"') {
                match self.quoted(text, at) {
                    Ok((quoted, after)) => (cell, at, has_quotes) = (Some(quoted), after, true),
                    // Many TSV writers quote nothing, so there a quote may be plain text.
                    Err(Scan::Flawed { .. }) if delimiter == b'\t' => {}
                    Err(scan) => return scan,
                }
            }
            self.cells.push(cell.unwrap_or_else(|| {
                let start = at;
                while at < text.len() && !is_end(text[at]) {
                    at += 1;
                }
                Cell { start, end: at, has_doubled_quotes: false }
            }));
            let next = match text.get(at) {
                Some(&byte) if byte == delimiter => {
                    at += 1 + usize::from(spaced && text.get(at + 1) == Some(&b' '));
                    continue;
                }
                Some(b'\r') if text.get(at + 1) == Some(&b'\n') => at + 2,
                Some(_) => at + 1,
                None if self.is_complete => at,
                None => return Scan::NeedMore,
            };
            return Scan::Row { end: at, next, has_quotes };
        }
    }

    /// The quoted cell that opens at `open`, and the place of the delimiter or line end after it.
    fn quoted(&self, text: &[u8], open: usize) -> Result<(Cell, usize), Scan> {
        let mut cell = Cell { start: open + 1, end: open + 1, has_doubled_quotes: false };
        loop {
            cell.end += match memchr::memchr(b'"', &text[cell.end..]) {
                Some(distance) => distance,
                None if self.is_complete => {
                    return Err(Scan::Flawed { flaw: Flaw::UnclosedQuote, seen_to: text.len() });
                }
                None => return Err(Scan::NeedMore),
            };
            if text.get(cell.end + 1) != Some(&b'"') {
                break;
            }
            cell.has_doubled_quotes = true;
            cell.end += 2;
        }
        let delimiter = self.dialect.delimiter;
        let padding = text[cell.end + 1..].iter().take_while(|&&b| b == b' ' && b != delimiter);
        let after = cell.end + 1 + padding.count();
        match text.get(after) {
            None | Some(b'\r' | b'\n') => Ok((cell, after)),
            Some(&byte) if byte == delimiter => Ok((cell, after)),
            Some(_) => Err(Scan::Flawed { flaw: Flaw::TextAfterQuote, seen_to: after }),
        }
    }
}

impl Flaw {
    pub fn to_error(self, max_fields: usize) -> Error {
        let advice = "a cell with a quote in it must be put in quotes, with its own quotes doubled";
        match self {
            Self::UnclosedQuote => Error::malformed("a quote is never closed").with_advice(advice),
            Self::TextAfterQuote => {
                Error::malformed("text follows a closing quote").with_advice(advice)
            }
            Self::TooManyCells => Error::too_many_fields(max_fields),
        }
    }
}
