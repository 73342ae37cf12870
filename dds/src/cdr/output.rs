//! Writing CDR's numbers, strings and frames.

use super::{EXTENDED_PARAMETER, Encoding, LAST_PARAMETER, MEMBER_ID_BITS};

pub(crate) struct Output {
    pub bytes: Vec<u8>,
    /// The place that alignment counts from.
    origin: usize,
    pub encoding: Encoding,
}

impl Output {
    pub fn new(header: &[u8], encoding: Encoding) -> Self {
        Self { bytes: header.to_vec(), origin: header.len(), encoding }
    }

    pub fn align(&mut self, size: usize) {
        let padding = self.encoding.padding(self.bytes.len() - self.origin, size);
        self.bytes.resize(self.bytes.len() + padding, 0);
    }

    /// The low 1, 2, 4 or 8 bytes of a number.
    pub fn number(&mut self, size: usize, number: u64) {
        self.align(size);
        match self.encoding.is_big_endian {
            true => self.bytes.extend_from_slice(&number.to_be_bytes()[8 - size..]),
            false => self.bytes.extend_from_slice(&number.to_le_bytes()[..size]),
        }
    }

    pub fn u8(&mut self, number: u8) {
        self.bytes.push(number);
    }

    pub fn u16(&mut self, number: u16) {
        self.number(2, number.into());
    }

    pub fn u32(&mut self, number: u32) {
        self.number(4, number.into());
    }

    pub fn count(&mut self, count: usize) {
        self.number(4, count as u64);
    }

    pub fn string(&mut self, text: &str) {
        self.count(text.len() + 1);
        self.bytes.extend_from_slice(text.as_bytes());
        self.u8(0);
    }

    /// Writes the length of what `body` writes, and then that.
    pub fn delimited<R>(&mut self, body: impl FnOnce(&mut Self) -> R) -> R {
        self.u32(0);
        let start = self.bytes.len();
        let result = body(self);
        let length = (self.bytes.len() - start) as u32;
        let length =
            if self.encoding.is_big_endian { length.to_be_bytes() } else { length.to_le_bytes() };
        self.bytes[start - 4..start].copy_from_slice(&length);
        result
    }

    /// A member of a mutable type, or an optional one in XCDR1.
    pub fn parameter<R>(
        &mut self,
        id: u32,
        must_understand: bool,
        body: impl FnOnce(&mut Self) -> R,
    ) -> R {
        let (id, flag) = (id & MEMBER_ID_BITS, u32::from(must_understand));
        if self.encoding.is_xcdr2() {
            self.u32(flag << 31 | 4 << 28 | id);
            return self.delimited(body);
        }
        self.align(4);
        self.u16(1 << 14 | EXTENDED_PARAMETER);
        self.u16(8);
        self.u32(flag << 30 | id);
        self.delimited(|out| {
            let outer = std::mem::replace(&mut out.origin, out.bytes.len());
            let result = body(out);
            out.origin = outer;
            result
        })
    }

    /// Ends an XCDR1 list of members.
    pub fn last_parameter(&mut self) {
        self.align(4);
        self.u16(1 << 14 | LAST_PARAMETER);
        self.u16(0);
    }
}
