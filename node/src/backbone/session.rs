//! Attaching to a shard, again and again, and finding out whether it is still the one that the
//! store knows.

use std::convert::Infallible;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::Seat;
use super::cluster::{Shard, Within};
use super::message::Body;
use super::slot::{Progress, Witness};
use super::{follow, resume, upload};
use crate::Error;
use crate::engine::Engine;

const FIRST_PAUSE: Duration = Duration::from_millis(100);
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

/// One attachment.
#[derive(Clone)]
pub(super) struct Session {
    pub seat: Seat,
    pub shard: Arc<dyn Shard>,
    number: u64,
}

impl Session {
    /// Works on the engine, unless the attachment has ended.
    pub fn with<R>(&self, work: impl FnOnce(&mut Engine, i64) -> R) -> Result<R, String> {
        let worked = self.seat.shared.with(|engine, now| {
            let is_current = self.seat.slot().state.lock().session == self.number;
            is_current.then(|| work(engine, now.wall))
        });
        worked.ok().flatten().ok_or_else(|| Error::closed().to_string())
    }
}

pub(super) async fn run(seat: Seat) {
    let mut pause = FIRST_PAUSE;
    loop {
        let began = Instant::now();
        let Err(cause) = attach(&seat).await;
        _ = seat.shared.with(|_, _| {
            let mut state = seat.slot().state.lock();
            if state.outage.as_ref().is_none_or(|(before, _)| *before != cause) {
                tracing::warn!(shard = seat.index, cause, "the backbone is down");
            }
            let since = state.outage.take().map_or_else(Instant::now, |(_, since)| since);
            (state.shard, state.refusal, state.outage) = (None, None, Some((cause, since)));
            state.session += 1;
        });
        seat.shared.progress.notify_waiters();
        pause = if began.elapsed() > 4 * LONGEST_PAUSE { FIRST_PAUSE } else { pause };
        tokio::time::sleep(pause).await;
        pause = LONGEST_PAUSE.min(2 * pause);
    }
}

async fn attach(seat: &Seat) -> Result<Infallible, String> {
    let shard = seat.hub.cluster.attach(seat.shared.settings.domain, seat.index).await?;
    let (number, generation, witness) = {
        let state = seat.slot().state.lock();
        (state.session, state.progress.generation, state.witness.clone())
    };
    let (target, session) = (shard.end().await?, Session { seat: seat.clone(), shard, number });
    if generation != session.shard.generation() || !still_has(&session, witness, target).await? {
        start_over(&session, generation != 0)?;
    }
    if seat.slot().state.lock().progress.read_to < target {
        follow::definitions_first(&session).await?;
    }
    let feed = session.shard.follow(seat.slot().state.lock().progress.read_to);
    let feed = feed.await?;
    session.with(|engine, _| {
        let store = &engine.holdings.store;
        let streams =
            store.topics().filter(|topic| seat.has(topic)).flat_map(|it| store.streams(it));
        let mut state = seat.slot().state.lock();
        state.moved.extend(streams.map(|(stream, _)| stream));
        (state.shard, state.target) = (Some(session.shard.clone()), target);
    })?;
    tokio::select! {
        ended = follow::run(&session, feed) => ended,
        ended = upload::run(&session) => ended,
        ended = resume::run(&session) => ended,
    }
}

/// A cluster that lost power may come back without its last messages, and number new ones alike.
async fn still_has(session: &Session, witness: Witness, end: u64) -> Result<bool, String> {
    if witness.number == 0 || end < witness.number {
        return Ok(witness.number == 0);
    }
    let found = session.shard.next(Within::Shard, witness.number).await?;
    if let Some(found) = found.filter(|found| found.number == witness.number) {
        return Ok(witness.is(&found));
    }
    // What has been trimmed is either that message, or one that took its number.
    let Some((stream, last)) = witness.reach else { return Ok(false) };
    Ok(Body::summary(&*session.shard, &stream).await?.is_some_and(|summary| summary.last() >= last))
}

/// Forgets all that the shard was known to have. It is then read from its start, and given whatever
/// it turns out to lack.
fn start_over(session: &Session, is_loss: bool) -> Result<(), String> {
    let (seat, generation) = (&session.seat, session.shard.generation());
    if is_loss {
        tracing::error!(
            shard = seat.index,
            "the backbone's stream was made anew or has lost messages; this hub will put back what it has"
        );
    }
    session.with(|engine, _| {
        let store = &mut engine.holdings.store;
        store.forget_copies(|topic| seat.has(topic));
        {
            let state = &mut *seat.slot().state.lock();
            let is_verified = store.shed_count(|topic| seat.has(topic)) == 0;
            let topics = std::mem::take(&mut state.progress.topics);
            state.progress = Progress { generation, topics, is_verified, ..Progress::default() };
            (state.heads, state.stuck) = Default::default();
            state.resets += 1;
        }
        seat.slot().log_progress(store);
        seat.slot().set_witness(store, Witness::default());
    })
}
