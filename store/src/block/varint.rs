//! LEB128 integers, and a cursor over untrusted bytes.

use super::BlockError;

#[inline]
pub(crate) fn put(out: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        out.push(value as u8 | 0x80);
        value >>= 7;
    }
    out.push(value as u8);
}

pub(crate) fn put_signed(out: &mut Vec<u8>, value: i64) {
    put(out, ((value << 1) ^ (value >> 63)) as u64);
}

pub(crate) struct Input<'a>(pub &'a [u8]);

impl<'a> Input<'a> {
    pub fn take(&mut self, len: usize) -> Result<&'a [u8], BlockError> {
        self.0.split_off(..len).ok_or(BlockError("it ends early"))
    }

    #[inline]
    pub fn array<const N: usize>(&mut self) -> Result<[u8; N], BlockError> {
        let (head, rest) = self.0.split_first_chunk().ok_or(BlockError("it ends early"))?;
        self.0 = rest;
        Ok(*head)
    }

    #[inline]
    pub fn unsigned(&mut self) -> Result<u64, BlockError> {
        if let [byte @ ..0x80, rest @ ..] = self.0 {
            self.0 = rest;
            return Ok((*byte).into());
        }
        let mut value = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.array()?;
            value |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(value);
            }
        }
        Err(BlockError("a number is too long"))
    }

    #[inline]
    pub fn at_most(&mut self, limit: u32) -> Result<u32, BlockError> {
        let value = u32::try_from(self.unsigned()?).ok().filter(|value| *value <= limit);
        value.ok_or(BlockError("a count or length is past its limit"))
    }

    #[inline]
    pub fn signed(&mut self) -> Result<i64, BlockError> {
        let value = self.unsigned()?;
        Ok((value >> 1) as i64 ^ -((value & 1) as i64))
    }
}
