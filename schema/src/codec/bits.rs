//! Flags, varints and counted bytes.
//!
//! Flags are packed eight to a byte, lowest bit first. A byte for them is put in the stream at the
//! point where a flag is needed and the last such byte is full, so one pass writes everything.

use super::{SPARE_VALUES, corrupt, too_many_values};
use crate::ValueError;

pub(super) struct Writer<'a> {
    pub(super) out: &'a mut Vec<u8>,
    /// How many values the containers written so far hold.
    pub(super) values: usize,
    /// Where to note the end of each top-level field.
    pub(super) ends: Option<&'a mut Vec<u32>>,
    flags_at: usize,
    next_flag: u8,
}

impl<'a> Writer<'a> {
    pub(super) fn new(out: &'a mut Vec<u8>) -> Self {
        Self { out, values: 0, ends: None, flags_at: 0, next_flag: 0 }
    }

    #[inline]
    pub(super) fn flag(&mut self, set: bool) {
        if self.next_flag == 0 {
            (self.flags_at, self.next_flag) = (self.out.len(), 1);
            self.out.push(0);
        }
        if set {
            self.out[self.flags_at] |= self.next_flag;
        }
        self.next_flag <<= 1;
    }

    #[inline]
    pub(super) fn unsigned(&mut self, mut number: u64) {
        while number >= 0x80 {
            self.out.push(number as u8 | 0x80);
            number >>= 7;
        }
        self.out.push(number as u8);
    }

    #[inline]
    pub(super) fn signed(&mut self, number: i64) {
        self.unsigned(((number << 1) ^ (number >> 63)) as u64);
    }

    #[inline]
    pub(super) fn counted(&mut self, bytes: &[u8]) {
        self.unsigned(bytes.len() as u64);
        self.out.extend_from_slice(bytes);
    }
}

pub(super) struct Reader<'a> {
    pub(super) rest: &'a [u8],
    values_left: usize,
    flags: u8,
    next_flag: u8,
}

impl<'a> Reader<'a> {
    pub(super) fn new(bytes: &'a [u8]) -> Self {
        Self { rest: bytes, values_left: bytes.len() + SPARE_VALUES, flags: 0, next_flag: 0 }
    }

    /// Accounts for `count` more values, before room is made for them.
    #[inline]
    pub(super) fn claim(&mut self, count: u64) -> Result<usize, ValueError> {
        // Every value takes at least a bit.
        if count / 8 > self.rest.len() as u64 {
            return Err(corrupt("a count is larger than the bytes that follow"));
        }
        self.spend(usize::try_from(count).map_err(|_| too_many_values())?)
    }

    #[inline]
    pub(super) fn spend(&mut self, count: usize) -> Result<usize, ValueError> {
        self.values_left = self.values_left.checked_sub(count).ok_or_else(too_many_values)?;
        Ok(count)
    }

    #[inline]
    pub(super) fn take(&mut self, count: u64) -> Result<&'a [u8], ValueError> {
        let taken = usize::try_from(count).ok().and_then(|count| self.rest.split_off(..count));
        taken.ok_or_else(ended)
    }

    #[inline]
    pub(super) fn fixed<const N: usize>(&mut self) -> Result<[u8; N], ValueError> {
        let (bytes, rest) = self.rest.split_first_chunk().ok_or_else(ended)?;
        self.rest = rest;
        Ok(*bytes)
    }

    #[inline]
    pub(super) fn flag(&mut self) -> Result<bool, ValueError> {
        if self.next_flag == 0 {
            ([self.flags], self.next_flag) = (self.fixed()?, 1);
        }
        let set = self.flags & self.next_flag != 0;
        self.next_flag <<= 1;
        Ok(set)
    }

    #[inline]
    pub(super) fn unsigned(&mut self) -> Result<u64, ValueError> {
        let mut number = 0;
        for shift in (0..64).step_by(7) {
            let [byte] = self.fixed()?;
            if shift == 63 && byte > 1 {
                break;
            }
            number |= u64::from(byte & 0x7f) << shift;
            if byte < 0x80 {
                return Ok(number);
            }
        }
        Err(corrupt("an integer has more than 64 bits"))
    }

    #[inline]
    pub(super) fn signed(&mut self) -> Result<i64, ValueError> {
        self.unsigned().map(|zigzag| (zigzag >> 1) as i64 ^ -((zigzag & 1) as i64))
    }

    #[inline]
    pub(super) fn counted(&mut self) -> Result<&'a [u8], ValueError> {
        let length = self.unsigned()?;
        self.take(length)
    }

    #[inline]
    pub(super) fn text(&mut self) -> Result<&'a str, ValueError> {
        utf8(self.counted()?)
    }
}

#[inline]
pub(super) fn utf8(bytes: &[u8]) -> Result<&str, ValueError> {
    str::from_utf8(bytes).map_err(|_| corrupt("a string is not UTF-8"))
}

fn ended() -> ValueError {
    corrupt("the bytes end early")
}
