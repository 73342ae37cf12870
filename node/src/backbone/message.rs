//! The body of a message in the cluster: pieces of one stream. `docs/formats.md` gives the layout.

use bytes::Bytes;
use serde::{Deserialize, Serialize};
use waystation_schema::model::{GapReason, Piece, SeqRange, StreamId};
use waystation_store::Block;

use super::cluster::Shard;

const VERSION: u8 = 1;

pub(super) type Gaps = Vec<(SeqRange, GapReason)>;

/// A message, with its blocks checked.
#[derive(Debug, Clone)]
pub(super) struct Body {
    pub stream: StreamId,
    /// The stream's first number.
    pub first: u64,
    /// Whether it stands for messages that were removed.
    pub is_summary: bool,
    pub pieces: Vec<Piece<Block>>,
}

#[derive(Serialize, Deserialize)]
struct Stored {
    stream: StreamId,
    first: u64,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    summary: bool,
    pieces: Vec<StoredPiece>,
}

#[derive(Serialize, Deserialize)]
struct StoredPiece {
    first: u64,
    last: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    depth: Option<u32>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    block: Option<Bytes>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    reason: Option<GapReason>,
}

pub(super) fn encode(
    stream: &StreamId,
    first: u64,
    summary: bool,
    pieces: impl Iterator<Item = Piece<Bytes>>,
) -> Result<Bytes, String> {
    let stored = |piece: Piece<Bytes>| {
        let SeqRange { first, last } = piece.range();
        let (depth, block, reason) = match piece {
            Piece::Block { depth, block, .. } => (depth, Some(block), None),
            Piece::Gap { reason, .. } => (None, None, Some(reason)),
        };
        StoredPiece { first, last, depth, block, reason }
    };
    let pieces = pieces.map(stored).collect();
    let mut bytes = vec![VERSION];
    let body = Stored { stream: stream.clone(), first, summary, pieces };
    rmp_serde::encode::write_named(&mut bytes, &body).map_err(|error| error.to_string())?;
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    Ok(bytes.into())
}

impl Body {
    /// `None` for bytes that no hub wrote. A newer format is an error, since passing over it would
    /// lose samples.
    pub fn decode(bytes: &[u8]) -> Result<Option<Self>, String> {
        let sound =
            bytes.split_last_chunk().filter(|(it, sum)| crc32fast::hash(it).to_le_bytes() == **sum);
        let stored = match sound.and_then(|(bytes, _)| bytes.split_first()) {
            Some((&VERSION, rest)) => rmp_serde::from_slice::<Stored>(rest).ok(),
            Some((&version, _)) if version > VERSION => {
                return Err(format!(
                    "the cluster has a message of format {version} and this release reads up to \
                     {VERSION}; use a newer release"
                ));
            }
            _ => None,
        };
        let piece = |StoredPiece { first, last, depth, block, reason }| {
            let range = SeqRange::new(first, last);
            match block.and_then(|bytes| Block::parse(bytes).ok()) {
                Some(block) => Piece::Block { range, depth, block },
                None => Piece::Gap { range, reason: reason.unwrap_or(GapReason::Corrupt) },
            }
        };
        let body = stored.map(|Stored { stream, first, summary, pieces }| Self {
            stream,
            first,
            is_summary: summary,
            pieces: pieces.into_iter().map(piece).collect(),
        });
        let is_sound = |body: &Self| body.pieces.iter().all(|piece| piece.range().is_valid());
        Ok(body.filter(|body| body.first > 0 && is_sound(body)))
    }

    /// A stream's summary, if it has been trimmed.
    pub async fn summary(shard: &dyn Shard, stream: &StreamId) -> Result<Option<Self>, String> {
        Self::decode(&shard.summary(stream).await?.unwrap_or_default())
    }

    pub fn blocks(&self) -> impl Iterator<Item = &Block> {
        self.pieces.iter().filter_map(|piece| match piece {
            Piece::Block { block, .. } => Some(block),
            Piece::Gap { .. } => None,
        })
    }

    /// The highest number that it speaks of, or 0.
    pub fn last(&self) -> u64 {
        self.pieces.iter().map(|piece| piece.range().last).max().unwrap_or(0)
    }

    /// Of its gaps before `end`, those that retention made. A later message may fill the others.
    pub fn removals_before(&self, end: u64) -> Gaps {
        let mut gaps = self.gaps_before(end);
        gaps.retain(|(_, reason)| !matches!(reason, GapReason::Unavailable | GapReason::Corrupt));
        gaps
    }

    /// Its gaps, as far as they lie before the number `end`.
    pub fn gaps_before(&self, end: u64) -> Gaps {
        let gaps = self.pieces.iter().filter_map(|piece| match *piece {
            Piece::Gap { range, reason } if range.first < end => {
                Some((SeqRange::new(range.first, range.last.min(end - 1)), reason))
            }
            _ => None,
        });
        gaps.collect()
    }
}

/// About the memory that a checked block takes.
pub(super) fn weight(block: &Block) -> usize {
    block.bytes().len() + 32 * block.rows().len()
}
