//! What a definition would delete, and whether a write would be taken. Nothing here changes a topic.

use waystation_schema::model::{TopicDefinition, check_qos};
use waystation_schema::{Schema, TopicName};

use crate::history::{History, Repository};
use crate::log::{Files, Location, Record};
use crate::write::refuse_built_in;
use crate::{Draft, Fetched, Remote, Store, StoreError};

/// What a topic holds.
#[derive(Debug, Clone, Copy)]
pub struct Holding {
    /// Its samples.
    pub samples: u64,
    /// The instances that have any.
    pub instances: u64,
}

/// A copy of a history, and the change to try on it. The real code of retention runs on the copy,
/// so a forecast cannot drift from it.
pub struct Trial {
    history: History,
    files: Files,
    change: Option<Record>,
    topic: TopicName,
    now: i64,
}

impl Trial {
    /// What the topic holds before and after. It may read all of the topic's blocks, and needs no
    /// store for that. It gives `None` if one could not be read, as when compaction has moved it.
    /// Shed blocks come from `fetch`.
    pub fn run(
        self,
        mut fetch: impl FnMut(Vec<Remote>) -> Option<Vec<Fetched>>,
    ) -> Option<[Holding; 2]> {
        let Self { mut history, files, change, topic, now } = self;
        let lapse = Record::Lapse { topic, now };
        history.pay_arrears(&lapse, now, &files, &mut fetch)?;
        let before = history.holding();
        if let Some(change) = change {
            history.apply(&change, None, &files);
        }
        history.pay_arrears(&lapse, now, &files, &mut fetch)?;
        Some([before, history.holding()])
    }
}

impl History {
    fn holding(&self) -> Holding {
        Holding { samples: self.repository.samples, instances: self.repository.populated }
    }

    /// Removes what is due, with only a few recalled blocks in memory at a time.
    fn pay_arrears(
        &mut self,
        lapse: &Record,
        now: i64,
        files: &Files,
        fetch: &mut impl FnMut(Vec<Remote>) -> Option<Vec<Fetched>>,
    ) -> Option<()> {
        let mut recalled = Vec::new();
        while !self.unsettled {
            if self.next_due().is_some_and(|due| due <= now) {
                self.apply(lapse, None, files);
            }
            recalled.drain(..).for_each(|start| _ = self.shed_in_place(start));
            let arrears = self.remotes(self.arrears(now));
            if arrears.is_empty() {
                return (!self.unsettled).then_some(());
            }
            for fetched in fetch(arrears)? {
                let Some((record, _)) = self.recalled(&fetched) else { continue };
                let block = fetched.block.as_ref();
                let attached = block.map(|it| (it, Location::Memory(it.bytes().clone())));
                self.apply(&record, attached, files);
                if let Record::Recalled { arrival, .. } = record {
                    recalled.push(arrival.position);
                }
            }
            (!recalled.is_empty()).then_some(())?;
        }
        None
    }

    /// All that retention looks at. The blocks themselves are shared.
    fn copy(&self) -> Self {
        let mut copy = Self::new(self.ledger.clone(), self.logged);
        self.table.iter().for_each(|placed| copy.table.insert(placed.clone()));
        let instances = self.repository.iter(0).map(|(_, instance)| Some(instance.clone()));
        copy.repository = Repository::new(&self.ledger.qos, instances.collect());
        copy
    }
}

impl Store {
    /// Sets up the trial of a definition, or refuses it as [`Self::define`] would.
    pub fn plan_trial(
        &mut self,
        topic: &TopicName,
        definition: &TopicDefinition,
        now: i64,
    ) -> Result<Trial, StoreError> {
        refuse_built_in(topic)?;
        check_qos(&definition.qos)?;
        self.lapse_if_due(topic, now);
        self.check_durability(topic, definition.qos.durability)?;
        let history = self.histories.get(topic).map(History::copy).unwrap_or_default();
        let change = history.retention_change(topic, &definition.qos, self.options.retention);
        let files = self.log.as_ref().map(|log| Files::new(log.disk.clone())).unwrap_or_default();
        Ok(Trial { history, files, change, topic: topic.clone(), now })
    }

    /// Whether the topic's limits and its compatibility rule would let [`Self::write`] take these
    /// samples. Room on the disk is not looked at.
    pub fn check_write(
        &mut self,
        topic: &TopicName,
        schema: &Schema,
        drafts: &[Draft],
        now: i64,
    ) -> Result<(), StoreError> {
        self.check_limits(topic, drafts, now)?;
        // A shape that the topic has may always be written with, and only a new one is checked.
        match self.schemas(topic).iter().any(|known| known.schema().fields() == schema.fields()) {
            true => Ok(()),
            false => self.check_schema(topic, schema, now),
        }
    }
}
