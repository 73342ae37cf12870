//! A topic's DDS writers: one for each type, partition and QoS that its samples came with.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::task::block_in_place;
use waystation_node::{Event, Marker, Sample, Sourced};
use waystation_schema::dds_type;
use waystation_schema::model::Durability;

use super::catalogue::{Catalogue, Native};
use super::label::Label;
use super::topic::{Cause, Topic};
use super::{Core, outgoing};
use crate::Error;
use crate::cdr::Representation;
use crate::cyclone::Writer;
use crate::terms::{Offer, Outgoing, Retention, TopicType};
use crate::types::{DdsType, PAYLOAD_FIELD};

/// About what Cyclone needs for a sample in a writer's history, beside its payload.
pub const OVERHEAD_BYTES: usize = 320;
const MAX_OUTLETS: usize = 256;
/// Cyclone takes room for the whole depth with each instance. A deeper topic is offered as KEEP_ALL.
const MAX_DEPTH: u32 = 1024;
/// How long readers get to take the last samples of the writers that close.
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
    catalogue: Catalogue<'a>,
    outlets: Vec<Outlet>,
    contents: Option<Contents>,
}

impl<'a> Outlets<'a> {
    pub fn new(core: &'a Core, topic: &'a Topic) -> Self {
        Self {
            core,
            topic,
            catalogue: Catalogue::new(core, topic),
            outlets: Vec::new(),
            contents: None,
        }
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
                let start = Instant::now();
                writers.for_each(|writer| writer.flush(FLUSHING.saturating_sub(start.elapsed())));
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

    /// Takes up a change of the exported type, and says whether samples went out in the old one.
    pub fn has_new_type(&mut self, event: Option<&Event>) -> bool {
        let old = self.catalogue.superseded(event);
        old.is_some_and(|old| self.outlets.iter().any(|outlet| is_same(&outlet.ty, &old)))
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
        let Some(schema) =
            sample.schema.take().filter(|_| label.is_some() || self.catalogue.is_named)
        else {
            return Ok(None);
        };
        let mut record = std::mem::take(&mut sample.data);
        let ty = match self.catalogue.saved_type(schema.schema())? {
            Some(ty) => ty,
            None => {
                let Some(Native { ty, projection }) = self.catalogue.native()? else {
                    return Ok(None);
                };
                if let Some(projection) =
                    projection.as_ref().filter(|_| ty.schema != *schema.schema())
                {
                    record = projection.apply(record).map_err(|error| Error(error.to_string()))?;
                }
                ty.clone()
            }
        };
        let came_in = label.as_ref().map(|label| label.representation);
        let is_from_dds = dds_type(schema.schema()).is_some();
        let own = is_from_dds.then(|| record.remove(PAYLOAD_FIELD)).flatten();
        let wanted = self.representation(&ty, came_in);
        let Some((message, representation)) =
            outgoing::sample(&ty, &record, own, wanted, sample.source_time)?
        else {
            return Ok(None);
        };
        let offer = label.map_or(Offer::DEFAULT, |label| label.offer);
        let outlet = self.outlet(&ty, sample.partition(), offer, representation)?;
        Ok(Some(Parcel { outlet, message }))
    }

    /// A dispose from DDS goes to its own partition, and any other to all.
    fn dispose(&mut self, marker: &Marker, parcels: &mut VecDeque<Parcel>) -> Result<(), Error> {
        let label = Label::read(marker.source());
        let is_reached =
            |outlet: &Outlet| label.is_none() || outlet.partition == marker.partition();
        if !self.outlets.iter().any(is_reached)
            && let Some(ty) = self.catalogue.native()?.map(|native| native.ty.clone())
        {
            let offer = label.as_ref().map_or(Offer::DEFAULT, |label| label.offer);
            self.outlet(&ty, marker.partition(), offer, self.representation(&ty, None))?;
        }
        for (outlet, own) in self.outlets.iter().enumerate().filter(|(_, own)| is_reached(own)) {
            let message = outgoing::dispose(&own.ty, marker, own.representation)?;
            parcels.extend(message.map(|message| Parcel { outlet, message }));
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

fn unfit(topic: &Topic, error: &Error) {
    topic.counts.lock().unfit += 1;
    topic.warn(Cause::Unfit, format!("has samples that cannot be offered to DDS readers: {error}"));
}
