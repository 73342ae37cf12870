//! The plain data in which the bridge and its DDS stack speak to each other.

use std::time::Duration;

use crate::cdr::KeyHash;
use crate::types::TypeObjects;

/// DDS's infinite duration, in nanoseconds.
pub const FOREVER: i64 = i64::MAX;

/// Names a participant or an endpoint. An endpoint's starts with its participant's.
pub type Guid = [u8; 16];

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

/// What a writer did.
#[derive(Clone, Copy)]
pub enum Arrival {
    Message(Message),
    /// It has gone or lost its liveliness. By its QoS, that may dispose its instances.
    Left {
        autodisposes: bool,
    },
}

/// Where a reader's arrivals go. It is called on Cyclone's threads, and holds them up while it blocks.
pub trait Sink: Send + Sync {
    fn take(&self, writer: Guid, arrival: Arrival, payload: &[u8]);
}

/// What a reader must ask for to match a writer and get all that it has.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Request {
    pub partition: Vec<String>,
    pub is_reliable: bool,
    pub is_durable: bool,
    pub is_exclusive: bool,
}

/// What a writer offers that its readers may insist on, in DDS's own numbers.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub struct Offer {
    pub is_exclusive: bool,
    pub deadline_nanos: i64,
    pub liveliness: u8,
    pub lease_nanos: i64,
    pub access_scope: u8,
    pub is_coherent: bool,
    pub is_ordered: bool,
}

impl Offer {
    pub const DEFAULT: Self = Self {
        is_exclusive: false,
        deadline_nanos: FOREVER,
        liveliness: 0,
        lease_nanos: FOREVER,
        access_scope: 0,
        is_coherent: false,
        is_ordered: false,
    };
}

/// What a writer keeps for late readers.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Retention {
    /// Nothing at all.
    pub is_volatile: bool,
    /// For each instance.
    pub depth: Option<u16>,
    pub lifespan: Option<Duration>,
}
