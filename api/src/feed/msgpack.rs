//! Finding the records in MessagePack, and reading them.
//!
//! `rmp` supplies the markers. The walk is done here so that a value can be measured without being built,
//! and a length that the input only claims is never allocated.

use std::collections::HashSet;
use std::ops::Range;
use std::sync::Arc;

use rmp::Marker;
use waystation_schema::{Record, Timestamp, Value};

use super::Limits;
use super::error::{Error, ErrorKind};
use super::path::{Matched, RecordsPath};

const TIMESTAMP_EXTENSION: u8 = 0xFF;

/// One marker with the bytes that belong to it.
enum Token<'a> {
    Plain(Value),
    Text(&'a [u8]),
    Binary(&'a [u8]),
    Extension(u8, &'a [u8]),
    Array(u64),
    Map(u64),
    Reserved,
}

/// Each method gives `None` if the input ends first.
struct Tokens<'a> {
    bytes: &'a [u8],
    at: usize,
}

impl<'a> Tokens<'a> {
    fn take(&mut self, length: u64) -> Option<&'a [u8]> {
        let taken = self.bytes[self.at..].get(..usize::try_from(length).ok()?)?;
        self.at += taken.len();
        Some(taken)
    }

    fn unsigned(&mut self, width: u64) -> Option<u64> {
        Some(self.take(width)?.iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte)))
    }

    fn sized(&mut self, width: u64) -> Option<&'a [u8]> {
        let length = self.unsigned(width)?;
        self.take(length)
    }

    fn extension(&mut self, length: u64) -> Option<Token<'a>> {
        Some(Token::Extension(self.unsigned(1)? as u8, self.take(length)?))
    }

    fn next(&mut self) -> Option<Token<'a>> {
        use Token::{Array, Binary, Map, Plain, Text};
        Some(match Marker::from_u8(self.unsigned(1)? as u8) {
            Marker::Null => Plain(Value::Null),
            Marker::True => Plain(true.into()),
            Marker::False => Plain(false.into()),
            Marker::FixPos(number) => Plain(number.into()),
            Marker::FixNeg(number) => Plain(number.into()),
            Marker::U8 => Plain(self.unsigned(1)?.into()),
            Marker::U16 => Plain(self.unsigned(2)?.into()),
            Marker::U32 => Plain(self.unsigned(4)?.into()),
            Marker::U64 => Plain(self.unsigned(8)?.into()),
            Marker::I8 => Plain((self.unsigned(1)? as i8).into()),
            Marker::I16 => Plain((self.unsigned(2)? as i16).into()),
            Marker::I32 => Plain((self.unsigned(4)? as i32).into()),
            Marker::I64 => Plain((self.unsigned(8)? as i64).into()),
            Marker::F32 => Plain(f32::from_bits(self.unsigned(4)? as u32).into()),
            Marker::F64 => Plain(f64::from_bits(self.unsigned(8)?).into()),
            Marker::FixStr(length) => Text(self.take(length.into())?),
            Marker::Str8 => Text(self.sized(1)?),
            Marker::Str16 => Text(self.sized(2)?),
            Marker::Str32 => Text(self.sized(4)?),
            Marker::Bin8 => Binary(self.sized(1)?),
            Marker::Bin16 => Binary(self.sized(2)?),
            Marker::Bin32 => Binary(self.sized(4)?),
            Marker::FixArray(length) => Array(length.into()),
            Marker::Array16 => Array(self.unsigned(2)?),
            Marker::Array32 => Array(self.unsigned(4)?),
            Marker::FixMap(length) => Map(length.into()),
            Marker::Map16 => Map(self.unsigned(2)?),
            Marker::Map32 => Map(self.unsigned(4)?),
            Marker::FixExt1 => self.extension(1)?,
            Marker::FixExt2 => self.extension(2)?,
            Marker::FixExt4 => self.extension(4)?,
            Marker::FixExt8 => self.extension(8)?,
            Marker::FixExt16 => self.extension(16)?,
            Marker::Ext8 => self.unsigned(1).and_then(|length| self.extension(length))?,
            Marker::Ext16 => self.unsigned(2).and_then(|length| self.extension(length))?,
            Marker::Ext32 => self.unsigned(4).and_then(|length| self.extension(length))?,
            Marker::Reserved => Token::Reserved,
        })
    }

    /// Steps over everything inside the value that `token` opens.
    fn skip_contents(&mut self, mut token: Token<'a>) -> Option<()> {
        let mut left = 0_u64;
        loop {
            left = left.saturating_add(match token {
                Token::Array(items) => items,
                Token::Map(entries) => entries * 2,
                _ => 0,
            });
            let Some(fewer) = left.checked_sub(1) else { return Some(()) };
            (left, token) = (fewer, self.next()?);
        }
    }
}

/// Whether the bytes open a map with a name as its first key, alone or in an array.
/// The markers alone would also match text in several code pages.
pub(super) fn starts_like_records(bytes: &[u8]) -> bool {
    let mut tokens = Tokens { bytes, at: 0 };
    let first = match tokens.next() {
        Some(Token::Array(0) | Token::Map(0)) => return bytes.len() == 1,
        Some(Token::Array(_)) => tokens.next(),
        first => first,
    };
    let is_name = |name: &[u8]| str::from_utf8(name).is_ok_and(|name| !name.contains(['\n', ',']));
    matches!(first, Some(Token::Map(1..0x1000)))
        && matches!(tokens.next(), Some(Token::Text(name)) if is_name(name))
}

/// An array or a wrapper map that is open.
#[derive(Debug)]
struct Level {
    is_array: bool,
    left: u64,
    matched: Matched,
}

/// Walks through arrays and wrappers to each record, holding only its place among them.
#[derive(Debug)]
pub(super) struct Framer {
    pub path: RecordsPath,
    levels: Vec<Level>,
    limits: Limits,
}

impl Framer {
    pub fn new(path: RecordsPath, limits: Limits) -> Self {
        Self { path, levels: Vec::new(), limits }
    }

    pub fn next(
        &mut self,
        bytes: &[u8],
        at: &mut usize,
        is_complete: bool,
    ) -> Result<Option<Range<usize>>, Error> {
        loop {
            while self.levels.pop_if(|level| level.left == 0).is_some() {
                if self.levels.is_empty() {
                    self.path.leave_wrapper();
                }
            }
            if *at == bytes.len() && self.levels.is_empty() {
                return Ok(None);
            }
            if self.levels.len() > self.limits.record.nesting() {
                return Err(Error::too_deep(self.limits.record.nesting()));
            }
            let mut tokens = Tokens { bytes, at: *at };
            let Some(record) = self.step(&mut tokens) else {
                // A value that never ends is better named by a limit that its start already breaks.
                let opening = &bytes[*at..bytes.len().min(*at + 4096)];
                return match parse(opening, &self.limits) {
                    _ if !is_complete && bytes.len() - *at <= self.limits.sample_bytes => Ok(None),
                    Err(error) if error.kind() == ErrorKind::LimitExceeded => Err(error),
                    _ if is_complete => Err(cut_short()),
                    _ => Ok(None),
                };
            };
            *at = tokens.at;
            if record.is_some() {
                return Ok(record);
            }
        }
    }

    /// Takes one member, and changes nothing if more bytes are needed for it.
    fn step(&mut self, tokens: &mut Tokens) -> Option<Option<Range<usize>>> {
        let (matched, in_array) = match self.levels.last() {
            None => (Some(0), false),
            Some(level) if level.is_array => (Some(level.matched), true),
            Some(level) => match tokens.next()? {
                Token::Text(name) => {
                    (self.path.step(level.matched, &String::from_utf8_lossy(name)), false)
                }
                other => tokens.skip_contents(other).map(|()| (None, false))?,
            },
        };
        let is_found = matched.is_some_and(|matched| self.path.is_end(matched));
        let start = tokens.at;
        let opened = match (tokens.next()?, matched) {
            (Token::Array(left), Some(matched)) if !(is_found && in_array) => {
                Some(Level { is_array: true, left, matched })
            }
            (Token::Map(left), Some(matched)) if !is_found => {
                Some(Level { is_array: false, left, matched })
            }
            (token, _) => tokens.skip_contents(token).map(|()| None)?,
        };
        match self.levels.last_mut() {
            Some(level) => level.left -= 1,
            None if opened.is_none() => self.path.leave_wrapper(),
            None => {}
        }
        let record = (is_found && opened.is_none()).then_some(start..tokens.at);
        self.levels.extend(opened);
        Some(record)
    }
}

/// The marker that opens an array of `length` items.
pub(super) fn array_header(length: u32) -> Vec<u8> {
    [&[Marker::Array32.to_u8()][..], &length.to_be_bytes()].concat()
}

/// Reads one value that a [`Framer`] found.
pub(super) fn parse(bytes: &[u8], limits: &Limits) -> Result<Value, Error> {
    value(&mut Tokens { bytes, at: 0 }, 0, limits.record)
}

fn cut_short() -> Error {
    Error::malformed("the MessagePack input ends inside a value")
}

fn value(
    tokens: &mut Tokens,
    depth: usize,
    limits: waystation_schema::Limits,
) -> Result<Value, Error> {
    match tokens.next().ok_or_else(cut_short)? {
        Token::Plain(value) => Ok(value),
        Token::Text(bytes) => text(bytes).map(Value::from),
        Token::Binary(bytes) => Ok(bytes.into()),
        Token::Extension(TIMESTAMP_EXTENSION, bytes) => timestamp(bytes)
            .map(Value::from)
            .ok_or_else(|| Error::malformed("a MessagePack timestamp is damaged or out of range")),
        Token::Extension(kind, _) => Err(Error::malformed(format!(
            "MessagePack extension type {} has no known meaning; send the value as binary",
            kind as i8
        ))),
        Token::Reserved => Err(Error::malformed("the byte 0xC1 starts no MessagePack value")),
        Token::Array(_) | Token::Map(_) if depth >= limits.nesting() => {
            Err(Error::too_deep(limits.nesting()))
        }
        Token::Array(count) => {
            let mut items = Vec::with_capacity(room(count));
            for _ in 0..count {
                items.push(value(tokens, depth + 1, limits)?);
            }
            Ok(items.into())
        }
        Token::Map(entries) if entries > limits.fields() as u64 => {
            Err(Error::too_many_fields(limits.fields()))
        }
        Token::Map(entries) => {
            let (mut record, mut names) = (Record::with_capacity(room(entries)), HashSet::new());
            for _ in 0..entries {
                let name: Arc<str> = match tokens.next().ok_or_else(cut_short)? {
                    Token::Text(bytes) => text(bytes)?.into(),
                    Token::Plain(key @ (Value::Int(_) | Value::UInt(_))) => key.to_text().into(),
                    _ => return Err(Error::malformed("a map key is neither text nor an integer")),
                };
                if !names.insert(name.clone()) {
                    return Err(
                        Error::malformed("the name appears twice in one map").in_field(&name)
                    );
                }
                let value = value(tokens, depth + 1, limits).map_err(|error| error.under(&name))?;
                record.push(name, value);
            }
            Ok(record.into())
        }
    }
}

/// Short lists get no more room than they need, and a count that is false gets little.
fn room(count: u64) -> usize {
    count.min(64) as usize
}

fn text(bytes: &[u8]) -> Result<&str, Error> {
    str::from_utf8(bytes)
        .map_err(|_| Error::malformed("a string is not valid UTF-8; send such bytes as binary"))
}

fn timestamp(bytes: &[u8]) -> Option<Timestamp> {
    let mut parts = Tokens { bytes, at: 0 };
    let (nanos, seconds) = match bytes.len() {
        4 => (0, parts.unsigned(4)?),
        8 => parts.unsigned(8).map(|both| (both >> 34, both & ((1 << 34) - 1)))?,
        12 => (parts.unsigned(4)?, parts.unsigned(8)?),
        _ => return None,
    };
    Timestamp::from_unix(seconds as i64, nanos as u32)
}
