//! The commands, as real processes.

mod bench;
mod bundle;
mod crash;
mod manage;
#[path = "../process/mod.rs"]
mod process;
mod publish;
mod replicas;
mod serve;
mod subscribe;
mod verify;
