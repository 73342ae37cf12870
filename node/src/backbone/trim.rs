//! Removing from the cluster what retention has removed here.
//!
//! JetStream can purge a subject up to a message, so a stream is trimmed from its start up to its
//! first held row. A summary takes the place of those messages, so that a new hub gives its readers
//! the same gaps. Each trim waits for a delay, since other hubs need a block once more to remove it.

use std::collections::HashMap;
use std::time::Duration;

use waystation_schema::model::{Numbers, Piece, StreamId};
use waystation_store::{Store, Trim};

use super::Seat;
use super::cluster::Shard;
use super::message::{self, Body};
use super::slot::State;
use crate::Error;

const LEAST_DELAY: Duration = Duration::from_millis(100);

/// One topic's trims.
struct Plan {
    trims: Vec<Trim>,
    /// What has replaced the samples is among these, and must be in the cluster first.
    streams: Vec<(StreamId, Numbers)>,
    read_to: u64,
    resets: u64,
}

fn last_of(trim: &Trim) -> u64 {
    trim.gaps.last().map_or(0, |(range, _)| range.last)
}

pub(super) async fn run(seat: Seat) -> Result<(), Error> {
    let (state, delay) = (&seat.slot().state, seat.hub.cluster.trim_delay().max(LEAST_DELAY));
    // The number up to which each stream has been trimmed in this run.
    let mut done = HashMap::<StreamId, u64>::new();
    loop {
        seat.shared.until(|_, _| state.lock().is_current().then_some(())).await?;
        let is_own = |topic: &&_| seat.has(topic) && seat.hub.interest.scope(topic).is_some();
        let topics: Vec<_> =
            seat.shared.store(|store, _| Ok(store.topics().filter(is_own).cloned().collect()))?;
        let mut plans = Vec::new();
        for topic in topics {
            plans.extend(seat.shared.store(|store, _| {
                let state = state.lock();
                let is_settled = state.is_current() && !state.progress.behind.contains_key(&topic);
                let trims = store.trims(&topic, |stream| done.get(stream).copied().unwrap_or(0));
                let (read_to, resets) = (state.progress.read_to, state.resets);
                let is_due = is_settled && !trims.is_empty();
                Ok(is_due.then(|| Plan { trims, streams: store.streams(&topic), read_to, resets }))
            })?);
        }
        tokio::time::sleep(delay).await;
        for mut plan in plans {
            let shard = seat.shared.store(|store, _| {
                let state = state.lock();
                plan.keep_sound(store, &state);
                Ok(state.shard.clone())
            })?;
            for (trim, shard) in plan.trims.iter().filter_map(|it| Some((it, shard.as_deref()?))) {
                let before = trim.keep_from.unwrap_or(u64::MAX).min(plan.read_to + 1);
                let head = state.lock().heads.get(&trim.stream).copied().unwrap_or(0);
                match carry_out(shard, trim, before).await {
                    Ok(()) if trim.keep_from.unwrap_or(head) <= plan.read_to => {
                        done.insert(trim.stream.clone(), last_of(trim));
                    }
                    Ok(()) => {}
                    Err(cause) => {
                        tracing::warn!(topic = ?trim.stream.topic, cause, "cannot trim the backbone");
                        break;
                    }
                }
            }
        }
    }
}

impl Plan {
    /// Drops the trims that something since has put in doubt, such as a new definition.
    fn keep_sound(&mut self, store: &Store, state: &State) {
        let is_copied = |(stream, numbers): &(StreamId, Numbers)| {
            store.uncopied(stream).hull().is_none_or(|uncopied| uncopied.first > numbers.last)
        };
        let is_sound =
            state.resets == self.resets && state.is_current() && self.streams.iter().all(is_copied);
        let topic = self.trims.first().filter(|_| is_sound).map(|trim| &trim.stream.topic);
        let now = topic.map(|topic| store.trims(topic, |_| 0)).unwrap_or_default();
        let now: HashMap<_, _> = now.iter().map(|trim| (&trim.stream, last_of(trim))).collect();
        self.trims.retain(|trim| now.get(&trim.stream) >= Some(&last_of(trim)));
    }
}

async fn carry_out(shard: &dyn Shard, trim: &Trim, before: u64) -> Result<(), String> {
    // Another hub may have gone further, and its summary must then stay.
    let theirs = shard.summary(&trim.stream).await?.unwrap_or_default();
    let reach = Body::decode(&theirs)?.and_then(|body| Some(body.pieces.last()?.range().last));
    let summary = match trim.gaps.first().filter(|_| reach < Some(last_of(trim))) {
        Some((start, _)) => {
            let gaps = trim.gaps.iter().map(|&(range, reason)| Piece::Gap { range, reason });
            message::encode(&trim.stream, start.first, true, gaps)?
        }
        None => theirs,
    };
    shard.trim(&trim.stream, before, summary).await
}
