//! Sampling and queuing ports between partitions.
//!
//! - An [`Apex`] is some implementation of the port traits of `a653rs`, and a [`Port`] is one of
//!   its ports.
//! - `shared` is the implementation for Linux processes, in shared memory.
//! - A [`Message`] is what Waystation sends through a port.
//!
//! This crate is a part of `waystation`, which is the stable interface.

mod apex;
mod message;
mod port;
#[cfg(target_os = "linux")]
mod shared;

pub use apex::Apex;
pub use message::{
    Flaw, HEADER_BYTES, Message, MessageKind, Terms, decode_key, encode_key, max_message_bytes,
};
pub use port::{MAX_NAME_BYTES, Place, Port, PortError, Received, Shape};
