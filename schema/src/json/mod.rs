//! JSON in and out, with every number exact.
//!
//! `serde_json` rounds numbers to 64 bits unless a feature is on that changes its behaviour for
//! every crate in a build, so the reading is done here.

mod error;
mod parse;
mod write;

pub use error::{JsonError, JsonErrorKind};
pub use parse::JsonParser;
pub(crate) use write::write_string;
