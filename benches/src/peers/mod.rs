//! What Waystation is compared with. Each checks that all that it was given arrived.

pub mod append;
pub mod cluster;
pub mod cyclone;
pub mod jetstream;
pub mod redis;
