//! What a data writer or data reader has to report.

use std::task::Waker;

use serde::Serialize;
use waystation_schema::InstanceKey;

use super::Policy;
use super::matching::Verdict;

/// The sorts of news in an [`EntityStatus`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Status {
    /// A match has begun or ended.
    Matched,
    /// A writer offers less than a reader requests.
    IncompatibleQos,
    /// An instance has gone a whole DEADLINE without a sample.
    DeadlineMissed,
    /// A writer has let its lease run out, or one of a reader's writers has come alive or gone.
    Liveliness,
    /// Samples will never reach the reader, or a BEST_EFFORT writer has dropped some.
    SampleLost,
    /// A sample found the reader's cache full.
    SampleRejected,
    /// Something has come into the reader's cache since it was last read or taken from.
    DataAvailable,
}

/// The limit at which a reader rejected a sample.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum Rejection {
    /// `resource_limits.max_samples`.
    MaxSamples,
    /// `resource_limits.max_instances`.
    MaxInstances,
    /// `resource_limits.max_samples_per_instance`.
    MaxSamplesPerInstance,
    /// `max_memory_bytes`.
    MaxMemoryBytes,
}

/// How a data writer or data reader stands. The totals count from when it was opened.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct EntityStatus {
    /// What has changed since the status was last taken.
    pub changed: Vec<Status>,
    /// The readers or writers that it is matched with now.
    pub matched: u64,
    /// All that it has been matched with.
    pub matched_total: u64,
    /// Those that it met but whose QoS did not fit.
    pub incompatible_total: u64,
    /// The policy that did not fit the last time.
    pub last_incompatible: Option<Policy>,
    /// The periods in which an instance had no sample.
    pub deadline_missed_total: u64,
    /// The instance that last had none.
    pub last_missed_instance: Option<InstanceKey>,
    /// How many of a reader's matched writers are alive.
    pub alive_writers: u64,
    /// How often the writer, or any of the reader's writers, has let its lease run out.
    pub liveliness_lost_total: u64,
    /// The samples that the reader will never get, or that the writer dropped.
    pub lost_total: u64,
    /// The samples that found the reader's cache full. A reliable reader gets them once it has room.
    pub rejected_total: u64,
    /// The limit that the last of them met.
    pub last_rejected: Option<Rejection>,
}

/// An entity's status, and whoever waits for news of it.
#[derive(Default)]
pub(super) struct Board {
    pub status: EntityStatus,
    pub is_closed: bool,
    wakers: Vec<Waker>,
    /// Waking waits for [`Self::ring`], so that a batch wakes nobody before its last sample.
    is_stirred: bool,
}

impl Board {
    pub fn note(&mut self, news: Status) {
        if !self.status.changed.contains(&news) {
            self.status.changed.push(news);
        }
        self.stir();
    }

    /// Something that is waited for may have happened.
    pub fn stir(&mut self) {
        self.is_stirred = true;
    }

    pub fn ring(&mut self) {
        if std::mem::take(&mut self.is_stirred) {
            self.wakers.drain(..).for_each(Waker::wake);
        }
    }

    /// Says whether a wait is over, and if not has the waker woken at the next news.
    pub fn is_over(&mut self, holds: bool, waker: &Waker) -> bool {
        if !holds && !self.wakers.iter().any(|known| known.will_wake(waker)) {
            self.wakers.push(waker.clone());
        }
        holds || self.is_closed
    }

    pub fn is_awaited(&self) -> bool {
        !self.wakers.is_empty()
    }

    pub fn has_any(&self, of: &[Status]) -> bool {
        self.status.changed.iter().any(|news| of.is_empty() || of.contains(news))
    }

    pub fn take(&mut self) -> EntityStatus {
        EntityStatus { changed: std::mem::take(&mut self.status.changed), ..self.status.clone() }
    }

    pub fn close(&mut self) {
        self.is_closed = true;
        self.wakers.drain(..).for_each(Waker::wake);
    }

    /// The verdict on another entity has changed. One that is unknown counts as apart.
    pub fn rejudge(&mut self, before: Verdict, now: Verdict) {
        if before == now {
            return;
        }
        if before == Verdict::Matched {
            self.status.matched -= 1;
            self.note(Status::Matched);
        }
        match now {
            Verdict::Matched => {
                self.status.matched += 1;
                self.status.matched_total += 1;
                self.note(Status::Matched);
            }
            Verdict::Incompatible(policy) => {
                self.status.incompatible_total += 1;
                self.status.last_incompatible = Some(policy);
                self.note(Status::IncompatibleQos);
            }
            Verdict::Apart => {}
        }
    }

    pub fn miss(&mut self, missed: Option<(u64, InstanceKey)>) {
        if let Some((count, instance)) = missed {
            self.status.deadline_missed_total =
                self.status.deadline_missed_total.saturating_add(count);
            self.status.last_missed_instance = Some(instance);
            self.note(Status::DeadlineMissed);
        }
    }

    pub fn lose(&mut self, samples: u64) {
        self.status.lost_total = self.status.lost_total.saturating_add(samples);
        self.note(Status::SampleLost);
    }

    pub fn lapse(&mut self) {
        self.status.liveliness_lost_total += 1;
        self.note(Status::Liveliness);
    }
}
