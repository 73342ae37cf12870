//! The HTTP API, through real connections to a participant.

mod access;
mod bundles;
mod connections;
mod console;
mod data_readers;
mod description;
mod dry_runs;
mod entities;
mod operating;
mod paging;
mod reading;
mod refusals;
mod replicas;
mod schemas;
mod support;
mod tls;
mod topics;
mod writing;
