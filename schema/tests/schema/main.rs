//! The crate's behaviour, through its public surface.

mod codec;
mod conform;
mod definition;
mod inference;
mod instance;
mod json;
mod serde_types;
mod support;
