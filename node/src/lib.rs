//! The participant: it drives the store and the protocol on tokio.
//!
//! - [`Participant`] is a node, in memory or on a directory; [`ParticipantBuilder`] sets it up.
//! - A [`Writer`] turns records into a [`Batch`] and stores it; a [`Reader`] gives [`Event`]s.
//! - `dcps` has the [`DataWriter`]s and [`DataReader`]s, which add the DDS QoS model to those.
//! - [`sifb`] wraps those as IEC 61499's PUBLISH and SUBSCRIBE blocks.
//! - Inside, `engine` joins the store to the protocol under one lock (`shared`), `link` moves
//!   its messages over TCP, `durable` syncs its log and `housekeeping` runs its timers.
//! - `tls` says who is at the other end of a link, and `discovery` finds peers on a LAN.
//! - A [`Gateway`] is a link to another domain.
//! - `backbone` makes it a hub, whose history a cluster shares.
//! - [`Ports`] make it a partition, whose data writers and data readers need no link.
//! - `bundle` runs the catch-up through a file, and `simulation` runs engines under faults.
//!
//! This crate is a part of `waystation`, which is the stable interface. That exports most of these
//! types with all their methods, so what only the other crates need of them is in traits that it
//! leaves out, such as [`BatchExt`].

mod backbone;
mod batch;
mod builder;
mod bundle;
mod dcps;
mod discovery;
mod durable;
mod engine;
mod error;
mod event;
mod gateway;
mod housekeeping;
mod info;
mod link;
mod participant;
mod peer_info;
mod pending;
mod ports;
mod reader;
mod shared;
pub mod sifb;
#[cfg(test)]
mod simulation;
mod tls;
mod writer;

pub use backbone::{BackboneInfo, BackboneState, cluster};
pub use batch::{Batch, BatchExt, IdempotencyKey};
pub use builder::{ParticipantBuilder, verify};
pub use bundle::{BundleExport, BundleImport, Missing};
pub use dcps::{
    AccessScope, CoherentSet, Condition, DataReader, DataReaderBuilder, DataReaderExt, DataSample,
    DataWriter, DataWriterBuilder, EntityKey, EntityStatus, GroupQos, GuardCondition, Life,
    Listener, ParticipantInfo, Policy, Presentation, PublicationInfo, Publisher, ReaderQos,
    Rejection, SampleState, Select, Status, Subscriber, SubscriptionInfo, ViewState, WaitSet,
    WriterQos,
};
pub use error::{Error, ErrorKind};
pub use event::{Event, Gap, Marker, Sample, Sourced};
pub use gateway::Gateway;
pub use info::{
    CatchUp, Counters, GapCounts, InstanceInfo, NodeInfo, StorageInfo, SubscriberInfo, SyncTimes,
    TopicInfo,
};
pub use link::bind;
pub use participant::{
    EndpointInfo, EndpointState, Forecast, GatewayInfo, Instances, Participant, RouteInfo,
};
pub use peer_info::{PeerInfo, PeerState};
pub use pending::{Pending, Written};
pub use ports::{Locator, LocatorKind, PortDirection, PortInfo, PortMode, PortRelay, Ports};
pub use reader::{Reader, ReaderBuilder};
pub use tls::{CertificateInfo, limit_uris, read_certificate};
pub use waystation_protocol::Have;
pub use waystation_store::{
    Cursor, InstanceState, InvalidCursor, NOWHERE, NodeRetention, Verification,
};
pub use writer::{Writer, WriterExt};
