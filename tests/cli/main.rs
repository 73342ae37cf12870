//! The commands, as real processes.

#[path = "../authority/mod.rs"]
mod authority;
mod bench;
mod bundle;
mod cert;
mod crash;
mod gateways;
mod manage;
mod output;
#[path = "../process/mod.rs"]
mod process;
mod publish;
mod qos;
mod replicas;
mod serve;
mod settings;
mod subscribe;
mod tokens;
mod verify;
