//! Tables: CSV, TSV, and sheets once they are written as CSV.

mod header;
mod layout;
mod records;
mod rows;
mod words;

use std::sync::Arc;

use waystation_schema::{Field, Record, Schema, SchemaError, Type};

pub(super) use header::respell_options;
pub(super) use layout::Layout;
use records::MARK_ROWS;
pub(super) use records::Stretch;
use rows::{Row, Rows};

use super::cell::{self, EMPTY, Looks, SHEET_TEXT, SHEET_VALUE};
use super::column::{Rule, Setting, Survey};
use super::error::{Error, Position, Warning};
use super::target::Target;
use super::{Item, Limits, Options, encoding};

/// Past this many, listing the rows that decide the schema saves too little to be worth its memory.
const MAX_TELLING_ROWS: usize = 1 << 15;

/// What the rows of a table must be like, and what the good ones have held so far.
#[derive(Debug)]
pub(super) struct Grid {
    pub layout: Layout,
    pub surveys: Vec<Survey>,
    header: Vec<u8>,
    /// The names as the input spells them, before the topic has had its say.
    header_names: Vec<String>,
    /// Columns at the end that have no name may be left off a row.
    min_cells: usize,
    bad_rows: usize,
    limits: Limits,
}

impl Grid {
    /// `text` is what the layout was found in.
    pub fn new(layout: Layout, text: &[u8], limits: Limits) -> Self {
        Self {
            surveys: vec![Survey::default(); layout.names.len()],
            header: layout.header_alone(text).trim_ascii_end().to_vec(),
            header_names: layout.names.clone(),
            min_cells: layout
                .names
                .iter()
                .rposition(|name| !name.is_empty())
                .map_or(0, |at| at + 1),
            bad_rows: 0,
            layout,
            limits,
        }
    }

    /// The text of the row just read, if it is a good one.
    fn check<'a>(&self, rows: &Rows, row: &Row<'a>) -> Result<&'a str, Error> {
        let names = &self.layout.names;
        if let Some(flaw) = row.flaw {
            let name = names.get(rows.cells.len()).map_or("", String::as_str);
            return Err(flaw.to_error(self.limits.record.fields()).in_field(name));
        }
        if row.bytes.len() > self.limits.sample_bytes {
            return Err(Error::sample_too_large(self.limits.sample_bytes));
        }
        let (found, wanted) = (rows.cells.len(), names.len());
        if !(self.min_cells..=wanted).contains(&found) {
            let delimiter = char::from(self.layout.dialect.delimiter);
            let cells = if found == 1 { "cell" } else { "cells" };
            let columns =
                if wanted == 1 { "is 1 column".into() } else { format!("are {wanted} columns") };
            let cause = format!(
                "the row has {found} {cells} where there {columns}; mend it or set `on_error` to skip, or, if the table is not cut at {delimiter:?} or starts further down, set `delimiter` or `header_line`"
            );
            return Err(
                Error::malformed(cause).in_field(names.get(found).map_or("", String::as_str))
            );
        }
        if wanted > 1 && self.is_header(rows, row) {
            return Err(Error::malformed("the row repeats the header; set `on_error` to skip it"));
        }
        encoding::utf8(row.bytes).map_err(|error| {
            let is_bad = |cell: &rows::Cell| str::from_utf8(cell.bytes(row.bytes)).is_err();
            error.in_field(rows.cells.iter().position(is_bad).map_or("", |at| &names[at]))
        })
    }

    /// Files that were joined end to end each bring their own quotes and byte-order mark.
    fn is_header(&self, rows: &Rows, row: &Row) -> bool {
        let is_name = |(cell, name): (&rows::Cell, &String)| {
            let cell = cell.bytes(row.bytes);
            let Some(cell) = cell.strip_prefix("\u{feff}".as_bytes()) else {
                return cell.trim_ascii() == name.as_bytes();
            };
            let unquoted = cell.strip_prefix(b"\"").and_then(|cell| cell.strip_suffix(b"\""));
            unquoted.unwrap_or(cell).trim_ascii() == name.as_bytes()
        };
        row.bytes.trim_ascii_end() == self.header
            || rows.cells.iter().zip(&self.header_names).all(is_name)
    }

    /// Takes in the row just read, and says whether it is bad or may need a wider schema than those before.
    /// A bad row has no say in the types of the good ones.
    pub fn survey(&mut self, rows: &Rows, row: &Row) -> bool {
        if self.check(rows, row).is_err() {
            self.bad_rows += 1;
            return true;
        }
        let mut is_telling = rows.cells.len() < self.surveys.len();
        for (survey, cell) in self.surveys.iter_mut().zip(&rows.cells) {
            if !self.layout.dialect.from_sheet
                && survey.add_familiar(|| cell.short_integer(row.bytes))
            {
                continue;
            }
            let bytes = cell.bytes(row.bytes);
            is_telling |= survey.add(bytes, row.line);
            if self.layout.dialect.from_sheet && cell::is_typable(bytes) {
                survey.looks |= if cell.is_quoted(row.bytes) { SHEET_TEXT } else { SHEET_VALUE };
            }
        }
        is_telling
    }

    /// The columns' looks, for the other parts of a split input.
    pub fn survey_text(&self) -> String {
        let looks = self.surveys.iter().map(|survey| format!("{:x}", survey.looks));
        looks.collect::<Vec<_>>().join("-")
    }
}

/// A table whose columns are named and typed.
#[derive(Debug)]
pub(super) struct Table {
    grid: Grid,
    /// `None` for a column with neither a name nor a value.
    columns: Vec<Option<(Arc<str>, Rule)>>,
    /// The columns that hold only `NA` and its like, with the type that says so.
    undecided: Vec<(String, Type)>,
    records_before: u64,
    is_part: bool,
    /// The rows that decide the schema or are bad, with the byte each starts at, if they are few.
    telling: Option<Vec<(usize, Position)>>,
    /// Every so many rows, likewise, from the first.
    marks: Vec<(usize, Position)>,
    rows: u64,
}

impl Table {
    pub fn open(
        text: &[u8],
        layout: Layout,
        options: &Options,
        target: &Target,
        limits: Limits,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self, Error> {
        let mut grid = Grid::new(layout, text, limits);
        grid.layout.body_line += options.part.lines_before;
        let mut rows = grid.layout.body(text, true, &limits);
        let (mut telling, mut record, mut last_row) =
            (Some(Vec::new()), options.part.records_before, None);
        let mut marks = Vec::new();
        // With more bad rows than may be skipped, the request is lost whatever comes after them.
        while grid.bad_rows <= limits.skipped_records
            && let Some(row) = rows.read_filled()?
        {
            let is_marked = (record - options.part.records_before).is_multiple_of(MARK_ROWS);
            record += 1;
            let position = Position { line: Some(row.line), record };
            marks.extend(is_marked.then_some((row.span.start, position)));
            if grid.survey(&rows, &row) {
                telling.take_if(|telling| telling.len() == MAX_TELLING_ROWS);
                telling.iter_mut().for_each(|telling| telling.push((row.span.start, position)));
            }
            last_row = Some(row);
        }
        warnings
            .extend(last_row.and_then(|row| totals_warning(&row, grid.layout.dialect.delimiter)));
        for (survey, looks) in grid.surveys.iter_mut().zip(options.part.survey.split('-')) {
            survey.looks |= Looks::from_str_radix(looks, 16).unwrap_or(0);
        }

        let names = &mut grid.layout.names;
        header::respell(names, &target.field_names(), warnings);
        for (index, (name, survey)) in names.iter_mut().zip(&grid.surveys).enumerate() {
            if name.is_empty() && survey.looks & !EMPTY != 0 {
                *name = header::made_up(index, warnings);
            }
        }
        header::refuse_duplicates(names, grid.layout.header_line)?;
        let named = || names.iter().map(String::as_str).filter(|name| !name.is_empty());
        if named().count() > limits.record.fields() {
            return Err(Error::too_many_fields(limits.record.fields()));
        }
        options.check_text(named())?;
        target.check_key_among(named()).map_err(|error| error.on_line(grid.layout.body_line))?;

        let neighbours = Survey::neighbours(grid.surveys.iter());
        let has_semicolons = grid.layout.dialect.delimiter == b';';
        let (mut columns, mut undecided) = (Vec::new(), Vec::new());
        for (name, survey) in grid.layout.names.iter().zip(&grid.surveys) {
            let setting = Setting {
                has_semicolons,
                ..Setting::new(&[name], name, neighbours, target, options)
            };
            telling.take_if(|_| !setting.goes_by_looks());
            let rule = (!name.is_empty()).then(|| survey.rule(&setting, warnings)).transpose()?;
            undecided.extend(survey.undecided_type(&setting).map(|ty| (name.clone(), ty)));
            columns.push(rule.map(|rule| (name.as_str().into(), rule)));
        }
        let (records_before, is_part) =
            (options.part.records_before, !options.part.survey.is_empty());
        let rows = record - records_before;
        Ok(Self { grid, columns, undecided, records_before, is_part, telling, marks, rows })
    }

    /// Narrows the undecided columns from `string`, which would make text of the numbers that follow.
    pub fn leave_open(&self, schema: Schema) -> Result<Schema, SchemaError> {
        let narrowed = self.undecided.iter().filter_map(|(name, ty)| {
            let field = schema.fields().named(name)?;
            let ty = if field.ty().is_nullable() { Type::optional(ty.clone()) } else { ty.clone() };
            let is_text = *field.ty().non_null() == Type::String;
            is_text.then(|| Field::new(name.as_str(), ty).required(field.is_required()))
        });
        let narrowed: Vec<_> = narrowed.collect();
        if narrowed.is_empty() {
            return Ok(schema);
        }
        let builder = schema.to_builder();
        narrowed.iter().fold(builder, |b, field| b.replace(field.name(), field.clone())).build()
    }

    /// The few rows that need to be built to find the schema and the bad rows, and the number of others.
    pub fn telling_items<'a>(
        &'a self,
        text: &'a [u8],
    ) -> Option<(impl Iterator<Item = Result<Item, Error>>, u64)> {
        let telling = self.telling.as_ref()?;
        let mut rows = self.grid.layout.body(text, true, &self.grid.limits);
        let items = telling.iter().filter_map(move |&(start, position)| {
            rows.at = start;
            let row = rows.read().transpose()?;
            Some(row.map(|row| (position, self.record(&rows, &row))))
        });
        Some((items, self.rows - telling.len() as u64))
    }

    /// Records that stand for the rest of a split input, so that its first part gets the schema of the whole.
    pub fn stand_ins(&self) -> Vec<Record> {
        let mut records = vec![Record::new(); if self.is_part { 2 } else { 0 }];
        for (column, survey) in self.columns.iter().zip(&self.grid.surveys) {
            let Some((name, rule)) = column else { continue };
            for (record, value) in records.iter_mut().zip(survey.stand_ins(rule)) {
                record.push(name.clone(), value);
            }
        }
        records
    }
}

/// A last row of sums is stored like any other, since only its sender knows that it is no record.
fn totals_warning(row: &Row, delimiter: u8) -> Option<Warning> {
    let first = row.bytes.split(|&byte| byte == delimiter).next()?;
    let first = str::from_utf8(first).ok()?.trim_matches(['"', ' ', ':']);
    let words = ["total", "totals", "grand total", "sum"];
    words.iter().any(|word| word.eq_ignore_ascii_case(first)).then(|| {
        let message = format!(
            "line {} starts with {first:?}, and was read as a record like the others",
            row.line
        );
        Warning::new("totals_row", message)
    })
}
