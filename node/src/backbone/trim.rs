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
use super::cluster::{Shard, Within};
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

/// A stream's last trim.
#[derive(Clone, Copy, PartialEq)]
enum Done {
    /// No message is left of the numbers up to this one.
    Whole(u64),
    /// The messages from `before` on had to stay.
    Part { last: u64, before: u64 },
}

fn last_of(trim: &Trim) -> u64 {
    trim.gaps.last().map_or(0, |(range, _)| range.last)
}

pub(super) async fn run(seat: Seat) -> Result<(), Error> {
    let (state, delay) = (&seat.slot().state, seat.hub.cluster.trim_delay().max(LEAST_DELAY));
    let (mut done, mut resets) = (HashMap::<StreamId, Done>::new(), 0);
    loop {
        seat.shared.until(|_, _| state.lock().is_current().then_some(())).await?;
        let resets_now = state.lock().resets;
        if std::mem::replace(&mut resets, resets_now) != resets_now {
            done.clear();
        }
        let is_own = |topic: &&_| seat.has(topic) && seat.hub.interest.scope(topic).is_some();
        let topics: Vec<_> =
            seat.shared.store(|store, _| Ok(store.topics().filter(is_own).cloned().collect()))?;
        let mut plans = Vec::new();
        for topic in topics {
            plans.extend(seat.shared.store(|store, _| {
                let state = state.lock();
                let is_settled = state.is_current() && state.progress.has_taken(&topic);
                let trims = store.trims(&topic, |stream| match done.get(stream) {
                    Some(&Done::Whole(last)) => last,
                    _ => 0,
                });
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
                let kept = trim.keep_from.into_iter().chain(trim.spare_from);
                let before = kept.fold(plan.read_to + 1, u64::min);
                let part = Done::Part { last: last_of(trim), before };
                if done.get(&trim.stream) == Some(&part) {
                    continue;
                }
                match carry_out(shard, trim, before).await {
                    Ok(true) => _ = done.insert(trim.stream.clone(), Done::Whole(last_of(trim))),
                    Ok(false) => _ = done.insert(trim.stream.clone(), part),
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
        let is_copied =
            |(stream, numbers): &(StreamId, Numbers)| store.is_copied_to(stream, numbers.last);
        let is_sound =
            state.resets == self.resets && state.is_current() && self.streams.iter().all(is_copied);
        let topic = self.trims.first().filter(|_| is_sound).map(|trim| &trim.stream.topic);
        let now = topic.map(|topic| store.trims(topic, |_| 0)).unwrap_or_default();
        let now: HashMap<_, _> = now.iter().map(|trim| (&trim.stream, last_of(trim))).collect();
        self.trims.retain(|trim| now.get(&trim.stream) >= Some(&last_of(trim)));
    }
}

/// Says whether that was all that the trim could ever remove.
async fn carry_out(shard: &dyn Shard, trim: &Trim, before: u64) -> Result<bool, String> {
    // Another hub may have gone further, and its summary must then stay.
    let theirs = shard.summary(&trim.stream).await?.unwrap_or_default();
    let reach = Body::decode(&theirs)?.map(|body| body.last());
    let summary = match trim.gaps.first().filter(|_| reach < Some(last_of(trim))) {
        Some((start, _)) => {
            let gaps = trim.gaps.iter().map(|&(range, reason)| Piece::Gap { range, reason });
            message::encode(&trim.stream, start.first, true, gaps)?
        }
        None => theirs,
    };
    shard.trim(&trim.stream, before, summary).await?;
    let keep_from = trim.keep_from.unwrap_or(u64::MAX);
    if keep_from <= before {
        return Ok(true);
    }
    let next = shard.next(Within::Stream(&trim.stream), before).await?;
    Ok(next.is_none_or(|next| next.number >= keep_from))
}
