//! Reading a bundle as an import would, to tell whether it is whole and what it holds.

use bytes::BytesMut;
use serde::Serialize;
use waystation_protocol::{BundleDecoder, BundleFrame};
use waystation_schema::model::{GapReason, Lane, Piece};
use waystation_store::Block;

/// The members of the library's `BundleExport`.
#[derive(Default, Serialize)]
pub struct Contents {
    topic_count: usize,
    sample_count: u64,
    pub gap_count: u64,
    bytes: u64,
}

pub struct Inspection {
    decoder: BundleDecoder,
    unread: BytesMut,
    contents: Contents,
    has_ended: bool,
}

impl Inspection {
    pub fn new(domain: u32) -> Self {
        let decoder = BundleDecoder::new(domain);
        Self { decoder, unread: BytesMut::new(), contents: Contents::default(), has_ended: false }
    }

    pub fn feed(&mut self, bytes: &[u8]) -> Result<(), String> {
        let Self { decoder, unread, contents, has_ended } = self;
        unread.extend_from_slice(bytes);
        contents.bytes += bytes.len() as u64;
        while let Some(frame) = decoder.decode(unread).map_err(|cause| cause.to_string())? {
            *has_ended = matches!(frame, BundleFrame::End(_));
            match frame {
                BundleFrame::Contents(_) => contents.topic_count += 1,
                BundleFrame::Piece { stream, piece, .. } if stream.lane == Lane::Data => {
                    match piece {
                        Piece::Block { block, .. } => {
                            let block = Block::parse(block).map_err(|cause| cause.to_string())?;
                            contents.sample_count += block.rows().len() as u64;
                        }
                        Piece::Gap { reason: GapReason::Superseded { .. }, .. } => {}
                        Piece::Gap { range, .. } => {
                            let count = range.last.saturating_sub(range.first).saturating_add(1);
                            contents.gap_count = contents.gap_count.saturating_add(count);
                        }
                    }
                }
                _ => {}
            }
        }
        match decoder.damaged_bytes() {
            0 => Ok(()),
            _ => Err("the bundle came damaged".to_owned()),
        }
    }

    pub fn finish(self) -> Result<Contents, String> {
        match self.has_ended && self.unread.is_empty() {
            true => Ok(self.contents),
            false => Err("the bundle came cut short".to_owned()),
        }
    }
}
