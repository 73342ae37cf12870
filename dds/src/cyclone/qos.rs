//! The QoS of the bridge's endpoints, and what matters of other endpoints'.

use std::ffi::CStr;
use std::ptr::null_mut;

use cyclors as c;

use super::{bytes, c_string, nanos};
use crate::Error;
use crate::cdr::Representation;
use crate::terms::{FOREVER, Offer, Request, Retention};

const UNLIMITED: i32 = -1;
/// How long one try at a write may block.
const BLOCKING_NANOS: i64 = 100_000_000;

pub(super) struct Qos(pub *mut c::dds_qos_t);

impl Drop for Qos {
    fn drop(&mut self) {
        // SAFETY: it is ours.
        unsafe { c::dds_delete_qos(self.0) };
    }
}

fn durability(is_durable: bool) -> c::dds_durability_kind_t {
    match is_durable {
        true => c::dds_durability_kind_DDS_DURABILITY_TRANSIENT_LOCAL,
        false => c::dds_durability_kind_DDS_DURABILITY_VOLATILE,
    }
}

impl Qos {
    pub fn with_badge(badge: &[u8]) -> Self {
        // SAFETY: here and below, the QoS is ours, and a setter copies what it is given.
        unsafe {
            let qos = Self(c::dds_create_qos());
            c::dds_qset_userdata(qos.0, badge.as_ptr().cast(), badge.len());
            qos
        }
    }

    fn for_endpoint(self, request: &Request, representations: &[i16]) -> Result<Self, Error> {
        let names = request.partition.iter().map(|name| c_string(name));
        let names = names.collect::<Result<Vec<_>, _>>()?;
        let mut pointers: Vec<_> = names.iter().map(|name| name.as_ptr()).collect();
        // SAFETY: see above.
        unsafe {
            c::dds_qset_partition(self.0, pointers.len() as u32, pointers.as_mut_ptr());
            c::dds_qset_reliability(self.0, request.is_reliable.into(), BLOCKING_NANOS);
            c::dds_qset_durability(self.0, durability(request.is_durable));
            c::dds_qset_ownership(self.0, request.is_exclusive.into());
            c::dds_qset_history(self.0, c::dds_history_kind_DDS_HISTORY_KEEP_ALL, 1);
            c::dds_qset_ignorelocal(self.0, c::dds_ignorelocal_kind_DDS_IGNORELOCAL_PARTICIPANT);
            let count = representations.len() as u32;
            c::dds_qset_data_representation(self.0, count, representations.as_ptr());
        }
        Ok(self)
    }

    pub fn for_reader(self, request: &Request) -> Result<Self, Error> {
        // SAFETY: see above.
        unsafe { c::dds_qset_latency_budget(self.0, FOREVER) };
        self.for_endpoint(request, &[Representation::Xcdr1, Representation::Xcdr2].map(number))
    }

    pub fn for_writer(
        self,
        partition: &[String],
        offer: Offer,
        representation: Representation,
        Retention { is_volatile, depth, lifespan }: Retention,
    ) -> Result<Self, Error> {
        let (kind, depth) = match depth {
            Some(depth) => (c::dds_history_kind_DDS_HISTORY_KEEP_LAST, depth.into()),
            None => (c::dds_history_kind_DDS_HISTORY_KEEP_ALL, 1),
        };
        let by_source = c::dds_destination_order_kind_DDS_DESTINATIONORDER_BY_SOURCE_TIMESTAMP;
        let Offer { is_exclusive, access_scope, is_coherent, is_ordered, .. } = offer;
        // SAFETY: see above. Cyclone checks the numbers when the writer is made.
        unsafe {
            // It is this, and not HISTORY, that says what a late reader gets.
            c::dds_qset_durability_service(self.0, 0, kind, depth, UNLIMITED, UNLIMITED, UNLIMITED);
            c::dds_qset_lifespan(self.0, lifespan.map_or(FOREVER, nanos));
            c::dds_qset_writer_data_lifecycle(self.0, false);
            c::dds_qset_destination_order(self.0, by_source);
            c::dds_qset_deadline(self.0, offer.deadline_nanos);
            c::dds_qset_liveliness(self.0, offer.liveliness.into(), offer.lease_nanos);
            c::dds_qset_presentation(self.0, access_scope.into(), is_coherent, is_ordered);
        }
        let (partition, is_durable) = (partition.to_vec(), !is_volatile);
        let own = Request { partition, is_reliable: true, is_durable, is_exclusive };
        self.for_endpoint(&own, &[number(representation)])
    }
}

fn number(representation: Representation) -> i16 {
    match representation {
        Representation::Xcdr1 => 0,
        Representation::Xcdr2 => 2,
    }
}

/// A discovered QoS. A getter that finds no policy leaves the default in its place.
#[derive(Clone, Copy)]
pub(super) struct Policies<'a>(pub &'a c::dds_qos_t);

impl Policies<'_> {
    pub fn user_data(self) -> Vec<u8> {
        let (mut data, mut length) = (null_mut(), 0);
        // SAFETY: it gives null or a copy, which is ours to free.
        unsafe {
            c::dds_qget_userdata(self.0, &mut data, &mut length);
            let copy = bytes(data.cast(), length).to_vec();
            c::dds_free(data);
            copy
        }
    }

    pub fn partition(self) -> Vec<String> {
        let (mut count, mut names) = (0, null_mut());
        // SAFETY: it gives that many copies in an array, all ours to free.
        unsafe {
            c::dds_qget_partition(self.0, &mut count, &mut names);
            let take = |at| {
                let name = *names.add(at);
                let copy = CStr::from_ptr(name).to_string_lossy().into_owned();
                c::dds_free(name.cast());
                copy
            };
            let copies = (0..count as usize).map(take).collect();
            c::dds_free(names.cast());
            copies
        }
    }

    /// Its DURABILITY, from 0 for VOLATILE to 3 for PERSISTENT, and whether it is reliable.
    pub fn delivery(self) -> (u32, bool) {
        let (mut durability, mut reliability) = (0, 0);
        // SAFETY: they write only to the places given.
        unsafe {
            c::dds_qget_durability(self.0, &mut durability);
            c::dds_qget_reliability(self.0, &mut reliability, null_mut());
        }
        (durability, reliability != 0)
    }

    pub fn offer(self) -> Offer {
        let (mut offer, mut ownership, mut liveliness, mut scope) = (Offer::DEFAULT, 0, 0, 0);
        // SAFETY: they write only to the places given.
        unsafe {
            c::dds_qget_ownership(self.0, &mut ownership);
            c::dds_qget_deadline(self.0, &mut offer.deadline_nanos);
            c::dds_qget_liveliness(self.0, &mut liveliness, &mut offer.lease_nanos);
            c::dds_qget_presentation(
                self.0,
                &mut scope,
                &mut offer.is_coherent,
                &mut offer.is_ordered,
            );
        }
        let (liveliness, access_scope) = (liveliness as u8, scope as u8);
        Offer { is_exclusive: ownership != 0, liveliness, access_scope, ..offer }
    }
}
