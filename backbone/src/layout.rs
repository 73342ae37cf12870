//! The names of streams and subjects, which docs/formats.md lists.

use std::fmt::Write;

use ring::digest::{SHA256, digest};
use ring::rand::{SystemRandom, generate};
use waystation_node::cluster::Within;
use waystation_schema::model::{Lane, StreamId};

use crate::Result;

/// Where a shard lies in the cluster.
pub struct Place {
    pub stream: String,
    prefix: String,
}

impl Place {
    pub fn new(name: &str, domain: u32, shard: usize) -> Self {
        Self {
            stream: format!("{name}_{domain}_{shard}"),
            prefix: format!("{name}.{domain}.{shard}"),
        }
    }

    pub fn subjects(&self) -> String {
        format!("{}.>", self.prefix)
    }

    pub fn anchor(&self) -> String {
        format!("{}.anchor", self.prefix)
    }

    pub fn in_generation(&self, generation: u64) -> Subjects {
        Subjects(format!("{}.{generation:016x}", self.prefix))
    }
}

/// The subjects of one generation of a shard.
pub struct Subjects(String);

/// The subject of a stream's messages, or of its summary.
pub struct Slot {
    pub subject: String,
}

impl Subjects {
    pub fn messages(&self, stream: &StreamId) -> Slot {
        self.slot(stream, 'm')
    }

    pub fn summary(&self, stream: &StreamId) -> Slot {
        self.slot(stream, 's')
    }

    fn slot(&self, StreamId { topic, lane, origin }: &StreamId, kind: char) -> Slot {
        let lane = match lane {
            Lane::Definition => "definition",
            Lane::Schema => "schema",
            Lane::Data => "data",
        };
        let writer = [origin.participant.to_bytes(), origin.epoch.to_bytes()].concat();
        let (topic, writer) = (token(topic.as_str().as_bytes()), token(&writer));
        Slot { subject: format!("{}.{topic}.{lane}.{writer}.{kind}", self.0) }
    }

    /// No filter matches a part, whose subject has one more token.
    pub fn filter(&self, scope: Within) -> String {
        match scope {
            Within::Shard => format!("{}.*.*.*.*", self.0),
            Within::Definitions => format!("{}.*.definition.*.m", self.0),
            Within::Topic(topic) => {
                format!("{}.{}.*.*.*", self.0, token(topic.as_str().as_bytes()))
            }
            Within::Stream(stream) => self.messages(stream).subject,
        }
    }
}

impl Slot {
    /// The subject of one upload's parts.
    pub fn parts(&self, upload: u64) -> String {
        format!("{}.{upload:016x}", self.subject)
    }

    pub fn all_parts(&self) -> String {
        format!("{}.*", self.subject)
    }
}

/// Names are free text, and chosen by writers, so two must not be able to share a token.
fn token(bytes: &[u8]) -> String {
    digest(&SHA256, bytes).as_ref()[..16].iter().fold(String::with_capacity(32), |mut hex, byte| {
        _ = write!(hex, "{byte:02x}");
        hex
    })
}

/// A number that no other hub picks. It is never 0.
pub fn random_id() -> Result<u64> {
    let bytes = generate(&SystemRandom::new()).map_err(|_| "the system gives no random numbers")?;
    Ok(u64::from_le_bytes(bytes.expose()).max(1))
}

#[cfg(test)]
mod tests {
    use waystation_schema::model::Origin;
    use waystation_schema::{Epoch, ParticipantKey};

    use super::*;

    #[test]
    fn subjects_are_as_the_format_has_them() {
        let (participant, epoch) =
            (ParticipantKey::from_bytes([1; 16]), Epoch::from_bytes([2; 16]));
        let origin = Origin { participant, epoch };
        let stream = StreamId { topic: "a.* >".parse().unwrap(), lane: Lane::Data, origin };
        let place = Place::new("plant", 7, 3);
        assert_eq!([&place.stream, &place.anchor()], ["plant_7_3", "plant.7.3.anchor"]);
        assert_eq!(
            place.in_generation(255).messages(&stream).parts(16),
            "plant.7.3.00000000000000ff.cd21a435f773b14fb27a86353b01d7a6\
             .data.f03f702d6016a19c16ff011ea60a8f81.m.0000000000000010"
        );
    }
}
