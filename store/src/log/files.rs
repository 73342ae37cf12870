//! Reading blocks back, with few files open.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;

use bytes::Bytes;
use parking_lot::Mutex;

use super::Address;
use crate::error::{During, StoreError};
use crate::{Block, BlockError, Disk, FULL_BYTES, SegmentFile, block};

const OPEN_SEGMENTS: usize = 32;
const PARSED_BLOCKS: usize = 8;

/// Where a block's bytes are.
#[derive(Debug, Clone)]
pub(crate) enum Location {
    Log(Address, u32),
    Memory(Bytes),
    /// Only in the cluster, where they take about `len`. The block's entry takes `share` bytes of
    /// this segment.
    Shed {
        segment: u64,
        share: u32,
        len: u32,
    },
}

impl Location {
    pub fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Log(a, _), Self::Log(b, _)) => a == b,
            (Self::Memory(a), Self::Memory(b)) => a.as_ptr_range() == b.as_ptr_range(),
            _ => false,
        }
    }

    pub fn segment(&self) -> Option<u64> {
        match self {
            Self::Log(at, _) => Some(at.segment),
            Self::Shed { segment, .. } => Some(*segment),
            Self::Memory(_) => None,
        }
    }

    pub fn len(&self) -> u32 {
        match self {
            Self::Log(_, len) | Self::Shed { len, .. } => *len,
            Self::Memory(bytes) => bytes.len() as u32,
        }
    }
}

/// A block's bytes, readable without the store, even once its segment has been deleted.
#[derive(Clone)]
pub(crate) enum Source {
    Log(Arc<dyn SegmentFile>, u64, u32),
    Memory(Bytes),
    Shed,
}

impl Source {
    fn read(&self) -> Result<Bytes, StoreError> {
        match self {
            Self::Memory(bytes) => Ok(bytes.clone()),
            Self::Shed => Err(StoreError::Shed(Vec::new())),
            Self::Log(file, offset, len) => {
                let mut bytes = vec![0; *len as usize];
                match file.read_at(*offset, &mut bytes) {
                    Err(error) if error.kind() == io::ErrorKind::UnexpectedEof => {
                        Err(BlockError("its segment was cut short").into())
                    }
                    other => other.map(|()| bytes.into()).during("read the log"),
                }
            }
        }
    }

    pub fn verified_bytes(&self) -> Result<Bytes, StoreError> {
        let bytes = self.read()?;
        block::verify(&bytes)?;
        Ok(bytes)
    }

    pub fn block(&self) -> Result<Block, StoreError> {
        Ok(Block::parse(self.read()?)?)
    }
}

/// The segments last read from, kept open. A store in memory has none.
#[derive(Default)]
pub(crate) struct Files {
    disk: Option<Arc<dyn Disk>>,
    open: Mutex<VecDeque<(u64, Arc<dyn SegmentFile>)>>,
    /// Eviction comes back to the same oldest block for every new sample.
    parsed: Mutex<VecDeque<(Location, Block)>>,
}

impl Files {
    pub fn new(disk: Arc<dyn Disk>) -> Self {
        Self { disk: Some(disk), ..Self::default() }
    }

    pub fn source(&self, location: &Location) -> Result<Source, StoreError> {
        Ok(match location {
            Location::Memory(bytes) => Source::Memory(bytes.clone()),
            Location::Shed { .. } => Source::Shed,
            Location::Log(at, len) => Source::Log(self.file(at.segment)?, at.offset, *len),
        })
    }

    pub fn block(&self, location: &Location) -> Result<Block, StoreError> {
        let mut parsed = self.parsed.lock();
        if let Some((_, block)) = parsed.iter().find(|(other, _)| other.is(location)) {
            return Ok(block.clone());
        }
        let block = self.source(location)?.block()?;
        if location.len() <= 2 * FULL_BYTES {
            parsed.truncate(PARSED_BLOCKS - 1);
            parsed.push_front((location.clone(), block.clone()));
        }
        Ok(block)
    }

    pub fn close(&self, segment: u64) {
        self.open.lock().retain(|(id, _)| *id != segment);
    }

    fn file(&self, segment: u64) -> Result<Arc<dyn SegmentFile>, StoreError> {
        let mut open = self.open.lock();
        if let Some((_, file)) = open.iter().find(|(id, _)| *id == segment) {
            return Ok(file.clone());
        }
        let disk = self.disk.as_ref().ok_or(io::ErrorKind::NotFound.into());
        let file = disk
            .and_then(|disk| disk.open_segment(segment, false))
            .during(format_args!("open segment {segment} of the log"))?;
        open.truncate(OPEN_SEGMENTS - 1);
        open.push_front((segment, file.clone()));
        Ok(file)
    }
}
