//! Participants in one process, linked over loopback.

mod durability_kinds;
mod links;
mod paper;
mod reading;
mod support;
mod writing;
