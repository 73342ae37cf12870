//! Cutting an input of any size into requests, in bounded memory.

mod blocks;
mod cut;
mod window;

use std::fmt;
use std::fs::File;
use std::io::{Read, Seek};

use encoding_rs::Encoding;

use super::error::{Error, Position, Warning};
use super::table::Layout;
use super::{BLOCK_BYTES, Format, Limits, Options};
use blocks::{Blocks, Rereadable};
use cut::{Capacity, Cut, Cutter, DocumentCutter, TableCutter};
use window::Window;

const CHUNK_BYTES: usize = 4 << 20;

/// One request's worth of an input.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Chunk {
    /// Whole records, unpacked and in UTF-8. The options name their format.
    pub body: Vec<u8>,
    /// To be sent with the body. They make errors point into the original input.
    pub options: Options,
    /// Where the first record starts in the input.
    pub first: Position,
    /// Where the last record starts in the input.
    pub last: Position,
    /// How many bytes of the input have been read by now, before unpacking.
    pub input_bytes: u64,
}

impl Chunk {
    /// How many records the body holds, bad ones included.
    pub fn records(&self) -> u64 {
        self.last.record - self.first.record + 1
    }
}

/// An iterator over the [`Chunk`]s of a file or a pipe. It ends after its first error.
///
/// ```
/// use waystation_api::feed::{Limits, Options, Splitter};
///
/// let file = std::io::Cursor::new("city,celsius\nSeoul,3.5\nBusan,7\n");
/// let splitter = Splitter::seekable(file, &Options::default(), &Limits::default())?;
/// let chunks = splitter.with_chunk_bytes(8).collect::<Result<Vec<_>, _>>()?;
/// assert_eq!(chunks[1].body, b"city,celsius\nBusan,7\n");
/// assert_eq!(chunks[1].first.line, Some(3));
/// # Ok::<(), waystation_api::feed::Error>(())
/// ```
pub struct Splitter {
    window: Window,
    /// `None` once there is nothing more to cut.
    cutter: Option<Box<dyn Cutter>>,
    options: Options,
    /// What the cells of the whole file look like, if it could be read ahead.
    survey: Option<String>,
    capacity: Capacity,
    limits: Limits,
    has_records: bool,
}

impl Splitter {
    /// Splits a regular file as [`Self::seekable`] does, and a named pipe or a device as [`Self::stream`].
    pub fn file(file: File, options: &Options, limits: &Limits) -> Result<Self, Error> {
        let metadata = file.metadata().map_err(blocks::unreadable)?;
        // Files that the system makes up as they are read give their length as zero.
        match metadata.is_file() && metadata.len() > 0 {
            true => Self::seekable(file, options, limits),
            false => Self::stream(file, options, limits),
        }
    }

    /// Splits an input that can be read more than once.
    ///
    /// This call reads it through to settle its encoding and the types of its columns, so the chunks give
    /// the same values as the whole would. The same bytes and options always give the same chunks.
    pub fn seekable(
        input: impl Read + Seek + Send + 'static,
        options: &Options,
        limits: &Limits,
    ) -> Result<Self, Error> {
        let input = Rereadable::new(input)?;
        let mut warnings = Vec::new();
        let encoding = window::guess_encoding(input.pass()?, options, &mut warnings)?;
        let (mut splitter, format) = Self::open(input.pass()?, options, limits, encoding, None)?;
        if format.is_table() || format == Format::Xml {
            splitter.try_for_each(|chunk| chunk.map(drop))?;
            let survey = splitter.survey.take();
            drop(splitter);
            (splitter, _) = Self::open(input.pass()?, options, limits, encoding, survey)?;
        }
        splitter.window.warnings.splice(..0, warnings);
        Ok(splitter)
    }

    /// Splits an input that can be read only once, and may be slow.
    ///
    /// Whole records are given out within a tenth of a second of their arrival, so where chunks end
    /// depends on timing, and a column is typed from the rows up to the end of each chunk. This call
    /// waits for the first record. The input is read on a thread, which ends with the input, or with
    /// its next read once the splitter is dropped.
    pub fn stream(
        input: impl Read + Send + 'static,
        options: &Options,
        limits: &Limits,
    ) -> Result<Self, Error> {
        Ok(Self::open(Blocks::piped(input)?, options, limits, None, None)?.0)
    }

    /// Sets the size at which a body is full. Default: 4 MiB, or half the request limit if that is less.
    #[must_use]
    pub fn with_chunk_bytes(mut self, bytes: usize) -> Self {
        self.capacity.bytes = bytes.min(self.limits.request_bytes / 2).max(1);
        self
    }

    /// Takes the warnings about the input as a whole, which the server cannot give. Some come only at its end.
    pub fn take_warnings(&mut self) -> Vec<Warning> {
        std::mem::take(&mut self.window.warnings)
    }

    fn open(
        blocks: Blocks,
        options: &Options,
        limits: &Limits,
        encoding: Option<&'static Encoding>,
        survey: Option<String>,
    ) -> Result<(Self, Format), Error> {
        let mut options = options.clone();
        let (mut window, format) = Window::open(blocks, &mut options, limits, encoding)?;
        let is_surveying = survey.is_none();
        let cutter: Option<Box<dyn Cutter>> = if format.is_table() {
            let layout = find_layout(&mut window, format, &options, limits)?;
            layout.map(|layout| {
                Box::new(TableCutter::new(layout, &mut window, is_surveying, *limits)) as _
            })
        } else {
            Some(Box::new(DocumentCutter::new(format, &options, is_surveying, *limits)))
        };
        match &cutter {
            Some(cutter) => cutter.describe(&mut options),
            None => window.warnings.push(Warning::no_records()),
        }
        options.encoding = (format != Format::MessagePack).then(|| "utf-8".to_owned());
        // With no more records than may be skipped, every bad one can be reported.
        let records = limits.skipped_records.clamp(1, u32::MAX as usize) as u64;
        let capacity = Capacity { bytes: 0, records };
        let splitter =
            Self { window, cutter, options, survey, capacity, limits: *limits, has_records: false };
        Ok((splitter.with_chunk_bytes(CHUNK_BYTES), format))
    }

    fn next_cut(&mut self, cutter: &mut dyn Cutter) -> Result<Option<Cut>, Error> {
        let window = &mut self.window;
        // A pipe may have nothing more to give for now, so what is already here goes first.
        if window.blocks.is_file() {
            window.fill(self.capacity.bytes)?;
        }
        loop {
            if let Some(cut) = cutter.cut(window, self.capacity)? {
                self.has_records = true;
                return Ok(Some(cut));
            }
            if window.is_complete {
                cutter.finish(window)?;
                window.warnings.extend((!self.has_records).then(Warning::no_records));
                self.survey.get_or_insert_with(|| cutter.survey_text());
                return Ok(None);
            }
            let waiting = window.bytes().len();
            if waiting > self.limits.sample_bytes.saturating_add(BLOCK_BYTES) {
                let advice =
                    "a quote may be left open, or `records` may be needed to look inside it";
                let error = Error::sample_too_large(self.limits.sample_bytes).with_advice(advice);
                return Err(error.at(cutter.position()));
            }
            window.fill(self.capacity.bytes.max(waiting * 2 + BLOCK_BYTES))?;
        }
    }
}

fn find_layout(
    window: &mut Window,
    format: Format,
    options: &Options,
    limits: &Limits,
) -> Result<Option<Layout>, Error> {
    loop {
        let mut warnings = Vec::new();
        let (text, is_complete) = (window.bytes(), window.is_complete);
        let layout = Layout::find(text, is_complete, format, options, limits, &mut warnings)?;
        if layout.is_some() || is_complete {
            window.warnings.append(&mut warnings);
            return Ok(layout);
        }
        if text.len() > limits.sample_bytes.saturating_mul(2).saturating_add(BLOCK_BYTES) {
            return Err(Error::sample_too_large(limits.sample_bytes));
        }
        window.fill(text.len() * 2 + BLOCK_BYTES)?;
    }
}

impl Iterator for Splitter {
    type Item = Result<Chunk, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let mut cutter = self.cutter.take()?;
        let Cut { mut body, first, last, first_line } =
            match self.next_cut(&mut *cutter).transpose()? {
                Ok(cut) => cut,
                Err(error) => return Some(Err(error)),
            };
        let mut options = self.options.clone();
        options.part.lines_before = first.line.map_or(0, |line| line - first_line);
        options.part.records_before = first.record - 1;
        let survey = self.survey.clone().unwrap_or_else(|| cutter.survey_text());
        match options.format {
            Some(Format::Xml) => drop(body.splice(..0, survey.into_bytes())),
            _ => options.part.survey = survey,
        }
        self.cutter = Some(cutter);
        Some(Ok(Chunk {
            body,
            options,
            first,
            last,
            input_bytes: self.window.blocks.input_bytes(),
        }))
    }
}

impl fmt::Debug for Splitter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Splitter").field("options", &self.options).finish_non_exhaustive()
    }
}
