//! The HTTP API, through real connections to a participant in memory.

mod connections;
mod reading;
mod refusals;
mod schemas;
mod support;
mod topics;
mod writing;
