//! A Cyclone "serdata": a sample as opaque bytes.
//!
//! Our struct starts with Cyclone's own, so a pointer that it passes to these callbacks can be cast to ours.

use std::ffi::{c_char, c_void};
use std::ptr::null;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use cyclors as c;

use super::packet;
use super::sertype::Sertype;
use crate::cdr::KeyHash;
use crate::terms::{Message, Outgoing};

const DISPOSE: u32 = 1;
const UNREGISTER: u32 = 2;
/// Cyclone reads each fragment in whole words, even one that does not start at a word.
const SLACK: usize = 3;
const PADDING_PARAMETER: [u8; 2] = [0, 0];

#[repr(C)]
struct Data {
    base: c::ddsi_serdata,
    /// An outgoing one is filled up to a whole word, and has `SLACK` after that.
    payload: Vec<u8>,
    /// Its length without the slack.
    size: usize,
    /// What tells instances apart for Cyclone. To it, all that come in are one instance.
    instance: KeyHash,
    seq: Option<u64>,
    key_hash: Option<KeyHash>,
}

/// One reference to an outgoing message.
pub(super) struct Shared(*mut c::ddsi_serdata);

impl Shared {
    /// # Safety
    /// The type's topic must outlive it.
    pub unsafe fn new(ty: &Sertype, message: Outgoing) -> Self {
        let Outgoing { mut payload, key_hash, time, is_dispose } = message;
        let size = payload.len().next_multiple_of(4);
        payload.resize(size + SLACK, 0);
        // A history is limited by the lengths of its payloads.
        payload.shrink_to_fit();
        let kind =
            if is_dispose { c::ddsi_serdata_kind_SDK_KEY } else { c::ddsi_serdata_kind_SDK_DATA };
        // SAFETY: the caller's promise, and nobody else has the new data yet.
        unsafe {
            let data = new_data(ty.0, kind, payload, key_hash.unwrap_or_default());
            (*data).key_hash = key_hash;
            (*data).size = size;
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

// The rest is called with live pointers to this module's data, mostly by Cyclone.

unsafe fn payload<'a>(data: *const c::ddsi_serdata) -> &'a [u8] {
    // SAFETY: see above.
    unsafe { &(*data.cast::<Data>()).payload }
}

unsafe fn instance(data: *const c::ddsi_serdata) -> KeyHash {
    // SAFETY: see above.
    unsafe { (*data.cast::<Data>()).instance }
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
        let (base, size) = (std::mem::zeroed(), payload.len());
        let data = Data { base, payload, size, instance, seq: None, key_hash: None };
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
    // SAFETY: see above.
    unsafe {
        let (payload, seq, key_hash) = packet::assemble(first, size);
        let data = new_data(ty, kind, payload, KeyHash::default());
        (*data).seq = Some(seq);
        (*data).key_hash = key_hash;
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
    unsafe { (*data.cast::<Data>()).size as u32 }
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

pub(super) static DATA: c::ddsi_serdata_ops = c::ddsi_serdata_ops {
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
