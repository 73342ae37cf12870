//! Real nodes in network namespaces of their own.
//!
//! These need root and iproute2: `cargo test --workspace --features namespaces --test network`.

#[path = "../authority/mod.rs"]
mod authority;
mod discovery;
mod domains;
mod namespace;
#[path = "../process/mod.rs"]
mod process;
mod site;
