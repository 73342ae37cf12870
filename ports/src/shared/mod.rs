//! Ports between Linux processes, behind the traits of `a653rs`.
//!
//! A `channel` is a ring of slots in a file that its ends have in a `mapping`. `files` makes and
//! guards the files, and an `end` is one process's port on a channel. The traits have no `self`, so
//! the ends are found here, in a table for the whole process.

mod channel;
mod end;
mod files;
mod mapping;

use std::cell::RefCell;
use std::sync::{Arc, Weak};
use std::time::Duration;

use a653rs::bindings::ErrorReturnCode::{InvalidConfig, InvalidParam};
use a653rs::bindings::{
    ApexName, ApexQueuingPortP4, ApexSamplingPortP4, PortDirection, QueuingDiscipline,
    QueuingPortStatus, Validity,
};
use parking_lot::RwLock;

use crate::Apex;
use crate::apex::Returned;
pub(crate) use end::End;

/// An id is a place in this list, which is used again once its port has been dropped.
static ENDS: RwLock<Vec<Weak<End>>> = RwLock::new(Vec::new());

thread_local! {
    /// The port that may be created now. Names are a partition's own, and a process may hold several.
    static CONFIGURED: RefCell<Option<Arc<End>>> = const { RefCell::new(None) };
}

/// Lets `create` make a port of this end, as a hypervisor's configuration would.
pub(crate) fn configure<R>(end: &Arc<End>, create: impl FnOnce(Apex) -> R) -> R {
    CONFIGURED.set(Some(end.clone()));
    let created = create(Apex::of::<SharedMemory>());
    CONFIGURED.take();
    created
}

fn create(name: ApexName, max_bytes: u32, depth: u32, direction: PortDirection) -> Returned<i64> {
    let end = CONFIGURED.take().ok_or(InvalidConfig)?;
    let shape = &end.shape;
    if (shape.apex_name(), shape.max_bytes, shape.depth, shape.direction())
        != (name, max_bytes, depth, direction)
    {
        return Err(InvalidConfig);
    }
    let mut ends = ENDS.write();
    let id = ends.iter().position(|end| end.strong_count() == 0).unwrap_or_else(|| {
        ends.push(Weak::new());
        ends.len() - 1
    });
    ends[id] = Arc::downgrade(&end);
    Ok(id as i64)
}

fn end(id: i64) -> Returned<Arc<End>> {
    usize::try_from(id).ok().and_then(|id| ENDS.read().get(id)?.upgrade()).ok_or(InvalidParam)
}

/// A negative time-out is ARINC 653's infinite one.
fn period(nanos: i64) -> Duration {
    u64::try_from(nanos).map_or(Duration::MAX, Duration::from_nanos)
}

struct SharedMemory;

impl ApexSamplingPortP4 for SharedMemory {
    fn create_sampling_port(
        name: ApexName,
        max_bytes: u32,
        direction: PortDirection,
        _as_configured: i64,
    ) -> Returned<i64> {
        create(name, max_bytes, 1, direction)
    }

    fn write_sampling_message(id: i64, message: &[u8]) -> Returned<()> {
        end(id)?.overwrite(message)
    }

    #[expect(unsafe_code, reason = "the trait's signature; the body is safe with any buffer")]
    unsafe fn read_sampling_message(id: i64, buffer: &mut [u8]) -> Returned<(Validity, u32)> {
        end(id)?.sample(buffer)
    }
}

impl ApexQueuingPortP4 for SharedMemory {
    fn create_queuing_port(
        name: ApexName,
        max_bytes: u32,
        depth: u32,
        direction: PortDirection,
        _of_waiting_threads: QueuingDiscipline,
    ) -> Returned<i64> {
        create(name, max_bytes, depth, direction)
    }

    fn send_queuing_message(id: i64, message: &[u8], time_out: i64) -> Returned<()> {
        end(id)?.send(message, period(time_out))
    }

    #[expect(unsafe_code, reason = "the trait's signature; the body is safe with any buffer")]
    unsafe fn receive_queuing_message(
        id: i64,
        time_out: i64,
        buffer: &mut [u8],
    ) -> Returned<(u32, bool)> {
        end(id)?.receive(buffer, period(time_out)).map(|bytes| (bytes, false))
    }

    fn get_queuing_port_status(id: i64) -> Returned<QueuingPortStatus> {
        end(id)?.status()
    }

    fn clear_queuing_port(id: i64) -> Returned<()> {
        end(id)?.clear()
    }
}
