//! The persistent repository. It has no network, no async and no clock: its owner gives it the
//! time, and runs its slow work (syncs, reads, compaction) outside whatever lock guards it.
//!
//! - [`Store`] is the way in. Its methods are grouped by job: `write`, `declare`, `receive`
//!   (from a peer), `serve` (to a peer), `read`, `status`, `maintain`.
//! - Every change is a record (`log`), committed and then applied to its topic's `history`.
//! - Samples lie in [`Block`]s, which go from disk to link to disk as they are.
//! - The `catalog` of schemas and definitions follows from the two built-in topics.
//! - `checkpoint` writes the index behind the log, `recover` reads both, `compact` frees space
//!   and `space` enforces the caps. `scrub` and [`verify`] look for damage; `mend` makes up for it.
//! - On a hub, `backbone` knows what the cluster has, and leaves old blocks' bytes to it.
//!
//! This crate is a part of `waystation`, which is the stable interface.

mod backbone;
mod block;
mod builtin;
mod catalog;
mod checkpoint;
mod commit;
mod compact;
mod counters;
mod declare;
mod disk;
mod error;
mod forecast;
mod history;
mod identity;
mod log;
mod maintain;
mod mend;
mod options;
mod placement;
mod read;
mod receive;
mod recover;
mod scrub;
mod serve;
mod space;
mod status;
mod store;
mod verify;
mod write;

pub use backbone::{Fetched, Gathering, Remote, Trim};
pub use block::{
    Block, BlockBuilder, BlockError, Draft, FULL_BYTES, Kind, MAX_INSTANCE_BYTES, MAX_LABEL_BYTES,
    MAX_SAMPLE_BYTES, Payloads, Row,
};
pub use builtin::is_built_in;
pub use counters::{ByReason, Counters, Departures};
#[cfg(feature = "simulation")]
pub use disk::SimulatedDisk;
pub use disk::{Directory, Disk, IndexChange, IndexRow, SegmentFile};
pub use error::{Limit, StoreError};
pub use history::Idempotency;
pub use identity::Start;
pub use log::{Syncer, Ticket};
pub use maintain::{Chore, ChoreDone};
pub use options::{NodeRetention, Options, later};
pub use read::{Content, Cursor, Entry, InvalidCursor, NOWHERE, Reading, Selection};
pub use serve::{Damage, Parcel};
pub use space::MIN_DISK_BYTES;
pub use status::{InstanceState, InstanceStatus, StorageStatus, TopicStatus};
pub use store::Store;
pub use verify::{Verification, verify};
pub use write::{Mark, Stored, Written};

/// Encodes a record, a ledger or a row of the index.
fn encode<T: serde::Serialize + ?Sized>(value: &T) -> Result<Vec<u8>, StoreError> {
    use error::During;
    rmp_serde::to_vec(value).map_err(std::io::Error::other).during("encode a record")
}
