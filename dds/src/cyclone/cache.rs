//! A reader history cache that keeps nothing, and passes everything on in the order in which it came.

use std::ffi::c_void;
use std::sync::Once;

use cyclors as c;

use super::payload;
use crate::terms::{Arrival, Guid, Sink};

/// The start of `struct ddsi_writer_info` of ddsi_rhc.h. The GUID's words are in our byte order.
#[repr(C)]
struct WriterInfo {
    guid: [u32; 4],
    autodisposes: bool,
}

impl WriterInfo {
    fn guid(&self) -> Guid {
        std::array::from_fn(|at| self.guid[at / 4].to_be_bytes()[at % 4])
    }
}

/// `struct dds_rhc_ops` of dds_rhc.h.
#[repr(C)]
struct Callbacks {
    store: unsafe extern "C" fn(&Cache, &WriterInfo, *const c::ddsi_serdata, *mut c_void) -> bool,
    unregister_writer: extern "C" fn(&Cache, &WriterInfo),
    relinquish_ownership: extern "C" fn(&Cache, u64),
    free: unsafe extern "C" fn(*mut Cache),
    /// Peek, read, take, and two for read conditions. Only the reader's owner could call them.
    reading: [Option<extern "C" fn()>; 5],
    associate: extern "C" fn(&Cache, *mut c_void) -> c::dds_return_t,
}

#[repr(C)]
struct Cache {
    callbacks: &'static Callbacks,
    sink: Box<dyn Sink>,
    pinning: Once,
}

unsafe extern "C" {
    fn ddsi_tkmap_instance_ref(instance: *mut c_void);
}

pub(super) fn new(sink: Box<dyn Sink>) -> *mut c::dds_rhc {
    static CALLBACKS: Callbacks = Callbacks {
        store,
        unregister_writer,
        relinquish_ownership,
        free,
        reading: [None; 5],
        associate,
    };
    Box::into_raw(Box::new(Cache { callbacks: &CALLBACKS, sink, pinning: Once::new() })).cast()
}

unsafe extern "C" fn store(
    cache: &Cache,
    writer: &WriterInfo,
    data: *const c::ddsi_serdata,
    instance: *mut c_void,
) -> bool {
    // SAFETY: Cyclone holds both for the call, and the data is of the reader's own type. Without the pin it
    // would make and collect the one instance for each sample; it frees it with the domain.
    let (message, payload) = unsafe {
        cache.pinning.call_once(|| ddsi_tkmap_instance_ref(instance));
        payload::open(data)
    };
    cache.sink.take(writer.guid(), Arrival::Message(message), payload);
    true
}

extern "C" fn unregister_writer(cache: &Cache, writer: &WriterInfo) {
    cache.sink.take(writer.guid(), Arrival::Left { autodisposes: writer.autodisposes }, &[]);
}

extern "C" fn relinquish_ownership(_: &Cache, _: u64) {}

extern "C" fn associate(_: &Cache, _: *mut c_void) -> c::dds_return_t {
    0
}

unsafe extern "C" fn free(cache: *mut Cache) {
    // SAFETY: the reader that owned what `new` boxed has gone.
    drop(unsafe { Box::from_raw(cache) });
}
