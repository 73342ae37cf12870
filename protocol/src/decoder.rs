//! Cutting the bytes of a link into frames, within the limits on their size.

use bytes::{Buf, Bytes, BytesMut};

use crate::frame::{HEADER_BYTES, kind, parse};
use crate::{LinkError, Message, PREAMBLE};

const MAX_CONTROL_BYTES: usize = 8 << 20;
/// The largest sample that the block format holds, and the rest of its block.
pub(crate) const MAX_TRANSFER_BYTES: usize = 260 << 20;

/// Reads the frames of one direction of one link.
#[derive(Debug, Default)]
pub struct Decoder {
    has_preamble: bool,
    has_joined: bool,
}

impl Decoder {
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
        while let Some(&[a, b, c, d, kind]) = input.first_chunk() {
            let bytes = u32::from_le_bytes([a, b, c, d]) as usize;
            let is_bulk = kind == kind::TRANSFER && self.has_joined;
            let limit = if is_bulk { MAX_TRANSFER_BYTES } else { MAX_CONTROL_BYTES };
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
