//! Finding a table's delimiter and header from its first rows.

use std::ops::Range;

use super::rows::{Dialect, Rows};
use crate::feed::cell::is_numeric;
use crate::feed::error::{Error, Warning, quoted};
use crate::feed::{Format, Limits, Options, encoding, lines};

/// In order of how rarely each is found in ordinary text.
const DELIMITERS: [u8; 4] = *b"\t;|,";
/// How many rows the layout is judged from.
const SAMPLE_ROWS: usize = 200;
/// How many rows may stand above a header that is not pointed out.
const MAX_TITLE_ROWS: usize = 30;

/// Where a table's parts are.
#[derive(Debug, Clone)]
pub(in crate::feed) struct Layout {
    pub dialect: Dialect,
    /// The header's cells, trimmed. Some may be empty or the same.
    pub names: Vec<String>,
    /// The header's bytes with their line end; empty if the names were given.
    pub header: Range<usize>,
    pub header_line: u64,
    /// The line that the rows after the header start on.
    pub body_line: u64,
}

/// What one row looks like under one delimiter.
struct Shape {
    start: usize,
    line: u64,
    cells: usize,
    filled: usize,
    starts_filled: bool,
    starts_numeric: bool,
    has_numeric: bool,
    is_comment: bool,
    follows_blank: bool,
}

/// The first rows under one delimiter.
struct Reading {
    delimiter: u8,
    shapes: Vec<Shape>,
    header: usize,
}

impl Layout {
    /// `None` if the text has no header, or if it is incomplete and has no row after the header yet.
    pub fn find(
        text: &[u8],
        is_complete: bool,
        format: Format,
        options: &Options,
        limits: &Limits,
        warnings: &mut Vec<Warning>,
    ) -> Result<Option<Self>, Error> {
        let (mut start, mut line) = (0, 1);
        let mut stated = options.delimiter.map(|delimiter| delimiter as u8);
        if let Some(header_line) = options.header_line {
            while line < header_line {
                match lines::end(text, start) {
                    Some((_, next)) => (start, line) = (next, line + 1),
                    None if !is_complete => return Ok(None),
                    None => {
                        let cause = format!("`header_line` is past the last line, {line}");
                        return Err(Error::invalid_option("header_line", cause));
                    }
                }
            }
        }
        if let Some((delimiter, next)) = sep_line(text).filter(|_| options.header_line != Some(1)) {
            stated = stated.or(Some(delimiter));
            (start, line) = (start.max(next), line.max(2));
        }
        let stated = stated.or((format == Format::Tsv).then_some(b'\t'));
        let is_pointed_out = options.header_line.is_some() || !options.columns.is_empty();
        let rows = |delimiter, spaced| {
            let dialect = Dialect { delimiter, spaced, from_sheet: options.part.from_sheet };
            (dialect, Rows::new(text, is_complete, dialect, limits))
        };

        let mut readings = Vec::new();
        for &delimiter in stated.as_ref().map_or(&DELIMITERS[..], std::slice::from_ref) {
            let shapes = shapes(rows(delimiter, true).1.starting_at(start, line));
            let header = if is_pointed_out { 0 } else { header_index(&shapes) };
            readings.push(Reading { delimiter, shapes, header });
        }
        let has_header = options.columns.is_empty() || options.header_line.is_some();
        let wanted_rows = 1 + usize::from(has_header);
        if !is_complete && readings.iter().all(|reading| reading.shapes.len() < wanted_rows) {
            return Ok(None);
        }
        let reading = choose(&readings)?;
        let Some(header) = reading.shapes.get(reading.header) else { return Ok(None) };
        if !is_complete && reading.shapes.len() - reading.header < wanted_rows {
            return Ok(None);
        }
        if !has_header {
            let (dialect, names) = (rows(reading.delimiter, false).0, options.columns.clone());
            let header = start..start;
            return Ok(Some(Self { dialect, names, header, header_line: line, body_line: line }));
        }

        let mut plain = rows(reading.delimiter, false).1.starting_at(header.start, header.line);
        let spaced = plain.read()?.is_some_and(|row| {
            let mut later = plain.cells.iter().skip(1).map(|cell| cell.bytes(row.bytes));
            later.len() > 0 && later.all(|cell| cell.starts_with(b" "))
        });
        let (dialect, rows) = rows(reading.delimiter, spaced && !options.part.from_sheet);
        let mut layout =
            Self::read_header(rows.starting_at(header.start, header.line), dialect, limits)
                .map_err(|error| error.on_line(header.line))?;
        if !is_pointed_out {
            layout.check_numbers_as_names(warnings)?;
            reading.refuse_two_headers()?;
        }
        if !options.columns.is_empty() {
            let (given, found) = (options.columns.len(), layout.names.len());
            if given != found {
                let cause =
                    format!("`columns` has {given} names, but the header has {found} cells");
                return Err(Error::invalid_option("columns", cause).on_line(header.line));
            }
            layout.names.clone_from(&options.columns);
        }
        if reading.header > 0 {
            let title = lines::split(&text[start..]).next().unwrap_or_default();
            let message = format!(
                "line {} was taken as the header, and the text above it ({}) left out; if that is wrong, set `header_line`",
                header.line,
                quoted(&String::from_utf8_lossy(title))
            );
            warnings.push(Warning::new("title_skipped", message));
        }
        Ok(Some(layout))
    }

    fn read_header(mut rows: Rows, dialect: Dialect, limits: &Limits) -> Result<Self, Error> {
        let row = rows.read()?.ok_or_else(|| Error::malformed("the header is cut short"))?;
        if let Some(flaw) = row.flaw {
            return Err(flaw.to_error(limits.record.fields()));
        }
        if row.bytes.len() > limits.sample_bytes {
            return Err(Error::sample_too_large(limits.sample_bytes));
        }
        let text = encoding::utf8(row.bytes)?;
        let names = rows.cells.iter().map(|cell| cell.text(text).trim().to_owned()).collect();
        Ok(Self { dialect, names, header: row.span, header_line: row.line, body_line: rows.line })
    }

    /// A first row with numbers in it may be a record. Years and counts also name columns; measurements rarely do.
    fn check_numbers_as_names(&self, warnings: &mut Vec<Warning>) -> Result<(), Error> {
        let names = || self.names.iter().filter(|name| !name.is_empty());
        let numbers = || names().filter(|name| is_numeric(name.as_bytes()));
        let Some(first) = numbers().next() else { return Ok(()) };
        let line = self.header_line;
        let held = match numbers().find(|name| name.contains(['.', ','])) {
            _ if numbers().count() == names().count() => "only numbers".to_owned(),
            Some(fraction) => format!("the number {}", quoted(fraction)),
            None => {
                let message = format!(
                    "line {line} was taken as the header, although it holds the number {}; if it is a record, name the columns with `columns`",
                    quoted(first)
                );
                warnings.push(Warning::new("numeric_header", message));
                return Ok(());
            }
        };
        let cause = format!(
            "the first row holds {held}, so the table seems to have no header; name its columns with `columns`, or set `header_line` to {line}"
        );
        Err(Error::ambiguous("columns", cause).on_line(line))
    }

    /// The header, written so that it reads the same whichever rows follow it.
    pub fn header_alone(&self, text: &[u8]) -> Vec<u8> {
        let header = &text[self.header.clone()];
        // In TSV a name may open a quote that it never closes, and that another row could.
        if header.is_empty() || !self.names.iter().any(|name| name.starts_with('"')) {
            return header.to_vec();
        }
        let names = self.names.iter().map(|name| format!("\"{}\"", name.replace('"', "\"\"")));
        let space = if self.dialect.spaced { " " } else { "" };
        let between = format!("{}{space}", char::from(self.dialect.delimiter));
        (names.collect::<Vec<_>>().join(&between) + "\n").into_bytes()
    }

    /// The rows after the header.
    pub fn body<'a>(&self, text: &'a [u8], is_complete: bool, limits: &Limits) -> Rows<'a> {
        Rows::new(text, is_complete, self.dialect, limits)
            .starting_at(self.header.end, self.body_line)
    }
}

/// The delimiter that a first line such as `sep=;` gives Excel, and the start of the second line.
fn sep_line(text: &[u8]) -> Option<(u8, usize)> {
    let (end, next) = lines::end(text, 0)?;
    let line = &text[..end];
    let line = line.strip_prefix(b"\"").and_then(|line| line.strip_suffix(b"\"")).unwrap_or(line);
    let (word, [delimiter, padding @ ..]) = line.split_at_checked(4)? else { return None };
    let is_usable = delimiter.is_ascii() && *delimiter != b'"';
    let is_alone = padding.iter().all(|byte| byte == delimiter || *byte == b' ');
    (word.eq_ignore_ascii_case(b"sep=") && is_usable && is_alone).then_some((*delimiter, next))
}

fn shapes(mut rows: Rows) -> Vec<Shape> {
    let mut shapes = Vec::new();
    let mut follows_blank = false;
    while shapes.len() < SAMPLE_ROWS
        && let Ok(Some(row)) = rows.read()
    {
        if rows.is_blank(&row) {
            follows_blank = true;
            continue;
        }
        let first = rows.cells.first().map_or(row.bytes, |cell| cell.bytes(row.bytes));
        shapes.push(Shape {
            start: row.span.start,
            line: row.line,
            cells: rows.cells.len(),
            filled: rows.cells.iter().filter(|cell| !cell.is_blank(row.bytes)).count(),
            starts_filled: !first.trim_ascii().is_empty(),
            starts_numeric: is_numeric(first),
            has_numeric: rows.cells.iter().any(|cell| is_numeric(cell.bytes(row.bytes))),
            is_comment: first.starts_with(b"#"),
            follows_blank: std::mem::take(&mut follows_blank),
        });
    }
    shapes
}

/// Steps over titles and export details. It takes a clear sign to do so, because a header that is merely
/// narrower than its rows must end in an error and not in the first row being taken for the header.
fn header_index(shapes: &[Shape]) -> usize {
    let fits = |index: usize, is_strict: bool| {
        let (above, header, below) = (&shapes[..index], &shapes[index], &shapes[index + 1..]);
        let is_set_apart =
            header.follows_blank && below.first().is_none_or(|row| !row.follows_blank);
        let is_title = |shape: &Shape| {
            // `,value` is a header whose first column has no name.
            let is_lone = shape.filled == 1 && (shape.starts_filled || header.filled > 2);
            let is_detail = is_set_apart && shape.starts_filled == header.starts_filled;
            shape.filled < header.filled && (is_lone || is_detail || shape.is_comment)
        };
        let widest_below = below.iter().take(5).map(|shape| shape.filled).max().unwrap_or(0);
        header.filled >= 2
            && !header.starts_numeric
            && below.first().is_none_or(|next| next.cells == header.cells)
            && widest_below <= header.filled + usize::from(!is_strict)
            && above.iter().all(is_title)
    };
    // A header that names every column is looked for before one that leaves a column unnamed.
    let candidates = || 1..shapes.len().min(MAX_TITLE_ROWS + 1);
    let find = |is_strict| candidates().find(|&index| fits(index, is_strict));
    find(true).or_else(|| find(false)).unwrap_or(0)
}

impl Reading {
    fn width(&self) -> usize {
        self.shapes.get(self.header).map_or(0, |header| header.cells)
    }

    /// Names for groups of columns leave gaps, which a second row of words fills above the first numbers.
    fn refuse_two_headers(&self) -> Result<(), Error> {
        let [upper, lower, data, ..] = &self.shapes[self.header..] else { return Ok(()) };
        if lower.filled <= upper.filled
            || lower.has_numeric
            || !data.has_numeric
            || upper.filled + 1 >= upper.cells
        {
            return Ok(());
        }
        let cause = format!(
            "the header seems to take two rows; set `header_line` to {} to use the lower, or to {}",
            lower.line, upper.line
        );
        Err(Error::ambiguous("header_line", cause).on_line(upper.line))
    }

    /// How many rows in a thousand are as wide as the header, titles counting against it.
    fn regularity(&self) -> usize {
        let regular = self.shapes[self.header..].iter().filter(|row| row.cells == self.width());
        regular.count() * 1000 / self.shapes.len().max(1)
    }
}

fn choose(readings: &[Reading]) -> Result<&Reading, Error> {
    let splitting = || readings.iter().filter(|reading| reading.width() > 1);
    let regularity = splitting().map(Reading::regularity).max();
    let mut best = splitting().filter(|reading| Some(reading.regularity()) == regularity);
    match (best.next(), best.next()) {
        (Some(one), Some(other)) if one.delimiter != b'\t' && one.shapes.len() > 1 => {
            let (one, other) = (char::from(one.delimiter), char::from(other.delimiter));
            let cause = format!(
                "both {one:?} and {other:?} cut the rows into even columns; set `delimiter`"
            );
            Err(Error::ambiguous("delimiter", cause))
        }
        (Some(best), _) => Ok(best),
        // With one column, a comma in a row is then reported and not taken as text.
        (None, _) => Ok(&readings[readings.len() - 1]),
    }
}
