//! Giving a shard what it lacks.
//!
//! A message is appended only if this hub has seen the stream's last one, and it holds only numbers
//! that those did not. So the cluster has each sample once, whichever hubs hold it and however often
//! an acknowledgement is lost.

use std::collections::{BTreeMap, HashSet, VecDeque};
use std::convert::Infallible;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use futures_util::stream::{FuturesUnordered, StreamExt};
use tokio::time::{MissedTickBehavior, interval};
use waystation_schema::model::{Lane, Piece, StreamId};
use waystation_store::{Parcel, Store, StoreError, Ticket};

use super::cluster::{Appended, Message};
use super::session::Session;
use super::slot::Witness;
use super::{message, take};
use crate::engine;

/// The messages that may be on their way; a large one counts once for each MiB.
pub(super) const ROOM: u32 = 64;
/// A message takes no further piece that would bring it past this.
const MESSAGE_BYTES: u64 = 256 << 10;
const MESSAGE_PIECES: usize = 1024;
/// How often the streams that wait are looked at again, and how long a failed one rests.
const RETRY: Duration = Duration::from_millis(100);
const REST: Duration = Duration::from_millis(500);

enum Outcome {
    Again,
    Done,
    /// It can go on only later, and if another hub was first, once that message has been read.
    Wait(Option<u64>),
}

pub(super) async fn run(session: &Session) -> Result<Infallible, String> {
    let slot = session.seat.slot();
    // A stream that is queued or on its way is busy, and one that moves meanwhile is stale.
    let (mut queue, mut busy, mut stale) = (VecDeque::new(), HashSet::new(), HashSet::new());
    let mut waiting = BTreeMap::<StreamId, Option<u64>>::new();
    let (mut sending, mut ticks) = (FuturesUnordered::new(), interval(RETRY));
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    let mut ready = Vec::new();
    loop {
        let moved = {
            let mut state = slot.state.lock();
            if state.progress.is_verified {
                std::mem::take(&mut state.moved)
            } else {
                Default::default()
            }
        };
        for stream in
            moved.into_iter().chain(ready.drain(..)).filter(|it| !waiting.contains_key(it))
        {
            match busy.insert(stream.clone()) {
                true => queue.push_back(stream),
                false => _ = stale.insert(stream),
            }
        }
        while sending.len() < ROOM as usize
            && let Some(stream) = queue.pop_front()
        {
            stale.remove(&stream);
            sending.push(async move { (send(session, &stream).await, stream) });
        }
        tokio::select! {
            Some((outcome, stream)) = sending.next() => {
                busy.remove(&stream);
                match (outcome?, stale.remove(&stream)) {
                    (Outcome::Wait(head), _) => _ = waiting.insert(stream, head),
                    (Outcome::Again, _) | (_, true) => ready.push(stream),
                    (Outcome::Done, false) => ready.extend(followers(&stream, &mut waiting)),
                }
            }
            () = slot.has_work.notified() => {}
            _ = ticks.tick(), if !waiting.is_empty() => {
                let state = &mut *slot.state.lock();
                let read_to = state.progress.read_to;
                for (stream, head) in waiting.extract_if(.., |_, head| *head <= Some(read_to)) {
                    if let Some(head) = head {
                        state.raise_head(&stream, head);
                    }
                    ready.push(stream);
                }
            }
        }
    }
}

/// Takes out the streams that may have been waiting for this one.
fn followers(stream: &StreamId, waiting: &mut BTreeMap<StreamId, Option<u64>>) -> Vec<StreamId> {
    let ranges = match stream.lane {
        Lane::Definition => vec![StreamId::of_topic(&stream.topic, Lane::Definition..=Lane::Data)],
        _ => vec![stream.of_writer(), StreamId { lane: Lane::Data, ..stream.clone() }.of_writer()],
    };
    let mut followers = Vec::new();
    for range in ranges {
        followers.extend(waiting.extract_if(range, |_, head| head.is_none()).map(|(id, _)| id));
    }
    followers
}

#[derive(Default)]
struct Load {
    pieces: Vec<Piece<Parcel>>,
    bytes: u64,
    /// As on a link, no sample is called superseded before its successor is on disk.
    must_sync: Ticket,
}

/// The next pieces that the cluster lacks; `None` if the stream must wait.
fn pick(store: &Store, stream: &StreamId) -> Result<Option<Load>, StoreError> {
    let (mut wanted, mut load) = (store.uncopied(stream), Load::default());
    if !wanted.is_empty() && !store.may_copy(stream) {
        return Ok(None);
    }
    while let Some(run) = { wanted.runs().next() }.filter(|_| load.pieces.len() < MESSAGE_PIECES) {
        let Some(piece) = store.serve_merged(stream, run)? else { break };
        if matches!(&piece, Piece::Block { block, .. } if block.remote().is_some()) {
            return Ok(None);
        }
        let (bytes, has_superseded) = engine::weigh(&piece);
        if load.bytes > 0 && load.bytes + bytes > MESSAGE_BYTES {
            break;
        } else if has_superseded {
            load.must_sync = store.ticket(stream);
        }
        wanted.remove(piece.range());
        load.bytes += bytes;
        load.pieces.push(piece);
    }
    Ok(Some(load))
}

/// An error ends the session. One of this stream alone is shown, and it is tried again: a cluster
/// that is full can still be read.
async fn send(session: &Session, stream: &StreamId) -> Result<Outcome, String> {
    let (seat, state) = (&session.seat, &session.seat.slot().state);
    let (load, first, head) = session.with(|engine, _| {
        let store = &engine.holdings.store;
        let head = state.lock().heads.get(stream).copied().unwrap_or(0);
        (pick(store, stream), store.numbers(stream).map_or(1, |numbers| numbers.first), head)
    })?;
    let outcome = match load {
        Ok(None) => return Ok(Outcome::Wait(None)),
        Ok(Some(load)) if load.pieces.is_empty() => {
            // Another hub may have sent what this one could not.
            state.lock().refusal.take_if(|(refused, _)| refused == stream);
            return Ok(Outcome::Done);
        }
        Ok(Some(load)) => append(session, stream, first, head, load).await,
        Err(error) => Err(error.to_string()),
    };
    let Err(cause) = outcome else {
        state.lock().refusal.take_if(|(refused, _)| refused == stream);
        return outcome;
    };
    let before = state.lock().refusal.replace((stream.clone(), cause.clone()));
    if before.is_none() {
        tracing::warn!(shard = seat.index, topic = ?stream.topic, cause, "cannot upload to the backbone");
    }
    tokio::time::sleep(REST).await;
    Ok(Outcome::Again)
}

async fn append(
    session: &Session,
    stream: &StreamId,
    first: u64,
    head: u64,
    load: Load,
) -> Result<Outcome, String> {
    let (seat, slot) = (&session.seat, session.seat.slot());
    let weight = (load.bytes >> 20).min((ROOM - 1).into()) as u32 + 1;
    let _room = seat.hub.upload_room.acquire_many(weight).await.map_err(|it| it.to_string())?;
    seat.shared.durable.reach(load.must_sync).await.map_err(|error| error.to_string())?;
    let mut damage = Vec::new();
    let pieces = load.pieces.into_iter().map(|piece| engine::load(piece, &mut damage));
    let pieces: Vec<_> = pieces.collect::<Result<_, _>>().map_err(|error| error.to_string())?;
    if !damage.is_empty() {
        session.with(|engine, _| damage.iter().for_each(|it| engine.holdings.store.report(it)))?;
        return Ok(Outcome::Again);
    }
    let body = message::encode(stream, first, false, pieces.iter().cloned())?;
    let number = match session.shard.append(stream, head, body.clone()).await? {
        Appended::At(number) => number,
        Appended::Contended => return Ok(Outcome::Wait(None)),
        Appended::Refused(last) => {
            let mut state = slot.state.lock();
            if last == head || last > state.progress.read_to {
                return Ok(Outcome::Wait(Some(last)));
            }
            state.heads.insert(stream.clone(), last);
            return Ok(Outcome::Again);
        }
    };
    seat.hub.bytes_out.fetch_add(body.len() as u64, Relaxed);
    let pieces: Result<Vec<_>, _> = pieces.into_iter().map(engine::check).collect();
    let pieces = pieces.map_err(|error| error.to_string())?;
    let reach = pieces.last().map(|piece| (stream.clone(), piece.range().last));
    let witness = Witness::of(&Message { number, body }, reach);
    let has_moved_on = session.with(|engine, _| {
        slot.raise_witness(&mut engine.holdings.store, witness);
        take::note_copy(engine, stream, number, &pieces);
        slot.state.lock().raise_head(stream, number);
        // Rows whose schema is lost go as a gap, and stay uncopied.
        let left = engine.holdings.store.uncopied(stream);
        pieces.iter().any(|piece| !left.contains(piece.range().first))
    })?;
    seat.shared.progress.notify_waiters();
    Ok(if has_moved_on { Outcome::Again } else { Outcome::Done })
}
