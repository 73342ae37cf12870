//! Waystation as a library: a [`Participant`] is a whole node inside your program, in memory or
//! on a directory. It links to other nodes, and has [`Writer`]s and [`Reader`]s.
//!
//! ```
//! use waystation::{Participant, Record};
//!
//! # #[tokio::main(flavor = "current_thread")]
//! # async fn main() -> Result<(), waystation::Error> {
//! let node = Participant::builder().start().await?;
//! let writer = node.writer("weather")?.with_key(["city"]);
//! writer.write(&Record::new().with("city", "Seoul").with("celsius", 3.5)).await?;
//!
//! let mut reader = node.reader("weather").once().open().await?;
//! let sample = reader.read().await?.and_then(|event| event.into_sample()).unwrap();
//! assert_eq!(sample.data.to_string(), r#"{"city":"Seoul","celsius":3.5}"#);
//! # node.close().await }
//! ```
//!
//! What this crate exports is the stable interface. The `waystation-*` crates behind it are not.

#[cfg(feature = "backbone")]
pub use waystation_backbone::Backbone;
pub use waystation_node::sifb;
pub use waystation_node::{
    AccessScope, BackboneInfo, BackboneState, Batch, BundleExport, BundleImport, CatchUp,
    CertificateInfo, CoherentSet, Condition, Counters, Cursor, DataReader, DataReaderBuilder,
    DataSample, DataWriter, DataWriterBuilder, EndpointInfo, EndpointState, EntityKey,
    EntityStatus, Error, ErrorKind, Event, Forecast, Gap, GapCounts, Gateway, GatewayInfo,
    GroupQos, GuardCondition, Have, IdempotencyKey, InstanceInfo, InstanceState, Instances,
    InvalidCursor, Life, Listener, Marker, Missing, NodeInfo, NodeRetention, Participant,
    ParticipantBuilder, ParticipantInfo, PeerInfo, PeerState, Pending, Policy, Presentation,
    PublicationInfo, Publisher, Reader, ReaderBuilder, ReaderQos, Rejection, RouteInfo, Sample,
    SampleState, Select, Status, StorageInfo, Subscriber, SubscriberInfo, SubscriptionInfo,
    SyncTimes, TopicInfo, Verification, ViewState, WaitSet, Writer, WriterQos, Written, verify,
};
pub use waystation_node::{
    Locator, LocatorKind, PortDirection, PortInfo, PortMode, PortRelay, Ports,
};
pub use waystation_schema::model::{
    DestinationOrder, Durability, DurabilityService, GapReason, History, HistoryKind, Liveliness,
    LivelinessKind, Ownership, Qos, Reliability, ResourceLimits, TopicDefinition, WhenFull,
};
pub use waystation_schema::{
    BlockEvent, Bounds, Change, Compatibility, DateOrder, Decimal, Epoch, EventDirection, Field,
    Fields, Filter, FilterError, FunctionBlock, Incompatible, InstanceKey, InvalidInstanceKey,
    InvalidNumber, InvalidTimestamp, InvalidTopicName, JsonError, JsonErrorKind, Limits,
    ParticipantKey, Projection, Record, Schema, SchemaBuilder, SchemaDiff, SchemaError, SchemaKey,
    SchemaRecord, Timestamp, TopicName, Type, Value, ValueError, ValueErrorKind, from_record,
    to_record,
};

/// Keeps the manual's examples compiling.
#[cfg(doctest)]
#[doc = include_str!("../docs/library.md")]
#[doc = include_str!("../docs/qos.md")]
struct Manual;

#[cfg(doctest)]
#[doc = include_str!("../docs/ports.md")]
struct PortsManual;

#[cfg(doctest)]
#[doc = include_str!("../docs/function-blocks.md")]
struct FunctionBlocks;
