//! A hub's part of the engine. The protocol cannot wait for the cluster, so a transfer that comes to
//! a shed block leaves word here and is tried again once that has been fetched.

use std::cell::RefCell;
use std::collections::{BTreeSet, HashSet};
use std::sync::Arc;

use futures_util::stream::{FuturesUnordered, StreamExt};
use waystation_protocol::Stored;
use waystation_schema::model::{GapReason, Piece, SeqRange, StreamId};
use waystation_schema::{ParticipantKey, TopicName};
use waystation_store::{Fetched, Parcel};

use super::cache::Cache;
use super::message::weight;
use super::{Hub, fetch};
use crate::Error;
use crate::engine::Holdings;
use crate::shared::Shared;

/// The fetches for links that run at once, and those that may wait. Others ask again.
const FETCHES: usize = 8;
const WANTS: usize = 64;

pub(crate) struct Desk {
    /// Stands for the cluster among the holders of a stream.
    holder: ParticipantKey,
    /// The streams that have moved since the hub last looked.
    pub moved: Vec<StreamId>,
    blocks: Cache<(TopicName, u64), Fetched>,
    wants: RefCell<Vec<(StreamId, SeqRange)>>,
    /// Streams whose shed blocks cannot be had. Peers get a gap, so that newer samples reach them.
    cut_off: BTreeSet<StreamId>,
}

impl Desk {
    pub fn new(holder: ParticipantKey) -> Self {
        let (moved, blocks, wants, cut_off) = Default::default();
        Self { holder, moved, blocks, wants, cut_off }
    }

    pub(super) fn has_wants(&mut self) -> bool {
        !self.wants.get_mut().is_empty()
    }

    /// Makes the first piece of `wanted` ready to load, if it can be now.
    pub fn complete(&self, mut piece: Piece<Parcel>, wanted: SeqRange) -> Option<Piece<Parcel>> {
        let Piece::Block { block, range, .. } = &mut piece else { return Some(piece) };
        let Some(remote) = block.remote() else { return Some(piece) };
        let fetched = self.blocks.get(&(remote.stream.topic.clone(), remote.position));
        if fetched.is_some_and(|fetched| block.supply(fetched)) {
            return Some(piece);
        } else if self.cut_off.contains(&remote.stream) {
            return Some(Piece::Gap { range: *range, reason: GapReason::Unavailable });
        }
        let (mut wants, want) = (self.wants.borrow_mut(), (remote.stream, wanted));
        if wants.len() < WANTS && !wants.contains(&want) {
            wants.push(want);
        }
        None
    }
}

impl Holdings {
    /// What the cluster has of a stream, as one more node that has it on disk.
    pub fn cluster_claim(&self, stream: &StreamId) -> Option<Stored> {
        let (holder, ranges) = (self.desk.as_ref()?.holder, self.store.copied(stream));
        (!ranges.is_empty()).then(|| Stored { stream: stream.clone(), holder, ranges })
    }

    /// The shard of these topics is there, so peers are to ask for their holes again.
    pub(super) fn offer_cut_off(&mut self, is_meant: impl Fn(&TopicName) -> bool) {
        let Some(desk) = &mut self.desk else { return };
        for stream in desk.cut_off.extract_if(.., |stream| is_meant(&stream.topic)) {
            self.store.offer_again(stream);
        }
    }
}

pub(super) async fn serve_links(shared: Arc<Shared>, hub: Arc<Hub>) -> Result<(), Error> {
    let (mut fetches, mut running) = (FuturesUnordered::new(), HashSet::new());
    loop {
        tokio::select! {
            Some((want, outcome)) = fetches.next() => {
                running.remove(&want);
                outcome?;
            }
            () = hub.wanted.notified(), if fetches.len() < FETCHES => {}
        }
        let wants = shared.with(|engine, _| {
            let wants = engine.holdings.desk.as_mut().map(|desk| desk.wants.get_mut());
            let room = |wants: &Vec<_>| wants.len().min(FETCHES - fetches.len());
            wants.map(|wants| wants.drain(..room(wants)).collect::<Vec<_>>())
        })?;
        for (stream, seqs) in wants.unwrap_or_default() {
            let (shared, want) = (&shared, (stream.clone(), seqs.first));
            if running.insert(want.clone()) {
                fetches.push(async move { (want, bring(shared, stream, seqs).await) });
            }
        }
    }
}

async fn bring(shared: &Arc<Shared>, stream: StreamId, seqs: SeqRange) -> Result<(), Error> {
    let remotes = shared.store(|store, _| Ok(store.shed_blocks(&stream, seqs)))?;
    let brought = async {
        let fetched = fetch(shared, &remotes).await?;
        fetch::own_up(shared, &fetched).await.map(|_| fetched)
    };
    let brought = brought.await;
    shared.with(|engine, _| {
        let Some(desk) = &mut engine.holdings.desk else { return };
        match brought {
            Ok(fetched) => fetched.into_iter().for_each(|fetched| {
                let key = (stream.topic.clone(), fetched.remote.position);
                let bytes = fetched.block.as_ref().map_or(0, weight);
                desk.blocks.insert(key, fetched, bytes);
            }),
            Err(_) => _ = desk.cut_off.insert(stream),
        }
        engine.replicator.retry_stuck();
    })
}
