//! Work that falls due with time. The slow parts are handed out as chores.

use waystation_schema::TopicName;

use crate::checkpoint::{Checkpoint, CheckpointDone};
use crate::compact::{Compacted, Compaction};
use crate::log::Record;
use crate::options::{COMPACTION_PERIOD, later};
use crate::scrub::Scrub;
use crate::{Damage, Store, StoreError};

/// Slow work that needs no access to the store. Run one at a time, and give each outcome to
/// [`Store::finish`].
pub struct Chore(Work);

enum Work {
    Checkpoint(Checkpoint),
    Compaction(Compaction),
    Scrub(Scrub),
}

/// The outcome of a [`Chore`].
pub struct ChoreDone(Outcome);

enum Outcome {
    Checkpoint(CheckpointDone),
    Compaction(Compacted),
    Scrub(Vec<Damage>),
}

impl Chore {
    /// Does the work. This blocks on the disk.
    pub fn run(self) -> ChoreDone {
        ChoreDone(match self.0 {
            Work::Checkpoint(checkpoint) => Outcome::Checkpoint(checkpoint.write()),
            Work::Compaction(compaction) => Outcome::Compaction(compaction.run()),
            Work::Scrub(scrub) => Outcome::Scrub(scrub.run()),
        })
    }
}

impl Store {
    /// Removes what is due by `now`, and gives the next chore if there is one.
    pub fn maintain(&mut self, now: i64) -> Result<Option<Chore>, StoreError> {
        let next = later(now, COMPACTION_PERIOD);
        let may_relocate = !(now..=next).contains(&self.next_relocation);
        if may_relocate {
            self.next_relocation = next;
        }
        let due = self.histories.iter().filter(|(_, history)| {
            history.unsettled
                || (history.is_misplaced && may_relocate)
                || history.next_due().is_some_and(|due| due <= now)
        });
        for topic in due.map(|(topic, _)| topic.clone()).collect::<Vec<_>>() {
            if let Some(history) = self.histories.get_mut(&topic).filter(|h| h.unsettled) {
                let (generation, bytes) = (history.generation, history.table.bytes);
                history.settle(&self.files);
                self.note(&topic, generation, bytes);
            }
            self.lapse_if_due(&topic, now);
            if may_relocate {
                self.reconcile(&topic);
            }
        }
        if self.is_checkpoint_due(now) {
            return self.checkpoint(now);
        }
        if let Some(compaction) = self.plan_compaction(now)? {
            return Ok(Some(Chore(Work::Compaction(compaction))));
        }
        Ok(self.plan_scrub(now)?.map(|scrub| Chore(Work::Scrub(scrub))))
    }

    /// The chore that writes the index now, if it is behind. It makes the next start quick.
    pub fn checkpoint(&mut self, now: i64) -> Result<Option<Chore>, StoreError> {
        Ok(self.plan_checkpoint(now)?.map(|checkpoint| Chore(Work::Checkpoint(checkpoint))))
    }

    /// Takes a chore's outcome. An error leaves the store as sound as it was.
    pub fn finish(&mut self, done: ChoreDone) -> Result<(), StoreError> {
        match done.0 {
            Outcome::Checkpoint(done) => self.finish_checkpoint(done),
            Outcome::Compaction(done) => self.finish_compaction(done),
            Outcome::Scrub(found) => {
                found.iter().for_each(|damage| self.report(damage));
                Ok(())
            }
        }
    }

    pub(crate) fn lapse_if_due(&mut self, topic: &TopicName, now: i64) {
        let due = self.histories.get(topic).filter(|h| !h.unsettled).and_then(|h| h.next_due());
        if due.is_some_and(|due| due <= now) {
            self.commit_anyway(Record::Lapse { topic: topic.clone(), now });
        }
    }
}
