//! The participants, publications and subscriptions that a node knows of, as lists and as the
//! built-in topics. As JSON, these are the HTTP API's answers.

use std::collections::BTreeMap;
use std::fmt;

use bytes::Bytes;
use serde::de::DeserializeOwned;
use serde::{Serialize, Serializer};
use waystation_protocol::{EntityId, EntityKind};
use waystation_schema::model::Origin;
use waystation_schema::{Epoch, InstanceKey, ParticipantKey, TopicName, Value};
use waystation_store::{Content, Entry, Kind};

use super::registry::{About, Description};
use super::{GroupQos, ReaderQos, WriterQos};
use crate::shared::wall_clock;
use crate::{Error, NOWHERE, Participant};

/// Names a data writer or data reader. As text it is `participant/epoch/number`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub struct EntityKey {
    /// Its participant.
    pub participant: ParticipantKey,
    /// That participant's run.
    pub epoch: Epoch,
    /// Its number in that run. 0 stands for all of the participant's other writers.
    pub number: u32,
}

impl EntityKey {
    pub(super) fn new(Origin { participant, epoch }: Origin, number: u32) -> Self {
        Self { participant, epoch, number }
    }

    pub(super) fn of(id: &EntityId) -> Self {
        Self::new(id.origin, id.number)
    }

    pub(super) fn origin(self) -> Origin {
        Origin { participant: self.participant, epoch: self.epoch }
    }
}

impl fmt::Display for EntityKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}/{}", self.participant, self.epoch, self.number)
    }
}

impl Serialize for EntityKey {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(self)
    }
}

/// A sample of `DCPSParticipant`.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct ParticipantInfo {
    /// Its lasting identity.
    pub key: ParticipantKey,
    /// Its name, for people.
    pub name: String,
    /// Its USER_DATA.
    pub user_data: String,
}

/// A sample of `DCPSPublication`: a data writer.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PublicationInfo {
    /// The writer.
    pub key: EntityKey,
    /// Its participant.
    pub participant_key: ParticipantKey,
    /// Its topic.
    pub topic_name: TopicName,
    /// The topic's TOPIC_DATA.
    pub topic_data: String,
    /// Its policies.
    pub qos: WriterQos,
    /// Its publisher's.
    pub publisher: GroupQos,
}

/// A sample of `DCPSSubscription`: a data reader.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct SubscriptionInfo {
    /// The reader.
    pub key: EntityKey,
    /// Its participant.
    pub participant_key: ParticipantKey,
    /// Its topic.
    pub topic_name: TopicName,
    /// The topic's TOPIC_DATA.
    pub topic_data: String,
    /// Its policies.
    pub qos: ReaderQos,
    /// Its subscriber's.
    pub subscriber: GroupQos,
}

impl Participant {
    /// Itself, its peers, and every participant of the domain that has USER_DATA or has opened a
    /// data writer or data reader, by key.
    pub fn participants(&self) -> Result<Vec<ParticipantInfo>, Error> {
        let (mut names, listed) = self.shared().with(|engine, _| {
            let (replicator, config) = (&engine.replicator, engine.replicator.config());
            let names = replicator.neighbours().chain([(config.origin, &config.name[..])]);
            let names = names.map(|(origin, name)| {
                (origin.participant, About { name: name.to_owned(), ..About::default() })
            });
            let listed = replicator.entities(None, EntityKind::Participant);
            let listed = listed.map(|(id, it, _)| (id.origin.participant, it.description.clone()));
            (names.collect::<BTreeMap<_, _>>(), listed.collect::<Vec<_>>())
        })?;
        names.extend(
            listed
                .iter()
                .map(|(key, json)| (*key, serde_json::from_slice(json).unwrap_or_default())),
        );
        Ok(names
            .into_iter()
            .map(|(key, About { name, user_data })| ParticipantInfo { key, name, user_data })
            .collect())
    }

    /// The data writers of the topics that it fetches, reads or writes, its own too, by topic.
    pub fn publications(&self) -> Result<Vec<PublicationInfo>, Error> {
        self.endpoints(
            EntityKind::Publication,
            |key, topic_name, topic_data, Description { qos, group }| PublicationInfo {
                key,
                participant_key: key.participant,
                topic_name,
                topic_data,
                qos,
                publisher: group,
            },
        )
    }

    /// Likewise, the data readers.
    pub fn subscriptions(&self) -> Result<Vec<SubscriptionInfo>, Error> {
        self.endpoints(
            EntityKind::Subscription,
            |key, topic_name, topic_data, Description { qos, group }| SubscriptionInfo {
                key,
                participant_key: key.participant,
                topic_name,
                topic_data,
                qos,
                subscriber: group,
            },
        )
    }

    fn endpoints<Q: DeserializeOwned, T>(
        &self,
        kind: EntityKind,
        info: impl Fn(EntityKey, TopicName, String, Description<Q>) -> T,
    ) -> Result<Vec<T>, Error> {
        let rows: Vec<_> = self.shared().with(|engine, _| {
            let rows = engine.replicator.all_entities().filter(|(id, _)| id.kind == kind);
            let rows = rows.filter_map(|(id, entity)| {
                let topic = id.topic.clone()?;
                let data = engine.holdings.store.qos(&topic).map(|qos| qos.topic_data.clone());
                Some((EntityKey::of(id), topic, data.unwrap_or_default(), entity.clone()))
            });
            rows.collect()
        })?;
        let described =
            |(key, topic, data, entity)| Some(info(key, topic, data, Description::of(&entity)?));
        Ok(rows.into_iter().filter_map(described).collect())
    }
}

/// A reader's progress through one of the three built-in topics that show the directory. They have
/// no history: it gives each entity as it is, again when it changes, and a dispose when it goes.
pub(crate) struct Roll {
    kind: EntityKind,
    only: Option<std::sync::Arc<str>>,
    /// `None` until it has begun.
    shown: Option<BTreeMap<InstanceKey, Bytes>>,
    last_seq: u64,
}

impl Roll {
    pub fn of(topic: &TopicName, only: Option<std::sync::Arc<str>>) -> Option<Self> {
        let kind = match topic.as_str() {
            "DCPSParticipant" => EntityKind::Participant,
            "DCPSPublication" => EntityKind::Publication,
            "DCPSSubscription" => EntityKind::Subscription,
            _ => return None,
        };
        Some(Self { kind, only, shown: None, last_seq: 0 })
    }

    /// How many entities a new reader would be given.
    pub fn count(mut self, participant: &Participant) -> Result<u64, Error> {
        Ok(self.changes(participant)?.len() as u64)
    }

    pub fn has_begun(&self) -> bool {
        self.shown.is_some()
    }

    /// All that there is at the first call, and after that the next changes.
    pub async fn next(&mut self, participant: &Participant) -> Result<Vec<Entry>, Error> {
        let shared = participant.shared();
        loop {
            let (changed, is_first) = (shared.registry.listings.bell.notified(), !self.has_begun());
            let entries = self.changes(participant)?;
            if is_first || !entries.is_empty() {
                return Ok(entries);
            }
            shared.stop.run_until_cancelled(changed).await.ok_or_else(Error::closed)?;
        }
    }

    fn changes(&mut self, participant: &Participant) -> Result<Vec<Entry>, Error> {
        fn row(key: impl ToString, info: &impl Serialize) -> (InstanceKey, Bytes) {
            let json = serde_json::to_vec(info).expect("plain data encodes");
            (InstanceKey::from_values([Value::from(key.to_string())]), json.into())
        }
        let mut rows: BTreeMap<_, _> = match self.kind {
            EntityKind::Participant => {
                participant.participants()?.iter().map(|it| row(it.key, it)).collect()
            }
            EntityKind::Publication => {
                participant.publications()?.iter().map(|it| row(it.key, it)).collect()
            }
            EntityKind::Subscription => {
                participant.subscriptions()?.iter().map(|it| row(it.key, it)).collect()
            }
            EntityKind::Unknown => BTreeMap::new(),
        };
        rows.retain(|key, _| self.only.as_deref().is_none_or(|only| only == key.as_str()));
        let shown = self.shown.replace(rows.clone()).unwrap_or_default();
        let gone = shown
            .keys()
            .filter(|key| !rows.contains_key(*key))
            .map(|key| (Kind::Dispose, key, Bytes::new()));
        let new = rows.iter().filter(|(key, json)| shown.get(*key) != Some(json));
        let changes = gone.chain(new.map(|(key, json)| (Kind::Sample, key, json.clone())));
        let entries = changes.map(|(kind, key, payload)| {
            self.last_seq += 1;
            let content = Content::Row {
                kind,
                seq: self.last_seq,
                time: wall_clock(),
                instance: key.clone().into(),
                schema: None,
                payload,
                label: None,
                backfill: false,
                disposed: false,
            };
            Entry { cursor: NOWHERE, origin: participant.shared().origin, content }
        });
        Ok(entries.collect())
    }
}
