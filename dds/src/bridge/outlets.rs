//! A topic's DDS writers: one for each type, partition and QoS that its samples came with.

use std::collections::{HashMap, VecDeque};
use std::sync::Arc;
use std::time::{Duration, Instant};

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use tokio::task::block_in_place;
use waystation_node::{Event, Marker, Sample};
use waystation_schema::model::Durability;
use waystation_schema::{Projection, Schema, Timestamp, Value};

use super::Core;
use super::label::Label;
use super::topic::{Cause, Topic};
use crate::Error;
use crate::cdr::{Encoding, KeyHash, Representation};
use crate::cyclone::{Offer, Outgoing, Retention, TopicType, Writer};
use crate::types::{DdsType, Extensibility, KEY_FIELD, PAYLOAD_FIELD};

/// About what Cyclone needs for a sample in a writer's history, beside its payload.
pub const OVERHEAD_BYTES: usize = 320;
const MAX_OUTLETS: usize = 256;
/// Cyclone takes room for the whole depth with each instance. A deeper topic is offered as KEEP_ALL.
const MAX_DEPTH: u32 = 1024;
/// Fast DDS 2 mistakes a payload of up to 16 bytes for the key hash.
const MIN_KEY_BYTES: usize = 20;
/// How long readers get to take the last samples of a writer that closes.
const FLUSHING: Duration = Duration::from_secs(1);
/// How often a history that nobody reads is made again for the samples that the store has dropped.
const REFRESH: Duration = Duration::from_secs(60);

/// A message for one outlet.
pub struct Parcel {
    outlet: usize,
    message: Outgoing,
}

impl Parcel {
    pub fn bytes(&self) -> usize {
        self.message.payload.len() + OVERHEAD_BYTES
    }
}

struct Outlet {
    ty: Arc<DdsType>,
    partition: Vec<String>,
    offer: Offer,
    representation: Representation,
    /// Made at the first message.
    writer: Option<Result<Writer, Error>>,
}

/// How samples are offered whose schema has no DDS type.
struct Native {
    ty: Arc<DdsType>,
    /// Into the exported schema, if that is the type.
    projection: Option<Projection>,
}

/// What the writers hold.
struct Contents {
    retention: Retention,
    since: Instant,
    samples: u64,
    bytes: usize,
}

pub struct Outlets<'a> {
    core: &'a Core,
    topic: &'a Topic,
    /// Whether samples that did not come from DDS are offered.
    is_named: bool,
    /// By the fingerprint of a schema, of which a topic has a limited number.
    types: HashMap<u64, Arc<DdsType>>,
    native: Option<Native>,
    /// The fingerprint of the last schema that had no DDS type.
    last_native: Option<u64>,
    outlets: Vec<Outlet>,
    contents: Option<Contents>,
}

impl<'a> Outlets<'a> {
    pub fn new(core: &'a Core, topic: &'a Topic) -> Self {
        let is_named = core.directory.settings.names(&topic.name);
        let (types, native, last_native, outlets, contents) = Default::default();
        Self { core, topic, is_named, types, native, last_native, outlets, contents }
    }

    pub fn is_open(&self) -> bool {
        self.contents.is_some()
    }

    pub fn bytes(&self) -> usize {
        self.contents.as_ref().map_or(0, |contents| contents.bytes)
    }

    pub fn close(&mut self) {
        let outlets = std::mem::take(&mut self.outlets);
        if self.contents.take().is_some() {
            block_in_place(|| {
                let writers = outlets.into_iter().filter_map(|outlet| outlet.writer?.ok());
                writers.for_each(|writer| writer.flush(FLUSHING));
            });
        }
    }

    /// The topic's retention, and its number of samples.
    fn stored(&self) -> Option<(Retention, u64)> {
        let info = self.core.node.topic(&self.topic.name).ok()?;
        let depth = info.qos.durability_service.depth().filter(|&depth| depth <= MAX_DEPTH);
        let is_volatile = info.qos.durability == Durability::Volatile;
        let (depth, lifespan) = (depth.map(|depth| depth as u16), info.qos.lifespan);
        Some((Retention { is_volatile, depth, lifespan }, info.sample_count))
    }

    /// Whether the writers hold what the store does not, and it is time to mend that.
    pub fn is_stale(&self, is_unread: bool) -> bool {
        let Some((contents, (retention, count))) = self.contents.as_ref().zip(self.stored()) else {
            return false;
        };
        let is_due = count == 0 || is_unread && contents.since.elapsed() > REFRESH;
        retention != contents.retention
            || !retention.is_volatile && count < contents.samples && is_due
    }

    fn saved_type(&mut self, schema: &Schema) -> Result<Option<Arc<DdsType>>, Error> {
        if let Some(known) = self.types.get(&schema.fingerprint()) {
            return Ok(Some(known.clone()));
        }
        let ty = DdsType::saved_in(schema)?.map(Arc::new);
        self.types.extend(ty.clone().map(|ty| (schema.fingerprint(), ty)));
        Ok(ty)
    }

    /// The topic's newest DDS type, unless that was itself compiled from the exported IDL.
    fn find_native(&mut self) -> Result<Option<Native>, Error> {
        let (node, name) = (&self.core.node, &self.topic.name);
        let records = node.schemas(name)?;
        let all: Vec<_> = records.iter().map(|record| record.schema()).collect();
        let newest = all.iter().rfind(|schema| schema.dds_type().is_some());
        let saved = newest.map(|schema| self.saved_type(schema)).transpose()?.flatten();
        let current = node.current_schema(name)?;
        let mut own = current.iter().map(|record| record.schema()).chain(all.iter().rev().copied());
        let Some(own) = own.find(|schema| schema.dds_type().is_none()).filter(|_| self.is_named)
        else {
            return Ok(saved.map(|ty| Native { ty, projection: None }));
        };
        let exported = match self.native.as_ref().filter(|known| known.ty.schema == *own) {
            Some(known) => known.ty.clone(),
            None => DdsType::exported(name, own)?.into(),
        };
        let is_its_own = |ty: &Arc<DdsType>| {
            ty.structure.as_ref().is_some_and(|structure| {
                all[0].dds_type().is_some()
                    || ty.name != exported.name
                    || structure.extensibility != Extensibility::Final
            })
        };
        Ok(Some(match saved.filter(is_its_own) {
            Some(ty) => Native { ty, projection: None },
            None => {
                let projection = Projection::new(own).with_renames_from(all.iter().copied());
                Native { ty: exported, projection: Some(projection) }
            }
        }))
    }

    /// Takes up a change of the exported type, and says whether samples went out in the old one. An event
    /// makes it look only if its schema is another than before.
    pub fn has_new_type(&mut self, event: Option<&Event>) -> bool {
        match event {
            None if self.native.is_some() => {}
            Some(Event::Sample(Sample { schema: Some(record), .. }))
                if self.is_named && record.schema().dds_type().is_none() =>
            {
                let fingerprint = Some(record.schema().fingerprint());
                if std::mem::replace(&mut self.last_native, fingerprint) == fingerprint {
                    return false;
                }
            }
            _ => return false,
        }
        let new = self.find_native().ok().flatten();
        let Some(Native { ty: old, projection: Some(_) }) =
            std::mem::replace(&mut self.native, new)
        else {
            return false;
        };
        let is_kept = self.native.as_ref().is_some_and(|new| new.ty.structure == old.structure);
        !is_kept && self.outlets.iter().any(|outlet| is_same(&outlet.ty, &old))
    }

    fn native(&mut self) -> Result<Option<&Native>, Error> {
        if self.native.is_none() {
            self.native = self.find_native()?;
        }
        Ok(self.native.as_ref())
    }

    /// Adds the messages for an event, and says whether it had any.
    pub fn pack(&mut self, event: Event, parcels: &mut VecDeque<Parcel>) -> bool {
        let earlier = parcels.len();
        let packed = match event {
            Event::Sample(sample) => self.sample(sample).map(|parcel| parcels.extend(parcel)),
            Event::Dispose(marker) => self.dispose(&marker, parcels),
            _ => Ok(()),
        };
        packed.unwrap_or_else(|error| unfit(self.topic, &error));
        parcels.len() > earlier
    }

    fn outlet(
        &mut self,
        ty: &Arc<DdsType>,
        partition: &[String],
        offer: Offer,
        representation: Representation,
    ) -> Result<usize, Error> {
        let is_it = |own: &Outlet| {
            is_same(&own.ty, ty)
                && (&own.partition[..], own.offer, own.representation)
                    == (partition, offer, representation)
        };
        if let Some(known) = self.outlets.iter().position(is_it) {
            return Ok(known);
        }
        if self.outlets.len() == MAX_OUTLETS {
            return Err(Error(format!(
                "it has over {MAX_OUTLETS} kinds of type, partition and QoS"
            )));
        }
        let (ty, partition) = (ty.clone(), partition.to_vec());
        self.outlets.push(Outlet { ty, partition, offer, representation, writer: None });
        Ok(self.outlets.len() - 1)
    }

    fn representation(&self, ty: &DdsType, came_in: Option<Representation>) -> Representation {
        let is_plain = || ty.structure.as_ref().is_none_or(|structure| structure.is_plain());
        let needed = || if is_plain() { Representation::Xcdr1 } else { Representation::Xcdr2 };
        let chosen = self.core.directory.settings.representation.get(&self.topic.name);
        chosen.or(came_in).unwrap_or_else(needed)
    }

    fn sample(&mut self, mut sample: Sample) -> Result<Option<Parcel>, Error> {
        let label = Label::read(sample.source());
        let Some(schema) = sample.schema.take().filter(|_| label.is_some() || self.is_named) else {
            return Ok(None);
        };
        let mut record = std::mem::take(&mut sample.data);
        let ty = match self.saved_type(schema.schema())? {
            Some(ty) => ty,
            None => {
                let Some(Native { ty, projection }) = self.native()? else { return Ok(None) };
                if let Some(projection) =
                    projection.as_ref().filter(|_| ty.schema != *schema.schema())
                {
                    record = projection.apply(record).map_err(|error| Error(error.to_string()))?;
                }
                ty.clone()
            }
        };
        let came_in = label.as_ref().map(|label| label.representation);
        let mut representation = self.representation(&ty, came_in);
        let is_verbatim = schema.schema().dds_type().is_some();
        let payload =
            match (is_verbatim.then(|| record.remove(PAYLOAD_FIELD)).flatten(), &ty.structure) {
                // It only stands for an instance that is disposed next.
                (Some(Value::Bytes(payload)), _) if payload.is_empty() => return Ok(None),
                (Some(Value::Bytes(payload)), _) => {
                    let own = Encoding::of(&payload).map(|(encoding, _)| encoding.representation);
                    representation = own.unwrap_or(representation);
                    payload
                }
                (_, Some(structure)) => {
                    structure.encode(&record, Encoding::little(representation))?
                }
                (_, None) => {
                    return Err(Error("its type is not known, and it has no CDR".to_owned()));
                }
            };
        let key_hash = match ty.structure.as_ref() {
            Some(structure) if structure.has_key() => {
                Some(structure.key_hash(&record, representation)?)
            }
            Some(_) => None,
            None => record.get(KEY_FIELD).and_then(|key| key.as_bytes()?.try_into().ok()),
        };
        let offer = label.map_or(Offer::DEFAULT, |label| label.offer);
        let outlet = self.outlet(&ty, sample.partition(), offer, representation)?;
        let message =
            Outgoing { payload, key_hash, time: nanos(sample.source_time), is_dispose: false };
        Ok(Some(Parcel { outlet, message }))
    }

    /// A dispose from DDS goes to its own partition, and any other to all.
    fn dispose(&mut self, marker: &Marker, parcels: &mut VecDeque<Parcel>) -> Result<(), Error> {
        let label = Label::read(marker.source());
        let is_reached =
            |outlet: &Outlet| label.is_none() || outlet.partition == marker.partition();
        if !self.outlets.iter().any(is_reached)
            && let Some(ty) = self.native()?.map(|native| native.ty.clone())
        {
            let offer = label.as_ref().map_or(Offer::DEFAULT, |label| label.offer);
            self.outlet(&ty, marker.partition(), offer, self.representation(&ty, None))?;
        }
        for (outlet, own) in self.outlets.iter().enumerate().filter(|(_, own)| is_reached(own)) {
            let (mut payload, key_hash) = match own.ty.structure.as_ref() {
                _ if !own.ty.is_keyed => (vec![0, 1, 0, 0], None),
                Some(structure) if !structure.has_key() => continue,
                Some(structure) => {
                    let key = structure.key_record(own.ty.schema.key_fields(), &marker.instance);
                    let payload =
                        structure.encode_key(&key, Encoding::little(own.representation))?;
                    (payload, Some(structure.key_hash(&key, own.representation)?))
                }
                // The hash of a short key is that key in big-endian CDR.
                None => {
                    let text = marker.instance.parts().pop().flatten().unwrap_or_default();
                    let hash =
                        STANDARD.decode(text).ok().and_then(|hash| KeyHash::try_from(hash).ok());
                    let hash =
                        hash.ok_or_else(|| Error("a disposed key is not known".to_owned()))?;
                    ([&[0; 4][..], &hash].concat(), Some(hash))
                }
            };
            if own.representation == Representation::Xcdr1 && payload.len() < MIN_KEY_BYTES {
                payload.resize(MIN_KEY_BYTES, 0);
            }
            let message =
                Outgoing { payload, key_hash, time: nanos(marker.source_time), is_dispose: true };
            parcels.push_back(Parcel { outlet, message });
        }
        Ok(())
    }

    /// Blocks while a reliable reader is behind.
    pub fn send(&mut self, parcels: VecDeque<Parcel>) {
        let (core, topic) = (self.core, self.topic);
        if self.contents.is_none() && !parcels.is_empty() {
            let retention = self.stored().unwrap_or_default().0;
            self.contents =
                Some(Contents { retention, since: Instant::now(), samples: 0, bytes: 0 });
        }
        let Some(contents) = &mut self.contents else { return };
        for parcel in parcels.into_iter().take_while(|_| !core.stop.is_cancelled()) {
            let Outlet { ty, partition, offer, representation, writer } =
                &mut self.outlets[parcel.outlet];
            let writer = writer.get_or_insert_with(|| {
                let (name, objects) = (ty.name.clone(), ty.objects.clone());
                let ty =
                    TopicType { name, is_keyed: ty.is_keyed, objects, needs_key_hashes: false };
                core.domain.writer(
                    &topic.name,
                    ty,
                    (partition, *offer, *representation),
                    contents.retention,
                )
            });
            let (bytes, samples) = (parcel.bytes(), u64::from(!parcel.message.is_dispose));
            match writer.as_ref().map(|own| own.write(parcel.message, || !core.stop.is_cancelled()))
            {
                Ok(Ok(())) => {
                    topic.counts.lock().replayed += samples;
                    contents.samples += samples;
                    contents.bytes += if contents.retention.is_volatile { 0 } else { bytes };
                }
                Ok(Err(error)) => unfit(topic, &error),
                Err(error) => unfit(topic, error),
            }
        }
    }
}

impl Drop for Outlets<'_> {
    fn drop(&mut self) {
        self.close();
    }
}

fn is_same(a: &DdsType, b: &DdsType) -> bool {
    a.schema.fingerprint() == b.schema.fingerprint()
}

/// DDS has no time before 1970.
fn nanos(time: Timestamp) -> i64 {
    time.unix_nanos().clamp(0, i64::MAX.into()) as i64
}

fn unfit(topic: &Topic, error: &Error) {
    topic.counts.lock().unfit += 1;
    topic.warn(Cause::Unfit, format!("has samples that cannot be offered to DDS readers: {error}"));
}
