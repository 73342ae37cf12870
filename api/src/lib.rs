//! Waystation's HTTP API and feed readers.
