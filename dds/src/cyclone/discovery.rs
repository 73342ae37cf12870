//! The built-in topics, and asking the network for a type.

use std::ffi::{CStr, c_void};
use std::ptr::{NonNull, null, null_mut};
use std::time::Duration;

use cyclors as c;
use parking_lot::Mutex;

use super::qos::Policies;
use super::{Domain, Entity, bytes, check, nanos};
use crate::Error;
use crate::terms::{Guid, Offer};
use crate::types::{TypeId, TypeObjects};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Writer,
    Reader,
}

pub enum Change {
    /// A participant has come, with this USER_DATA.
    Participant(Guid, Vec<u8>),
    /// An endpoint has come, or has changed its QoS.
    Endpoint(Endpoint),
    /// One of either has gone. A participant that falls silent goes before its endpoints.
    Gone(Guid),
}

pub struct Endpoint {
    pub role: Role,
    pub guid: Guid,
    pub topic: String,
    pub type_name: String,
    /// Its complete type, if it announced one.
    pub type_reference: Option<TypeReference>,
    pub user_data: Vec<u8>,
    pub partition: Vec<String>,
    pub is_reliable: bool,
    /// Whether it is TRANSIENT_LOCAL or more.
    pub is_durable: bool,
    /// Whether it is TRANSIENT or PERSISTENT.
    pub is_beyond_local: bool,
    pub offer: Offer,
}

impl Endpoint {
    /// The last byte of a GUID says what it names.
    pub fn is_keyed(&self) -> bool {
        matches!(self.guid[15] & 0x3f, 0x02 | 0x07)
    }
}

/// What the network can be asked for a type with.
pub struct TypeReference {
    pub id: TypeId,
    information: NonNull<c::ddsi_typeinfo_t>,
}

// SAFETY: it owns its copy, which nobody changes.
unsafe impl Send for TypeReference {}
// SAFETY: likewise.
unsafe impl Sync for TypeReference {}

impl Drop for TypeReference {
    fn drop(&mut self) {
        // SAFETY: it is ours.
        unsafe { c::ddsi_typeinfo_free(self.information.as_ptr()) };
    }
}

pub(super) struct Observer {
    own: Guid,
    /// Its lock also keeps changes in order.
    observe: Mutex<Box<dyn FnMut(Change) + Send>>,
}

impl Observer {
    pub fn new(
        participant: &Entity,
        observe: Box<dyn FnMut(Change) + Send>,
    ) -> Result<Box<Self>, Error> {
        let mut own = c::dds_guid_t { v: Guid::default() };
        // SAFETY: it writes only to the place given.
        check(unsafe { c::dds_get_guid(participant.0, &mut own) }, "name its participant")?;
        Ok(Box::new(Self { own: own.v, observe: Mutex::new(observe) }))
    }

    /// # Safety
    /// `reader` must be of the built-in topic for this role, or for participants if there is none.
    unsafe fn drain(&self, reader: c::dds_entity_t, role: Option<Role>) {
        let mut observe = self.observe.lock();
        // SAFETY: a sample is on loan until it is returned. Each starts with its GUID, and a valid one has
        // the rest of its struct.
        unsafe {
            let (mut sample, mut info) = (null_mut::<c_void>(), std::mem::zeroed());
            while c::dds_take(reader, &mut sample, &mut info, 1, 1) == 1 {
                let guid = sample.cast::<Guid>().read();
                if guid[..12] != self.own[..12] {
                    match role {
                        _ if !info.valid_data => {}
                        Some(role) => observe(Change::Endpoint(endpoint(role, sample.cast()))),
                        None => {
                            let qos = (*sample.cast::<c::dds_builtintopic_participant_t>()).qos;
                            observe(Change::Participant(guid, Policies(&*qos).user_data()));
                        }
                    }
                    if info.instance_state != c::dds_instance_state_DDS_IST_ALIVE {
                        observe(Change::Gone(guid));
                    }
                }
                c::dds_return_loan(reader, &mut sample, 1);
                sample = null_mut();
            }
        }
    }
}

/// # Safety
/// `sample` must be a valid sample of an endpoint.
unsafe fn endpoint(role: Role, sample: *mut c::dds_builtintopic_endpoint_t) -> Endpoint {
    // SAFETY: the caller's promise. A `ddsi_typeid` is a struct around XTypes's own identifier.
    unsafe {
        let mut information = null();
        c::dds_builtintopic_get_endpoint_type_info(sample, &mut information);
        let type_reference = information.as_ref().and_then(|information| {
            let id = c::ddsi_typeinfo_complete_typeid(information);
            let id = id.cast::<c::DDS_XTypes_TypeIdentifier>().as_ref()?;
            let id = Some(id)
                .filter(|id| u32::from(id._d) == c::DDS_XTypes_EK_COMPLETE)?
                ._u
                .equivalence_hash;
            Some(TypeReference {
                id,
                information: NonNull::new(c::ddsi_typeinfo_dup(information))?,
            })
        });
        let (sample, qos) = (&*sample, Policies(&*(*sample).qos));
        let (durability, is_reliable) = qos.delivery();
        Endpoint {
            role,
            guid: sample.key.v,
            topic: CStr::from_ptr(sample.topic_name).to_string_lossy().into_owned(),
            type_name: CStr::from_ptr(sample.type_name).to_string_lossy().into_owned(),
            type_reference,
            user_data: qos.user_data(),
            partition: qos.partition(),
            is_reliable,
            is_durable: durability >= c::dds_durability_kind_DDS_DURABILITY_TRANSIENT_LOCAL,
            is_beyond_local: durability > c::dds_durability_kind_DDS_DURABILITY_TRANSIENT_LOCAL,
            offer: qos.offer(),
        }
    }
}

unsafe extern "C" fn on_data<const TOPIC: c::dds_entity_t>(reader: i32, observer: *mut c_void) {
    let role = match TOPIC {
        c::DDS_BUILTIN_TOPIC_DCPSPUBLICATION => Some(Role::Writer),
        c::DDS_BUILTIN_TOPIC_DCPSSUBSCRIPTION => Some(Role::Reader),
        _ => None,
    };
    // SAFETY: `watch` set this up for a reader of that topic, which the observer outlives.
    unsafe { (*observer.cast::<Observer>()).drain(reader, role) };
}

impl Domain {
    pub(super) fn start_discovery(&self) -> Result<(), Error> {
        self.watch::<{ c::DDS_BUILTIN_TOPIC_DCPSPARTICIPANT }>()?;
        self.watch::<{ c::DDS_BUILTIN_TOPIC_DCPSSUBSCRIPTION }>()?;
        self.watch::<{ c::DDS_BUILTIN_TOPIC_DCPSPUBLICATION }>()
    }

    fn watch<const TOPIC: c::dds_entity_t>(&self) -> Result<(), Error> {
        let observer = std::ptr::from_ref(&*self.observer).cast_mut().cast();
        // SAFETY: the reader goes with the participant, and so before the observer. It copies the listener.
        unsafe {
            let reader = c::dds_create_reader(self.participant.0, TOPIC, null(), null());
            let listener = c::dds_create_listener(observer);
            c::dds_lset_data_available(listener, Some(on_data::<TOPIC>));
            let set = c::dds_set_listener(reader, listener);
            c::dds_delete_listener(listener);
            check(reader.min(set), "read a built-in topic")?;
            on_data::<TOPIC>(reader, observer);
        }
        Ok(())
    }

    /// Asks the network for a type. `None` if no answer came within `longest`.
    pub fn learn(
        &self,
        ty: &TypeReference,
        longest: Duration,
    ) -> Result<Option<TypeObjects>, Error> {
        let (everywhere, mut found) = (c::dds_find_scope_DDS_FIND_SCOPE_GLOBAL, null_mut());
        let (participant, ty, longest) =
            (self.participant.0, ty.information.as_ptr(), nanos(longest));
        // SAFETY: on success there is a descriptor with both blobs, which is ours to delete.
        unsafe {
            match c::dds_create_topic_descriptor(everywhere, participant, ty, longest, &mut found) {
                c::DDS_RETCODE_TIMEOUT => return Ok(None),
                code => check(code, "learn the type")?,
            };
            let [information, mapping] = [(*found).type_information, (*found).type_mapping]
                .map(|blob| bytes(blob.data, blob.sz as usize).to_vec());
            c::dds_delete_topic_descriptor(found);
            Ok(Some(TypeObjects { information, mapping }))
        }
    }
}
