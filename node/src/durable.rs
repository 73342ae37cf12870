//! Group commit. One thread syncs the log; whoever appends meanwhile shares its next sync.

use std::sync::mpsc::{SyncSender, sync_channel};

use tokio::sync::watch;
use waystation_store::{Syncer, Ticket};

use crate::error::{Error, ErrorKind, stored};

pub(crate) struct Durable(Option<Syncing>);

struct Syncing {
    syncer: Syncer,
    /// Holds at most one request. The thread ends when this is dropped.
    requests: SyncSender<()>,
    finished: watch::Receiver<()>,
}

impl Durable {
    pub fn start(syncer: Option<Syncer>) -> Result<Self, Error> {
        let Some(syncer) = syncer else { return Ok(Self(None)) };
        let (requests, inbox) = sync_channel(1);
        let (announce, finished) = watch::channel(());
        let own = syncer.clone();
        let run = move || {
            for () in inbox {
                // The syncer keeps a failure, and each waiter reads it there.
                _ = own.sync();
                announce.send_replace(());
            }
        };
        let spawned = std::thread::Builder::new().name("waystation-sync".to_owned()).spawn(run);
        spawned.map_err(|e| {
            Error::new(ErrorKind::StorageFailed, format!("cannot start a thread: {e}"))
        })?;
        Ok(Self(Some(Syncing { syncer, requests, finished })))
    }

    /// Asks for a sync, if there is anything to sync.
    pub fn request(&self) {
        if let Some(syncing) = self.0.as_ref().filter(|syncing| syncing.syncer.is_behind()) {
            _ = syncing.requests.try_send(());
        }
    }

    /// Returns once the log is on disk up to `ticket`.
    pub async fn reach(&self, ticket: Ticket) -> Result<(), Error> {
        let Some(Syncing { syncer, requests, finished }) = &self.0 else { return Ok(()) };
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
