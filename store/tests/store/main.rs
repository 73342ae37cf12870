//! The store through its public methods, on a simulated disk and on a real one.

mod cluster;
mod durability;
mod model;
mod relaying;
mod retention;
mod rig;
mod shedding;
mod space;
