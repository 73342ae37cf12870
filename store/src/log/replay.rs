//! Reading the log at start-up.

use std::collections::BTreeMap;
use std::sync::Arc;

use bytes::Bytes;

use super::frame::{self, Framer, SEGMENT_HEADER_BYTES};
use super::{Address, Location, Log, Record, Segment, Syncer, create_segment};
use crate::Disk;
use crate::error::{During, StoreError};

pub(crate) struct Replayed {
    pub record: Record,
    pub attachment: Bytes,
    /// Where the attachment lies. It also gives the record's place in the log.
    pub at: Address,
}

impl Replayed {
    pub fn location(&self) -> Location {
        Location::Log(self.at, self.attachment.len() as u32)
    }
}

/// The log before it is open for writing.
pub(crate) struct Replay {
    disk: Arc<dyn Disk>,
    salt: u32,
    /// Each segment's size on disk.
    pub sizes: BTreeMap<u64, u64>,
    /// Where the last segment's torn tail starts, once that has been read.
    sound_end: Option<u64>,
    /// Where the last pass met frames that were synced and can no longer be read.
    pub damage: Vec<Address>,
    /// How many records have been visited.
    pub records: usize,
}

impl Replay {
    pub fn new(disk: Arc<dyn Disk>, salt: u32) -> Result<Self, StoreError> {
        let mut sizes = BTreeMap::new();
        for id in disk.segments().during("list the log's segments")? {
            let file = disk.open_segment(id, false).during(format_args!("open segment {id}"))?;
            let mut header = [0; 16];
            if file.read_at(0, &mut header).is_ok() {
                frame::check_segment_header(id, &header)?;
            }
            sizes.insert(id, file.size().during(format_args!("measure segment {id}"))?);
        }
        Ok(Self { disk, salt, sizes, sound_end: None, damage: Vec::new(), records: 0 })
    }

    /// Visits every sound record from `from` on, leaving out a torn tail.
    pub fn visit(
        &mut self,
        from: Address,
        mut visit: impl FnMut(Replayed) -> Result<(), StoreError>,
    ) -> Result<(), StoreError> {
        self.damage.clear();
        let last = self.sizes.keys().next_back().copied();
        for (&segment, &size) in self.sizes.range(from.segment..) {
            let base = if segment == from.segment { from.offset } else { 0 };
            let base = base.max(SEGMENT_HEADER_BYTES);
            let bytes = self.read(segment, base, size)?;
            let mut scanned = Framer { salt: self.salt, segment }.scan(&bytes, base);
            if Some(segment) == last {
                self.sound_end = Some(base + scanned.cut_torn_tail(base, bytes.len()) as u64);
            }
            let address = |at: usize| Address { segment, offset: base + at as u64 };
            self.damage.extend(scanned.bad.into_iter().map(address));
            self.records += scanned.frames.len();
            for frame in scanned.frames {
                let at = address(frame.attachment.start);
                match rmp_serde::from_slice(&bytes[frame.record]) {
                    Ok(record) => {
                        let attachment = if frame.is_whole {
                            bytes.slice(frame.attachment)
                        } else {
                            Bytes::new()
                        };
                        visit(Replayed { record, attachment, at })?;
                    }
                    Err(_) => self.damage.push(at),
                }
            }
        }
        Ok(())
    }

    /// Where the log's sound part ends, once its last segment has been visited.
    pub fn sound_end(&self) -> Option<Address> {
        Some(Address { segment: *self.sizes.keys().next_back()?, offset: self.sound_end? })
    }

    fn read(&self, segment: u64, from: u64, to: u64) -> Result<Bytes, StoreError> {
        let mut bytes = vec![0; to.saturating_sub(from) as usize];
        if !bytes.is_empty() {
            let file = self.disk.open_segment(segment, false);
            let read = file.and_then(|file| file.read_at(from, &mut bytes));
            read.during(format_args!("read segment {segment} of the log"))?;
        }
        Ok(bytes.into())
    }

    /// Cuts off the torn tail and syncs what is left: a killed process leaves records that
    /// are readable but not yet durable, and readers are about to see them.
    pub fn into_log(
        self,
        mut segments: BTreeMap<u64, Segment>,
        segment_bytes: u64,
    ) -> Result<Log, StoreError> {
        let Self { disk, salt, mut sizes, sound_end, .. } = self;
        let (segment, size) = sizes.pop_last().unwrap_or((1, 0));
        let offset = sound_end.unwrap_or(SEGMENT_HEADER_BYTES);
        let prepare = || {
            let file = if size < SEGMENT_HEADER_BYTES {
                create_segment(&*disk, segment)?
            } else {
                disk.open_segment(segment, false)?
            };
            if size > offset {
                tracing::warn!(segment, bytes = size - offset, "dropped an unfinished write");
                file.truncate(offset)?;
            }
            file.sync()?;
            disk.sync_segments().map(|()| file)
        };
        let active = prepare().during("prepare the log for writing")?;
        sizes.insert(segment, offset);
        sizes.into_iter().for_each(|(id, bytes)| segments.entry(id).or_default().bytes = bytes);
        let end = Address { segment, offset };
        let syncer = Syncer::new(active.clone(), end);
        Ok(Log { disk, segments, syncer, end, appended_bytes: 0, active, salt, segment_bytes })
    }
}
