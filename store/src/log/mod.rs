//! The log: append-only segments of records. It is the truth; all else can be rebuilt from it.

mod files;
mod frame;
mod record;
mod replay;
mod syncer;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::sync::Arc;

use serde::{Deserialize, Serialize};
use waystation_schema::TopicName;

use crate::error::{During, StoreError};
use crate::{Disk, SegmentFile};
pub(crate) use files::{Files, Location, Source};
use frame::{Framer, SEGMENT_HEADER_BYTES};
pub(crate) use record::{Arrival, Record};
pub(crate) use replay::{Replay, Replayed};
pub use syncer::{Syncer, Ticket};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Address {
    pub segment: u64,
    pub offset: u64,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Segment {
    pub bytes: u64,
    /// The histories with a record here. Each needs a newer ledger before the segment can go.
    pub topics: BTreeSet<TopicName>,
}

pub(crate) struct Log {
    pub disk: Arc<dyn Disk>,
    pub segments: BTreeMap<u64, Segment>,
    pub syncer: Syncer,
    /// The end of the last commit.
    pub end: Address,
    /// All bytes appended since the log was opened.
    pub appended_bytes: u64,
    pub salt: u32,
    active: Arc<dyn SegmentFile>,
    segment_bytes: u64,
}

fn create_segment(disk: &dyn Disk, id: u64) -> io::Result<Arc<dyn SegmentFile>> {
    let file = disk.open_segment(id, true)?;
    let header = file.write_at(0, &frame::segment_header());
    // Left behind, it would make the segment before it look sealed while that is still written.
    header.inspect_err(|_| drop(disk.remove_segment(id).and_then(|()| disk.sync_segments())))?;
    Ok(file)
}

impl Log {
    /// Appends records, each with its attachment, so that recovery finds all or none of them.
    /// Returns where each attachment lies. They are durable after the next sync.
    pub fn append(&mut self, commit: &[(&Record, &[u8])]) -> Result<Vec<Location>, StoreError> {
        self.syncer.check()?;
        let size: usize = commit.iter().map(|(_, attachment)| attachment.len() + 160).sum();
        if self.end.offset > SEGMENT_HEADER_BYTES
            && self.end.offset + size as u64 > self.segment_bytes
        {
            self.roll()?;
        }
        let Address { segment, offset } = self.end;
        let Ticket(synced) = self.syncer.synced();
        let synced = if synced.segment == segment { synced.offset } else { 0 };
        let framer = Framer { salt: self.salt, segment };
        let mut bytes = Vec::with_capacity(size);
        let mut locations = Vec::with_capacity(commit.len());
        for (index, (record, attachment)) in commit.iter().enumerate() {
            let record = crate::encode(record)?;
            framer.put(
                &mut bytes,
                offset,
                synced,
                [&record, attachment],
                index + 1 == commit.len(),
            );
            let offset = offset + (bytes.len() - attachment.len()) as u64;
            locations.push(Location::Log(Address { segment, offset }, attachment.len() as u32));
        }
        if let Err(error) = self.active.write_at(offset, &bytes) {
            self.active.truncate(offset).map_err(|error| self.syncer.fail(&error))?;
            return Err(error).during("write to the log");
        }
        self.end.offset += bytes.len() as u64;
        self.appended_bytes += bytes.len() as u64;
        let entry = self.segments.entry(segment).or_default();
        entry.bytes = self.end.offset;
        entry.topics.extend(commit.iter().map(|(record, _)| record.home().clone()));
        self.syncer.appended(&self.active, self.end);
        Ok(locations)
    }

    /// Starts a new segment. The old one is synced first, so only the last can have a torn tail.
    pub fn roll(&mut self) -> Result<(), StoreError> {
        self.syncer.sync()?;
        let segment = self.end.segment + 1;
        let file = create_segment(&*self.disk, segment).during("start a segment of the log")?;
        let synced = file.sync().and_then(|()| self.disk.sync_segments());
        synced.map_err(|error| self.syncer.fail(&error))?;
        self.active = file;
        self.end = Address { segment, offset: SEGMENT_HEADER_BYTES };
        self.segments.entry(segment).or_default().bytes = SEGMENT_HEADER_BYTES;
        Ok(())
    }

    pub fn bytes(&self) -> u64 {
        self.segments.values().map(|segment| segment.bytes).sum()
    }
}
