//! Storing what comes through destination ports, so that links take it onward.
//!
//! A message keeps its room in its port until it is on disk, so a relay that is killed gets it
//! again. Each batch is a run of one writer's numbers, and its idempotency key names the first. So
//! the store itself says which of the messages that come again it already has.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use tokio_util::sync::DropGuard;
use waystation_schema::model::{DestinationOrder, History, TopicDefinition};

use super::plan::Topic;
use super::{Claim, OpenPort};
use crate::dcps::Haul;
use crate::{
    DataReader, DataSample, EntityKey, Error, ErrorKind, IdempotencyKey, Participant, Pending,
    ReaderQos, Writer, WriterExt,
};

/// How long it waits before it asks again a store that has refused.
const RETRY: Duration = Duration::from_millis(250);

/// Stores what comes through a participant's destination ports, until this is dropped.
#[derive(Debug)]
#[must_use = "the relay stops when this is dropped"]
pub struct PortRelay {
    _tasks: DropGuard,
}

impl Participant {
    /// Takes all its destination ports, and writes what comes through them to their topics as its
    /// own samples, with their source times. A topic that has no definition is given that of the
    /// configuration.
    pub fn relay_ports(&self) -> Result<PortRelay, Error> {
        let shared = self.shared();
        // The ports of a topic share a reader, so that OWNERSHIP chooses among them.
        let mut groups: Vec<(ReaderQos, Vec<Claim>)> = Vec::new();
        for port in shared.ports.iter().filter(|port| !port.plan.shape.is_source) {
            let qos = ReaderQos {
                history: History::keep_all(),
                destination_order: DestinationOrder::ByReceptionTimestamp,
                ..port.plan.readers[0].clone()
            };
            let is_alike = |(known, ports): &&mut (ReaderQos, Vec<Claim>)| {
                *known == qos && ports[0].plan.topic.name == port.plan.topic.name
            };
            match groups.iter_mut().find(is_alike) {
                Some((_, ports)) => ports.push(port.claim()?),
                None => groups.push((qos, vec![port.claim()?])),
            }
        }
        if groups.is_empty() {
            let message = "the participant has no destination port to relay";
            return Err(Error::new(ErrorKind::InvalidSetting, message));
        }
        let stop = shared.stop.child_token();
        let relay = PortRelay { _tasks: stop.clone().drop_guard() };
        for (qos, claims) in groups {
            let topic = claims[0].plan.topic.clone();
            let task = Task {
                participant: self.clone(),
                writer: self.writer(topic.name.as_str())?,
                ports: claims.iter().map(|claim| Arc::clone(claim)).collect(),
                reader: DataReader::relaying(self, claims, qos)?,
                topic,
            };
            shared
                .tasks
                .spawn_on(stop.clone().run_until_cancelled_owned(task.run()), &shared.runtime);
        }
        Ok(relay)
    }
}

struct Task {
    participant: Participant,
    topic: Arc<Topic>,
    ports: Vec<Arc<OpenPort>>,
    reader: DataReader,
    writer: Writer,
}

fn key_from(first: &DataSample) -> IdempotencyKey {
    IdempotencyKey::new(format!("port {} {}", first.writer, first.seq), &[])
}

impl Task {
    async fn run(self) {
        if let Err(error) = self.relay().await {
            self.report(format!("it is no longer relayed: {error}"));
        }
    }

    fn report(&self, cause: String) {
        self.ports.iter().for_each(|port| port.report(&cause));
    }

    async fn relay(&self) -> Result<(), Error> {
        self.define().await?;
        // Until the ports' old messages have all come, the last of each writer's that is stored.
        let mut stored = Some(BTreeMap::new());
        loop {
            let Haul { mut rows, positions, is_whole } = self.reader.haul();
            let mut last = None;
            if let Some(stored) = &mut stored {
                last = self.skip_stored(&mut rows, stored)?;
            }
            stored.take_if(|_| is_whole);
            let mut rest = &rows[..];
            while !rest.is_empty() {
                let (count, pending) = self.persist(rest).await;
                (rest, last) = (&rest[count..], pending.or(last));
            }
            if let Some(pending) = last {
                pending.await?;
            }
            positions.iter().for_each(|(open, position)| open.port.release(*position));
            // A store in memory never has it wait.
            tokio::task::yield_now().await;
            self.reader.haul_condition().ready().await;
        }
    }

    /// An operator's definition stands, since the configuration's might delete samples.
    async fn define(&self) -> Result<(), Error> {
        let (node, Topic { name, schema, qos, .. }) = (&self.participant, &*self.topic);
        node.has_catalog(name).await?;
        match node.topic(name.as_str()).ok().filter(|known| known.definition_version > 0) {
            Some(known) if known.qos != *qos => {
                tracing::warn!(topic = %name, "the topic keeps its own definition, which is not that of the ports' configuration");
            }
            Some(_) => {}
            None => {
                let mut definition = TopicDefinition::default().with_key(schema.key_fields());
                definition.qos = qos.clone();
                while let Err(error) = node.define_topic(name.as_str(), definition.clone()).await {
                    self.pause(error).await;
                }
                self.ports.iter().for_each(|port| port.recover());
            }
        }
        Ok(())
    }

    async fn pause(&self, error: Error) {
        self.report(format!("its messages wait, since they cannot be stored: {error}"));
        tokio::time::sleep(RETRY).await;
    }

    /// Drops the rows that an earlier run stored, and gives the wait for those to be on disk.
    fn skip_stored(
        &self,
        rows: &mut Vec<DataSample>,
        stored: &mut BTreeMap<EntityKey, u64>,
    ) -> Result<Option<Pending>, Error> {
        let mut last = None;
        for row in rows.iter().filter(|row| row.data.is_some()) {
            let Some(earlier) = self.writer.earlier_write(key_from(row))? else { continue };
            let more = earlier.stored.as_ref().map_or(0, |it| it.seqs.last - it.seqs.first);
            stored.insert(row.writer, row.seq.saturating_add(more));
            last = Some(earlier);
        }
        rows.retain(|row| row.seq == 0 || stored.get(&row.writer).is_none_or(|&end| row.seq > end));
        Ok(last)
    }

    /// Like [`Self::submit`], for as long as it takes.
    async fn persist(&self, rows: &[DataSample]) -> (usize, Option<Pending>) {
        let mut has_paused = false;
        loop {
            match self.submit(rows) {
                Ok(submitted) => {
                    self.ports.iter().filter(|_| has_paused).for_each(|port| port.recover());
                    return submitted;
                }
                Err(error) => self.pause(error).await,
            }
            has_paused = true;
        }
    }

    /// Submits the first row and those that go with it, and says how many it has dealt with.
    fn submit(&self, rows: &[DataSample]) -> Result<(usize, Option<Pending>), Error> {
        let first @ DataSample { instance, source_time, .. } = &rows[0];
        if first.data.is_none() {
            return match self.writer.mark_at(first.disposes(), instance, *source_time, &[], &[]) {
                Err(error) if error.kind() == ErrorKind::UnknownInstance => Ok((1, None)),
                Err(error) if error.kind() == ErrorKind::UnknownTopic => Ok((1, None)),
                marked => Ok((1, Some(marked?))),
            };
        }
        let mut batch = self.writer.batch(&self.topic.schema);
        batch.set_idempotency_key(key_from(first));
        for (index, row) in (0..).zip(rows) {
            let follows = row.writer == first.writer && row.seq.wrapping_sub(first.seq) == index;
            let Some(data) = row.data.as_ref().filter(|_| follows) else { break };
            match batch.push_at(data, row.source_time) {
                Ok(()) => {}
                Err(_) if index > 0 => break,
                Err(error) => {
                    self.ports[0].refused.fetch_add(1, Relaxed);
                    self.ports[0].report(format!("a sample of its topic was not stored: {error}"));
                    return Ok((1, None));
                }
            }
        }
        Ok((batch.len(), Some(self.writer.submit(batch)?)))
    }
}
