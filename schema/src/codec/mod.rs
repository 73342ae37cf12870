//! The positional encoding of samples: values in schema order, with no names or tags.
//!
//! `docs/schemas.md` gives the layout. It is on disk and on the wire, so it cannot change.

mod any;
mod bits;
mod decode;
mod encode;
mod size;

pub use encode::encode_fields;

use crate::{ValueError, ValueErrorKind};

/// A null or a boolean takes one bit in a sample and some forty bytes in memory. So a sample may
/// hold only this many values more than it has bytes, which bounds what decoding allocates.
const SPARE_VALUES: usize = 1 << 22;

/// A struct with more fields than this may list the few that a record has, in place of a flag for
/// each. Otherwise one wide record would make every `{}` after it cost hundreds of bytes.
const WIDE: usize = 64;

fn too_many_values() -> ValueError {
    let message = format!("the sample is past the limit of {SPARE_VALUES} more values than bytes");
    ValueError::new(ValueErrorKind::Limit, message)
}

fn corrupt(what: &str) -> ValueError {
    ValueError::new(ValueErrorKind::Corrupt, format!("not a sample of this schema: {what}"))
}
