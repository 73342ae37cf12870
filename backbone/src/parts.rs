//! Bodies that are too large for one message.
//!
//! The parts go first, on a subject of their upload's own. An empty message whose note says where
//! they are then takes the body's place, so a body is there whole or not at all.

use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use serde::{Deserialize, Serialize};
use waystation_node::cluster::{Appended, Message};
use xxhash_rust::xxh3::xxh3_64;

use crate::Result;
use crate::jetstream::Stored;
use crate::layout::{Slot, random_id};
use crate::shard::Log;

/// The parts of one body that may await their acknowledgement.
const WINDOW: usize = 4;
/// Well above the largest sample, and a bound on what a note can make a hub hold.
const MAX_BODY_BYTES: usize = 1 << 30;

/// What a message's header says of it. Most have none.
#[derive(Default, Serialize, Deserialize)]
pub struct Note {
    /// For a summary, the number below which it stands for its stream's messages.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub before: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub parts: Option<Parts>,
}

#[derive(Serialize, Deserialize)]
pub struct Parts {
    upload: u64,
    /// The first one's number.
    pub first: u64,
    bytes: usize,
    xxh3: u64,
}

impl Note {
    /// `None` if it is not one that a hub writes.
    pub fn of(stored: &Stored) -> Option<Self> {
        stored.note.as_deref().map_or(Some(Self::default()), |json| serde_json::from_str(json).ok())
    }

    fn header(&self) -> Option<String> {
        (self.before.is_some() || self.parts.is_some()).then(|| serde_json::json!(self).to_string())
    }
}

impl Log {
    /// Stores a body of any size, if `after` is the number of the slot's last message.
    pub async fn store(
        &self,
        slot: &Slot,
        after: u64,
        mut note: Note,
        body: Bytes,
    ) -> Result<Appended> {
        let (stream, subject) = (&self.stream, slot.subject.clone());
        if body.len() <= self.payload_bytes {
            return stream.publish(subject, Some(after), note.header(), body).await;
        }
        if body.len() > MAX_BODY_BYTES {
            return Err(stream.error(format_args!("a message cannot have {} bytes", body.len())));
        }
        let upload = random_id()?;
        let parts = slot.parts(upload);
        let outcome = match self.upload(&parts, &body).await {
            Ok(first) => {
                note.parts = Some(Parts { upload, first, bytes: body.len(), xxh3: xxh3_64(&body) });
                // After an error here the body may be stored all the same, so its parts stay.
                Ok(stream.publish(subject, Some(after), note.header(), Bytes::new()).await?)
            }
            Err(cause) => Err(cause),
        };
        if !matches!(outcome, Ok(Appended::At(_))) {
            // If this fails too, a later trim removes them.
            _ = stream.purge_all(&parts).await;
        }
        outcome
    }

    /// Gives the number of the first part.
    async fn upload(&self, subject: &str, body: &Bytes) -> Result<u64> {
        let starts = stream::iter((0..body.len()).step_by(self.payload_bytes));
        let sent = starts.map(|start| async move {
            let part = body.slice(start..body.len().min(start + self.payload_bytes));
            match self.stream.publish(subject.to_owned(), None, None, part).await? {
                Appended::At(number) => Ok(number),
                _ => Err(self.stream.error("a part was refused")),
            }
        });
        let numbers: Vec<u64> = sent.buffered(WINDOW).try_collect().await?;
        let first = numbers.first().copied().filter(|_| numbers.is_sorted());
        first.ok_or_else(|| self.stream.error("parts were stored out of order"))
    }

    /// `None` if its parts have been trimmed, or it is damaged. The hub then finds samples missing,
    /// whereas an error would stop every hub at this message for good.
    pub async fn whole(&self, stored: Stored) -> Result<Option<Message>> {
        let number = stored.number;
        let damaged = || {
            tracing::warn!(stream = self.stream.name, number, "passing over a damaged message");
            Ok(None)
        };
        let parts = match Note::of(&stored).map(|note| note.parts) {
            Some(None) => return Ok(Some(Message { number, body: stored.payload })),
            Some(Some(parts)) if parts.bytes <= MAX_BODY_BYTES => parts,
            _ => return damaged(),
        };
        let subject = Slot { subject: stored.subject }.parts(parts.upload);
        let (mut body, mut from) = (Vec::new(), parts.first);
        while body.len() < parts.bytes {
            let Some(part) = self.next_stored(&subject, from).await? else { return Ok(None) };
            body.extend_from_slice(&part.payload);
            from = part.number.saturating_add(1);
        }
        match xxh3_64(&body) == parts.xxh3 {
            true => Ok(Some(Message { number, body: body.into() })),
            false => damaged(),
        }
    }
}
