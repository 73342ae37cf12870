//! The link protocol, as a state machine with no I/O and no clock.
//!
//! - [`Message`] is what crosses a link; [`encode`] and [`Decoder`] are its framing.
//! - [`Replicator`] is one node's end of all its links. `handle_*` gives it input and the time,
//!   `poll_transmit` asks what to send, and a [`Repository`] is where samples come from and go.
//! - [`GatewayConfig`] and [`GatewayMessage`] join domains, over the same links.
//! - An [`Entity`] is a participant, data writer or data reader, as other nodes know of it.
//! - [`Have`], [`Lack`] and [`BundleFrame`] run the same catch-up through a file.
//! - [`Interest`] is the set of topics that a node wants, and a [`Permit`] limits a link.
//!
//! This crate is a part of `waystation`, which is the stable interface.

mod bundle;
mod decoder;
mod entity;
mod error;
mod frame;
mod gateway;
mod interest;
mod message;
mod permit;
mod reason;
mod replicator;
mod repository;

pub use bundle::{
    BundleDecoder, BundleEncoder, BundleError, BundleFrame, Have, Lack, Share, have_of,
};
pub use decoder::{Decoder, MAX_OVERTAKING_BYTES};
pub use entity::{
    Entity, EntityId, EntityKind, EntityMessage, Listing, MAX_ACKS, MAX_DESCRIPTION_BYTES, Pulse,
};
pub use error::LinkError;
pub use frame::{PART_BYTES, PREAMBLE, encode, encode_part};
pub use gateway::{
    About, Adv, Endpoints, GatewayConfig, GatewayMessage, Match, Path, Ready, Turn, Withdrawal,
};
pub use interest::{Interest, Scope};
pub use message::{
    Bye, ByeCode, Digest, Join, LastSampleNumbers, Message, Reach, Stored, StreamNumbers, Transfer,
    TransferRequest, VERSION, Want,
};
pub use permit::Permit;
pub use replicator::{
    Backlog, Budget, Config, EndpointStatus, LinkId, LinkStatus, RemoteWait, Replicator, Role,
    RouteStatus, Terms,
};
pub use repository::{Delivery, Refusal, Repository};
