//! The JSON about partition ports, for the description.

#![expect(dead_code, reason = "these types are only described")]

use utoipa::ToSchema;

/// The counts are from when the node started.
#[derive(ToSchema)]
pub struct Port {
    name: String,
    /// `source` or `destination`.
    direction: String,
    /// `sampling` or `queuing`.
    mode: String,
    history_depth: u32,
    /// With the header.
    max_message_bytes: u32,
    /// For a sampling destination, how long a message stays valid.
    refresh_period: Option<String>,
    topic: String,
    locator: Locator,
    /// Whether a writer, a reader or the relay has it.
    in_use: bool,
    /// The messages in a queuing port now.
    waiting: u32,
    /// The samples, disposes and unregisters that have passed.
    messages: u64,
    /// Those that were dropped or overwritten.
    lost: u64,
    /// The messages that came but could not be used.
    refused: u64,
    /// The last thing that went wrong.
    error: Option<String>,
}

#[derive(ToSchema)]
pub struct Locator {
    /// `arinc653`.
    kind: String,
    channel: u32,
    /// The channel's source port.
    port_name: String,
}
