//! Waystation's HTTP API and feed readers.
//!
//! - [`http`] serves a participant's topics, samples and schemas.
//! - [`feed`] reads the bodies that publishers send, and cuts files into such bodies.

pub mod feed;
pub mod http;
