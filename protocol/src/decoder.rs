//! Cutting the bytes of a link into frames, within the limits on their size.

use bytes::{Buf, Bytes, BytesMut};

use crate::frame::{HEADER_BYTES, kind, parse};
use crate::{LinkError, Message, PREAMBLE};

/// Until it has joined, a peer may be anyone.
const MAX_JOIN_BYTES: usize = 256 << 10;
const MAX_CONTROL_BYTES: usize = 8 << 20;
/// The largest sample that the block format holds, and the rest of its block.
pub(crate) const MAX_TRANSFER_BYTES: usize = 260 << 20;
/// The largest frame that may come between the parts of another.
pub const MAX_OVERTAKING_BYTES: usize = 512 << 10;

/// Reads the frames of one direction of one link.
#[derive(Debug)]
pub struct Decoder {
    has_preamble: bool,
    has_joined: bool,
    transfer_limit: usize,
    /// What has come of a transfer that is sent in parts.
    parts: BytesMut,
    assembled_count: u64,
}

impl Default for Decoder {
    fn default() -> Self {
        Self::with_transfer_limit(MAX_TRANSFER_BYTES)
    }
}

impl Decoder {
    /// One that refuses a transfer of more than this many bytes.
    pub fn with_transfer_limit(bytes: usize) -> Self {
        let (parts, assembled_count) = Default::default();
        Self {
            has_preamble: false,
            has_joined: false,
            transfer_limit: bytes,
            parts,
            assembled_count,
        }
    }

    /// How much has come of a transfer that is being sent in parts, and its size.
    pub fn parted(&self) -> Option<(usize, usize)> {
        Some((self.parts.len(), self.frame_bytes(&self.parts)?))
    }

    /// How many such transfers have come whole.
    pub fn assembled_count(&self) -> u64 {
        self.assembled_count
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
                _ if kind == kind::PART || !self.parts.is_empty() => MAX_OVERTAKING_BYTES,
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
            let body = input.split_to(bytes).freeze();
            let is_part = kind == kind::PART && self.has_joined;
            if let Some(message) = if is_part { self.assemble(&body)? } else { parse(kind, body)? }
            {
                return Ok(Some(message));
            }
        }
        Ok(None)
    }

    fn assemble(&mut self, part: &[u8]) -> Result<Option<Message<Bytes>>, LinkError> {
        self.parts.extend_from_slice(part);
        let Some((have, bytes)) = self.parted() else { return Ok(None) };
        if bytes > self.transfer_limit {
            return Err(LinkError::FrameTooLarge { bytes, limit: self.transfer_limit });
        } else if self.parts[HEADER_BYTES - 1] != kind::TRANSFER || have > HEADER_BYTES + bytes {
            return Err(LinkError::Malformed("its parts do not make one transfer".to_owned()));
        } else if have < HEADER_BYTES + bytes {
            return Ok(None);
        }
        self.assembled_count += 1;
        parse(kind::TRANSFER, std::mem::take(&mut self.parts).freeze().slice(HEADER_BYTES..))
    }
}
