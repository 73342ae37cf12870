//! Publishers, which group data writers.

use std::fmt;
use std::sync::Arc;

use super::{DataWriterBuilder, Outbox};
use crate::dcps::GroupQos;
use crate::{Error, Participant};

/// Gives its [`DataWriter`](crate::DataWriter)s their PARTITION, PRESENTATION and GROUP_DATA.
/// Clones are handles to the same publisher.
#[derive(Clone)]
pub struct Publisher {
    pub(super) participant: Participant,
    pub(super) outbox: Arc<Outbox>,
}

impl Participant {
    /// A new publisher.
    pub fn publisher(&self, qos: GroupQos) -> Result<Publisher, Error> {
        qos.check().map(|()| Publisher::new(self, qos))
    }

    /// Starts to set up a data writer with a publisher of its own, in the default partition.
    pub fn data_writer(&self, topic: &str) -> DataWriterBuilder {
        Publisher::new(self, GroupQos::default()).data_writer(topic)
    }
}

impl Publisher {
    fn new(participant: &Participant, qos: GroupQos) -> Self {
        let outbox = Arc::new(Outbox::new(participant.shared().clone(), qos));
        let mut known = participant.shared().registry.publishers.lock();
        if known.len() == known.capacity() {
            known.retain(|outbox| outbox.strong_count() > 0);
        }
        known.push(Arc::downgrade(&outbox));
        Self { participant: participant.clone(), outbox }
    }

    /// Starts to set up a data writer.
    pub fn data_writer(&self, topic: &str) -> DataWriterBuilder {
        DataWriterBuilder::new(self.clone(), topic)
    }

    /// Its policies.
    pub fn qos(&self) -> GroupQos {
        self.outbox.qos()
    }

    /// Changes its partition or its group data. Matches are judged anew.
    pub fn change_qos(&self, change: impl FnOnce(&mut GroupQos)) -> Result<(), Error> {
        let qos = self.qos().changed(change)?;
        if self.outbox.has_ports() {
            qos.check_on_port()?;
        }
        self.outbox.set_qos(qos);
        Ok(())
    }

    /// Holds back all that its writers write from now on, as one set. It needs `coherent_access`.
    pub fn begin_coherent(&self) -> Result<CoherentSet, Error> {
        self.outbox.begin_set().map(|()| CoherentSet(Some(self.clone())))
    }
}

impl fmt::Debug for Publisher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Publisher").field(&self.qos()).finish()
    }
}

/// Writes that readers with `coherent_access` see all at once, or not at all: up to 16,384 of them,
/// of 4 MiB together. Dropping it discards them.
#[derive(Debug)]
#[must_use = "the set's writes are discarded unless it is committed"]
pub struct CoherentSet(Option<Publisher>);

impl CoherentSet {
    /// Sends the set. If that fails part-way, readers with `coherent_access` see none of it.
    /// Nothing is sent if a writer that has written in it has been dropped.
    pub fn commit(mut self) -> Result<(), Error> {
        self.0.take().map_or(Ok(()), |publisher| publisher.outbox.commit_set())
    }
}

impl Drop for CoherentSet {
    fn drop(&mut self) {
        self.0.take().inspect(|publisher| publisher.outbox.discard_set());
    }
}
