//! A hub's share in a history that a cluster holds.

pub mod cluster;
mod info;

pub use info::{BackboneInfo, BackboneState};
