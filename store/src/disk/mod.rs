//! All that the store asks of a disk. `docs/architecture.md` says what it is trusted to do.

mod directory;
#[cfg(feature = "simulation")]
mod simulated;
mod sled_index;

use std::io;
use std::sync::Arc;

pub use directory::Directory;
#[cfg(feature = "simulation")]
pub use simulated::SimulatedDisk;

/// A row of the index: its key and value.
pub type IndexRow = (Vec<u8>, Vec<u8>);
/// A row to write, or with `None` to remove.
pub type IndexChange = (Vec<u8>, Option<Vec<u8>>);

/// Where a store lives.
pub trait Disk: Send + Sync {
    /// The identity file, if there is one.
    fn read_identity(&self) -> io::Result<Option<Vec<u8>>>;
    /// Replaces the identity file, atomically and durably.
    fn write_identity(&self, bytes: &[u8]) -> io::Result<()>;

    /// The ids of the log's segments, in any order.
    fn segments(&self) -> io::Result<Vec<u64>>;
    /// Opens a segment, making it if `create` is set.
    fn open_segment(&self, id: u64, create: bool) -> io::Result<Arc<dyn SegmentFile>>;
    /// Removes a segment. Whoever has it open can still read it.
    fn remove_segment(&self, id: u64) -> io::Result<()>;
    /// Makes the creation and removal of segments durable.
    fn sync_segments(&self) -> io::Result<()>;

    /// Holds this much space, or with 0 gives it back. If it fails, none is held.
    fn set_reserve(&self, bytes: u64) -> io::Result<()>;

    /// Every row of the index.
    fn read_index(&self) -> io::Result<Vec<IndexRow>>;
    /// Changes the index. It need not be durable or atomic: the rows carry their own check.
    fn write_index(&self, changes: Vec<IndexChange>) -> io::Result<()>;
    /// The space that the index takes.
    fn index_bytes(&self) -> u64;
    /// Empties the index, whatever state it is in.
    fn clear_index(&self) -> io::Result<()>;
}

/// One file of the log.
pub trait SegmentFile: Send + Sync {
    /// The file's length.
    fn size(&self) -> io::Result<u64>;
    /// Fills `buffer` from `offset`, or fails with `UnexpectedEof`.
    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()>;
    /// Writes all of `bytes` at `offset`.
    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()>;
    /// Cuts the file to `size`.
    fn truncate(&self, size: u64) -> io::Result<()>;
    /// Returns once everything written would survive a power cut.
    fn sync(&self) -> io::Result<()>;
}
