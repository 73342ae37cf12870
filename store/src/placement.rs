//! Keeping each history in line with its topic's definition: its limits, and where it is kept.

use waystation_schema::TopicName;
use waystation_schema::model::{Durability, Qos};

use crate::commit::{Attachment, Commit};
use crate::history::{History, Ledger};
use crate::log::Record;
use crate::{NodeRetention, Store, StoreError, builtin};

impl History {
    fn is_held_on_disk(&self) -> bool {
        self.logged && !self.table.is_empty()
    }

    /// The record that puts a topic's policies and the node's limits in force, unless they are.
    /// What is on disk stays PERSISTENT.
    pub(crate) fn retention_change(
        &self,
        topic: &TopicName,
        qos: &Qos,
        node: NodeRetention,
    ) -> Option<Record> {
        let (mut qos, keep_samples) = (node.tighten(qos), node.keep_samples);
        if self.is_held_on_disk() {
            qos.durability = Durability::Persistent;
        }
        let is_new = self.ledger.qos != qos || self.ledger.keep_samples != keep_samples;
        is_new.then(|| Record::Retention { topic: topic.clone(), qos, keep_samples })
    }
}

impl Store {
    /// Samples that were acknowledged as on disk stay there: a history stops being PERSISTENT
    /// only once it is empty.
    pub(crate) fn reconcile(&mut self, topic: &TopicName) {
        if builtin::is_built_in(topic) {
            return;
        }
        let qos = self.definition(topic).qos;
        let belongs_on_disk = self.log.is_some() && qos.durability == Durability::Persistent;
        let new = || History::new(Ledger::default(), belongs_on_disk);
        let history = self.histories.entry(topic.clone()).or_insert_with(new);
        let must_move = history.logged != belongs_on_disk && !history.is_held_on_disk();
        if let Some(change) = history.retention_change(topic, &qos, self.options.retention) {
            self.state_ledger_if_shed(topic);
            self.commit_anyway(change);
        }
        if must_move && let Err(error) = self.relocate(topic, belongs_on_disk) {
            tracing::warn!(?topic, %error, "the topic's new durability is not in force yet");
        }
        if let Some(history) = self.histories.get_mut(topic) {
            history.is_misplaced = history.logged != belongs_on_disk;
        }
    }

    /// Without the index, replay cannot apply limits to shed blocks. What the old ones have removed
    /// would come back under wider ones, unless it starts from here.
    fn state_ledger_if_shed(&mut self, topic: &TopicName) {
        let Some(history) = self.histories.get_mut(topic).filter(|it| it.shed_rows() > 0) else {
            return;
        };
        let stated = history.encode_ledger().and_then(|ledger| {
            self.commit(vec![(Record::Ledger { topic: topic.clone() }, Attachment::Ledger(ledger))])
        });
        _ = stated
            .inspect_err(|error| tracing::debug!(?topic, %error, "the ledger is not restated"));
    }

    /// Refuses a write that would be acknowledged as on disk and is not.
    pub(crate) fn check_placement(&self, topic: &TopicName) -> Result<(), StoreError> {
        match self.histories.get(topic) {
            Some(history) if history.is_misplaced && !history.logged => {
                Err(StoreError::NotOnDisk(topic.clone()))
            }
            _ => Ok(()),
        }
    }

    fn relocate(&mut self, topic: &TopicName, logged: bool) -> Result<(), StoreError> {
        let Some(history) = self.histories.get_mut(topic) else {
            return Ok(());
        };
        let mut commit = Commit::new();
        if logged {
            for placed in history.table.iter() {
                commit.push(history.moved(placed, self.files.block(&placed.location)?));
            }
            let ledger = Attachment::Ledger(history.encode_ledger()?);
            commit.push((Record::Ledger { topic: topic.clone() }, ledger));
        } else {
            commit.push((Record::Unlogged { topic: topic.clone() }, Attachment::None));
        }
        let (was_logged, bytes) =
            (std::mem::replace(&mut history.logged, true), history.table.bytes);
        history.generation += 1;
        history.checkpointed_version = None;
        let outcome = self.commit(commit);
        if let Some(history) = self.histories.get_mut(topic) {
            history.logged = if outcome.is_ok() { logged } else { was_logged };
        }
        outcome?;
        self.memory_bytes = self.memory_bytes.saturating_sub(bytes);
        self.checkpoints.is_urgent = true;
        if logged && self.options.has_backbone {
            // They are news for the cluster.
            self.streams(topic).into_iter().for_each(|(stream, _)| self.offer_again(stream));
        }
        Ok(())
    }
}
