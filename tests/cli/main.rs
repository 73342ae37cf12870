//! The commands, as real processes.

mod bench;
mod bundle;
mod cert;
mod crash;
mod gateways;
mod manage;
#[path = "../process/mod.rs"]
mod process;
mod publish;
mod replicas;
mod serve;
mod subscribe;
mod tokens;
mod verify;
