//! The crate's behaviour, through its public surface.

mod bounds;
mod codec;
mod conform;
mod definition;
mod evolution;
mod filter;
mod function_block;
mod idl;
mod inference;
mod instance;
mod json;
mod json_schema;
mod serde_types;
mod support;
