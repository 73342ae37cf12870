//! The calls of `a653rs`'s port traits, as a value. Only those of ARINC 653 Part 4 are used.

#![expect(unsafe_code, reason = "a653rs declares its two receiving calls unsafe")]

use std::time::Duration;

use a653rs::bindings::{
    ApexName, ApexQueuingPortP4, ApexSamplingPortP4, ErrorReturnCode, PortDirection,
    QueuingDiscipline, QueuingPortStatus, Validity,
};

use crate::Shape;

pub(crate) type Returned<T> = Result<T, ErrorReturnCode>;
type Read = unsafe fn(i64, &mut [u8]) -> Returned<(Validity, u32)>;
type Receive = unsafe fn(i64, i64, &mut [u8]) -> Returned<(u32, bool)>;

/// Whatever supplies a partition's ports.
#[derive(Debug, Clone, Copy)]
pub struct Apex {
    create_sampling: fn(ApexName, u32, PortDirection, i64) -> Returned<i64>,
    write: fn(i64, &[u8]) -> Returned<()>,
    read: Read,
    create_queuing: fn(ApexName, u32, u32, PortDirection, QueuingDiscipline) -> Returned<i64>,
    send: fn(i64, &[u8], i64) -> Returned<()>,
    receive: Receive,
    status: fn(i64) -> Returned<QueuingPortStatus>,
}

pub(crate) fn nanos(period: Duration) -> i64 {
    period.as_nanos().try_into().unwrap_or(i64::MAX)
}

impl Apex {
    /// The ports of `H`.
    pub fn of<H: ApexSamplingPortP4 + ApexQueuingPortP4>() -> Self {
        Self {
            create_sampling: H::create_sampling_port,
            write: H::write_sampling_message,
            read: H::read_sampling_message,
            create_queuing: H::create_queuing_port,
            send: H::send_queuing_message,
            receive: H::receive_queuing_message,
            status: H::get_queuing_port_status,
        }
    }

    pub(crate) fn create(self, shape: &Shape) -> Returned<Created> {
        let (name, direction, max_bytes) = (shape.apex_name(), shape.direction(), shape.max_bytes);
        let id = if shape.is_sampling() {
            // A source has no refresh period, but must give one that is in range.
            let period = shape.refresh_period.map_or(1, nanos);
            (self.create_sampling)(name, max_bytes, direction, period)
        } else {
            (self.create_queuing)(name, max_bytes, shape.depth, direction, QueuingDiscipline::Fifo)
        };
        Ok(Created { apex: self, id: id?, max_bytes: max_bytes as usize })
    }
}

/// A port's id, with the size that it was created for.
pub(crate) struct Created {
    apex: Apex,
    id: i64,
    max_bytes: usize,
}

impl Created {
    pub fn write(&self, message: &[u8]) -> Returned<()> {
        (self.apex.write)(self.id, message)
    }

    pub fn send(&self, message: &[u8], patience: Duration) -> Returned<()> {
        (self.apex.send)(self.id, message, nanos(patience))
    }

    pub fn read(&self, buffer: &mut Vec<u8>) -> Returned<(Validity, u32)> {
        buffer.resize(self.max_bytes.max(buffer.len()), 0);
        // SAFETY: the buffer holds the largest message that the port was created for.
        unsafe { (self.apex.read)(self.id, buffer) }
    }

    pub fn receive(&self, buffer: &mut Vec<u8>, patience: Duration) -> Returned<u32> {
        buffer.resize(self.max_bytes.max(buffer.len()), 0);
        // SAFETY: as in `read`.
        let received = unsafe { (self.apex.receive)(self.id, nanos(patience), buffer) };
        // The messages' own numbers tell of an overflow, and of how much it took.
        received.map(|(bytes, _has_overflowed)| bytes)
    }

    pub fn waiting(&self) -> Returned<u32> {
        (self.apex.status)(self.id).map(|status| status.nb_message)
    }
}
