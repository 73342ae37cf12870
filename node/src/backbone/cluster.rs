//! What a hub asks of the cluster that holds the shared history.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::future::BoxFuture;
use waystation_schema::TopicName;
use waystation_schema::model::StreamId;

/// The answer to a call, which always ends by itself. An error is a text for the operator, and
/// leaves open whether a change was made.
pub type Answer<'a, T> = BoxFuture<'a, Result<T, String>>;

/// A set of replicated logs, the shards, which several hubs share.
pub trait Cluster: fmt::Debug + Send + Sync + 'static {
    /// Where it is, for people, without any secret.
    fn address(&self) -> String;
    /// What all hubs that share its history call it.
    fn name(&self) -> &str;
    /// How many shards it has.
    fn shard_count(&self) -> usize;
    /// How long samples stay in it after their topic has let go of them.
    fn trim_delay(&self) -> Duration;
    /// Refuses settings and files that could never work. It connects to nothing.
    fn check(&self) -> Result<(), String>;
    /// Opens one of a domain's shards, and makes it if need be.
    fn attach(&self, domain: u32, shard: usize) -> Answer<'_, Arc<dyn Shard>>;
}

/// One log of numbered messages, in one generation. Numbers rise and may skip.
///
/// Every call fails once the log has been made anew, or the connection has been lost since it was
/// attached: the cluster may have lost messages meanwhile.
pub trait Shard: Send + Sync {
    /// Differs for a log that was deleted or emptied and then made again. It is never 0.
    fn generation(&self) -> u64;
    /// The highest number that has been given out.
    fn end(&self) -> Answer<'_, u64>;
    /// Starts to read the messages and summaries after a number.
    fn follow(&self, after: u64) -> Answer<'_, Box<dyn Feed>>;
    /// Adds a message of any size to a stream, if the number of the stream's last is `after`, with
    /// 0 for none. It answers once the cluster has replicated it.
    fn append<'a>(&'a self, stream: &'a StreamId, after: u64, body: Bytes) -> Answer<'a, Appended>;
    /// The first message in the scope whose number is `from` or higher. `None` is certain: it never
    /// comes of a replica that lags.
    fn next<'a>(&'a self, scope: Within<'a>, from: u64) -> Answer<'a, Option<Message>>;
    /// Replaces a stream's summary, and then removes its messages with numbers below `before`. A
    /// summary that was left with a higher `before` stays, since hubs may trim at the same time.
    fn trim<'a>(&'a self, stream: &'a StreamId, before: u64, summary: Bytes) -> Answer<'a, ()>;
    /// What [`Self::trim`] last left in place of a stream's messages.
    fn summary<'a>(&'a self, stream: &'a StreamId) -> Answer<'a, Option<Bytes>>;
}

/// The messages of a shard, in order and with none left out.
pub trait Feed: Send {
    /// Gives messages as soon as there are any, a few MiB at most. With none, it answers within a
    /// few seconds all the same, to show that the shard is still there.
    fn next(&mut self) -> Answer<'_, Delivery>;
}

/// Part of a [`Feed`].
#[derive(Debug)]
pub struct Delivery {
    /// By rising number.
    pub messages: Vec<Message>,
    /// Every message up to this number has now been given.
    pub read_to: u64,
    /// About how many are left.
    pub unread: u64,
}

/// A message as it was appended, or a summary.
#[derive(Debug, Clone)]
pub struct Message {
    /// Its place in the shard.
    pub number: u64,
    /// Its bytes.
    pub body: Bytes,
}

/// Which messages [`Shard::next`] looks at.
#[derive(Debug, Clone, Copy)]
pub enum Within<'a> {
    /// All that a [`Feed`] gives.
    Shard,
    /// The messages of all streams of definitions.
    Definitions,
    /// A topic's messages and summaries.
    Topic(&'a TopicName),
    /// A stream's messages, without its summary.
    Stream(&'a StreamId),
}

/// What came of [`Shard::append`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Appended {
    /// It is stored under this number.
    At(u64),
    /// It is not stored, since the stream's last message has this number; 0 for none.
    Refused(u64),
    /// It is not stored, since another message of the stream is on its way.
    Contended,
}
