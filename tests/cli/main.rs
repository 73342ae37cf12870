//! The commands, as real processes.

mod manage;
#[path = "../process/mod.rs"]
mod process;
mod publish;
mod serve;
mod subscribe;
