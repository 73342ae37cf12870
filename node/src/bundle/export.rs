//! Writing a bundle.

use std::collections::VecDeque;

use serde::Serialize;
use tokio::io::{AsyncWrite, AsyncWriteExt};
use waystation_protocol::{BundleEncoder, BundleFrame, Have, Lack, Share, have_of};
use waystation_schema::model::{GapReason, Lane, Piece, StreamId};
use waystation_store::{Parcel, Store, StoreError};

use super::{failed, unusable};
use crate::engine::{self, Engine};
use crate::error::stored;
use crate::{Error, Participant, backbone};

/// The pieces picked under one hold of the lock, unless a topic must be pinned whole.
const PIECES: usize = 256;

/// What went into a bundle.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct BundleExport {
    /// The topics that it has anything of.
    pub topic_count: usize,
    /// Its samples, disposes and unregisters.
    pub sample_count: u64,
    /// The samples that were wanted and that this node has lost or never had.
    pub gap_count: u64,
    /// Its size.
    pub bytes: u64,
}

/// Takes up to `most` pieces off the front of `shares`, which are in reverse order.
fn pick(
    store: &Store,
    shares: &mut Vec<Share>,
    most: usize,
) -> Result<Vec<(StreamId, u64, Piece<Parcel>)>, StoreError> {
    let mut pieces = Vec::new();
    while let Some(Share { stream, first, seqs }) =
        shares.last_mut().filter(|_| pieces.len() < most)
    {
        let next = seqs.runs().next();
        let Some(piece) = next.map(|run| store.serve(stream, run)).transpose()?.flatten() else {
            shares.pop();
            continue;
        };
        seqs.remove(piece.range());
        pieces.push((stream.clone(), *first, piece));
    }
    Ok(pieces)
}

impl Participant {
    /// What this node has and wants, for another node to [export](Self::export_bundle) the rest.
    pub fn have(&self) -> Result<Have, Error> {
        self.shared().with(|engine, _| have_of(engine.replicator.config(), &engine.holdings))
    }

    /// Writes a bundle of what the node that gave `have` lacks, or with `None` of everything:
    /// a backup. VOLATILE and TRANSIENT_LOCAL samples are left out. Writes go on meanwhile.
    pub async fn export_bundle(
        &self,
        have: Option<Have>,
        mut out: impl AsyncWrite + Unpin,
    ) -> Result<BundleExport, Error> {
        let (shared, domain) = (self.shared(), self.shared().settings.domain);
        let lack = have.map(|have| Lack::of(have, domain)).transpose();
        let lack = lack.map_err(|error| unusable("have-file", &error))?.unwrap_or_default();
        let (mut encoder, mut report, mut contents) =
            (BundleEncoder::new(domain), BundleExport::default(), Vec::new());
        let mut bytes = 0;
        for topic in shared.store(|store, _| Ok(store.topics().cloned().collect::<Vec<_>>()))? {
            // Under KEEP_LAST, samples that are not pinned now may be replaced by ones that the
            // bundle will not reach, and their instances would be left out.
            let planned = shared.with(|Engine { holdings, .. }, _| {
                let shares = lack.shares(&topic, holdings);
                let mut left: Vec<_> = shares.iter().rev().cloned().collect();
                let most = if holdings.store.supersedes(&topic) { usize::MAX } else { PIECES };
                pick(&holdings.store, &mut left, most).map(|pieces| (shares, left, pieces))
            });
            let (shares, mut left, mut pieces) = planned?.map_err(stored)?;
            if shares.is_empty() {
                continue;
            }
            report.topic_count += 1;
            contents.extend(shares.iter().cloned());
            bytes += put(&mut out, encoder.encode(BundleFrame::Contents(shares))).await?;
            while !pieces.is_empty() {
                // As on a link, no sample is called superseded before its successor is on disk.
                _ = shared.durable.reach(shared.store(|store, _| Ok(store.end()))?).await;
                let mut pieces_left = VecDeque::from(pieces);
                while let Some((stream, first, mut piece)) = pieces_left.pop_front() {
                    let rest = pieces_left.iter_mut().map(|(.., piece)| piece);
                    backbone::supply_pieces(shared, &mut piece, rest).await?;
                    let rows =
                        if let Piece::Block { block, .. } = &piece { block.rows() } else { 0 };
                    let mut damage = Vec::new();
                    let piece = engine::load(piece, &mut damage).map_err(stored)?;
                    damage.iter().try_for_each(|damage| {
                        shared.with(|engine, _| engine.holdings.store.report(damage))
                    })?;
                    match &piece {
                        Piece::Gap { reason: GapReason::Superseded { .. }, .. } => {}
                        _ if stream.lane != Lane::Data => {}
                        Piece::Gap { range, .. } => {
                            report.gap_count += range.last - range.first + 1
                        }
                        Piece::Block { .. } => report.sample_count += rows,
                    }
                    bytes +=
                        put(&mut out, encoder.encode(BundleFrame::Piece { stream, first, piece }))
                            .await?;
                }
                tokio::task::yield_now().await;
                pieces = shared.store(|store, _| pick(store, &mut left, PIECES))?;
            }
        }
        report.bytes = bytes + put(&mut out, encoder.encode(BundleFrame::End(contents))).await?;
        out.flush().await.map_err(|error| failed("write", &error))?;
        Ok(report)
    }
}

async fn put(out: &mut (impl AsyncWrite + Unpin), bytes: Vec<u8>) -> Result<u64, Error> {
    out.write_all(&bytes).await.map_err(|error| failed("write", &error))?;
    Ok(bytes.len() as u64)
}
