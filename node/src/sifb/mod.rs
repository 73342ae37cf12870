//! IEC 61499's PUBLISH and SUBSCRIBE service interface function blocks.
//!
//! A [`Channel`] ties one event of a [`FunctionBlock`](waystation_schema::FunctionBlock) to a topic
//! and a [`Timing`]. [`Publish`] wraps a data writer for it, and [`Subscribe`] a data reader. An
//! input event is a method, and an output event is an [`Output`].

mod channel;
mod output;
mod publish;
mod subscribe;

pub use channel::{Channel, Timing};
pub use output::{Output, Status};
pub use publish::Publish;
pub use subscribe::Subscribe;
