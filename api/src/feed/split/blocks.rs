//! Blocks of unpacked bytes from a file or a pipe.

use std::io::{self, Cursor, Read, Seek, SeekFrom};
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, Receiver, RecvTimeoutError};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use flate2::read::MultiGzDecoder;

use crate::feed::error::{Error, ErrorKind};
use crate::feed::{BLOCK_BYTES, gzip};

/// How far a pipe is read ahead of its consumer.
const QUEUED_BLOCKS: usize = 64;

pub(super) enum Block {
    Data(Vec<u8>),
    /// The deadline passed with nothing to read.
    Idle,
    End,
}

enum Origin {
    /// Read in full blocks, so that the same bytes always give the same blocks.
    Direct(Unpacked),
    /// Read on a thread, since `Read` cannot wait with a deadline.
    Piped(Receiver<Result<Vec<u8>, Error>>),
}

pub(super) struct Blocks {
    origin: Origin,
    gauge: Arc<Gauge>,
}

/// What has come from the input itself, before any unpacking.
#[derive(Default)]
struct Gauge {
    bytes: AtomicU64,
    has_failed: AtomicBool,
}

struct Gauged<R>(R, Arc<Gauge>);

impl<R: Read> Read for Gauged<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        loop {
            match self.0.read(buffer) {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => {
                    self.1.has_failed.store(true, Relaxed);
                    return Err(error);
                }
                Ok(read) => {
                    self.1.bytes.fetch_add(read as u64, Relaxed);
                    return Ok(read);
                }
            }
        }
    }
}

struct Unpacked(Box<dyn Read + Send>, Arc<Gauge>);

impl Unpacked {
    fn new(input: impl Read + Send + 'static, gauge: Arc<Gauge>) -> Result<Self, Error> {
        let mut input = Gauged(input, gauge.clone());
        let mut start = Vec::new();
        (&mut input).take(gzip::MAGIC.len() as u64).read_to_end(&mut start).map_err(unreadable)?;
        let is_packed = start == gzip::MAGIC;
        let input = Cursor::new(start).chain(input);
        Ok(Self(
            if is_packed { Box::new(MultiGzDecoder::new(input)) } else { Box::new(input) },
            gauge,
        ))
    }

    /// Empty at the end of the input.
    fn block(&mut self, is_full: bool) -> Result<Vec<u8>, Error> {
        let mut block = vec![0; BLOCK_BYTES];
        let mut filled = 0;
        while filled < BLOCK_BYTES && (is_full || filled == 0) {
            match self.0.read(&mut block[filled..]) {
                Ok(0) => break,
                Ok(read) => filled += read,
                Err(error) if self.1.has_failed.load(Relaxed) => return Err(unreadable(error)),
                Err(error) => return Err(gzip::damaged(&error)),
            }
        }
        block.truncate(filled);
        Ok(block)
    }
}

pub(super) fn unreadable(error: io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("the input could not be read: {error}"))
}

impl Blocks {
    pub fn piped(input: impl Read + Send + 'static) -> Result<Self, Error> {
        let gauge = Arc::<Gauge>::default();
        let (sender, receiver) = mpsc::sync_channel(QUEUED_BLOCKS);
        let thread_gauge = gauge.clone();
        let pump = move || {
            let pumped = Unpacked::new(input, thread_gauge).and_then(|mut input| {
                loop {
                    let block = input.block(false)?;
                    if block.is_empty() || sender.send(Ok(block)).is_err() {
                        return Ok(());
                    }
                }
            });
            // If nobody is listening any more, there is nobody to tell.
            sender.send(pumped.map(|()| Vec::new())).ok();
        };
        std::thread::Builder::new().name("feed-pipe".into()).spawn(pump).map_err(unreadable)?;
        Ok(Self { origin: Origin::Piped(receiver), gauge })
    }

    pub fn is_file(&self) -> bool {
        matches!(self.origin, Origin::Direct(_))
    }

    /// How many bytes have been taken from the input.
    pub fn input_bytes(&self) -> u64 {
        self.gauge.bytes.load(Relaxed)
    }

    pub fn next(&mut self, deadline: Option<Instant>) -> Result<Block, Error> {
        let block = match &mut self.origin {
            Origin::Direct(input) => input.block(true)?,
            Origin::Piped(receiver) => {
                let wait = deadline.map(|deadline| deadline.checked_duration_since(Instant::now()));
                let received = match wait {
                    None => receiver.recv().map_err(RecvTimeoutError::from),
                    Some(Some(wait)) => receiver.recv_timeout(wait),
                    Some(None) => Err(RecvTimeoutError::Timeout),
                };
                match received {
                    Ok(block) => block?,
                    Err(RecvTimeoutError::Timeout) => return Ok(Block::Idle),
                    Err(_) => return Err(unreadable(io::Error::other("its reader stopped"))),
                }
            }
        };
        Ok(if block.is_empty() { Block::End } else { Block::Data(block) })
    }
}

/// A file that is read several times over, one pass at a time.
pub(super) struct Rereadable<R> {
    input: Arc<Mutex<R>>,
    start: u64,
    /// Fixed at the outset, so that every pass sees the same rows of a file that is growing.
    length: u64,
}

struct Pass<R>(Arc<Mutex<R>>);

impl<R: Read> Read for Pass<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).read(buffer)
    }
}

impl<R: Read + Seek + Send + 'static> Rereadable<R> {
    pub fn new(mut input: R) -> Result<Self, Error> {
        let start = input.stream_position().map_err(unreadable)?;
        let length = input.seek(SeekFrom::End(0)).map_err(unreadable)?.saturating_sub(start);
        Ok(Self { input: Arc::new(Mutex::new(input)), start, length })
    }

    pub fn pass(&self) -> Result<Blocks, Error> {
        let mut input = self.input.lock().unwrap_or_else(PoisonError::into_inner);
        input.seek(SeekFrom::Start(self.start)).map_err(unreadable)?;
        drop(input);
        let gauge = Arc::<Gauge>::default();
        let input = Unpacked::new(Pass(self.input.clone()).take(self.length), gauge.clone())?;
        Ok(Blocks { origin: Origin::Direct(input), gauge })
    }
}
