//! The NATS JetStream cluster behind a hub's [`Cluster`](waystation_node::cluster::Cluster).
//!
//! | Module | Job |
//! |---|---|
//! | `settings` | [`Backbone`], the one public type |
//! | `servers`, `credentials`, `tls` | Where to connect, and as whom |
//! | `connection`, `repeat` | Requests that end by themselves, and fail once their connection is lost |
//! | `jetstream` | The few calls of JetStream's API that are used |
//! | `layout` | The names of streams and subjects |
//! | `attach`, `anchor`, `config` | Making a shard's stream, or refusing one that is there |
//! | `shard`, `parts`, `feed` | Appending, reading and trimming; large bodies; following |
//!
//! This crate is a part of `waystation`, and has no stable interface of its own.

mod anchor;
mod attach;
mod config;
mod connection;
mod credentials;
mod feed;
mod jetstream;
mod layout;
mod parts;
mod repeat;
mod servers;
mod settings;
mod shard;
mod tls;

pub use settings::Backbone;

/// An error is a text for the operator, and never holds a secret.
type Result<T> = std::result::Result<T, String>;
