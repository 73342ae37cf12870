//! Cyclone DDS behind a safe interface. All the crate's unsafe code is here.
//!
//! Cyclone carries samples as bytes that it never looks into (`sertype`, `payload`), and hands them over one by one
//! as they come (`cache`). Its own type support would swap their byte order and drop malformed ones
//! uncounted, and its own cache would merge disposes and hide sequence numbers. That takes three of its
//! structs which `cyclors` has no bindings for, so the version of `cyclors` is pinned.

#![allow(unsafe_code)]

mod cache;
mod discovery;
mod packet;
mod payload;
mod qos;
mod sertype;

use std::ffi::{CStr, CString, c_void};
use std::ptr::{null, null_mut};
use std::sync::Arc;
use std::time::Duration;

use cyclors as c;
pub use discovery::{Change, Endpoint, Role, TypeReference};
use qos::Qos;

use crate::Error;
use crate::cdr::Representation;
use crate::terms::{Offer, Outgoing, Request, Retention, Sink, TopicType};

/// Fast DDS knows a disposed instance only by its key hash. With an index, a participant has the well-known
/// ports at which programs without multicast look for it. The bridge flushes writers itself, all within one
/// limit, where each would linger in its turn.
const CONFIGURATION: &str = "<Internal><GenerateKeyhash>true</GenerateKeyhash>\
                             <WriterLingerDuration>0s</WriterLingerDuration></Internal>\
                             <Discovery><ParticipantIndex>auto</ParticipantIndex></Discovery>";

fn check(code: i32, doing: &str) -> Result<i32, Error> {
    if code >= 0 {
        return Ok(code);
    }
    // SAFETY: it gives a static string for any code.
    let cause = unsafe { CStr::from_ptr(c::dds_strretcode(code)) }.to_string_lossy();
    Err(Error(format!("Cyclone DDS cannot {doing}: {cause}")))
}

fn c_string(text: &str) -> Result<CString, Error> {
    CString::new(text).map_err(|_| Error(format!("DDS takes no NUL in the name {text:?}")))
}

fn nanos(duration: Duration) -> i64 {
    duration.as_nanos().try_into().unwrap_or(i64::MAX)
}

/// # Safety
/// `start` must be null or point at `length` bytes that outlive `'a`.
unsafe fn bytes<'a>(start: *const u8, length: usize) -> &'a [u8] {
    // SAFETY: the caller's promise.
    if start.is_null() { &[] } else { unsafe { std::slice::from_raw_parts(start, length) } }
}

unsafe extern "C" fn log(_: *mut c_void, line: *const c::dds_log_data_t) {
    // SAFETY: Cyclone passes a line of that size, for the length of the call.
    let text = unsafe { bytes((*line).message.cast(), (*line).size) };
    tracing::warn!(said = ?String::from_utf8_lossy(text).trim_end(), "Cyclone DDS");
}

/// Deleted when dropped, which waits for its callbacks.
struct Entity(c::dds_entity_t);

impl Drop for Entity {
    fn drop(&mut self) {
        // SAFETY: Cyclone checks every handle.
        unsafe { c::dds_delete(self.0) };
    }
}

/// A participant in a DDS domain. Its readers and writers keep it alive.
pub struct Domain {
    participant: Entity,
    _domain: Entity,
    /// What it and its endpoints announce as their USER_DATA.
    badge: Vec<u8>,
    /// Dropped after the entities that call it.
    observer: Box<discovery::Observer>,
}

/// An endpoint with its topic.
struct Port {
    endpoint: Entity,
    _topic: Entity,
    _domain: Arc<Domain>,
}

/// Feeds its sink until it is dropped.
pub struct Reader(#[expect(dead_code, reason = "it is only dropped")] Port);

/// A reliable writer.
pub struct Writer {
    port: Port,
    ty: sertype::Sertype,
}

impl Domain {
    /// Joins a domain, as `CYCLONEDDS_URI` configures it. `observe` hears of each remote participant and
    /// endpoint on one of Cyclone's threads, and of a writer before any of its samples.
    pub fn join(
        id: u32,
        badge: Vec<u8>,
        observe: impl FnMut(Change) + Send + 'static,
    ) -> Result<Arc<Self>, Error> {
        let own = std::env::var("CYCLONEDDS_URI").unwrap_or_default();
        let configuration = c_string(&format!("{CONFIGURATION},{own}"))?;
        let doing = format!("join domain {id}; check CYCLONEDDS_URI and the network");
        let qos = Qos::with_badge(&badge);
        // SAFETY: the strings and the QoS outlive the calls, which copy them.
        let (_domain, participant) = unsafe {
            c::dds_set_log_sink(Some(log), null_mut());
            let domain = Entity(check(c::dds_create_domain(id, configuration.as_ptr()), &doing)?);
            (domain, Entity(check(c::dds_create_participant(id, qos.0, null()), &doing)?))
        };
        let observer = discovery::Observer::new(&participant, Box::new(observe))?;
        let domain = Arc::new(Self { participant, _domain, badge, observer });
        domain.start_discovery()?;
        Ok(domain)
    }

    /// A reader that takes every writer with the type's name.
    pub fn reader(
        self: &Arc<Self>,
        topic: &str,
        ty: TopicType,
        request: &Request,
        sink: Box<dyn Sink>,
    ) -> Result<Reader, Error> {
        let qos = Qos::with_badge(&self.badge).for_reader(request)?;
        let (_topic, _) = sertype::create_topic(&self.participant, topic, ty)?;
        let cache = cache::new(sink);
        // SAFETY: the reader owns the cache from here on. If it fails early, that only leaks.
        let reader =
            unsafe { c::dds_create_reader_rhc(self.participant.0, _topic.0, qos.0, null(), cache) };
        let endpoint = Entity(check(reader, "make a reader")?);
        Ok(Reader(Port { endpoint, _topic, _domain: self.clone() }))
    }

    /// A writer that keeps what `retention` says for late readers.
    pub fn writer(
        self: &Arc<Self>,
        topic: &str,
        ty: TopicType,
        (partition, offer, representation): (&[String], Offer, Representation),
        retention: Retention,
    ) -> Result<Writer, Error> {
        let qos =
            Qos::with_badge(&self.badge).for_writer(partition, offer, representation, retention)?;
        let (_topic, ty) = sertype::create_topic(&self.participant, topic, ty)?;
        // SAFETY: the QoS outlives the call, which copies it.
        let writer = unsafe { c::dds_create_writer(self.participant.0, _topic.0, qos.0, null()) };
        let endpoint = Entity(check(writer, "make a writer")?);
        Ok(Writer { port: Port { endpoint, _topic, _domain: self.clone() }, ty })
    }
}

impl Writer {
    /// Sends a message. While slow readers leave no room for it, it blocks and asks `goes_on`.
    pub fn write(&self, message: Outgoing, goes_on: impl Fn() -> bool) -> Result<(), Error> {
        // SAFETY: the topic holds the type, and the port holds the topic.
        let payload = unsafe { payload::Shared::new(&self.ty, message) };
        loop {
            // SAFETY: the call consumes the reference that it is given, whatever its outcome.
            match unsafe { c::dds_forwardcdr(self.port.endpoint.0, payload.reference()) } {
                c::DDS_RETCODE_TIMEOUT if goes_on() => {}
                code => return check(code, "write a sample").map(drop),
            }
        }
    }

    /// Blocks until its readers have everything, or for `longest`.
    pub fn flush(&self, longest: Duration) {
        // SAFETY: Cyclone checks every handle.
        unsafe { c::dds_wait_for_acks(self.port.endpoint.0, nanos(longest)) };
    }
}
