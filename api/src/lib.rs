//! Waystation's HTTP API and feed readers.

pub mod feed;
