//! Participants in one process, linked over loopback.

#[path = "../authority/mod.rs"]
mod authority;
mod bounds;
mod bundles;
mod counters;
mod disk;
mod durability_kinds;
mod gateways;
mod links;
mod paper;
#[path = "../process/mod.rs"]
mod process;
mod qos;
mod reading;
mod replicas;
mod support;
mod tls;
mod writing;
