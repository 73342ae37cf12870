//! Reading what a DDS writer sent as records and instances.

use std::collections::HashMap;
use std::sync::Arc;

use waystation_node::Participant;
use waystation_schema::{InstanceKey, Record, Schema, Value};

use super::topic::{Cause, Topic};
use crate::Error;
use crate::cdr::{Encoding, KeyHash, Representation};
use crate::cyclone::Endpoint;
use crate::types::{DdsType, Extensibility, KEY_FIELD, Layout, PAYLOAD_FIELD};

/// Each of these tables starts afresh when it is full.
const MAX_FALLBACKS: usize = 64;
const MAX_KEY_HASHES: usize = 1 << 16;

/// A type's name, whether it is keyed, and the fingerprint and framing of the declared schema.
type Fallback = (String, bool, Option<(u64, u8)>);

#[derive(Default)]
pub struct Intake {
    /// The types that the present writer may have, the one that fitted last first.
    types: Vec<Arc<DdsType>>,
    fallback: Option<Fallback>,
    fallbacks: HashMap<Fallback, Vec<Arc<DdsType>>>,
    /// That of the last sample without a type.
    framing: Extensibility,
    /// For writers that name a disposed instance only by its hash.
    instances: HashMap<KeyHash, InstanceKey>,
}

impl Intake {
    /// Gets ready for a writer's messages. `first` is the first payload among them.
    pub fn turn_to(
        &mut self,
        (node, topic): (&Participant, &Topic),
        writer: &Endpoint,
        described: Option<Arc<DdsType>>,
        first: Option<&[u8]>,
    ) -> Result<(), Error> {
        if let Some(fallback) = self.fallback.take() {
            self.fallbacks.insert(fallback, std::mem::take(&mut self.types));
        }
        if let Some(ty) = described {
            self.types = vec![ty];
            return Ok(());
        }
        if let Some(Ok((_, framing))) = first.map(Encoding::of) {
            self.framing = framing;
        }
        let declared = node.current_schema(&topic.name)?.filter(|schema| schema.is_declared());
        let (name, is_keyed) = (&writer.type_name, writer.is_keyed());
        let shape = declared.as_ref().map(|own| (own.schema().fingerprint(), self.framing as u8));
        let fallback = (name.clone(), is_keyed, shape);
        self.types = match (self.fallbacks.remove(&fallback), declared) {
            (Some(known), _) => known,
            (None, Some(declared)) => {
                topic.withdraw(Cause::UnknownType);
                let mut types = Vec::<Arc<DdsType>>::new();
                for layout in Layout::candidates(self.framing) {
                    let ty = DdsType::declared(name, is_keyed, declared.schema(), layout)?;
                    if types.iter().all(|other| other.structure != ty.structure) {
                        types.push(ty.into());
                    }
                }
                types
            }
            (None, None) => {
                let advice = format!(
                    "has a DDS writer that does not describe its type {name:?}, so its samples are \
                     kept as bytes; `waystation schema import` its IDL to have them as JSON"
                );
                topic.warn(Cause::UnknownType, advice);
                vec![DdsType::learned(name, is_keyed, None)?.into()]
            }
        };
        if self.fallbacks.len() >= MAX_FALLBACKS {
            self.fallbacks.clear();
        }
        self.fallback = Some(fallback);
        Ok(())
    }

    /// A sample, the schema to store it in, and the number of its values.
    pub fn sample(
        &mut self,
        payload: &[u8],
        hash: Option<KeyHash>,
    ) -> Result<(Record, &Schema, usize), Error> {
        let Some(structure) = &self.types[0].structure else {
            let mut record = Record::new();
            if self.types[0].is_keyed {
                record.push(KEY_FIELD, hash.as_ref().map_or(&[][..], |hash| hash));
            }
            return Ok((record.with(PAYLOAD_FIELD, payload), &self.types[0].schema, 2));
        };
        let mut best = (0, structure.decode(payload));
        for (at, ty) in self.types.iter().enumerate().skip(1) {
            if best.1.as_ref().is_ok_and(|decoded| decoded.is_exact) {
                break;
            }
            if let Some(Ok(other)) = ty.structure.as_ref().map(|other| other.decode(payload))
                && (other.is_exact || best.1.is_err())
            {
                best = (at, Ok(other));
            }
        }
        self.types.swap(0, best.0);
        let (decoded, ty) = (best.1?, &self.types[0]);
        if let Some(hash) = hash.filter(|hash| !self.instances.contains_key(hash))
            && let Ok(instance) = ty.schema.instance_key(&decoded.record)
        {
            remember(&mut self.instances, hash, instance);
        }
        Ok(match decoded.is_exact {
            true => (decoded.record, &ty.schema, decoded.values),
            false => (decoded.record.with(PAYLOAD_FIELD, payload), &ty.verbatim, decoded.values),
        })
    }

    /// An empty sample of this instance, if the type is not known.
    pub fn stand_in(&self, hash: KeyHash) -> Option<(Record, Schema)> {
        let ty = Some(&self.types[0]).filter(|ty| ty.is_keyed && ty.structure.is_none())?;
        let record = Record::new().with(KEY_FIELD, &hash[..]).with(PAYLOAD_FIELD, Vec::<u8>::new());
        Some((record, ty.schema.clone()))
    }

    /// The instance that a dispose or an unregister names; `None` if the store cannot have it.
    pub fn instance(
        &mut self,
        (node, topic): (&Participant, &Topic),
        key: &[u8],
        hash: Option<KeyHash>,
    ) -> Result<Option<InstanceKey>, Error> {
        let ty = &self.types[0];
        let paths = ty.schema.key_fields();
        match (&ty.structure, hash) {
            _ if !ty.is_keyed => Ok(paths.is_empty().then(InstanceKey::default)),
            (None, Some(hash)) => Ok(Some(InstanceKey::from_values([Value::from(&hash[..])]))),
            (Some(structure), _) if !key.is_empty() && !paths.is_empty() => {
                let instance = ty.schema.instance_key(&structure.decode_key(key)?);
                instance.map(Some).map_err(|error| Error(error.to_string()))
            }
            (Some(structure), Some(hash)) if !paths.is_empty() => {
                if let Some(known) = self.instances.get(&hash) {
                    return Ok(Some(known.clone()));
                }
                // It was written before this run, or its writer sends hashes only with disposes.
                let mut found = None;
                for row in node.instances(&topic.name).into_iter().flatten() {
                    let instance = row?.instance_key;
                    let key = structure.key_record(paths, &instance);
                    let versions = [Representation::Xcdr1, Representation::Xcdr2];
                    for own in versions.into_iter().flat_map(|v| structure.key_hash(&key, v)) {
                        found = found.or_else(|| (own == hash).then(|| instance.clone()));
                        remember(&mut self.instances, own, instance.clone());
                    }
                }
                Ok(found)
            }
            _ => {
                let advice = "has instances that end, but their key is not known; `waystation schema \
                              import` the IDL, with its @key members";
                topic.warn(Cause::UnknownKey, advice);
                Ok(None)
            }
        }
    }
}

fn remember(instances: &mut HashMap<KeyHash, InstanceKey>, hash: KeyHash, instance: InstanceKey) {
    if instances.len() >= MAX_KEY_HASHES {
        instances.clear();
    }
    instances.insert(hash, instance);
}
