//! The index's rows in sled.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::PathBuf;
use std::time::{Duration, Instant};

use parking_lot::Mutex;

use super::{IndexChange, IndexRow};

/// The rows are read once, at start-up, so a larger cache would only hold a second copy.
const CACHE_BYTES: u64 = 1 << 20;
/// How long to wait for sled's lock, and the pause between tries.
const LOCK_WAIT: Duration = Duration::from_secs(2);
const LOCK_PAUSE: Duration = Duration::from_millis(2);

pub(super) struct SledIndex {
    path: PathBuf,
    /// Opened at first use, so that a directory of a newer format is refused untouched.
    db: Mutex<Option<sled::Db>>,
}

impl SledIndex {
    pub fn new(path: PathBuf) -> Self {
        Self { path, db: Mutex::new(None) }
    }

    pub fn read(&self) -> io::Result<Vec<IndexRow>> {
        self.with(|db| db.iter().map(|row| row.map(|(k, v)| (k.to_vec(), v.to_vec()))).collect())
    }

    pub fn write(&self, changes: Vec<IndexChange>) -> io::Result<()> {
        let mut batch = sled::Batch::default();
        for (key, value) in changes {
            match value {
                Some(value) => batch.insert(key, value),
                None => batch.remove(key),
            }
        }
        self.with(|db| {
            db.apply_batch(batch)?;
            db.flush().map(drop)
        })
    }

    pub fn close(&self) {
        *self.db.lock() = None;
    }

    /// sled's threads hold its lock for a moment after it has been closed. Giving up at once would
    /// have a sound index taken for damaged when one process opens a directory again.
    fn open(&self) -> sled::Result<sled::Db> {
        let began = Instant::now();
        loop {
            match sled::Config::new().path(&self.path).cache_capacity(CACHE_BYTES).open() {
                Err(sled::Error::Io(error))
                    if error.to_string().starts_with("could not acquire lock")
                        && began.elapsed() < LOCK_WAIT =>
                {
                    std::thread::sleep(LOCK_PAUSE);
                }
                outcome => return outcome,
            }
        }
    }

    /// sled meets some damage to its files with a panic. The index can be rebuilt, so that
    /// becomes an error like any other.
    fn with<T>(&self, work: impl FnOnce(&sled::Db) -> sled::Result<T>) -> io::Result<T> {
        let mut slot = self.db.lock();
        let attempt = AssertUnwindSafe(|| {
            let db = slot.take().map_or_else(|| self.open(), Ok)?;
            work(slot.insert(db))
        });
        Ok(catch_unwind(attempt).map_err(|_| io::Error::other("sled panicked"))??)
    }
}
