//! How one version of a schema relates to another.

mod compatibility;

pub use compatibility::Compatibility;
