//! What one node has, and so what a bundle for it must hold.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use waystation_schema::model::{Durability, Lane, Numbers, Origin, SeqRange, SeqSet, StreamId};
use waystation_schema::{Epoch, ParticipantKey, TopicName};

use super::{BUNDLE_FORMAT, BundleError};
use crate::{Config, Interest, Repository, Scope};

/// What a node has and wants, so that a bundle for it can hold only what it lacks. Pass it on
/// as JSON.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Have {
    format: u32,
    participant: ParticipantKey,
    domain: u32,
    topics: Vec<String>,
    streams: Vec<HaveStream>,
}

#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
struct HaveStream {
    topic: TopicName,
    participant: ParticipantKey,
    /// As text, since tools that pass JSON on round large numbers.
    #[serde(with = "epoch_text")]
    epoch: Epoch,
    lane: Lane,
    last: u64,
    #[serde(default, skip_serializing_if = "SeqSet::is_empty")]
    holes: SeqSet,
}

mod epoch_text {
    use serde::{Deserialize, Deserializer, Serializer, de::Error};
    use waystation_schema::Epoch;

    pub fn serialize<S: Serializer>(epoch: &Epoch, to: S) -> Result<S::Ok, S::Error> {
        to.collect_str(epoch)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Epoch, D::Error> {
        let text = String::deserialize(from)?;
        let bits = u128::from_str_radix(&text.replacen('-', "", 1), 16)
            .map_err(|_| D::Error::custom("this is not an epoch"))?;
        Ok(Epoch::from_bytes(bits.to_be_bytes()))
    }
}

/// The numbers of one stream that a bundle holds, or that are to go into one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Share {
    /// The stream.
    pub stream: StreamId,
    /// Its first number.
    pub first: u64,
    /// The numbers.
    pub seqs: SeqSet,
}

/// Works out what a bundle is to hold.
#[derive(Debug, Default)]
pub struct Lack {
    interest: Option<Interest>,
    had: BTreeMap<StreamId, (u64, SeqSet)>,
}

impl Lack {
    /// For the node that gave `have`. The default is for a node that has nothing.
    pub fn of(have: Have, domain: u32) -> Result<Self, BundleError> {
        if have.format > BUNDLE_FORMAT {
            return Err(BundleError::NewerFormat(have.format));
        } else if have.domain != domain {
            return Err(BundleError::OtherDomain { theirs: have.domain, ours: domain });
        }
        let had = have.streams.into_iter().map(
            |HaveStream { topic, participant, epoch, lane, last, holes }| {
                (StreamId { topic, lane, origin: Origin { participant, epoch } }, (last, holes))
            },
        );
        let interest = (!have.topics.is_empty()).then(|| Interest::matching(have.topics));
        Ok(Self { interest, had: had.collect() })
    }

    /// What is lacking of a topic. If anything is, all its schemas and definitions go too, so
    /// that the bundle can be imported without the ones before it.
    pub fn shares(&self, topic: &TopicName, repository: &impl Repository) -> Vec<Share> {
        if self.interest.as_ref().is_some_and(|interest| interest.scope(topic) != Some(Scope::All))
        {
            return Vec::new();
        }
        let (mut shares, mut lacks_any) = (Vec::new(), false);
        for (stream, Numbers { first, last }) in repository.streams(topic) {
            if stream.lane == Lane::Data
                && matches!(
                    repository.durability(topic),
                    Durability::Volatile | Durability::TransientLocal
                )
            {
                continue;
            }
            let whole = SeqRange::new(first, last);
            let mut seqs: SeqSet = vec![whole].into();
            if let Some((had, holes)) = self.had.get(&stream) {
                seqs.remove(SeqRange::new(first, *had));
                let ours = repository.holes(&stream);
                seqs.extend(holes.within(whole).flat_map(|hole| ours.missing(hole)));
            }
            lacks_any |= !seqs.is_empty();
            let seqs = if stream.lane == Lane::Data { seqs } else { vec![whole].into() };
            shares.extend((!seqs.is_empty()).then_some(Share { stream, first, seqs }));
        }
        if lacks_any { shares } else { Vec::new() }
    }
}

/// What this node has. It wants the topics of its patterns, or with none, every topic.
pub fn have_of(config: &Config, repository: &impl Repository) -> Have {
    let streams = repository.topics().into_iter().flat_map(|topic| repository.streams(&topic));
    let streams = streams.map(|(id, Numbers { last, .. })| {
        let (holes, Origin { participant, epoch }) = (repository.holes(&id), id.origin);
        HaveStream { topic: id.topic, participant, epoch, lane: id.lane, last, holes }
    });
    let (participant, topics) = (config.origin.participant, config.interest.patterns());
    Have {
        format: BUNDLE_FORMAT,
        participant,
        domain: config.domain,
        topics,
        streams: streams.collect(),
    }
}
