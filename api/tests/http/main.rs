//! The HTTP API, through real connections to a participant.

mod bundles;
mod connections;
mod reading;
mod refusals;
mod replicas;
mod schemas;
mod support;
mod topics;
mod writing;
