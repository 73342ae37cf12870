//! Group commit. One thread syncs the log; whoever appends meanwhile shares its next sync.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{SyncSender, sync_channel};
use std::sync::{Arc, OnceLock};
use std::time::Instant;

use parking_lot::Mutex;
use tokio::sync::watch;
use waystation_store::{Syncer, Ticket};

use crate::error::{Error, ErrorKind, stored};
use crate::info::SyncTimes;

pub(crate) struct Durable(Option<Syncing>);

struct Syncing {
    syncer: Syncer,
    /// Holds at most one request. The thread ends when this is dropped.
    requests: SyncSender<()>,
    finished: watch::Receiver<()>,
    follow_up: Arc<FollowUp>,
    times: Arc<Mutex<SyncTimes>>,
}

/// Work for the syncing thread itself, so that word of a sync does not wait for another to wake.
#[derive(Default)]
struct FollowUp {
    is_due: AtomicBool,
    work: OnceLock<Box<dyn Fn() + Send + Sync>>,
}

impl Durable {
    pub fn start(syncer: Option<Syncer>) -> Result<Self, Error> {
        let Some(syncer) = syncer else { return Ok(Self(None)) };
        let (requests, inbox) = sync_channel(1);
        let (announce, finished) = watch::channel(());
        let follow_up = Arc::<FollowUp>::default();
        let times = Arc::<Mutex<SyncTimes>>::default();
        let (own, after, timed) = (syncer.clone(), follow_up.clone(), times.clone());
        let run = move || {
            for () in inbox {
                // The syncer keeps a failure, and each waiter reads it there.
                let (began, before) = (Instant::now(), own.count());
                _ = own.sync();
                if own.count() > before {
                    timed.lock().record(began.elapsed());
                }
                announce.send_replace(());
                if after.is_due.swap(false, SeqCst) {
                    after.work.get().inspect(|work| work());
                }
            }
        };
        let spawned = std::thread::Builder::new().name("waystation-sync".to_owned()).spawn(run);
        spawned.map_err(|e| {
            Error::new(ErrorKind::StorageFailed, format!("cannot start a thread: {e}"))
        })?;
        Ok(Self(Some(Syncing { syncer, requests, finished, follow_up, times })))
    }

    pub fn sync_times(&self) -> SyncTimes {
        self.0.as_ref().map(|syncing| syncing.times.lock().clone()).unwrap_or_default()
    }

    /// Sets what a request with `follow_up` has done after its sync.
    pub fn set_follow_up(&self, work: impl Fn() + Send + Sync + 'static) {
        if let Some(syncing) = &self.0 {
            _ = syncing.follow_up.work.set(Box::new(work));
        }
    }

    /// Asks for a sync, if there is anything to sync or to follow up.
    pub fn request(&self, follow_up: bool) {
        if let Some(syncing) =
            self.0.as_ref().filter(|syncing| follow_up || syncing.syncer.is_behind())
        {
            syncing.follow_up.is_due.fetch_or(follow_up, SeqCst);
            _ = syncing.requests.try_send(());
        }
    }

    /// Returns once the log is on disk up to `ticket`.
    pub async fn reach(&self, ticket: Ticket) -> Result<(), Error> {
        let Some(Syncing { syncer, requests, finished, .. }) = &self.0 else { return Ok(()) };
        let mut finished = finished.clone();
        loop {
            finished.mark_unchanged();
            if syncer.synced() >= ticket {
                return Ok(());
            }
            syncer.check().map_err(stored)?;
            _ = requests.try_send(());
            finished.changed().await.map_err(|_| Error::closed())?;
        }
    }
}
