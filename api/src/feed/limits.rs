//! Bounds on what one request may hold.

use std::sync::LazyLock;

static CORES: LazyLock<usize> =
    LazyLock::new(|| std::thread::available_parallelism().map_or(1, usize::from));

/// How large a request and its records may be.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The size of a body after decompression. Default: 64 MiB.
    pub request_bytes: usize,
    /// The size of one record as the input spells it. Default: 16 MiB.
    pub sample_bytes: usize,
    /// How many bad records one request may skip. Default: 100,000.
    pub skipped_records: usize,
    /// How deep and how wide a record may be.
    pub record: waystation_schema::Limits,
    /// How many threads may build the records of one large table. Default: the cores, up to 4.
    pub threads: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            request_bytes: 64 << 20,
            sample_bytes: 16 << 20,
            skipped_records: 100_000,
            record: waystation_schema::Limits::default(),
            threads: (*CORES).min(4),
        }
    }
}
