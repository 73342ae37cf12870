//! The part of an input that has been read and not yet sent, as UTF-8 if it is text.

use std::time::{Duration, Instant};

use encoding_rs::Encoding;

use super::blocks::{Block, Blocks};
use crate::feed::encoding::{self, Decoder, Guesser};
use crate::feed::error::{Error, Warning};
use crate::feed::{BLOCK_BYTES, Format, Limits, Options, lines, xlsx};

/// How long lines from a pipe wait for more to share their request.
const LINGER: Duration = Duration::from_millis(100);
/// How much of a file its format and layout are judged from.
const OPENING_BYTES: usize = 1 << 20;
/// A workbook cannot be read as it arrives. It may be this many times the request limit, unpacked.
const WORKBOOK_REQUESTS: usize = 8;

enum Decoding {
    Binary,
    /// Only ASCII has been passed on, which is the same in every encoding that can be guessed.
    Undecided {
        held: Vec<u8>,
    },
    Text(Decoder),
}

pub(super) struct Window {
    pub blocks: Blocks,
    decoding: Decoding,
    bytes: Vec<u8>,
    /// How many of `bytes` have been dealt with.
    released: usize,
    pub is_complete: bool,
    /// A pipe that fails has first given lines that are good.
    failure: Option<Error>,
    pub warnings: Vec<Warning>,
}

impl Window {
    /// Reads enough to know the format. `options` become those that the window's bytes are read with.
    ///
    /// `guessed` is the encoding of a text that states none, if the whole of it has been looked at.
    pub fn open(
        blocks: Blocks,
        options: &mut Options,
        limits: &Limits,
        guessed: Option<&'static Encoding>,
    ) -> Result<(Self, Format), Error> {
        let mut window = Self {
            blocks,
            decoding: Decoding::Binary,
            bytes: Vec::new(),
            released: 0,
            is_complete: false,
            failure: None,
            warnings: Vec::new(),
        };
        // Four bytes tell a byte-order mark or an archive.
        while window.bytes.len() < 4 && !window.is_complete {
            window.fill(BLOCK_BYTES)?;
        }
        let format = match Format::of_binary(&window.bytes, options.format)? {
            Some(format) => format,
            None => window.open_text(options, guessed)?,
        };
        if !window.is_complete || !window.bytes.trim_ascii().is_empty() {
            options.check(format)?;
        }
        if format == Format::Xlsx {
            let mut limits = *limits;
            limits.request_bytes = limits.request_bytes.saturating_mul(WORKBOOK_REQUESTS);
            while !window.is_complete && window.bytes.len() <= limits.request_bytes {
                window.fill(window.bytes.len() + BLOCK_BYTES)?;
            }
            (window.bytes, *options) =
                xlsx::to_csv(&window.bytes, options, &limits, &mut window.warnings)?;
        }
        Ok((window, format))
    }

    fn open_text(
        &mut self,
        options: &Options,
        guessed: Option<&'static Encoding>,
    ) -> Result<Format, Error> {
        let start = std::mem::take(&mut self.bytes);
        let (stated, mark_bytes) = encoding::stated(&start, options.encoding.as_deref())?;
        self.decoding = match stated.or(guessed) {
            Some(encoding) => Decoding::Text(Decoder::new(encoding)),
            None => Decoding::Undecided { held: Vec::new() },
        };
        self.push(&start[mark_bytes..]);
        if self.blocks.is_file() {
            self.fill(OPENING_BYTES)?;
        }
        if let Some(format) = options.format {
            return Ok(format);
        }
        while !self.is_complete
            && self.bytes.len() < OPENING_BYTES
            && lines::end(self.bytes.trim_ascii_start(), 0).is_none()
        {
            self.fill(OPENING_BYTES)?;
        }
        Format::of_text(&self.bytes)
    }

    /// What is waiting. A final CR is held back until it is known whether an LF belongs to it.
    pub fn bytes(&self) -> &[u8] {
        let bytes = &self.bytes[self.released..];
        match bytes.strip_suffix(b"\r") {
            Some(held) if !self.is_complete && !matches!(self.decoding, Decoding::Binary) => held,
            _ => bytes,
        }
    }

    pub fn release(&mut self, length: usize) {
        self.released += length;
    }

    /// Reads until `wanted` bytes are waiting, the input ends, or a pipe has been given its time.
    /// If fewer are waiting, it waits for at least one more block however long that takes.
    pub fn fill(&mut self, wanted: usize) -> Result<(), Error> {
        if self.is_complete || self.bytes.len() - self.released >= wanted {
            return Ok(());
        }
        if let Some(failure) = self.failure.take() {
            return Err(failure);
        }
        self.bytes.drain(..std::mem::take(&mut self.released));
        let mut deadline = None;
        while !self.is_complete && self.bytes.len() < wanted {
            match self.blocks.next(deadline) {
                Ok(Block::Data(block)) => self.push(&block),
                Ok(Block::Idle) => break,
                Ok(Block::End) => {
                    self.is_complete = true;
                    self.push(&[]);
                }
                Err(failure) => {
                    self.failure = Some(failure);
                    break;
                }
            }
            deadline.get_or_insert_with(|| Instant::now() + LINGER);
        }
        Ok(())
    }

    fn push(&mut self, block: &[u8]) {
        match &mut self.decoding {
            Decoding::Binary => self.bytes.extend_from_slice(block),
            Decoding::Text(decoder) => decoder.push(block, self.is_complete, &mut self.bytes),
            Decoding::Undecided { held } if held.is_empty() && block.is_ascii() => {
                self.bytes.extend_from_slice(block);
            }
            Decoding::Undecided { held } => {
                held.extend_from_slice(block);
                let mut guesser = Guesser::default();
                guesser.feed(held);
                if guesser.has_evidence() || self.is_complete {
                    let mut decoder = Decoder::new(guesser.finish(&mut self.warnings));
                    decoder.push(held, self.is_complete, &mut self.bytes);
                    self.decoding = Decoding::Text(decoder);
                } else {
                    self.bytes.extend(held.drain(..Encoding::ascii_valid_up_to(held)));
                }
            }
        }
    }
}

/// The encoding of a whole file, if it is text that states none.
pub(super) fn guess_encoding(
    mut blocks: Blocks,
    options: &Options,
    warnings: &mut Vec<Warning>,
) -> Result<Option<&'static Encoding>, Error> {
    let Block::Data(start) = blocks.next(None)? else { return Ok(None) };
    if Format::of_binary(&start, options.format)?.is_some()
        || encoding::stated(&start, options.encoding.as_deref())?.0.is_some()
    {
        return Ok(None);
    }
    let mut guesser = Guesser::default();
    guesser.feed(&start);
    while let Block::Data(block) = blocks.next(None)? {
        guesser.feed(&block);
    }
    Ok(Some(guesser.finish(warnings)))
}
