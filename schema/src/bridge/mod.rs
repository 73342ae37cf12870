//! Between values and serde.

mod value;
