//! Group commit: one `fdatasync` covers everything appended before it began.

use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use super::Address;
use crate::{SegmentFile, StoreError};

/// A point in the log. A change is durable once the log is synced up to its ticket.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Ticket(pub(crate) Address);

/// Syncs the log from any thread, while the store goes on taking writes.
#[derive(Clone)]
pub struct Syncer(Arc<Shared>);

struct Shared {
    progress: Mutex<Progress>,
    /// The kernel reports a write error to one caller only. Syncs take turns, so that a second
    /// one cannot succeed before the failure of the first is recorded.
    turn: Mutex<()>,
}

struct Progress {
    file: Arc<dyn SegmentFile>,
    appended: Address,
    synced: Address,
    syncs: u64,
    failure: Option<String>,
}

impl Syncer {
    pub(super) fn new(file: Arc<dyn SegmentFile>, synced: Address) -> Self {
        let progress =
            Mutex::new(Progress { file, appended: synced, synced, syncs: 0, failure: None });
        Self(Arc::new(Shared { progress, turn: Mutex::new(()) }))
    }

    /// Makes all that was appended so far durable, and says how far that is. After one failure
    /// it always fails: the kernel may have dropped the pages, so a later success means nothing.
    pub fn sync(&self) -> Result<Ticket, StoreError> {
        let _turn = self.0.turn.lock();
        self.check()?;
        let (file, target) = {
            let progress = self.0.progress.lock();
            if progress.appended == progress.synced {
                return Ok(Ticket(progress.synced));
            }
            (progress.file.clone(), progress.appended)
        };
        file.sync().map_err(|error| self.fail(&error))?;
        let mut progress = self.0.progress.lock();
        (progress.synced, progress.syncs) = (target, progress.syncs + 1);
        Ok(Ticket(target))
    }

    /// How far the log is durable.
    pub fn synced(&self) -> Ticket {
        Ticket(self.0.progress.lock().synced)
    }

    /// How many syncs there have been.
    pub fn count(&self) -> u64 {
        self.0.progress.lock().syncs
    }

    /// Whether there is anything to sync.
    pub fn is_behind(&self) -> bool {
        let progress = self.0.progress.lock();
        progress.failure.is_none() && progress.appended > progress.synced
    }

    /// Fails if the disk has.
    pub fn check(&self) -> Result<(), StoreError> {
        let failure = self.0.progress.lock().failure.clone();
        failure.map_or(Ok(()), |cause| Err(StoreError::DiskFailed(cause)))
    }

    pub(super) fn fail(&self, cause: &io::Error) -> StoreError {
        tracing::error!(%cause, "the disk failed; writes are refused until a restart");
        self.0.progress.lock().failure.get_or_insert_with(|| cause.to_string());
        StoreError::DiskFailed(cause.to_string())
    }

    pub(super) fn appended(&self, file: &Arc<dyn SegmentFile>, end: Address) {
        let mut progress = self.0.progress.lock();
        (progress.file, progress.appended) = (file.clone(), end);
    }
}
