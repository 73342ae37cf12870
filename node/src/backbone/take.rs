//! Storing the cluster's messages, and noting that it has them.

use std::collections::HashMap;
use std::sync::atomic::Ordering::Relaxed;

use waystation_schema::model::{GapReason, Lane, Piece, StreamId};
use waystation_store::{Block, Store, StoreError};

use super::cluster::Message;
use super::message::Body;
use super::session::Session;
use super::slot::Witness;
use crate::engine::Engine;

/// A message of the shard; `None` if no hub wrote it.
pub(super) type Read = (u64, Option<Body>);

/// Tells the store, and whoever waits for replicas, that the cluster has these pieces.
pub(super) fn note_copy(
    engine: &mut Engine,
    stream: &StreamId,
    message: u64,
    pieces: &[Piece<Block>],
) -> bool {
    let is_news = engine.holdings.store.note_copy(stream, message, pieces);
    if is_news {
        engine.replicator.confirm(engine.holdings.cluster_claim(stream).into_iter().collect());
    }
    is_news
}

impl Session {
    /// Decodes messages. Before one that skips numbers it puts the reason, if that is a trim.
    pub async fn read(&self, messages: &[Message]) -> Result<Vec<Read>, String> {
        let (mut all, mut lasts) = (Vec::new(), HashMap::new());
        for Message { number, body } in messages {
            self.seat.hub.bytes_in.fetch_add(body.len() as u64, Relaxed);
            let body = Body::decode(body)?.filter(|body| self.seat.has(&body.stream.topic));
            if body.is_none() {
                tracing::error!(shard = self.seat.index, number, "passed over a damaged message");
            }
            all.push((*number, body));
        }
        let skips = self.with(|engine, _| {
            let bodies = all.iter().enumerate().filter_map(|(at, it)| Some((at, it.1.as_ref()?)));
            let skips = bodies.filter(|(_, it)| self.wants(&it.stream)).filter_map(|(at, body)| {
                let known = || engine.holdings.store.numbers(&body.stream).map(|it| it.last);
                let last =
                    lasts.entry(&body.stream).or_insert_with(|| known().unwrap_or(body.first - 1));
                let ranges = body.pieces.iter().map(Piece::range);
                let skips =
                    ranges.filter(|it| std::mem::replace(last, it.last.max(*last)) + 1 < it.first);
                skips.last().map(|range| (at, body.stream.clone(), range.first))
            });
            skips.collect::<Vec<_>>()
        })?;
        for (at, stream, end) in skips.into_iter().rev() {
            let Some(summary) = Body::summary(&*self.shard, &stream).await? else { continue };
            let gaps = summary.gaps_before(end).into_iter();
            let gaps = gaps.map(|(range, reason)| Piece::Gap { range, reason });
            all[at].1.iter_mut().for_each(|body| drop(body.pieces.splice(..0, gaps.clone())));
        }
        let reach =
            all.last().and_then(|(_, it)| it.as_ref()).map(|it| (it.stream.clone(), it.last()));
        let witness = messages.last().map(|last| Witness::of(last, reach)).unwrap_or_default();
        self.with(|engine, _| self.seat.slot().raise_witness(&mut engine.holdings.store, witness))?;
        Ok(all)
    }

    pub fn wants(&self, stream: &StreamId) -> bool {
        stream.origin.participant == self.seat.shared.origin.participant
            || self.seat.hub.interest.scope(&stream.topic).is_some()
    }

    /// Stores a message if `may_store` says so, and takes note of it in any case. `then` runs in
    /// the same step, and is told if it was not stored, and why. This blocks on the disk.
    pub fn take(
        &self,
        number: u64,
        body: &Body,
        may_store: impl Fn() -> bool,
        then: impl Fn(Result<(), Option<String>>),
    ) -> Result<(), String> {
        let mut may_make_room = true;
        loop {
            let is_done = self.with(|engine, now| {
                let store = &mut engine.holdings.store;
                let outcome = match self.wants(&body.stream) {
                    true if is_in_memory(store, &body.stream) => {
                        let left_out = &mut self.seat.slot().state.lock().progress.left_out;
                        let from = left_out.entry(body.stream.topic.clone()).or_insert(number);
                        *from = number.min(*from);
                        Ok(())
                    }
                    true if may_store() => store_pieces(store, body, now).map_err(Some),
                    true => Err(None),
                    false => Ok(()),
                };
                note_copy(engine, &body.stream, number, &body.pieces);
                if may_make_room && matches!(outcome, Err(Some(StoreError::DiskFull(..)))) {
                    return false;
                }
                then(outcome.map_err(|error| error.map(|error| error.to_string())));
                true
            })?;
            if is_done {
                return Ok(());
            }
            may_make_room = self.seat.shared.chore(Store::maintain) == Ok(true);
        }
    }

    /// Runs work that blocks on the disk.
    pub async fn off_the_runtime<R: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> Result<R, String> + Send + 'static,
    ) -> Result<R, String> {
        let session = self.clone();
        tokio::task::spawn_blocking(move || work(&session)).await.map_err(|it| it.to_string())?
    }
}

fn is_in_memory(store: &Store, stream: &StreamId) -> bool {
    stream.lane == Lane::Data && store.has_topic(&stream.topic) && !store.is_on_disk(stream)
}

/// An error is one that may pass.
fn store_pieces(store: &mut Store, body: &Body, now: i64) -> Result<(), StoreError> {
    let Body { stream, first, .. } = body;
    for piece in &body.pieces {
        match store.receive_anywhere(stream, *first, piece, now) {
            // Hubs put a schema before its samples, so the cluster has lost it.
            Err(StoreError::SchemaMissing(_) | StoreError::Damaged(_)) => {
                let gap = Piece::Gap { range: piece.range(), reason: GapReason::Corrupt };
                store.receive_anywhere(stream, *first, &gap, now)?;
            }
            Err(error @ StoreError::BadPiece(_)) => {
                tracing::error!(%error, topic = ?stream.topic, "passed over a part of a message");
            }
            outcome => outcome?,
        }
    }
    Ok(())
}
