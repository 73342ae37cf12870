//! A Cyclone "sertype" whose samples ("serdata") are opaque bytes.
//!
//! Both structs start with Cyclone's own, so a pointer that it passes to these callbacks can be cast to ours.

use std::ffi::{c_char, c_void};
use std::ptr::{null, null_mut};
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use cyclors as c;

use super::{Entity, bytes, c_string, check};
use crate::Error;
use crate::cdr::KeyHash;
use crate::types::TypeObjects;

const DISPOSE: u32 = 1;
const UNREGISTER: u32 = 2;
const PADDING_PARAMETER: [u8; 2] = [0, 0];

/// What a topic announces of its type.
#[derive(Clone, PartialEq)]
pub struct TopicType {
    pub name: String,
    pub is_keyed: bool,
    pub objects: Option<TypeObjects>,
    /// Whether a reader asks Cyclone writers for the key hash of each sample.
    pub needs_key_hashes: bool,
}

/// What came with a payload.
#[derive(Clone, Copy, Default)]
pub struct Message {
    /// Its writer's number for it. Cyclone keeps that back if only a key hash came.
    pub seq: Option<u64>,
    pub key_hash: Option<KeyHash>,
    /// In nanoseconds since 1970.
    pub time: Option<i64>,
    /// Whether the payload is a sample. Otherwise it is a key, or empty.
    pub is_sample: bool,
    pub disposes: bool,
    pub unregisters: bool,
}

/// A sample, or the key of an instance to dispose.
pub struct Outgoing {
    pub payload: Vec<u8>,
    /// If it has a key, and that is known.
    pub key_hash: Option<KeyHash>,
    pub time: i64,
    pub is_dispose: bool,
}

#[repr(C)]
struct Type {
    base: c::ddsi_sertype,
    own: TopicType,
}

#[repr(C)]
struct Data {
    base: c::ddsi_serdata,
    /// An outgoing one is filled up to a whole word, as Cyclone reads that far.
    payload: Vec<u8>,
    /// What tells instances apart for Cyclone. To it, all that come in are one instance.
    instance: KeyHash,
    seq: Option<u64>,
    key_hash: Option<KeyHash>,
}

/// `struct ddsi_rmsg` of ddsi_radmin.h. The packet follows it.
#[repr(C)]
struct Packet {
    _references: u32,
    _last_chunk: *const c_void,
    _is_traced: bool,
    _chunk: ChunkHeader,
}

#[repr(C)]
struct ChunkHeader {
    _links: [*const c_void; 2],
    _size: i64,
}

/// The start of `struct ddsi_rdata`: the bytes `start..end` of a payload, and where they lie in a packet.
#[repr(C)]
struct Fragment {
    packet: *const Packet,
    next: *const Fragment,
    start: u32,
    end: u32,
    submessage_at: u16,
    payload_at: u16,
    key_hash_at: u16,
}

/// A registered type, which is valid while its topic is.
pub(super) struct Sertype(*const c::ddsi_sertype);

// SAFETY: a registered type never changes.
unsafe impl Send for Sertype {}
// SAFETY: likewise.
unsafe impl Sync for Sertype {}

pub(super) fn create_topic(
    participant: &Entity,
    topic: &str,
    own: TopicType,
) -> Result<(Entity, Sertype), Error> {
    let (topic, name) = (c_string(topic)?, c_string(&own.name)?);
    let keyless = if own.is_keyed { 0 } else { c::DDSI_SERTYPE_FLAG_TOPICKIND_NO_KEY };
    let hashes = if own.needs_key_hashes { c::DDSI_SERTYPE_FLAG_REQUEST_KEYHASH } else { 0 };
    if own.objects.as_ref().is_some_and(|objects| !is_readable(&objects.mapping)) {
        return Err(Error("its saved DDS type is damaged".to_owned()));
    }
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

/// One reference to an outgoing message.
pub(super) struct Shared(*mut c::ddsi_serdata);

impl Shared {
    /// # Safety
    /// The type's topic must outlive it.
    pub unsafe fn new(ty: &Sertype, message: Outgoing) -> Self {
        let Outgoing { mut payload, key_hash, time, is_dispose } = message;
        payload.resize(payload.len().next_multiple_of(4), 0);
        let kind =
            if is_dispose { c::ddsi_serdata_kind_SDK_KEY } else { c::ddsi_serdata_kind_SDK_DATA };
        // SAFETY: the caller's promise, and nobody else has the new data yet.
        unsafe {
            let data = new_data(ty.0, kind, payload, key_hash.unwrap_or_default());
            (*data).key_hash = key_hash;
            (*data).base.timestamp.v = time;
            (*data).base.statusinfo = if is_dispose { DISPOSE } else { 0 };
            Self(data.cast())
        }
    }

    /// Another reference, for Cyclone to give up.
    pub fn reference(&self) -> *mut c::ddsi_serdata {
        // SAFETY: our own reference keeps it alive.
        unsafe { add_reference(self.0) }
    }
}

impl Drop for Shared {
    fn drop(&mut self) {
        // SAFETY: this is our own reference.
        unsafe { c::ddsi_serdata_unref(self.0) };
    }
}

/// # Safety
/// `data` must be a live serdata of this module's, which outlives `'a`.
pub(super) unsafe fn open<'a>(data: *const c::ddsi_serdata) -> (Message, &'a [u8]) {
    // SAFETY: the caller's promise. Only fields that no other thread changes are read.
    unsafe {
        let own = data.cast::<Data>();
        let message = Message {
            seq: (*own).seq,
            key_hash: (*own).key_hash,
            time: Some((*data).timestamp.v).filter(|&time| time != i64::MIN),
            is_sample: (*data).kind == c::ddsi_serdata_kind_SDK_DATA,
            disposes: (*data).statusinfo & DISPOSE != 0,
            unregisters: (*data).statusinfo & UNREGISTER != 0,
        };
        (message, payload(data))
    }
}

// The rest is called with live pointers to this module's types and data, mostly by Cyclone.

unsafe fn payload<'a>(data: *const c::ddsi_serdata) -> &'a [u8] {
    // SAFETY: see above.
    unsafe { &(*data.cast::<Data>()).payload }
}

unsafe fn instance(data: *const c::ddsi_serdata) -> KeyHash {
    // SAFETY: see above.
    unsafe { (*data.cast::<Data>()).instance }
}

unsafe fn topic_type<'a>(ty: *const c::ddsi_sertype) -> &'a TopicType {
    // SAFETY: see above.
    unsafe { &(*ty.cast::<Type>()).own }
}

unsafe fn add_reference(data: *const c::ddsi_serdata) -> *mut c::ddsi_serdata {
    let data = data.cast_mut();
    // SAFETY: Cyclone too changes the count only atomically.
    unsafe { AtomicU32::from_ptr(&raw mut (*data).refc.v) }.fetch_add(1, Relaxed);
    data
}

unsafe fn new_data(
    ty: *const c::ddsi_sertype,
    kind: c::ddsi_serdata_kind,
    payload: Vec<u8>,
    instance: KeyHash,
) -> *mut Data {
    // SAFETY: Cyclone's struct may be all zeros until it is initialised.
    unsafe {
        let data = Data { base: std::mem::zeroed(), payload, instance, seq: None, key_hash: None };
        let data = Box::into_raw(Box::new(data));
        c::ddsi_serdata_init(data.cast(), ty, kind);
        (*data).base.hash = xxhash_rust::xxh3::xxh3_64(&instance) as u32;
        data
    }
}

unsafe extern "C" fn from_fragments(
    ty: *const c::ddsi_sertype,
    kind: c::ddsi_serdata_kind,
    first: *const c::ddsi_rdata,
    size: usize,
) -> *mut c::ddsi_serdata {
    // SAFETY: Cyclone has checked that each submessage lies in its packet, and that the fragments leave no
    // hole. In DATA and DATA_FRAG alike, it has turned the two words of the number to our byte order.
    unsafe {
        let at = |fragment: &Fragment, at: u16| fragment.packet.add(1).cast::<u8>().add(at.into());
        let (first, mut payload) = (&*first.cast::<Fragment>(), Vec::with_capacity(size));
        for fragment in std::iter::successors(Some(first), |fragment| fragment.next.as_ref()) {
            let length = fragment.end.saturating_sub(fragment.start) as usize;
            let own = bytes(at(fragment, fragment.payload_at), length);
            let overlap = payload.len().saturating_sub(fragment.start as usize);
            payload.extend_from_slice(own.get(overlap..).unwrap_or_default());
        }
        payload.truncate(size);
        let data = new_data(ty, kind, payload, KeyHash::default());
        let [high, low] =
            at(first, first.submessage_at).add(16).cast::<[u32; 2]>().read_unaligned();
        (*data).seq = Some(u64::from(high) << 32 | u64::from(low));
        (*data).key_hash =
            (first.key_hash_at > 0).then(|| at(first, first.key_hash_at).cast::<KeyHash>().read());
        data.cast()
    }
}

unsafe extern "C" fn from_key_hash(
    ty: *const c::ddsi_sertype,
    hash: *const c::ddsi_keyhash,
) -> *mut c::ddsi_serdata {
    // SAFETY: see above.
    unsafe {
        let data = new_data(ty, c::ddsi_serdata_kind_SDK_KEY, Vec::new(), KeyHash::default());
        (*data).key_hash = Some((*hash).value);
        data.cast()
    }
}

unsafe extern "C" fn to_instance(data: *const c::ddsi_serdata) -> *mut c::ddsi_serdata {
    // SAFETY: see above. An instance may outlive the type, so it names none.
    unsafe {
        let key = new_data((*data).type_, c::ddsi_serdata_kind_SDK_KEY, Vec::new(), instance(data));
        (*key).base.type_ = null();
        key.cast()
    }
}

unsafe extern "C" fn is_same_instance(
    a: *const c::ddsi_serdata,
    b: *const c::ddsi_serdata,
) -> bool {
    // SAFETY: see above.
    unsafe { instance(a) == instance(b) }
}

unsafe extern "C" fn key_hash(data: *const c::ddsi_serdata, out: *mut c::ddsi_keyhash, _: bool) {
    // SAFETY: see above. The one caller, `ddsi_xmsg_addpar_keyhash`, passes the body of a parameter whose
    // header it has just written. Only DDS Security, which is not built, asks for another form.
    unsafe {
        (*out).value = instance(data);
        // A reader would believe a wrong hash, but makes its own if the parameter is turned into padding.
        if (*data.cast::<Data>()).key_hash.is_none() {
            out.cast::<[u8; 2]>().sub(2).write(PADDING_PARAMETER);
        }
    }
}

unsafe extern "C" fn size(data: *const c::ddsi_serdata) -> u32 {
    // SAFETY: see above.
    unsafe { payload(data) }.len() as u32
}

unsafe extern "C" fn copy(data: *const c::ddsi_serdata, at: usize, length: usize, to: *mut c_void) {
    // SAFETY: see above; `to` has room for `length` bytes.
    unsafe { to.cast::<u8>().copy_from(payload(data)[at..][..length].as_ptr(), length) };
}

unsafe extern "C" fn lend(
    data: *const c::ddsi_serdata,
    at: usize,
    iov_len: usize,
    to: *mut c::ddsrt_iovec_t,
) -> *mut c::ddsi_serdata {
    // SAFETY: see above. Cyclone only reads the bytes, and the new reference keeps them.
    unsafe {
        let iov_base = payload(data)[at..][..iov_len].as_ptr().cast_mut().cast();
        to.write(c::ddsrt_iovec_t { iov_base, iov_len });
        add_reference(data)
    }
}

unsafe extern "C" fn take_back(data: *mut c::ddsi_serdata, _: *const c::ddsrt_iovec_t) {
    // SAFETY: this is the reference that `lend` gave.
    unsafe { c::ddsi_serdata_unref(data) };
}

/// For Cyclone's trace.
unsafe extern "C" fn print(
    _: *const c::ddsi_sertype,
    _: *const c::ddsi_serdata,
    text: *mut c_char,
    _: usize,
) -> usize {
    // SAFETY: the buffer is never empty.
    unsafe { text.write(0) };
    0
}

unsafe extern "C" fn free_data(data: *mut c::ddsi_serdata) {
    // SAFETY: the last reference to what `new_data` boxed has gone.
    drop(unsafe { Box::from_raw(data.cast::<Data>()) });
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

static DATA: c::ddsi_serdata_ops = c::ddsi_serdata_ops {
    eqkey: Some(is_same_instance),
    get_size: Some(size),
    from_ser: Some(from_fragments),
    from_keyhash: Some(from_key_hash),
    to_ser: Some(copy),
    to_ser_ref: Some(lend),
    to_ser_unref: Some(take_back),
    to_untyped: Some(to_instance),
    free: Some(free_data),
    print: Some(print),
    get_keyhash: Some(key_hash),
    // SAFETY: all zeros is `None` for a callback.
    ..unsafe { std::mem::zeroed() }
};
