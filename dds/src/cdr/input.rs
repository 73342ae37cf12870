//! Reading CDR's numbers, strings and frames.

use super::{EXTENDED_PARAMETER, Encoding, LAST_PARAMETER, MEMBER_ID_BITS, Result, refuse};

/// The unread part of a payload, or of a frame in one.
#[derive(Clone)]
pub(crate) struct Input<'a> {
    rest: &'a [u8],
    /// The distance from the place that alignment counts from.
    offset: usize,
    pub encoding: Encoding,
}

/// A member of a mutable type, or an optional one in XCDR1.
pub(crate) struct Parameter<'a> {
    pub id: u32,
    pub must_understand: bool,
    pub body: Input<'a>,
}

impl<'a> Input<'a> {
    pub fn new(bytes: &'a [u8], encoding: Encoding) -> Self {
        Self { rest: bytes, offset: 0, encoding }
    }

    pub fn remaining(&self) -> usize {
        self.rest.len()
    }

    /// Whether what is left can only be padding.
    pub fn is_spent(&self) -> bool {
        self.rest.len() < 4
    }

    pub fn take(&mut self, count: usize) -> Result<&'a [u8]> {
        let Some((taken, rest)) = self.rest.split_at_checked(count) else {
            return refuse(format!("it needs {count} more bytes and has {}", self.rest.len()));
        };
        (self.rest, self.offset) = (rest, self.offset + count);
        Ok(taken)
    }

    pub fn aligned(&mut self, size: usize) -> Result<&'a [u8]> {
        self.take(self.encoding.padding(self.offset, size))?;
        self.take(size)
    }

    /// An unsigned number of 1, 2, 4 or 8 bytes.
    #[inline]
    pub fn number(&mut self, size: usize) -> Result<u64> {
        let (bytes, shift_in) = (self.aligned(size)?.iter(), |n, &byte| n << 8 | u64::from(byte));
        Ok(match self.encoding.is_big_endian {
            true => bytes.fold(0, shift_in),
            false => bytes.rev().fold(0, shift_in),
        })
    }

    pub fn u8(&mut self) -> Result<u8> {
        Ok(self.number(1)? as u8)
    }

    pub fn u16(&mut self) -> Result<u16> {
        Ok(self.number(2)? as u16)
    }

    pub fn u32(&mut self) -> Result<u32> {
        Ok(self.number(4)? as u32)
    }

    /// A count of things that take at least a byte each.
    pub fn count(&mut self) -> Result<usize> {
        match self.u32()? as usize {
            count if count <= self.rest.len() => Ok(count),
            count => refuse(format!("a length of {count} is past its end")),
        }
    }

    /// A string's bytes. Some writers leave out the terminator of an empty one.
    pub fn string(&mut self) -> Result<&'a [u8]> {
        let length = self.count()?;
        match self.take(length)? {
            [text @ .., 0] | text @ [] => Ok(text),
            _ => refuse("a string has no terminator"),
        }
    }

    fn frame(&mut self, length: usize) -> Result<Self> {
        let offset = self.offset;
        Ok(Self { rest: self.take(length)?, offset, encoding: self.encoding })
    }

    /// What lies under an XCDR2 DHEADER.
    pub fn delimited(&mut self) -> Result<Self> {
        let length = self.count()?;
        self.frame(length)
    }

    /// The next of a list of members, or `None` at its end.
    pub fn parameter(&mut self) -> Result<Option<Parameter<'a>>> {
        if !self.encoding.is_xcdr2() {
            return self.first_version_parameter();
        }
        if self.is_spent() {
            return Ok(None);
        }
        let header = self.u32()?;
        let length = match header >> 28 & 7 {
            code @ 0..4 => 1 << code,
            4 => self.count()?,
            // The member's own first word gives its length.
            code => 4 + self.clone().count()?.saturating_mul([1, 4, 8][code as usize - 5]),
        };
        let (id, must_understand) = (header & MEMBER_ID_BITS, header >> 31 == 1);
        Ok(Some(Parameter { id, must_understand, body: self.frame(length)? }))
    }

    fn first_version_parameter(&mut self) -> Result<Option<Parameter<'a>>> {
        self.take(self.encoding.padding(self.offset, 4))?;
        let (header, length) = (self.u16()?, self.u16()?);
        let (id, must_understand, length) = match header & 0x3fff {
            LAST_PARAMETER => return Ok(None),
            EXTENDED_PARAMETER => {
                let header = self.u32()?;
                (header & MEMBER_ID_BITS, header & 1 << 30 != 0, self.count()?)
            }
            id => (id.into(), header & 1 << 14 != 0, length.into()),
        };
        // Alignment starts afresh in each parameter.
        let body = Self::new(self.take(length)?, self.encoding);
        Ok(Some(Parameter { id, must_understand, body }))
    }
}
