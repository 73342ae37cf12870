//! Cutting the bytes of a link into frames, within the limits on their size.

use bytes::{Buf, Bytes, BytesMut};

use crate::frame::{HEADER_BYTES, kind, parse};
use crate::{LinkError, Message, PREAMBLE};

/// Until it has joined, a peer may be anyone.
const MAX_JOIN_BYTES: usize = 256 << 10;
const MAX_CONTROL_BYTES: usize = 8 << 20;
/// The largest sample that the block format holds, and the rest of its block.
pub(crate) const MAX_TRANSFER_BYTES: usize = 260 << 20;

/// Reads the frames of one direction of one link.
#[derive(Debug)]
pub struct Decoder {
    has_preamble: bool,
    has_joined: bool,
    transfer_limit: usize,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::with_transfer_limit(MAX_TRANSFER_BYTES)
    }
}

impl Decoder {
    /// One that refuses a transfer of more than this many bytes.
    pub fn with_transfer_limit(bytes: usize) -> Self {
        Self { has_preamble: false, has_joined: false, transfer_limit: bytes }
    }

    /// The size of the frame that [`Self::decode`] has left unfinished, once that is known.
    pub fn frame_bytes(&self, input: &[u8]) -> Option<usize> {
        let &[a, b, c, d, _] = input.first_chunk().filter(|_| self.has_preamble)?;
        Some(u32::from_le_bytes([a, b, c, d]) as usize)
    }

    /// Takes the next message off the front of `input`, or gives `None` until more has come.
    pub fn decode(&mut self, input: &mut BytesMut) -> Result<Option<Message<Bytes>>, LinkError> {
        if !self.has_preamble {
            if input.iter().zip(PREAMBLE).any(|(got, expected)| got != expected) {
                return Err(LinkError::NotWaystation);
            }
            if input.len() < PREAMBLE.len() {
                return Ok(None);
            }
            input.advance(PREAMBLE.len());
            self.has_preamble = true;
        }
        while let Some(bytes) = self.frame_bytes(input) {
            let kind = input[HEADER_BYTES - 1];
            let limit = match kind {
                _ if !self.has_joined => MAX_JOIN_BYTES,
                kind::TRANSFER => self.transfer_limit,
                _ => MAX_CONTROL_BYTES,
            };
            if bytes > limit {
                return Err(LinkError::FrameTooLarge { bytes, limit });
            }
            if input.len() < HEADER_BYTES + bytes {
                break;
            }
            input.advance(HEADER_BYTES);
            self.has_joined |= kind == kind::JOIN;
            if let Some(message) = parse(kind, input.split_to(bytes).freeze())? {
                return Ok(Some(message));
            }
        }
        Ok(None)
    }
}
