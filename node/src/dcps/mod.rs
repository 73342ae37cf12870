//! The DDS entities, on top of the participant's streams.
//!
//! - A [`Publisher`]'s [`DataWriter`]s give each row a `label` with the QoS that it was written
//!   under, so that it is judged alike when it comes live, from a relay or out of a bundle.
//! - A [`Subscriber`]'s [`DataReader`]s follow their topics and keep what passes in a cache.
//! - `registry` lists both for other nodes, whence come `matching`, liveliness and the built-in
//!   topics of `info`.
//! - On ports they use neither streams nor the registry, and have the policies of `port_qos`.
//! - `status` and `wait` tell the application.
//!
//! A publisher's or subscriber's lock is taken before the engine's, never after.

mod deadlines;
mod info;
mod label;
mod matching;
mod port_qos;
mod qos;
mod reader;
mod registry;
mod status;
mod wait;
mod writer;

pub(crate) use info::Roll;
pub use info::{EntityKey, ParticipantInfo, PublicationInfo, SubscriptionInfo};
pub(crate) use label::{Label, LastLabel};
pub use qos::{AccessScope, GroupQos, Policy, Presentation, ReaderQos, WriterQos};
pub(crate) use reader::Haul;
pub use reader::{
    DataReader, DataReaderBuilder, DataReaderExt, DataSample, Life, SampleState, Select,
    Subscriber, ViewState,
};
pub(crate) use registry::Registry;
pub use status::{EntityStatus, Rejection, Status};
pub use wait::{Condition, GuardCondition, Listener, WaitSet};
pub use writer::{CoherentSet, DataWriter, DataWriterBuilder, Publisher};
