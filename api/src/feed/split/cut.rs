//! Taking whole records off the front of a window and making a body of them.

use std::ops::Range;

use super::window::Window;
use crate::feed::error::{Error, Position};
use crate::feed::frames::Frames;
use crate::feed::table::{Grid, Layout};
use crate::feed::{Format, Limits, Options, lines, msgpack, xml};

/// When a body is full.
#[derive(Clone, Copy)]
pub(super) struct Capacity {
    pub bytes: usize,
    pub records: u64,
}

/// Some records as a body that stands alone.
pub(super) struct Cut {
    pub body: Vec<u8>,
    pub first: Position,
    pub last: Position,
    /// The line of the body that the first record is on.
    pub first_line: u64,
}

/// Cuts one kind of input.
pub(super) trait Cutter: Send {
    /// `None` if the window holds no whole record.
    fn cut(&mut self, window: &mut Window, capacity: Capacity) -> Result<Option<Cut>, Error>;

    /// Sets what the server needs to read a body, in place of what applied to the input.
    fn describe(&self, options: &mut Options);

    /// What the cells seen so far look like.
    fn survey_text(&self) -> String;

    /// Where the next record would start.
    fn position(&mut self) -> Position;

    /// Called once the input has ended.
    fn finish(&mut self, window: &mut Window) -> Result<(), Error>;
}

impl Capacity {
    fn is_reached(self, bytes: usize, first: Position, last: Position) -> bool {
        bytes >= self.bytes || last.record - first.record + 1 >= self.records
    }
}

/// Sends a table's rows as they are, each body under the same header.
pub(super) struct TableCutter {
    grid: Grid,
    header: Vec<u8>,
    line: u64,
    records: u64,
    is_surveying: bool,
    limits: Limits,
}

impl TableCutter {
    pub fn new(layout: Layout, window: &mut Window, is_surveying: bool, limits: Limits) -> Self {
        let (header, line) = (layout.header_alone(window.bytes()), layout.body_line);
        let grid = Grid::new(layout, window.bytes(), limits);
        window.release(grid.layout.header.end);
        Self { grid, header, line, records: 0, is_surveying, limits }
    }
}

impl Cutter for TableCutter {
    fn cut(&mut self, window: &mut Window, capacity: Capacity) -> Result<Option<Cut>, Error> {
        let (text, layout) = (window.bytes(), &self.grid.layout);
        let first_line = 1 + match layout.dialect.from_sheet {
            true => u64::from(!self.header.is_empty()),
            false => lines::count(&self.header),
        };
        let mut rows =
            layout.body(text, window.is_complete, &self.limits).starting_at(0, self.line);
        let mut taken: Option<(Position, Position, Range<usize>)> = None;
        while let Some(row) = rows.read_filled()? {
            if self.is_surveying {
                self.grid.survey(&rows, &row);
            }
            self.records += 1;
            let position = Position { line: Some(row.line), record: self.records };
            let (first, last, span) = taken.get_or_insert((position, position, row.span.clone()));
            (*last, span.end) = (position, row.span.end);
            if capacity.is_reached(span.len(), *first, *last) {
                break;
            }
        }
        let cut = taken.map(|(first, last, span)| Cut {
            body: [&self.header, &text[span]].concat(),
            first,
            last,
            first_line,
        });
        self.line = rows.line;
        window.release(rows.at);
        Ok(cut)
    }

    fn describe(&self, options: &mut Options) {
        options.format = Some(Format::Csv);
        options.delimiter = Some(self.grid.layout.dialect.delimiter.into());
        options.header_line = (!self.header.is_empty()).then_some(1);
    }

    fn survey_text(&self) -> String {
        self.grid.survey_text()
    }

    fn position(&mut self) -> Position {
        Position { line: Some(self.line), record: self.records + 1 }
    }

    fn finish(&mut self, _: &mut Window) -> Result<(), Error> {
        Ok(())
    }
}

/// Takes records out of their wrapper and sends them in a plain list, each on its original line.
pub(super) struct DocumentCutter {
    format: Format,
    frames: Frames,
    xml: Option<xml::Fields>,
    /// The records before a fault are sent first, so that the sender gets as far as it can.
    fault: Option<Error>,
}

impl DocumentCutter {
    pub fn new(format: Format, options: &Options, is_surveying: bool, limits: Limits) -> Self {
        let frames = Frames::new(format, options, limits);
        let xml = (format == Format::Xml && is_surveying).then(|| xml::Fields::new(limits));
        let is_unwrapped = format == Format::JsonLines && !frames.is_line_by_line();
        Self { format: if is_unwrapped { Format::Json } else { format }, frames, xml, fault: None }
    }
}

impl Cutter for DocumentCutter {
    fn cut(&mut self, window: &mut Window, capacity: Capacity) -> Result<Option<Cut>, Error> {
        let (open, between, close): (&[u8], &[u8], &[u8]) = match self.format {
            Format::Json => (b"[", b",", b"]"),
            Format::Xml => (b"<records>", b"", b"</records>"),
            _ => (b"", b"", b""),
        };
        let (input, mut body) = (window.bytes(), open.to_vec());
        let mut taken: Option<(Position, Position, usize)> = None;
        while self.fault.is_none() {
            let (position, span) = match self.frames.next(input, window.is_complete) {
                Ok(Some(frame)) => frame,
                Ok(None) => break,
                Err(fault) => {
                    self.fault = Some(fault);
                    break;
                }
            };
            if let Some((.., end)) = taken {
                body.extend_from_slice(between);
                let line_ends = position.line.map_or(0, |_| lines::count(&input[end..span.start]));
                body.resize(body.len() + line_ends as usize, b'\n');
            }
            if let Some(fields) = &mut self.xml {
                fields.survey(&input[span.clone()], position.line.unwrap_or(1))?;
            }
            let first = taken.map_or(position, |(first, ..)| first);
            taken = Some((first, position, span.end));
            body.extend_from_slice(&input[span]);
            if capacity.is_reached(body.len(), first, position) {
                break;
            }
        }
        window.release(self.frames.release());
        let Some((first, last, _)) = taken else { return self.fault.take().map_or(Ok(None), Err) };
        body.extend_from_slice(close);
        if self.format == Format::MessagePack {
            body.splice(..0, msgpack::array_header((last.record - first.record + 1) as u32));
        }
        Ok(Some(Cut { body, first, last, first_line: 1 }))
    }

    fn describe(&self, options: &mut Options) {
        options.format = Some(self.format);
        options.records = (self.format == Format::Xml).then(|| xml::EVERY_CHILD.to_owned());
    }

    fn survey_text(&self) -> String {
        self.xml.as_ref().map(xml::Fields::survey_text).unwrap_or_default()
    }

    fn position(&mut self) -> Position {
        self.frames.position()
    }

    fn finish(&mut self, window: &mut Window) -> Result<(), Error> {
        self.frames.finish(&mut window.warnings)
    }
}
