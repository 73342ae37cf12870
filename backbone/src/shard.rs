//! One generation of one shard, for as long as the connection lasts.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use tokio::sync::watch;
use waystation_node::cluster::{Answer, Appended, Feed, Message, Shard, Within};
use waystation_schema::model::StreamId;

use crate::feed::Follower;
use crate::jetstream::{Stored, Stream};
use crate::layout::{Place, Slot, Subjects};
use crate::parts::Note;
use crate::{Result, anchor};

/// How often to try again when another hub replaces a summary at the same moment.
const SUMMARY_TRIES: usize = 20;
const SUMMARY_PAUSE: Duration = Duration::from_millis(50);

pub struct Log {
    pub stream: Stream,
    pub place: Place,
    pub subjects: Subjects,
    pub generation: u64,
    pub shards: usize,
    /// The most that one message can carry.
    pub payload_bytes: usize,
    pub allows_direct: bool,
    /// The highest end that anyone has been told, and so may be waiting for a feed to reach.
    pub known_end: watch::Sender<u64>,
}

impl Log {
    /// Fails if the shard has been made anew. An absence proves nothing until this has passed.
    async fn confirm(&self) -> Result<()> {
        match anchor::generation(&self.stream, &self.place, self.shards).await? {
            Some(generation) if generation == self.generation => Ok(()),
            _ => Err(self.stream.error("it was purged, or deleted and made again")),
        }
    }

    pub async fn end(&self) -> Result<u64> {
        let stream = &self.stream;
        let info = stream.info().await?.ok_or_else(|| stream.error("it was deleted"))?;
        if !info.is_from_leader() {
            return Err(stream.error("it has no leader"));
        }
        info.config.check(&self.place.subjects()).map_err(|cause| stream.error(cause))?;
        self.confirm().await?;
        let end = info.state.last_seq;
        self.known_end.send_if_modified(|known| std::mem::replace(known, end.max(*known)) < end);
        Ok(end)
    }

    /// The first matching message from a number on, by the word of the leader.
    pub async fn next_at_leader(&self, filter: &str, from: u64) -> Result<Option<Stored>> {
        match self.stream.next(filter, from).await? {
            None => self.confirm().await.map(|()| None),
            found => Ok(found),
        }
    }

    /// The same, but from any replica that has it.
    pub async fn next_stored(&self, filter: &str, from: u64) -> Result<Option<Stored>> {
        if self.allows_direct
            && let Some(found) = self.stream.next_direct(filter, from).await
        {
            return Ok(Some(found));
        }
        self.next_at_leader(filter, from).await
    }

    async fn next(&self, filter: &str, mut from: u64) -> Result<Option<Message>> {
        while let Some(stored) = self.next_stored(filter, from).await? {
            from = stored.number.saturating_add(1);
            if let Some(message) = self.whole(stored).await? {
                return Ok(Some(message));
            }
        }
        Ok(None)
    }

    async fn append(&self, slot: &Slot, after: u64, note: Note, body: Bytes) -> Result<Appended> {
        let outcome = self.store(slot, after, note, body).await?;
        // A new generation takes an old one's subjects too, and to it they all look empty.
        if after == 0 || outcome == Appended::Refused(0) {
            self.confirm().await?;
        }
        Ok(outcome)
    }

    /// Each step leaves the shard fit to read, and the next trim finishes one that was cut short.
    async fn trim(&self, stream: &StreamId, before: u64, summary: Bytes) -> Result<()> {
        let slot = self.subjects.summary(stream);
        let number = self.replace_summary(&slot, before, summary).await?;
        self.remove(&slot, number).await?;
        self.remove(&self.subjects.messages(stream), before).await
    }

    /// Gives the number of the summary that stands. One that covers more is never replaced, since
    /// its messages may be gone.
    async fn replace_summary(&self, slot: &Slot, before: u64, summary: Bytes) -> Result<u64> {
        for _ in 0..SUMMARY_TRIES {
            let last = self.stream.last(&slot.subject).await?;
            let after = last.as_ref().map_or(0, |last| last.number);
            if last
                .is_some_and(|last| Note::of(&last).is_some_and(|note| note.before > Some(before)))
            {
                return Ok(after);
            }
            let note = Note { before: Some(before), parts: None };
            if let Appended::At(number) = self.append(slot, after, note, summary.clone()).await? {
                return Ok(number);
            }
            tokio::time::sleep(SUMMARY_PAUSE).await;
        }
        Err(self.stream.error("other hubs keep replacing a summary"))
    }

    /// Removes a subject's messages below a number, and all parts that no other can need.
    ///
    /// A message's parts are written after the message before it. So the parts of all that stay,
    /// and of any append that can still succeed, lie after the last message that goes, and from
    /// the first part of the first that stays.
    async fn remove(&self, slot: &Slot, before: u64) -> Result<()> {
        let parts_before = match self.stream.next(&slot.subject, before).await? {
            Some(kept) => {
                Note::of(&kept).map_or(0, |note| note.parts.map_or(kept.number, |p| p.first))
            }
            None => {
                let last = self.stream.last(&slot.subject).await?;
                last.map(|last| last.number).filter(|&last| last < before).unwrap_or(0)
            }
        };
        self.stream.purge(&slot.all_parts(), parts_before).await?;
        self.stream.purge(&slot.subject, before).await
    }

    async fn summary(&self, slot: &Slot) -> Result<Option<Bytes>> {
        let mut passed_over = 0;
        loop {
            let last = self.stream.last(&slot.subject).await?;
            let Some(stored) = last.filter(|last| last.number > passed_over) else {
                return self.confirm().await.map(|()| None);
            };
            passed_over = stored.number;
            if let Some(message) = self.whole(stored).await? {
                return Ok(Some(message.body));
            }
        }
    }
}

/// A [`Log`] that its feeds can share.
pub struct Attached(Arc<Log>);

impl Attached {
    pub fn new(log: Log) -> Self {
        Self(Arc::new(log))
    }
}

impl Shard for Attached {
    fn generation(&self) -> u64 {
        self.0.generation
    }

    fn end(&self) -> Answer<'_, u64> {
        Box::pin(self.0.end())
    }

    fn follow(&self, after: u64) -> Answer<'_, Box<dyn Feed>> {
        Box::pin(async move { Ok(Box::new(Follower::start(self.0.clone(), after).await?) as _) })
    }

    fn append<'a>(&'a self, stream: &'a StreamId, after: u64, body: Bytes) -> Answer<'a, Appended> {
        let slot = self.0.subjects.messages(stream);
        Box::pin(async move { self.0.append(&slot, after, Note::default(), body).await })
    }

    fn next<'a>(&'a self, scope: Within<'a>, from: u64) -> Answer<'a, Option<Message>> {
        Box::pin(async move { self.0.next(&self.0.subjects.filter(scope), from).await })
    }

    fn trim<'a>(&'a self, stream: &'a StreamId, before: u64, summary: Bytes) -> Answer<'a, ()> {
        Box::pin(self.0.trim(stream, before, summary))
    }

    fn summary<'a>(&'a self, stream: &'a StreamId) -> Answer<'a, Option<Bytes>> {
        Box::pin(async move { self.0.summary(&self.0.subjects.summary(stream)).await })
    }
}
