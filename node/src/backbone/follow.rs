//! Learning from a shard what the other hubs have put there.

use std::convert::Infallible;

use futures_util::stream::{self, StreamExt, TryStreamExt};
use waystation_schema::model::{Lane, StreamId};

use super::cluster::{Delivery, Feed, Within};
use super::fetch::AT_ONCE;
use super::message::Body;
use super::session::Session;
use super::take::Read;

/// Old samples must not meet an old definition: they would expire by a lifespan that has since
/// been raised.
pub(super) async fn definitions_first(session: &Session) -> Result<(), String> {
    let mut from = session.seat.slot().state.lock().progress.read_to + 1;
    while let Some(message) = session.shard.next(Within::Definitions, from).await? {
        from = message.number + 1;
        let Some((number, Some(body))) = session.read(&[message]).await?.pop() else { continue };
        session.off_the_runtime(move |session| session.take(number, &body, || true, drop)).await?;
    }
    Ok(())
}

pub(super) async fn run(session: &Session, mut feed: Box<dyn Feed>) -> Result<Infallible, String> {
    // An empty shard is current before its feed has said anything.
    advance(session, 0, 0).await?;
    loop {
        let Delivery { messages, read_to, unread } = feed.next().await?;
        if !messages.is_empty() {
            let read = session.read(&messages).await?;
            session.off_the_runtime(|session| take_all(session, read)).await?;
        }
        advance(session, read_to, unread).await?;
        let seat = &session.seat;
        if seat.slot().state.lock().outage.take().is_some() {
            tracing::info!(shard = seat.index, "the backbone is back");
        }
        session.with(|engine, _| engine.holdings.offer_cut_off(|topic| seat.has(topic)))?;
    }
}

/// A topic that has no room holds up no other. Its samples are passed over from there on, and
/// `resume` goes back for them. Its definitions still come, since they may make room.
fn take_all(session: &Session, read: Vec<Read>) -> Result<(), String> {
    let state = &session.seat.slot().state;
    for (number, body) in read {
        let Some(body) = body else { continue };
        let topic = &body.stream.topic;
        let may_store = || {
            body.stream.lane == Lane::Definition
                || !state.lock().progress.behind.contains_key(topic)
        };
        session.take(number, &body, may_store, |outcome| {
            let state = &mut *state.lock();
            if outcome.is_err() {
                state.progress.behind.entry(topic.clone()).or_insert((number, number)).1 = number;
            }
            if !body.is_summary && session.wants(&body.stream) {
                state.raise_head(&body.stream, number);
            }
            state.progress.read_to = number;
        })?;
    }
    Ok(())
}

/// The shard has been read again, up to `read_to`. Shed rows that it lacked may have been trimmed,
/// and their summary may have moved on past that meanwhile.
async fn verify(session: &Session, read_to: u64) -> Result<(), String> {
    let seat = &session.seat;
    let lacking = session.with(|engine, _| {
        let store = &engine.holdings.store;
        let streams = store.topics().filter(|it| seat.has(it)).flat_map(|it| store.streams(it));
        let streams = streams.map(|(stream, _)| stream);
        streams
            .filter(|it| it.lane == Lane::Data && !store.uncopied(it).is_empty())
            .collect::<Vec<_>>()
    })?;
    let excuse = |stream: StreamId| async move {
        let summary = Body::summary(&*session.shard, &stream).await?;
        let gaps = summary.map(|it| it.removals_before(u64::MAX)).unwrap_or_default();
        session.with(|engine, _| engine.holdings.store.note_trim(&stream, read_to.max(1), &gaps))
    };
    stream::iter(lacking).map(Ok).try_for_each_concurrent(AT_ONCE, excuse).await?;
    session.with(|engine, _| {
        engine.holdings.store.drop_uncopied(|topic| seat.has(topic));
        seat.slot().state.lock().progress.is_verified = true;
        seat.slot().has_work.notify_one();
    })
}

async fn advance(session: &Session, read_to: u64, unread: u64) -> Result<(), String> {
    let (seat, slot) = (&session.seat, session.seat.slot());
    let (read_to, must_verify) = {
        let state = slot.state.lock();
        let read_to = read_to.max(state.progress.read_to);
        (read_to, read_to >= state.target && !state.progress.is_verified)
    };
    if must_verify {
        verify(session, read_to).await?;
    }
    session.with(|engine, _| {
        let mut state = slot.state.lock();
        (state.progress.read_to, state.unread) = (read_to, unread);
        let (lane, origin) = (Lane::Data, seat.shared.origin);
        state.progress.take_up(|topic| {
            engine.holdings.store.is_on_disk(&StreamId { topic: topic.clone(), lane, origin })
        });
        state.has_been_live |= state.is_current();
        drop(state);
        slot.log_progress(&mut engine.holdings.store);
    })?;
    seat.shared.progress.notify_waiters();
    Ok(())
}
