//! A bundle's bytes. Each frame proves itself and names its stream, so damage costs only the
//! frames that it hits.

use bytes::{Buf, BufMut, Bytes, BytesMut};
use serde::{Deserialize, Serialize};
use waystation_schema::model::{GapReason, Piece, SeqRange, StreamId};

use super::{BUNDLE_FORMAT, BundleError, Share};
use crate::decoder::MAX_TRANSFER_BYTES;
use crate::frame::take;

const MAGIC: &[u8; 8] = b"WAYSTBDL";
const FILE_HEADER_BYTES: usize = 16;
const MARK: [u8; 4] = [0xb7, b'W', b'S', 0x1e];
const FRAME_HEADER_BYTES: usize = 20;

/// One frame of a bundle.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum BundleFrame {
    /// What the frames that follow hold of one topic.
    Contents(Vec<Share>),
    /// Samples, or a gap, of the stream that starts at `first`.
    Piece {
        /// The stream.
        stream: StreamId,
        /// Its first number.
        first: u64,
        /// The samples or the gap.
        piece: Piece<Bytes>,
    },
    /// The last frame. It repeats all the contents.
    End(Vec<Share>),
}

#[derive(Serialize, Deserialize)]
struct Label {
    domain: u32,
    body: Body,
}

#[derive(Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Body {
    Contents(Vec<Share>),
    Block {
        stream: StreamId,
        first: u64,
        range: SeqRange,
        depth: Option<u32>,
    },
    Gap {
        stream: StreamId,
        first: u64,
        range: SeqRange,
        #[serde(with = "crate::reason")]
        reason: GapReason,
    },
    End(Vec<Share>),
}

/// A header is valid only at its own place, so a bundle inside a sample is not taken for frames.
fn header_sum(offset: u64, header: &[u8]) -> u32 {
    crc32fast::hash(&[&offset.to_le_bytes(), header].concat())
}

/// Writes a bundle.
#[derive(Debug)]
pub struct BundleEncoder {
    domain: u32,
    offset: u64,
}

impl BundleEncoder {
    /// For a bundle of this domain.
    pub fn new(domain: u32) -> Self {
        Self { domain, offset: 0 }
    }

    /// The bytes of the next frame.
    pub fn encode(&mut self, frame: BundleFrame) -> Vec<u8> {
        let mut out = Vec::new();
        if self.offset == 0 {
            out.put_slice(MAGIC);
            out.put_u32_le(BUNDLE_FORMAT);
            out.put_u32_le(crc32fast::hash(&out));
        }
        let (body, block) = match frame {
            BundleFrame::Contents(shares) => (Body::Contents(shares), Bytes::new()),
            BundleFrame::End(shares) => (Body::End(shares), Bytes::new()),
            BundleFrame::Piece { stream, first, piece } => match piece {
                Piece::Block { range, depth, block } => {
                    (Body::Block { stream, first, range, depth }, block)
                }
                Piece::Gap { range, reason } => {
                    (Body::Gap { stream, first, range, reason }, Bytes::new())
                }
            },
        };
        let label = rmp_serde::to_vec_named(&Label { domain: self.domain, body })
            .expect("plain data encodes into memory");
        let (start, body) = (out.len(), [&label, &block[..]].concat());
        out.put_slice(&MARK);
        [label.len() as u32, block.len() as u32, crc32fast::hash(&body)]
            .into_iter()
            .for_each(|word| out.put_u32_le(word));
        out.put_u32_le(header_sum(self.offset + start as u64, &out[start..]));
        out.put_slice(&body);
        self.offset += out.len() as u64;
        out
    }
}

/// Reads a bundle, passing over whatever is damaged.
#[derive(Debug)]
pub struct BundleDecoder {
    domain: u32,
    offset: u64,
    damaged_bytes: u64,
}

impl BundleDecoder {
    /// For a node of this domain.
    pub fn new(domain: u32) -> Self {
        Self { domain, offset: 0, damaged_bytes: 0 }
    }

    /// The bytes that have been passed over.
    pub fn damaged_bytes(&self) -> u64 {
        self.damaged_bytes
    }

    fn skip(&mut self, input: &mut BytesMut, bytes: usize, is_damage: bool) -> Bytes {
        self.offset += bytes as u64;
        self.damaged_bytes += if is_damage { bytes as u64 } else { 0 };
        input.split_to(bytes).freeze()
    }

    /// Takes the next sound frame off the front of `input`, or gives `None` until more has come.
    pub fn decode(&mut self, input: &mut BytesMut) -> Result<Option<BundleFrame>, BundleError> {
        if self.offset == 0 {
            let Some(header) = input.get(..FILE_HEADER_BYTES) else { return Ok(None) };
            let [format, sum] = [8, 12].map(|at| (&header[at..]).get_u32_le());
            let is_sound = header.starts_with(MAGIC) && sum == crc32fast::hash(&header[..12]);
            if is_sound && format > BUNDLE_FORMAT {
                return Err(BundleError::NewerFormat(format));
            }
            self.skip(input, FILE_HEADER_BYTES, !is_sound);
        }
        while let Some(header) = input.get(..FRAME_HEADER_BYTES) {
            let [label, block, body_sum, sum] =
                [4, 8, 12, 16].map(|at| (&header[at..]).get_u32_le());
            let (label, bytes) = (label as usize, label as usize + block as usize);
            if !header.starts_with(&MARK)
                || sum != header_sum(self.offset, &header[..16])
                || bytes > MAX_TRANSFER_BYTES
            {
                let next = input[1..].iter().position(|&byte| byte == MARK[0]);
                self.skip(input, next.map_or(input.len(), |at| at + 1), true);
                continue;
            }
            let Some(body) = input.get(FRAME_HEADER_BYTES..FRAME_HEADER_BYTES + bytes) else {
                break;
            };
            let parsed = (crc32fast::hash(body) == body_sum)
                .then(|| take::<Label>(&body[..label]).ok())
                .flatten();
            let block = self
                .skip(input, FRAME_HEADER_BYTES + bytes, parsed.is_none())
                .slice(FRAME_HEADER_BYTES + label..);
            let Some(Label { domain, body }) = parsed else { continue };
            if domain != self.domain {
                return Err(BundleError::OtherDomain { theirs: domain, ours: self.domain });
            }
            return Ok(Some(match body {
                Body::Contents(shares) => BundleFrame::Contents(shares),
                Body::End(shares) => BundleFrame::End(shares),
                Body::Block { stream, first, range, depth } => BundleFrame::Piece {
                    stream,
                    first,
                    piece: Piece::Block { range, depth, block },
                },
                Body::Gap { stream, first, range, reason } => {
                    BundleFrame::Piece { stream, first, piece: Piece::Gap { range, reason } }
                }
            }));
        }
        Ok(None)
    }
}
