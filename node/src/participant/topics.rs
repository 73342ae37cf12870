//! Managing topics, their schemas and their durable subscribers.

use std::sync::Arc;

use waystation_protocol::{Refusal, Scope};
use waystation_schema::model::{Durability, TopicDefinition};
use waystation_schema::{
    InstanceKey, Schema, SchemaRecord, Timestamp, TopicName, canonical_instance,
};
use waystation_store::{InstanceStatus, Store, StoreError, Ticket};

use crate::dcps::Roll;
use crate::engine::{Engine, Now};
use crate::error::stored;
use crate::shared::Shared;
use crate::{
    Batch, Cursor, Error, ErrorKind, InstanceInfo, Participant, SubscriberInfo, TopicInfo, backbone,
};

/// The instances fetched under one hold of the lock.
const INSTANCE_PAGE: usize = 1024;
/// Compaction may move a block from under a forecast, which then starts again.
const FORECAST_TRIES: usize = 3;
const MAX_SUBSCRIBER_NAME_BYTES: usize = 256;

/// What a topic's new definition would do to the samples on one node.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Forecast {
    /// The samples that would go at once.
    pub deleted_samples: u64,
    /// The instances that would be left with no samples.
    pub deleted_instances: u64,
    /// The samples that would stay.
    pub kept_samples: u64,
    /// The instances that would still have samples.
    pub kept_instances: u64,
}

fn describe(
    shared: &Shared,
    engine: &mut Engine,
    name: TopicName,
    now: Now,
) -> Result<TopicInfo, Error> {
    let store = &mut engine.holdings.store;
    let status = store.topic_status(&name, now.wall).map_err(stored)?;
    Ok(TopicInfo {
        key: store.key_fields(&name),
        compatibility: status.definition.compatibility,
        qos: status.definition.qos,
        definition_version: status.definition_version,
        on_disk: status.on_disk,
        sample_count: status.sample_count,
        instance_count: status.instance_count,
        schema_count: status.schema_count,
        missing_count: status.missing_count,
        damaged_count: status.damaged_count,
        stored_bytes: status.stored_bytes,
        paused: engine
            .replicator
            .paused(&name)
            .map(|refusal| match refusal {
                Refusal::NeedsSchema => "samples are waiting for their schema".to_owned(),
                Refusal::NotNow(cause) | Refusal::Invalid(cause) => cause.clone(),
            })
            .or_else(|| shared.hub.as_ref()?.paused(&name)),
        conflicts: status.rivals,
        name,
    })
}

/// A built-in topic that shows the directory. It has one sample for each entity.
fn describe_unstored(name: TopicName, count: u64) -> TopicInfo {
    let definition = TopicDefinition::default().with_durability(Durability::TransientLocal);
    let TopicDefinition { compatibility, qos, .. } = definition.keep_last(1);
    TopicInfo {
        name,
        key: vec!["key".to_owned()],
        compatibility,
        qos,
        definition_version: 0,
        on_disk: false,
        sample_count: count,
        instance_count: count,
        schema_count: 0,
        missing_count: 0,
        damaged_count: 0,
        stored_bytes: 0,
        paused: None,
        conflicts: Vec::new(),
    }
}

impl Participant {
    fn with_topic<R>(
        &self,
        topic: &str,
        work: impl FnOnce(&mut Store, &TopicName, i64) -> Result<R, StoreError>,
    ) -> Result<R, Error> {
        let topic = self.shared().topic_name(topic)?;
        self.shared().store(|store, now| work(store, &topic, now))
    }

    /// Makes a change and waits for the disk. Paused streams are tried again, as it may make room.
    async fn change<R>(
        &self,
        topic: &str,
        work: impl FnOnce(&mut Store, &TopicName, i64) -> Result<(R, Ticket), StoreError>,
    ) -> Result<R, Error> {
        let topic = self.shared().topic_name(topic)?;
        let changed = self.shared().with(|Engine { holdings, replicator, .. }, now| {
            let changed = work(&mut holdings.store, &topic, now.wall)?;
            replicator.handle_changes(holdings, now.steady);
            replicator.want(&topic, Scope::Catalog, holdings);
            replicator.resume(&topic, holdings, now.steady);
            Ok(changed)
        });
        let (result, ticket) = changed?.map_err(stored)?;
        self.shared().durable.reach(ticket).await.map(|()| result)
    }

    /// The topics that it knows, by name, without the built-in `DCPSSchema` and `DCPSTopic`.
    pub fn topics(&self) -> Result<Vec<TopicInfo>, Error> {
        self.topic_names()?.into_iter().map(|name| self.topic_named(name)).collect()
    }

    /// Only their names, which is quicker.
    pub fn topic_names(&self) -> Result<Vec<TopicName>, Error> {
        self.shared().store(|store, _| Ok(store.topics().cloned().collect()))
    }

    /// One topic.
    pub fn topic(&self, topic: &str) -> Result<TopicInfo, Error> {
        self.topic_named(self.shared().topic_name(topic)?)
    }

    fn topic_named(&self, name: TopicName) -> Result<TopicInfo, Error> {
        match Roll::of(&name, None) {
            Some(roll) => Ok(describe_unstored(name, roll.count(self)?)),
            None => self.shared().with(|engine, now| describe(self.shared(), engine, name, now))?,
        }
    }

    /// A topic's definition as it was given; the default for a topic that has none.
    pub fn topic_definition(&self, topic: &str) -> Result<TopicDefinition, Error> {
        self.with_topic(topic, |store, topic, _| Ok(store.definition(topic)))
    }

    /// Defines a topic on every node, in place of any earlier definition. A lower depth, a
    /// shorter lifespan or an evicting limit removes samples at once.
    pub async fn define_topic(
        &self,
        topic: &str,
        definition: TopicDefinition,
    ) -> Result<TopicInfo, Error> {
        self.change(topic, |store, topic, now| Ok(((), store.define(topic, definition, now)?)))
            .await?;
        self.topic(topic)
    }

    /// Defines a topic that this node does not know, in a way that any other definition beats.
    pub(crate) async fn suggest_topic(
        &self,
        topic: &str,
        definition: TopicDefinition,
    ) -> Result<(), Error> {
        self.change(topic, |store, topic, now| Ok(((), store.suggest(topic, definition, now)?)))
            .await
    }

    /// Says what [`define_topic`](Self::define_topic) would delete from this node if it were called
    /// now, or why it would fail, and changes nothing. It may read the whole topic, but holds up
    /// nobody while it does.
    pub async fn forecast_topic(
        &self,
        topic: &str,
        definition: &TopicDefinition,
    ) -> Result<Forecast, Error> {
        for _ in 0..FORECAST_TRIES {
            let trial = self
                .with_topic(topic, |store, topic, now| store.plan_trial(topic, definition, now))?;
            let shared = self.shared().clone();
            let ran = self.shared().runtime.spawn_blocking(move || {
                let mut failure = None;
                let holdings = trial.run(|remotes| {
                    let fetched = shared.runtime.block_on(backbone::fetch(&shared, &remotes));
                    fetched.map_err(|error| failure = Some(error)).ok()
                });
                failure.map_or(Ok(holdings), Err)
            });
            if let Some([before, after]) = ran.await.map_err(|_| Error::closed())?? {
                return Ok(Forecast {
                    deleted_samples: before.samples.saturating_sub(after.samples),
                    deleted_instances: before.instances.saturating_sub(after.instances),
                    kept_samples: after.samples,
                    kept_instances: after.instances,
                });
            }
        }
        let message = format!("the samples of topic {topic:?} cannot be read; the log says why");
        Err(Error::new(ErrorKind::StorageFailed, message))
    }

    /// Says whether the topic's limits and its compatibility rule would let this batch be written,
    /// and changes nothing.
    pub fn check_write(&self, topic: &str, mut batch: Batch) -> Result<(), Error> {
        let drafts = batch.take_drafts();
        self.with_topic(topic, |store, topic, now| match drafts.is_empty() {
            true => Ok(()),
            false => store.check_write(topic, &batch.schema, &drafts, now),
        })
    }

    /// Removes a topic's samples from this node alone, and says how many there were. They are
    /// not fetched again. The topic keeps its definition and schemas.
    pub async fn purge_topic(&self, topic: &str) -> Result<u64, Error> {
        self.change(topic, |store, topic, _| store.purge(topic)).await
    }

    /// A topic's DCPSSchema records, of all participants, oldest first.
    pub fn schemas(&self, topic: &str) -> Result<Vec<Arc<SchemaRecord>>, Error> {
        self.with_topic(topic, |store, topic, _| Ok(store.schemas(topic)))
    }

    /// The schema that a write without one starts from: the newest declared, or else the one
    /// that this participant last wrote with, or else the newest.
    pub fn current_schema(&self, topic: &str) -> Result<Option<Arc<SchemaRecord>>, Error> {
        self.with_topic(topic, |store, topic, _| Ok(store.current_schema(topic)))
    }

    /// Declares a topic's schema, on every node. From then on, records that come without a
    /// schema of their own are checked against it, and none is inferred.
    pub async fn declare_schema(
        &self,
        topic: &str,
        schema: &Schema,
    ) -> Result<Arc<SchemaRecord>, Error> {
        self.change(topic, |store, topic, now| store.register(topic, schema, true, now)).await
    }

    /// Says whether [`declare_schema`](Self::declare_schema) would succeed, and changes nothing.
    pub fn check_schema(&self, topic: &str, schema: &Schema) -> Result<(), Error> {
        self.with_topic(topic, |store, topic, now| store.check_schema(topic, schema, now))
    }

    /// A topic's repository, in no set order. It is read a page at a time, so an instance that
    /// comes or goes meanwhile may be missed.
    pub fn instances(&self, topic: &str) -> Result<Instances, Error> {
        let topic = self.shared().topic_name(topic)?;
        let (page, next) =
            self.shared().store(|store, _| store.instances(&topic, 0, INSTANCE_PAGE))?;
        Ok(Instances { participant: self.clone(), topic, page: page.into_iter(), next })
    }

    /// The rows of up to `most` instances from a place in the repository, and the place to go on
    /// from. The first place is 0. An instance keeps its place unless the topic's depth changes.
    pub fn instances_from(
        &self,
        topic: &str,
        place: usize,
        most: usize,
    ) -> Result<(Vec<InstanceInfo>, Option<usize>), Error> {
        let (rows, next) =
            self.with_topic(topic, |store, topic, _| store.instances(topic, place, most))?;
        Ok((rows.into_iter().map(instance_info).collect(), next))
    }

    /// The repository's rows for one instance: one for each participant that wrote to it.
    pub fn instance(
        &self,
        topic: &str,
        instance: &InstanceKey,
    ) -> Result<Vec<InstanceInfo>, Error> {
        let rows =
            self.with_topic(topic, |store, topic, _| Ok(store.instance(topic, instance.as_str())))?;
        Ok(rows.into_iter().map(instance_info).collect())
    }

    /// A topic's durable subscribers, by name.
    pub fn subscribers(&self, topic: &str) -> Result<Vec<SubscriberInfo>, Error> {
        self.with_topic(topic, |store, topic, _| {
            Ok(store
                .bookmarks(topic)
                .map(|(name, cursor)| SubscriberInfo { name: name.to_owned(), cursor })
                .collect())
        })
    }

    /// Records, on this node, that the durable subscriber `name` has dealt with everything up to
    /// `cursor`. That holds back no retention.
    pub async fn acknowledge(&self, topic: &str, name: &str, cursor: Cursor) -> Result<(), Error> {
        if !(1..=MAX_SUBSCRIBER_NAME_BYTES).contains(&name.len()) || name.contains(char::is_control)
        {
            let message = format!(
                "a subscriber's name is 1 to {MAX_SUBSCRIBER_NAME_BYTES} bytes, without control characters"
            );
            return Err(Error::new(ErrorKind::InvalidSetting, message));
        }
        let ticket = self
            .with_topic(topic, |store, topic, _| store.set_bookmark(topic, name, Some(cursor)))?;
        self.shared().durable.reach(ticket).await
    }

    /// Forgets a durable subscriber, and says whether there was one.
    pub async fn remove_subscriber(&self, topic: &str, name: &str) -> Result<bool, Error> {
        if !self.subscribers(topic)?.iter().any(|subscriber| subscriber.name == name) {
            return Ok(false);
        }
        let ticket =
            self.with_topic(topic, |store, topic, _| store.set_bookmark(topic, name, None))?;
        self.shared().durable.reach(ticket).await.map(|()| true)
    }
}

fn instance_info(status: InstanceStatus) -> InstanceInfo {
    InstanceInfo {
        participant_key: status.participant,
        instance_key: canonical_instance(status.instance),
        sample_count: status.sample_count,
        state: status.state,
        last_seq: status.last_seq,
        last_source_time: Timestamp::from_unix_nanos(status.last_time),
    }
}

/// The rows of a topic's repository. See [`Participant::instances`].
#[derive(Debug)]
pub struct Instances {
    participant: Participant,
    topic: TopicName,
    page: std::vec::IntoIter<InstanceStatus>,
    next: Option<usize>,
}

impl Iterator for Instances {
    type Item = Result<InstanceInfo, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            if let Some(status) = self.page.next() {
                return Some(Ok(instance_info(status)));
            }
            let from = self.next.take()?;
            match self
                .participant
                .shared()
                .store(|store, _| store.instances(&self.topic, from, INSTANCE_PAGE))
            {
                Ok((page, next)) => (self.page, self.next) = (page.into_iter(), next),
                Err(error) => return Some(Err(error)),
            }
        }
    }
}
