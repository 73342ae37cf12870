//! Feed readers: from the bytes that people really send to records and a schema that holds them exactly.
//!
//! - [`read`] takes one whole request and gives a checked [`Batch`].
//! - [`Splitter`] cuts a file or a pipe of any size into requests that read as the whole would.
//! - [`CsvWriter`] writes records back out for a spreadsheet.
//!
//! Bytes are unpacked (`gzip`) and decoded (`encoding`), and their `format` is found. A `table` is cut into
//! rows, and each `column` is typed from the look of every `cell`; `xlsx` becomes such a table. The other
//! formats are cut into `frames` and read as a `document`. Everything here is synchronous, though
//! `fold` builds a large table's records on several threads.

mod batch;
mod cell;
mod column;
mod csv_writer;
mod document;
mod encoding;
mod error;
mod fold;
mod format;
mod frames;
mod gzip;
mod json;
mod limits;
mod lines;
mod msgpack;
mod options;
mod path;
mod split;
mod table;
mod target;
mod xlsx;
mod xml;

pub use batch::{Batch, Body, read};
pub use csv_writer::CsvWriter;
pub use error::{Error, ErrorKind, Position, Warning};
pub use format::Format;
pub use limits::Limits;
pub use options::{DecimalMark, OnError, Options};
pub use split::{Chunk, Splitter};
pub use target::TopicSchema;

/// The unit of reading. It is the same for a body and a file, so that both guess the same encoding.
const BLOCK_BYTES: usize = 64 << 10;

/// A record that was found, whether or not it could be read.
type Item = (Position, Result<waystation_schema::Record, Error>);
