//! A Cyclone "sertype": a topic's type, which is only a name and the type objects to announce.
//!
//! Our struct starts with Cyclone's own, so a pointer that it passes to these callbacks can be cast to ours.

use std::ptr::{null, null_mut};

use cyclors as c;

use super::payload::DATA;
use super::{Entity, c_string, check};
use crate::Error;
use crate::terms::TopicType;
use crate::types::TypeObjects;

#[repr(C)]
struct Type {
    base: c::ddsi_sertype,
    own: TopicType,
}

/// A registered type, which is valid while its topic is.
pub(super) struct Sertype(pub *const c::ddsi_sertype);

// SAFETY: a registered type never changes.
unsafe impl Send for Sertype {}
// SAFETY: likewise.
unsafe impl Sync for Sertype {}

pub(super) fn create_topic(
    participant: &Entity,
    topic: &str,
    mut own: TopicType,
) -> Result<(Entity, Sertype), Error> {
    let (topic, name) = (c_string(topic)?, c_string(&own.name)?);
    let keyless = if own.is_keyed { 0 } else { c::DDSI_SERTYPE_FLAG_TOPICKIND_NO_KEY };
    let hashes = if own.needs_key_hashes { c::DDSI_SERTYPE_FLAG_REQUEST_KEYHASH } else { 0 };
    own.objects = fit_to_announce(own.objects)?;
    // SAFETY: Cyclone's struct may be all zeros until it is initialised. A topic takes over our reference
    // to the type, and may swap it for an equal one. Only some failures give it up, so on failure it leaks.
    unsafe {
        let mut ty = Box::into_raw(Box::new(Type { base: std::mem::zeroed(), own })).cast();
        c::ddsi_sertype_init_flags(ty, name.as_ptr(), &TYPE.0, &DATA, keyless | hashes);
        let (participant, name) = (participant.0, topic.as_ptr());
        let made = c::dds_create_topic_sertype(participant, name, &mut ty, null(), null(), null());
        Ok((Entity(check(made, "make a topic of this name and type")?), Sertype(ty)))
    }
}

/// They may have come from any peer. Without them, endpoints match by the type's name.
fn fit_to_announce(objects: Option<TypeObjects>) -> Result<Option<TypeObjects>, Error> {
    match objects.filter(TypeObjects::is_shallow) {
        Some(objects) if !is_readable(&objects.mapping) => {
            Err(Error("its saved DDS type is damaged".to_owned()))
        }
        objects => Ok(objects),
    }
}

/// Cyclone takes it for granted that a type with information has a mapping.
fn is_readable(mapping: &[u8]) -> bool {
    // SAFETY: Cyclone checks the bytes, and we free what it makes of them.
    unsafe {
        let read = c::ddsi_typemap_deser(mapping.as_ptr(), mapping.len() as u32);
        if !read.is_null() {
            c::ddsi_typemap_fini(read);
            c::dds_free(read.cast());
        }
        !read.is_null()
    }
}

// The rest is called by Cyclone, with live pointers to this module's types.

unsafe fn topic_type<'a>(ty: *const c::ddsi_sertype) -> &'a TopicType {
    // SAFETY: see above.
    unsafe { &(*ty.cast::<Type>()).own }
}

unsafe extern "C" fn free_type(ty: *mut c::ddsi_sertype) {
    // SAFETY: the last reference to what `create_topic` boxed has gone.
    unsafe {
        c::ddsi_sertype_fini(ty);
        drop(Box::from_raw(ty.cast::<Type>()));
    }
}

unsafe extern "C" fn is_same_type(a: *const c::ddsi_sertype, b: *const c::ddsi_sertype) -> bool {
    // SAFETY: see above.
    unsafe { topic_type(a) == topic_type(b) }
}

/// Cyclone hashes the name too.
unsafe extern "C" fn type_hash(_: *const c::ddsi_sertype) -> u32 {
    0
}

unsafe extern "C" fn information(ty: *const c::ddsi_sertype) -> *mut c::ddsi_typeinfo_t {
    // SAFETY: see above. Cyclone checks the bytes, and gives null for bad ones.
    unsafe {
        topic_type(ty).objects.as_ref().map_or(null_mut(), |TypeObjects { information, .. }| {
            c::ddsi_typeinfo_deser(information.as_ptr(), information.len() as u32)
        })
    }
}

unsafe extern "C" fn mapping(ty: *const c::ddsi_sertype) -> *mut c::ddsi_typemap_t {
    // SAFETY: as for `information`.
    unsafe {
        topic_type(ty).objects.as_ref().map_or(null_mut(), |TypeObjects { mapping, .. }| {
            c::ddsi_typemap_deser(mapping.as_ptr(), mapping.len() as u32)
        })
    }
}

unsafe extern "C" fn type_id(
    ty: *const c::ddsi_sertype,
    kind: c::ddsi_typeid_kind_t,
) -> *mut c::ddsi_typeid_t {
    // SAFETY: see above. The id is a copy, which the caller frees.
    unsafe {
        let information = information(ty);
        if information.is_null() {
            return null_mut();
        }
        let id = c::ddsi_typeinfo_typeid(information, kind);
        c::ddsi_typeinfo_free(information);
        id
    }
}

struct TypeCallbacks(c::ddsi_sertype_ops);

// SAFETY: its one pointer is null.
unsafe impl Sync for TypeCallbacks {}

// What is left out concerns samples in C's layout, shared memory, and readers and writers of one process
// that match each other. The bridge uses none of those.
static TYPE: TypeCallbacks = TypeCallbacks(c::ddsi_sertype_ops {
    version: Some(c::ddsi_sertype_v0),
    free: Some(free_type),
    equal: Some(is_same_type),
    hash: Some(type_hash),
    type_id: Some(type_id),
    type_map: Some(mapping),
    type_info: Some(information),
    // SAFETY: all zeros is `None` for a callback, and null for the pointer.
    ..unsafe { std::mem::zeroed() }
});

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cdr::output::Output;
    use crate::cdr::{Encoding, Representation};

    /// Their first identifier is that of a sequence of sequences, and so on.
    fn nested(depth: usize) -> TypeObjects {
        let mut out = Output::new(&[], Encoding::little(Representation::Xcdr2));
        out.delimited(|out| {
            out.count(1);
            for _ in 0..depth {
                out.bytes.extend([0x80, 0xf3]);
                out.u16(1);
                out.u8(0);
            }
            out.u8(0x04);
            out.delimited(|out| out.u8(0));
        });
        out.delimited(|out| out.count(0));
        out.delimited(|out| out.count(0));
        TypeObjects { information: Vec::new(), mapping: out.bytes }
    }

    #[test]
    fn type_objects_that_would_overflow_the_stack_never_reach_cyclone() {
        assert!(fit_to_announce(Some(nested(1024))).unwrap().is_some());
        assert!(fit_to_announce(Some(nested(100_000))).unwrap().is_none());
    }

    #[test]
    fn a_damaged_mapping_is_refused() {
        let mut objects = nested(1);
        objects.mapping.truncate(10);
        assert!(fit_to_announce(Some(objects)).is_err());
    }
}
