//! Cutting JSON, MessagePack and XML into the bytes of each record, whole or as the input arrives.

use std::ops::Range;

use super::error::{Error, Position, Warning};
use super::path::RecordsPath;
use super::{Format, Limits, Options, json, lines, msgpack, xml};

#[derive(Debug)]
enum Framer {
    Json(json::Framer),
    JsonLines,
    MessagePack(msgpack::Framer),
    Xml(xml::Framer),
}

/// A place in the input, with what is open around it.
#[derive(Debug)]
pub(super) struct Frames {
    framer: Framer,
    /// Everything before this byte has been dealt with.
    at: usize,
    /// The line that `at` is on.
    line: u64,
    records: u64,
}

impl Frames {
    pub fn new(format: Format, options: &Options, limits: Limits) -> Self {
        let records = options.records.as_deref();
        let path = RecordsPath::new(records);
        let framer = match format {
            Format::JsonLines if records.is_none() => Framer::JsonLines,
            Format::MessagePack => Framer::MessagePack(msgpack::Framer::new(path, limits)),
            Format::Xml => Framer::Xml(xml::Framer::new(records, limits)),
            _ => Framer::Json(json::Framer::new(path, limits)),
        };
        let part = &options.part;
        Self { framer, at: 0, line: 1 + part.lines_before, records: part.records_before }
    }

    pub fn is_line_by_line(&self) -> bool {
        matches!(self.framer, Framer::JsonLines)
    }

    /// The next record, or `None` if `input` holds no more whole ones.
    pub fn next(
        &mut self,
        input: &[u8],
        is_complete: bool,
    ) -> Result<Option<(Position, Range<usize>)>, Error> {
        let (from, at) = (self.at, &mut self.at);
        let found = match &mut self.framer {
            Framer::Json(framer) => framer.next(input, at, is_complete),
            Framer::JsonLines => Ok(json::next_line(input, at, is_complete)),
            Framer::MessagePack(framer) => framer.next(input, at, is_complete),
            Framer::Xml(framer) => framer.next(input, at, is_complete),
        };
        // After a fault, `at` is its place, which may be at the end of the last record.
        let end = self.at.max(from);
        let start = if let Ok(Some(span)) = &found { span.start } else { end };
        let line = self.advance(&input[from..start]);
        self.advance(&input[start..end]);
        let position = Position { line, record: self.records + 1 };
        let span = found.map_err(|error| error.at(position))?;
        self.records += u64::from(span.is_some());
        Ok(span.map(|span| (position, span)))
    }

    fn advance(&mut self, passed: &[u8]) -> Option<u64> {
        if matches!(self.framer, Framer::MessagePack(_)) {
            return None;
        }
        self.line += lines::count(passed);
        Some(self.line)
    }

    /// The place reached, which the next call is not to be given again: how many bytes to drop.
    pub fn release(&mut self) -> usize {
        std::mem::take(&mut self.at)
    }

    /// The position that the next record will have at the earliest.
    pub fn position(&mut self) -> Position {
        Position { line: self.advance(b""), record: self.records + 1 }
    }

    /// Checks, at the end of the input, that the records were where they were said to be.
    pub fn finish(&mut self, warnings: &mut Vec<Warning>) -> Result<(), Error> {
        match &mut self.framer {
            Framer::Json(framer) => framer.path.finish(warnings),
            Framer::JsonLines => Ok(()),
            Framer::MessagePack(framer) => framer.path.finish(warnings),
            Framer::Xml(framer) => {
                warnings.append(&mut framer.warnings);
                framer.path.finish(warnings)
            }
        }
    }
}
