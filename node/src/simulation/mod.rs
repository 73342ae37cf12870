//! The real store and protocol on simulated disks and wires, under a clock that tests move.
//!
//! `world` joins `node`s by `wire`s, and each node's `follower`s hold what they read against the
//! truth. `random` runs seeded faults on it, and `cases` the ones that have a name.
//! `domains` does both for gateways.

mod cases;
mod domains;
mod follower;
mod node;
mod random;
mod wire;
mod world;

pub(crate) use random::seeds_or;
