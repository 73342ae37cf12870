//! The block parser, with every row and payload read.

use bytes::Bytes;
use waystation_schema::model::Piece;
use waystation_store::Block;

use crate::site::{POLICIES, Site};

/// The block with its last four bytes made the right checksum, which mutation would never find.
pub(crate) fn mend(block: &[u8]) -> Bytes {
    let body = &block[..block.len().saturating_sub(4)];
    [body, &crc32fast::hash(body).to_le_bytes()].concat().into()
}

/// An accepted block's rows rise within its range, and its payloads have the size that it states.
pub fn run(input: &[u8]) -> bool {
    let Ok(block) = Block::parse(mend(input)) else { return false };
    let (range, rows) = (block.range(), block.rows().collect::<Vec<_>>());
    assert!(range.is_valid());
    assert!(rows.is_sorted_by(|row, next| row.seq < next.seq));
    assert_eq!((rows[0].seq, rows[rows.len() - 1].seq), (range.first, range.last));
    assert!(rows.iter().all(|row| row.instance_index < block.instance_count()));
    assert_eq!(block.rows_from(range.last).count(), 1);
    let Ok(payloads) = block.payloads() else { return false };
    assert_eq!(rows.iter().map(|row| payloads.of(row).len()).sum::<usize>(), block.payload_bytes());
    true
}

/// Blocks of every kind, small and compressed.
pub fn seeds() -> Vec<Vec<u8>> {
    let sites = POLICIES.into_iter().flat_map(|policy| {
        let mut site = Site::new(1, policy);
        let small = site.pieces();
        site.write(250);
        small.into_iter().chain(site.pieces())
    });
    let blocks = sites.filter_map(|(_, _, piece)| match piece {
        Piece::Block { block, .. } => Some(block.into()),
        Piece::Gap { .. } => None,
    });
    blocks.collect()
}
