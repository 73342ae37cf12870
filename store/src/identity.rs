//! The identity file: who this participant is, and the directory's format.

use serde::{Deserialize, Serialize};
use waystation_schema::model::Origin;
use waystation_schema::{Epoch, ParticipantKey, Timestamp, next_epoch};

use crate::Disk;
use crate::error::{During, StoreError};

/// The version of the data directory: this file, the log and the index.
pub(crate) const FORMAT: u32 = 1;

/// What a store needs from the world in order to start.
#[derive(Debug, Clone, Copy)]
pub struct Start {
    /// The key to take if the store has none yet.
    pub participant: ParticipantKey,
    /// The time, in Unix nanoseconds.
    pub now: i64,
    /// Random bits for the epoch and the log's checksums.
    pub random: [u64; 2],
}

impl Start {
    pub(crate) fn epoch_after(self, last: Epoch) -> Epoch {
        next_epoch(last, Timestamp::from_unix_nanos(self.now), self.random[0])
    }
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Identity {
    format: u32,
    pub participant: ParticipantKey,
    /// Seeds the checksums of record headers, so that a payload cannot pass for a record.
    pub salt: u32,
    last_epoch: Epoch,
}

#[derive(Deserialize)]
struct Versioned {
    format: u32,
}

impl Identity {
    pub fn load_or_create(disk: &dyn Disk, start: Start) -> Result<Self, StoreError> {
        Self::load(disk)?.map(Ok).unwrap_or_else(|| {
            let Start { participant, random: [_, salt], .. } = start;
            let identity = Self {
                format: FORMAT,
                participant,
                salt: salt as u32,
                last_epoch: Epoch::default(),
            };
            identity.save(disk).map(|()| identity)
        })
    }

    pub fn load(disk: &dyn Disk) -> Result<Option<Self>, StoreError> {
        let Some(bytes) = disk.read_identity().during("read participant.json")? else {
            return Ok(None);
        };
        let damaged = |error| {
            StoreError::BadDirectory(format!("participant.json is damaged ({error}); restore it"))
        };
        let Versioned { format } = serde_json::from_slice(&bytes).map_err(damaged)?;
        if format > FORMAT {
            let what = "the data directory".to_owned();
            return Err(StoreError::NewerFormat { what, found: format, known: FORMAT });
        }
        serde_json::from_slice(&bytes).map(Some).map_err(damaged)
    }

    /// Starts an epoch after every earlier one. `logged` is the latest that the log knows of,
    /// which lets a node start on a disk too full to take this file.
    pub fn begin_epoch(mut self, disk: &dyn Disk, start: Start, logged: Epoch) -> Origin {
        self.last_epoch = start.epoch_after(self.last_epoch.max(logged));
        if let Err(error) = self.save(disk) {
            tracing::warn!(%error, "the new epoch is not recorded");
        }
        Origin { participant: self.participant, epoch: self.last_epoch }
    }

    fn save(&self, disk: &dyn Disk) -> Result<(), StoreError> {
        let json = serde_json::to_vec(self).map_err(std::io::Error::from);
        json.and_then(|json| disk.write_identity(&json)).during("write participant.json")
    }
}
