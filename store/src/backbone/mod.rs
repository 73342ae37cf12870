//! The store's side of a hub whose history a cluster shares.
//!
//! Every block stays in the table, so retention, cursors and readers work as on any node. Only a
//! block's bytes are *shed*, once the cluster has a *copy* of all its rows. Readers have them
//! fetched, and retention has them *recalled* into the log.

mod copies;
mod remote;
mod shedding;
mod trimming;

pub use remote::{Fetched, Gathering, Remote};
pub(crate) use shedding::Stubs;
pub use trimming::Trim;
