//! What nodes say about other domains. None of it names a participant of one domain to another,
//! but for the gateways themselves.

use serde::{Deserialize, Serialize};
use waystation_schema::{ParticipantKey, TopicName};

/// One message about gateways.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum GatewayMessage {
    /// A route to a gateway, or topics that it has.
    Endpoints(Endpoints),
    /// Takes those back.
    Withdraw(Withdrawal),
    /// Asks for announced topics, or stops asking.
    Match(Vec<Match>),
    /// The sender has caught up on matched topics, so its last numbers now cover their history.
    Ready(Vec<Ready>),
    /// Ends the first announcement on a link between gateways.
    Announced,
    /// Answers that.
    Heard,
    /// The token: it is the addressee's turn to announce.
    Adv(Adv),
}

/// The way by which an announcement has come. Whoever finds itself in it drops it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Path {
    /// The gateway that made it.
    pub gateway: ParticipantKey,
    /// The domains that it has left, the gateway's own first.
    pub domains: Vec<u32>,
    /// The nodes that it has passed in the receiver's domain.
    pub nodes: Vec<ParticipantKey>,
    /// Only a route has this.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub about: Option<About>,
}

/// What a gateway says of itself.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct About {
    /// Its name, for people.
    pub name: String,
    /// Its place in the order of turns.
    pub priority: u32,
    /// Where it stands in that order.
    pub turn: Turn,
    /// Whether it has just started, and has yet to hear what other domains have.
    pub is_starting: bool,
}

/// Where a gateway stands with its first announcements.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Turn {
    /// It has a link on which it has not announced yet.
    Waiting,
    /// It has the token.
    Announcing,
    /// It owes none.
    #[default]
    #[serde(other)]
    Done,
}

/// Topics that can be had along a path. If the path has [`Path::about`], it is a route instead.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Endpoints {
    /// The path.
    pub path: Path,
    /// The topics.
    pub topics: Vec<TopicName>,
}

/// What can no longer be had through the sender.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Withdrawal {
    /// The gateway that announced it.
    pub gateway: ParticipantKey,
    /// The topics; `None` stands for the route.
    pub topics: Vec<Option<TopicName>>,
}

/// A reader, or a relay that names the topic, lies behind the sender.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Match {
    /// The topic.
    pub topic: TopicName,
    /// The gateway that announced it.
    pub gateway: ParticipantKey,
    /// Names this match in its answer; `None` ends the match.
    pub serial: Option<u64>,
    /// Whether a reader has been waiting through a cut, so that a VOLATILE stream is to go on where
    /// it stopped.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub resumes: bool,
}

/// The answer to a [`Match`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ready {
    /// The topic.
    pub topic: TopicName,
    /// The gateway that announced it.
    pub gateway: ParticipantKey,
    /// The match.
    pub serial: u64,
    /// False if a node on the way could not take all of the history. Another answer follows once
    /// it has.
    pub is_complete: bool,
}

/// The token, on its way along the routes.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Adv {
    /// The gateway whose turn it is.
    pub to: ParticipantKey,
    /// The links that it may still cross.
    pub hops: u8,
}
