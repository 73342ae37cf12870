//! Following a shard through a pull consumer that lives as long as the feed.
//!
//! The consumer may sit on a replica that lags, and its deliveries are not acknowledged. So it only
//! brings messages, and the leader is asked whether any are left.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use async_nats::{StatusCode, Subscriber};
use futures_util::{FutureExt, StreamExt};
use serde_json::json;
use tokio::sync::watch;
use tokio::task::unconstrained;
use tokio::time::{Instant, sleep_until, timeout};
use waystation_node::cluster::{Answer, Delivery, Feed, Message, Within};

use crate::Result;
use crate::jetstream::Stored;
use crate::layout::random_id;
use crate::repeat::repeated;
use crate::shard::Log;

/// What one pull asks for. Only one is open at a time.
const PULL_MESSAGES: usize = 4096;
const PULL_BYTES: usize = 2 << 20;
/// How long a pull stays open, and how often the shard is checked.
const PERIOD: Duration = Duration::from_secs(2);
/// A consumer that is silent for this long, or keeps a message back, is given up.
const SILENCE: Duration = Duration::from_secs(6);
/// The server removes a consumer that has had no pull for this long.
const CONSUMER_LIFE: Duration = Duration::from_secs(60);

/// All that it has taken stays in here until it is given out, so a call may be cancelled.
pub struct Follower {
    log: Arc<Log>,
    filter: String,
    consumer: String,
    inbox: String,
    deliveries: Subscriber,
    pull: Pull,
    /// The count of deliveries, which the consumer keeps too.
    delivered: u64,
    unread: u64,
    waiting: VecDeque<Stored>,
    ready: Vec<Message>,
    read_to: u64,
    known_end: watch::Receiver<u64>,
    checked: Instant,
    heard: Instant,
    /// Since when the leader has had a message that the consumer has not brought.
    owed_since: Option<Instant>,
}

/// What is left of the latest pull.
#[derive(Default)]
struct Pull {
    number: u64,
    messages: usize,
    bytes: usize,
}

impl Follower {
    pub async fn start(log: Arc<Log>, after: u64) -> Result<Self> {
        let filter = log.subjects.filter(Within::Shard);
        let client = log.stream.session.client();
        let inbox = client.new_inbox();
        let deliveries = queued(&log, client.subscribe(format!("{inbox}.*"))).await?;
        // Each try has a name of its own, so that it may be placed on another server.
        let consumer = repeated(|| create_consumer(&log, &filter, after)).await?;
        log.end().await?;
        let mut known_end = log.known_end.subscribe();
        known_end.mark_changed();
        Ok(Self {
            log,
            filter,
            consumer,
            inbox,
            deliveries,
            pull: Pull::default(),
            delivered: 0,
            unread: 0,
            waiting: VecDeque::new(),
            ready: Vec::new(),
            read_to: after,
            known_end,
            checked: Instant::now(),
            heard: Instant::now(),
            owed_since: None,
        })
    }

    async fn deliver(&mut self) -> Result<Delivery> {
        let (log, read_before) = (self.log.clone(), self.read_to);
        log.stream.session.check()?;
        let mut is_due = false;
        loop {
            // A busy feed checks too: hubs that have not noticed a purge can keep each other busy.
            if self.checked.elapsed() >= PERIOD {
                self.check().await?;
                is_due = true;
            }
            if self.waiting.is_empty() {
                self.take_arrivals().await?;
            }
            self.assemble().await?;
            if is_due || self.read_to > read_before || !self.ready.is_empty() {
                let (messages, read_to) = (std::mem::take(&mut self.ready), self.read_to);
                return Ok(Delivery {
                    messages,
                    read_to,
                    unread: self.unread + self.waiting.len() as u64,
                });
            }
            if self.heard.elapsed() > SILENCE {
                return Err(log.stream.error(log.stream.session.silence(self.heard)));
            }
            tokio::select! {
                biased;
                arrival = self.deliveries.next() => {
                    self.take(arrival)?;
                    self.take_arrivals().await?;
                }
                cause = log.stream.session.lost() => return Err(cause),
                _ = self.known_end.changed() => self.pass_over_the_rest().await?,
                () = sleep_until(self.checked + PERIOD) => {}
            }
        }
    }

    /// Takes what has come, and keeps a pull open while the hub is busy with that.
    async fn take_arrivals(&mut self) -> Result<()> {
        while let Some(arrival) = unconstrained(self.deliveries.next()).now_or_never() {
            self.take(arrival)?;
        }
        if self.pull.messages > 0 && self.pull.bytes > 0 {
            return Ok(());
        }
        let (stream, number) = (&self.log.stream, self.pull.number + 1);
        let subject = format!("$JS.API.CONSUMER.MSG.NEXT.{}.{}", stream.name, self.consumer);
        let request = json!({"batch": PULL_MESSAGES, "max_bytes": PULL_BYTES, "expires": nanoseconds(PERIOD)});
        let (reply, client) = (format!("{}.{number}", self.inbox), stream.session.client());
        queued(&self.log, client.publish_with_reply(subject, reply, request.to_string().into()))
            .await?;
        self.pull = Pull { number, messages: PULL_MESSAGES, bytes: PULL_BYTES };
        self.heard = Instant::now();
        Ok(())
    }

    fn take(&mut self, arrival: Option<async_nats::Message>) -> Result<()> {
        let stream = &self.log.stream;
        let message = arrival.ok_or_else(|| stream.error("the connection was closed"))?;
        self.heard = Instant::now();
        if let Some(status) = message.status {
            let why = message.description.as_deref().unwrap_or("no server answers for it");
            let is_full = why == "Message Size Exceeds MaxBytes" && self.pull.bytes < PULL_BYTES;
            // A pull that got all it asked for has been followed by the next already.
            if !message.subject.ends_with(&format!(".{}", self.pull.number)) {
                return Ok(());
            } else if status == StatusCode::TIMEOUT || is_full || why == "Batch Completed" {
                self.pull.messages = 0;
                return Ok(());
            }
            return Err(stream.error(format_args!("its consumer ended: {why} ({status})")));
        }
        let counts = message.reply.as_deref().and_then(counts);
        let Some([number, _, unread]) = counts.filter(|[_, count, _]| *count == self.delivered + 1)
        else {
            return Err(stream.error("its consumer skipped a delivery"));
        };
        (self.delivered, self.unread, self.owed_since) = (self.delivered + 1, unread, None);
        self.pull.messages = self.pull.messages.saturating_sub(1);
        self.pull.bytes = self.pull.bytes.saturating_sub(message.length);
        if number > self.read_to {
            self.waiting.push_back(Stored::new(number, message));
        }
        Ok(())
    }

    /// Makes whole messages of those that wait, up to the size of a pull.
    async fn assemble(&mut self) -> Result<()> {
        let mut bytes = 0;
        while let Some(stored) = self.waiting.front().filter(|_| bytes < PULL_BYTES).cloned() {
            let number = stored.number;
            let message = self.log.whole(stored).await?;
            bytes += message.as_ref().map_or(0, |message| message.body.len());
            self.ready.extend(message);
            self.waiting.pop_front();
            self.read_to = number;
            // The hub may be waiting for numbers after the last that the consumer will bring.
            if self.waiting.is_empty() && self.unread == 0 {
                self.known_end.mark_changed();
            }
        }
        Ok(())
    }

    /// Fails unless the shard is still there, in this generation and with all that was read.
    async fn check(&mut self) -> Result<()> {
        if self.log.end().await? < self.read_to {
            return Err(self.log.stream.error("it has lost its latest messages"));
        }
        self.known_end.mark_changed();
        self.checked = Instant::now();
        Ok(())
    }

    /// With nothing at hand, moves `read_to` over the numbers that no delivery will bring.
    async fn pass_over_the_rest(&mut self) -> Result<()> {
        let end = *self.known_end.borrow();
        if end <= self.read_to {
            return Ok(());
        }
        let asked = Instant::now();
        if self.log.next_at_leader(&self.filter, self.read_to + 1).await?.is_none() {
            (self.read_to, self.unread, self.owed_since) = (end, 0, None);
        } else if asked - *self.owed_since.get_or_insert(asked) > SILENCE {
            return Err(self.log.stream.error("its consumer has fallen behind its leader"));
        }
        Ok(())
    }
}

impl Feed for Follower {
    fn next(&mut self) -> Answer<'_, Delivery> {
        Box::pin(self.deliver())
    }
}

/// Gives its name.
async fn create_consumer(log: &Log, filter: &str, after: u64) -> Result<String> {
    let name = format!("hub-{:016x}", random_id()?);
    let config = json!({
        "name": name,
        "filter_subject": filter,
        "deliver_policy": "by_start_sequence",
        "opt_start_seq": after.saturating_add(1),
        "ack_policy": "none",
        "num_replicas": 1,
        "mem_storage": true,
        "inactive_threshold": nanoseconds(CONSUMER_LIFE),
    });
    log.stream.create_consumer(&name, filter, config).await.map(|()| name)
}

/// Waits for room in the client's queue.
async fn queued<T, E: std::fmt::Display>(
    log: &Log,
    command: impl Future<Output = std::result::Result<T, E>>,
) -> Result<T> {
    let (began, stream) = (Instant::now(), &log.stream);
    let outcome = timeout(SILENCE, command).await.map_err(|_| stream.session.silence(began))?;
    outcome.map_err(|cause| stream.error(cause))
}

fn nanoseconds(span: Duration) -> u64 {
    span.as_secs() * 1_000_000_000
}

/// The stream's number, the consumer's count and the messages left, from a delivery's reply subject.
fn counts(reply: &str) -> Option<[u64; 3]> {
    let tokens: Vec<_> = reply.split('.').collect();
    // The longer form has a domain and an account after `$JS.ACK`.
    let start = if tokens.len() == 9 { 5 } else { 7 };
    let [number, count, _time, unread] = *tokens.get(start..)?.first_chunk()?;
    Some([number.parse().ok()?, count.parse().ok()?, unread.parse().ok()?])
}

#[cfg(test)]
mod tests {
    #[test]
    fn both_forms_of_a_reply_subject_are_read() {
        for reply in [
            "$JS.ACK.s.c.1.7.3.99.2",
            "$JS.ACK._.acc.s.c.1.7.3.99.2",
            "$JS.ACK.d.a.s.c.1.7.3.99.2.x",
        ] {
            assert_eq!(super::counts(reply), Some([7, 3, 2]));
        }
        assert_eq!(super::counts("$JS.ACK.s.c.1"), None);
    }
}
