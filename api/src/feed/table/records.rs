//! Building the records of a table whose columns are typed.

use waystation_schema::{Record, Schema, Value, shared_name};

use super::Table;
use super::rows::{Row, Rows};
use crate::feed::Item;
use crate::feed::column::Rule;
use crate::feed::error::{Error, Position};

/// A stretch may start at every this many rows.
pub(super) const MARK_ROWS: u64 = 512;
/// Fewer rows than this are not worth a thread, nor the half-filled block at their end.
const MIN_STRETCH_ROWS: u64 = 8192;

/// A run of a table's rows.
#[derive(Debug, Clone, Copy)]
pub(in crate::feed) struct Stretch {
    /// The byte that it starts at.
    start: usize,
    pub first: Position,
    rows: u64,
}

impl Table {
    pub fn items<'a>(&'a self, text: &'a [u8]) -> impl Iterator<Item = Result<Item, Error>> {
        let mut rows = self.grid.layout.body(text, true, &self.grid.limits);
        let mut record = self.records_before;
        std::iter::from_fn(move || {
            let row = rows.read_filled().transpose()?;
            record += 1;
            Some(
                row.map(|row| {
                    (Position { line: Some(row.line), record }, self.record(&rows, &row))
                }),
            )
        })
    }

    /// All the rows, in order, as about equal stretches: one for each thread that may be used.
    pub fn stretches(&self) -> impl Iterator<Item = Stretch> {
        let count = (self.rows / MIN_STRETCH_ROWS).min(self.grid.limits.threads as u64).max(1);
        let marks = self.marks.len().div_ceil(count as usize).max(1);
        let rows = marks as u64 * MARK_ROWS;
        self.marks.iter().step_by(marks).map(move |&(start, first)| Stretch { start, first, rows })
    }

    /// Shows `each` the stretch's rows. They are built in one record, over what `each` left in it.
    pub fn visit<E: From<Error>>(
        &self,
        text: &[u8],
        Stretch { start, first, rows: count }: Stretch,
        mut each: impl FnMut(Position, Result<&mut Record, Error>) -> Result<(), E>,
    ) -> Result<(), E> {
        let rows = self.grid.layout.body(text, true, &self.grid.limits);
        let (mut rows, mut built) =
            (rows.starting_at(start, first.line.unwrap_or(1)), Record::new());
        let width = self.columns.iter().flatten().count();
        for record in first.record..first.record.saturating_add(count) {
            let Some(row) = rows.read_filled()? else { break };
            let outcome = match built.len() == width && self.overwrite(&rows, &row, &mut built) {
                true => Ok(()),
                false => self.record(&rows, &row).map(|record| built = record),
            };
            each(Position { line: Some(row.line), record }, outcome.map(|()| &mut built))?;
        }
        Ok(())
    }

    /// Gives records the schema's own names, which the encoder then need not compare.
    pub fn share_names(&mut self, schema: &Schema) {
        for (name, _) in self.columns.iter_mut().flatten() {
            if let Some(field) = schema.fields().named(name) {
                *name = shared_name(field).clone();
            }
        }
    }

    pub(super) fn record(&self, rows: &Rows, row: &Row) -> Result<Record, Error> {
        let text = self.grid.check(rows, row)?;
        let mut record = Record::with_capacity(self.columns.len());
        for (index, column) in self.columns.iter().enumerate() {
            let Some((name, rule)) = column else { continue };
            let cell = rows.cells.get(index).map(|cell| cell.text(text)).unwrap_or_default();
            if let Some(value) = rule.value(cell).map_err(|error| error.under(name))? {
                record.push(name.clone(), value);
            }
        }
        Ok(record)
    }

    /// Puts a row's values in a record that has every column. False if the row is bad or lacks one.
    fn overwrite(&self, rows: &Rows, row: &Row, record: &mut Record) -> bool {
        let text = self.grid.check(rows, row).ok();
        let Some(text) = text.filter(|_| rows.cells.len() == self.columns.len()) else {
            return false;
        };
        let columns = self.columns.iter().zip(&rows.cells);
        let named = columns.filter_map(|(column, cell)| Some((&column.as_ref()?.1, cell)));
        for ((rule, cell), (_, value)) in named.zip(record.iter_mut()) {
            if let Rule::Number(_) = rule
                && let Some(number) = cell.short_integer(row.bytes)
            {
                match value {
                    Value::Int(old) => *old = number,
                    other => *other = Value::Int(number),
                }
                continue;
            }
            match (rule, cell.text(text), value) {
                (Rule::Text | Rule::Verbatim, cell, Value::String(old)) if !cell.is_empty() => {
                    old.clear();
                    old.push_str(&cell);
                }
                (_, cell, value) => match rule.value(cell) {
                    Ok(Some(new)) => *value = new,
                    _ => return false,
                },
            }
        }
        true
    }
}
