//! Reading a message out of the packets that Cyclone has received it in.

use std::ffi::c_void;

use cyclors as c;

use super::bytes;
use crate::cdr::KeyHash;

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

/// The payload, its writer's number for it, and the key hash if one came.
///
/// # Safety
/// `first` must start the live fragments of a whole message of `size` bytes.
pub(super) unsafe fn assemble(
    first: *const c::ddsi_rdata,
    size: usize,
) -> (Vec<u8>, u64, Option<KeyHash>) {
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
        let [high, low] =
            at(first, first.submessage_at).add(16).cast::<[u32; 2]>().read_unaligned();
        let key_hash =
            (first.key_hash_at > 0).then(|| at(first, first.key_hash_at).cast::<KeyHash>().read());
        (payload, u64::from(high) << 32 | u64::from(low), key_hash)
    }
}
