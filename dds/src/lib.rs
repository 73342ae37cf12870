//! The bridge between a participant and a DDS domain.
//!
//! - [`types`] describes DDS's types and maps them to schemas, and [`cdr`] reads and writes their samples.
//! - A [`Bridge`] with some [`Settings`] stores what DDS writers publish and offers it to DDS readers. Its
//!   [`Monitor`] says how that goes.
//! - Cyclone DDS does RTPS. It comes with the feature `cyclone`, and `cyclone` has all the unsafe code.
//!
//! This crate is a part of `waystation`, which is the stable interface.

#[cfg(feature = "cyclone")]
mod bridge;
pub mod cdr;
#[cfg(feature = "cyclone")]
mod cyclone;
mod settings;
mod status;
#[cfg(feature = "cyclone")]
mod terms;
pub mod types;

#[cfg(feature = "cyclone")]
pub use bridge::Bridge;
pub use settings::{Autodispose, PerTopic, Settings};
pub use status::{Counts, Monitor, Status, TopicStatus};

/// A running bridge. There can be none without the feature `cyclone`.
#[cfg(not(feature = "cyclone"))]
pub enum Bridge {}

/// Why a bridge cannot start, or cannot do something for a topic.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

#[cfg(not(feature = "cyclone"))]
impl Bridge {
    /// Fails, and says how to get a build that can.
    pub fn check() -> Result<(), Error> {
        Err(Self::absent())
    }

    fn absent() -> Error {
        Error(
            "this build has no DDS bridge; install cmake and libclang, then build with \
             `cargo install --locked --path . --features dds`"
                .to_owned(),
        )
    }

    /// Fails as [`check`](Self::check) does.
    pub fn start(_: waystation_node::Participant, _: Settings, _: &Monitor) -> Result<Self, Error> {
        Err(Self::absent())
    }

    /// Cannot be called.
    pub async fn stop(self) {
        match self {}
    }
}
