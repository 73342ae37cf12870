//! What a participant says of its ports. As JSON, this is the HTTP API's answer.

use std::time::Duration;

use serde::Serialize;
use waystation_schema::TopicName;
use waystation_schema::model::optional_text;

use super::Plan;

/// Names a flow of data between partitions. Both ends of a channel have the same one.
#[derive(Debug, Clone, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Locator {
    /// The transport.
    pub kind: LocatorKind,
    /// The channel's id.
    pub channel: u32,
    /// The name of the channel's source port.
    pub port_name: String,
}

/// A [`Locator`]'s transport.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum LocatorKind {
    /// Sampling and queuing ports, whatever supplies them.
    Arinc653,
}

/// Which way a port's messages go.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PortDirection {
    /// A data writer sends through it.
    Source,
    /// A data reader receives through it.
    Destination,
}

/// How a port keeps messages.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum PortMode {
    /// One, until the next overwrites it.
    Sampling,
    /// Several, until they are received.
    Queuing,
}

/// A port's attributes, and how it stands. The counts are from when the participant started.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct PortInfo {
    /// Its name in its partition.
    pub name: String,
    /// Which way its messages go.
    pub direction: PortDirection,
    /// How it keeps them.
    pub mode: PortMode,
    /// How many it keeps.
    pub history_depth: u32,
    /// The largest, with its header.
    pub max_message_bytes: u32,
    /// For a sampling destination, how long a message stays valid.
    #[serde(with = "optional_text")]
    pub refresh_period: Option<Duration>,
    /// Its topic.
    pub topic: TopicName,
    /// Its channel.
    pub locator: Locator,
    /// Whether a writer, a reader or a relay has it.
    pub in_use: bool,
    /// The messages in it now, if it is a queuing port.
    pub waiting: u32,
    /// The samples, disposes and unregisters that it has sent or received.
    pub messages: u64,
    /// Those that a source dropped, or that a destination knows by their numbers to have missed.
    pub lost: u64,
    /// The messages that came but could not be used.
    pub refused: u64,
    /// The last thing that went wrong.
    pub error: Option<String>,
}

impl PortInfo {
    pub(super) fn of(Plan { shape, topic, channel, source_port, .. }: &Plan) -> Self {
        let (kind, port_name) = (LocatorKind::Arinc653, source_port.clone());
        Self {
            name: shape.name.clone(),
            direction: if shape.is_source {
                PortDirection::Source
            } else {
                PortDirection::Destination
            },
            mode: if shape.is_sampling() { PortMode::Sampling } else { PortMode::Queuing },
            history_depth: shape.depth,
            max_message_bytes: shape.max_bytes,
            refresh_period: shape.refresh_period,
            topic: topic.name.clone(),
            locator: Locator { kind, channel: *channel, port_name },
            in_use: false,
            waiting: 0,
            messages: 0,
            lost: 0,
            refused: 0,
            error: None,
        }
    }
}
