//! Partitions that are joined by ports: in one process, and as real processes.

mod configuration;
#[cfg(target_os = "linux")]
mod daemon;
#[cfg(target_os = "linux")]
mod damage;
#[cfg(target_os = "linux")]
mod killed;
#[cfg(target_os = "linux")]
mod policies;
#[path = "../process/mod.rs"]
mod process;
#[cfg(target_os = "linux")]
mod sending;
mod support;
