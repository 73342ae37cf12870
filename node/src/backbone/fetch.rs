//! Getting shed blocks from the cluster: for a reader, or back into the log for retention.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use futures_util::stream::{self, StreamExt, TryStreamExt};
use waystation_schema::model::{Piece, StreamId};
use waystation_store::{Fetched, Gathering, Parcel, Reading, Remote};

use super::Hub;
use super::cache::Cache;
use super::cluster::{Shard, Within};
use super::message::{Body, weight};
use crate::shared::Shared;
use crate::{Error, ErrorKind};

/// The requests of one fetch that are on their way at once.
pub(super) const AT_ONCE: usize = 32;
const AHEAD_BYTES: u64 = 2 << 20;
const PAUSE: Duration = Duration::from_millis(200);

/// By attachment, stream, and the number that was searched from. Many small blocks may lie in one.
pub(super) type Messages = Cache<(u64, StreamId, u64), Arc<(u64, Option<Body>)>>;

struct Source<'a> {
    hub: &'a Hub,
    shard: Arc<dyn Shard>,
    session: u64,
}

impl Source<'_> {
    async fn next(
        &self,
        stream: &StreamId,
        from: u64,
    ) -> Result<Option<Arc<(u64, Option<Body>)>>, String> {
        let key = (self.session, stream.clone(), from);
        if let Some(message) = self.hub.messages.lock().get(&key) {
            return Ok(Some(message.clone()));
        }
        let Some(message) = self.shard.next(Within::Stream(stream), from).await? else {
            return Ok(None);
        };
        self.hub.bytes_in.fetch_add(message.body.len() as u64, Relaxed);
        let body = Body::decode(&message.body)?.filter(|body| body.stream == *stream);
        let bytes = body.iter().flat_map(Body::blocks).map(weight).sum();
        let message = Arc::new((message.number, body));
        self.hub.messages.lock().insert(key, message.clone(), bytes);
        Ok(Some(message))
    }

    async fn gather(&self, remote: Remote) -> Result<Fetched, String> {
        let (stream, mut from, mut summary) = (remote.stream.clone(), remote.message, None);
        let mut gathering = Gathering::new(remote);
        while let Some(missing) = gathering.first_missing().filter(|_| from > 0) {
            let message = self.next(&stream, from).await?;
            let body = message.as_ref().and_then(|message| message.1.as_ref());
            body.into_iter().flat_map(Body::blocks).for_each(|block| gathering.offer(block));
            from = message.as_ref().map_or(0, |message| message.0 + 1);
            // Rows before this message's have been trimmed, or else they filled a hole later.
            let start = body.and_then(|body| body.pieces.first()).map(|it| it.range().first);
            let start = start.unwrap_or(if message.is_some() { 0 } else { u64::MAX });
            if missing < start {
                if summary.is_none() {
                    summary = Some(Body::summary(&*self.shard, &stream).await?);
                }
                summary
                    .iter()
                    .flatten()
                    .for_each(|it| gathering.excuse(&it.removals_before(start)));
            }
        }
        gathering.finish().map_err(|error| error.to_string())
    }

    async fn gather_all(&self, remotes: &[Remote]) -> Result<Vec<Fetched>, String> {
        let starts: HashSet<_> = remotes.iter().map(|it| (&it.stream, it.message)).collect();
        let starts = starts.into_iter().filter(|&(_, from)| from > 0);
        let starts: Vec<_> = starts.map(|(stream, from)| self.next(stream, from)).collect();
        let mut ahead = stream::iter(starts).buffer_unordered(AT_ONCE);
        while ahead.try_next().await?.is_some() {}
        let all: Vec<_> = remotes.iter().map(|remote| self.gather(remote.clone())).collect();
        stream::iter(all).buffered(AT_ONCE).try_collect().await
    }
}

/// Fetches rows of one topic. It waits out an outage that is shorter than the link time-out.
pub(crate) async fn fetch(shared: &Shared, remotes: &[Remote]) -> Result<Vec<Fetched>, Error> {
    let (Some(hub), Some(Remote { stream, .. })) = (&shared.hub, remotes.first()) else {
        return Ok(Vec::new());
    };
    let (patience, mut failing_since) = (shared.settings.link_timeout, None);
    let cause = loop {
        let source = {
            let state = hub.slot(&stream.topic).state.lock();
            match (state.usable(), state.lasting_outage(patience)) {
                (None, Some(cause)) => break cause.to_owned(),
                (shard, _) => shard.map(|shard| Source { hub, shard, session: state.session }),
            }
        };
        if let Some(source) = source {
            match source.gather_all(remotes).await {
                Ok(fetched) => return Ok(fetched),
                Err(cause)
                    if failing_since.get_or_insert_with(Instant::now).elapsed() >= patience =>
                {
                    break cause;
                }
                Err(_) => {}
            }
        }
        pause(shared).await?;
    };
    let message = format!(
        "older samples of topic {:?} are only in the backbone's cluster, which cannot be reached: \
         {cause}; try again later, or read only recent samples",
        stream.topic
    );
    Err(Error::new(ErrorKind::BackboneUnavailable, message))
}

async fn pause(shared: &Shared) -> Result<(), Error> {
    crate::housekeeping::pause(shared, PAUSE).await.then_some(()).ok_or_else(Error::closed)
}

/// Puts whole shed blocks of one topic back in the log. If the history has moved on and needs none
/// of them, it pauses, so that a caller may loop.
pub(crate) async fn recall(shared: &Arc<Shared>, remotes: &[Remote]) -> Result<(), Error> {
    let (node, fetched) = (shared.clone(), fetch(shared, remotes).await?);
    let store = move || {
        let recall = |it| node.store_making_room(|store, now| store.recall(it, now));
        fetched.iter().map(recall).try_fold(false, |any, recalled| Ok::<_, Error>(any | recalled?))
    };
    match shared.runtime.spawn_blocking(store).await.map_err(|_| Error::closed())?? {
        true => Ok(()),
        false => pause(shared).await,
    }
}

/// Has the store take in that the cluster lacks some of these rows, and says whether it does.
pub(super) async fn own_up(shared: &Arc<Shared>, fetched: &[Fetched]) -> Result<bool, Error> {
    let lacking: Vec<_> = fetched.iter().filter(|fetched| !fetched.lost.is_empty()).collect();
    if lacking.is_empty() {
        return Ok(false);
    }
    let whole: Vec<_> = shared.store(|store, _| {
        Ok(lacking.iter().filter_map(|it| store.whole_block(&it.remote)).collect())
    })?;
    if !whole.is_empty() {
        recall(shared, &whole).await?;
    }
    Ok(true)
}

/// Gets the shed blocks that a reading is to load next. Dropping the future loses nothing.
pub(crate) async fn supply(shared: &Arc<Shared>, reading: &mut Reading) -> Result<(), Error> {
    let fetched = fetch(shared, &reading.wanted()).await?;
    match own_up(shared, &fetched).await? {
        true => reading.plan_again(),
        false => fetched.iter().for_each(|fetched| reading.supply(fetched)),
    }
    Ok(())
}

/// If a piece's block is shed, gets it and some of those that follow in its topic.
pub(crate) async fn supply_pieces<'a>(
    shared: &Arc<Shared>,
    piece: &'a mut Piece<Parcel>,
    rest: impl Iterator<Item = &'a mut Piece<Parcel>>,
) -> Result<(), Error> {
    let shed = |piece: &'a mut Piece<Parcel>| match piece {
        Piece::Block { block, .. } => Some((block.remote()?, block)),
        Piece::Gap { .. } => None,
    };
    let Some(first) = shed(piece) else { return Ok(()) };
    let (mut remotes, mut parcels, mut bytes) = (Vec::new(), Vec::new(), 0);
    for (remote, parcel) in [first].into_iter().chain(rest.take(AT_ONCE).filter_map(shed)) {
        if bytes < AHEAD_BYTES {
            bytes += parcel.estimated_bytes();
            remotes.push(remote);
            parcels.push(parcel);
        }
    }
    let fetched = fetch(shared, &remotes).await?;
    if own_up(shared, &fetched).await? {
        let message = "the backbone's cluster no longer has some of the samples; try again";
        return Err(Error::new(ErrorKind::BackboneUnavailable, message));
    }
    parcels.into_iter().zip(&fetched).for_each(|(parcel, fetched)| _ = parcel.supply(fetched));
    Ok(())
}

/// Recalls the blocks that retention waits for.
pub(super) async fn pay_arrears(shared: Arc<Shared>, hub: Arc<Hub>) -> Result<(), Error> {
    loop {
        let (mut arrears, mut is_idle) = (shared.store(|store, now| Ok(store.arrears(now)))?, true);
        let is_usable = |it: &Remote| hub.slot(&it.stream.topic).state.lock().usable().is_some();
        arrears.retain(|remotes| remotes.first().is_some_and(is_usable));
        for remotes in arrears {
            let recalled = recall(&shared, &remotes).await;
            is_idle &=
                recalled.inspect_err(|error| tracing::debug!(%error, "retention waits")).is_err();
        }
        if is_idle {
            pause(&shared).await?;
        }
    }
}
