//! Participants in one process, linked over loopback.

mod bundles;
mod counters;
mod disk;
mod durability_kinds;
mod links;
mod paper;
mod reading;
mod replicas;
mod support;
mod writing;
