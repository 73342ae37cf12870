//! Reading a type from its complete type objects, which DDS-XTypes 1.3 defines in its annex B.

use std::collections::HashMap;

use super::{Aggregate, DISCRIMINATOR, Enumeration, Extensibility, Kind, Literal, Member};
use crate::cdr::input::Input;
use crate::cdr::{CdrError, Encoding, Representation, Result, refuse};

/// How deep types may lie in each other. It keeps their values within a record's default limit.
const MAX_DEPTH: usize = 60;
/// The members, elements and literals of a type, with its named types spelled out.
const MAX_PARTS: usize = 65_536;
/// The collections and the named types that type objects may seem to have, for a stack to be given them.
const MAX_COLLECTIONS: usize = 1024;
const MAX_REFERENCES: usize = 4096;

/// The numbers that type objects use.
pub(super) mod code {
    use super::Kind;

    pub const NONE: u8 = 0;
    pub const ALIAS: u8 = 0x30;
    pub const ENUM: u8 = 0x40;
    pub const BITMASK: u8 = 0x41;
    pub const STRUCT: u8 = 0x51;
    pub const UNION: u8 = 0x52;
    pub const SEQUENCE: u8 = 0x60;
    pub const ARRAY: u8 = 0x61;
    // The next number after each of these five is for bounds above 255.
    pub const STRING: u8 = 0x70;
    pub const WIDE_STRING: u8 = 0x72;
    pub const PLAIN_SEQUENCE: u8 = 0x80;
    pub const PLAIN_ARRAY: u8 = 0x90;
    pub const PLAIN_MAP: u8 = 0xa0;
    pub const MINIMAL: u8 = 0xf1;
    pub const COMPLETE: u8 = 0xf2;
    pub const BOTH: u8 = 0xf3;

    pub const DISCARD: u16 = 1;
    pub const OPTIONAL: u16 = 1 << 3;
    pub const MUST_UNDERSTAND: u16 = 1 << 4;
    pub const KEY: u16 = 1 << 5;
    pub const DEFAULT: u16 = 1 << 6;

    pub const FINAL: u16 = 1;
    pub const APPENDABLE: u16 = 1 << 1;
    pub const MUTABLE: u16 = 1 << 2;
    pub const NESTED: u16 = 1 << 3;

    pub const MINIMAL_INFORMATION: u32 = 0x1001;
    pub const COMPLETE_INFORMATION: u32 = 0x1002;

    pub const PRIMITIVES: [(u8, Kind); 15] = [
        (0x01, Kind::Bool),
        (0x02, Kind::Octet),
        (0x03, Kind::Signed(2)),
        (0x04, Kind::Signed(4)),
        (0x05, Kind::Signed(8)),
        (0x06, Kind::Unsigned(2)),
        (0x07, Kind::Unsigned(4)),
        (0x08, Kind::Unsigned(8)),
        (0x09, Kind::Float32),
        (0x0a, Kind::Float64),
        (0x0b, Kind::Float128),
        (0x0c, Kind::Signed(1)),
        (0x0d, Kind::Unsigned(1)),
        (0x10, Kind::Char),
        (0x11, Kind::WideChar),
    ];
}

pub(super) const ENCODING: Encoding = Encoding::little(Representation::Xcdr2);

/// The hash that names a type object.
pub type TypeId = [u8; 14];

/// A type as DDS announces it, in XCDR2.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct TypeObjects {
    /// XTypes's `TypeInformation`: the ids of the type and its parts.
    pub information: Vec<u8>,
    /// Cyclone's `TypeMapping`: the minimal and the complete objects, and which belong together.
    pub mapping: Vec<u8>,
}

impl TypeObjects {
    /// The id of the complete type.
    pub fn id(&self) -> Result<TypeId> {
        let mut members = Input::new(&self.information, ENCODING).delimited()?;
        while let Some(mut member) = members.parameter()? {
            if member.id == code::COMPLETE_INFORMATION {
                return complete_id(&mut member.body.delimited()?.delimited()?);
            }
        }
        refuse("it has no complete type")
    }

    /// Whether a stack that recurses through them without a limit, as Cyclone does, surely has room. Each
    /// level takes a byte that marks it, so a count of such bytes bounds the depth however they are parsed.
    pub fn is_shallow(&self) -> bool {
        let collections = [code::PLAIN_SEQUENCE, code::PLAIN_ARRAY, code::PLAIN_MAP];
        let bytes = || self.information.iter().chain(&self.mapping);
        bytes().filter(|&byte| collections.contains(&(byte & !1))).count() <= MAX_COLLECTIONS
            && bytes().filter(|byte| [code::MINIMAL, code::COMPLETE].contains(byte)).count()
                <= MAX_REFERENCES
    }

    /// The type.
    pub fn read(&self) -> Result<Aggregate> {
        let mut mapping = Input::new(&self.mapping, ENCODING);
        let _minimal = mapping.delimited()?;
        let objects = list(&mut mapping, |pair| Ok((complete_id(pair)?, pair.delimited()?)))?;
        let mut library = Library { objects: objects.into_iter().collect(), parts: 0 };
        match library.named(self.id()?, 0)? {
            Kind::Aggregate(ty) => Ok(ty),
            _ => refuse("it is no struct or union"),
        }
    }
}

fn complete_id(input: &mut Input) -> Result<TypeId> {
    if input.u8()? == code::COMPLETE { hash(input) } else { refuse("it has no complete type") }
}

fn hash(input: &mut Input) -> Result<TypeId> {
    let bytes = input.take(size_of::<TypeId>())?;
    Ok(std::array::from_fn(|at| bytes[at]))
}

fn list<'a, T>(
    input: &mut Input<'a>,
    mut item: impl FnMut(&mut Input<'a>) -> Result<T>,
) -> Result<Vec<T>> {
    let mut items = input.delimited()?;
    (0..items.count()?).map(|_| item(&mut items)).collect()
}

fn name(input: &mut Input) -> Result<String> {
    Ok(String::from_utf8_lossy(input.string()?).into_owned())
}

fn bound(input: &mut Input, size: usize) -> Result<Option<u32>> {
    Ok(Some(input.number(size)? as u32).filter(|&bound| bound > 0))
}

fn dimensions(input: &mut Input, size: usize) -> Result<Vec<u32>> {
    let length = |input: &mut Input| bound(input, size)?.map_or(refuse("an array is empty"), Ok);
    match input.count()? {
        count @ 1..MAX_DEPTH => (0..count).map(|_| length(input)).collect(),
        count => refuse(format!("an array has {count} dimensions")),
    }
}

fn array(element: Kind, lengths: &[u32]) -> Kind {
    lengths.iter().rfold(element, |inner, &length| Kind::Array(inner.into(), length))
}

/// The bytes that hold an enum or a bitmask with this header.
fn holder(input: &mut Input) -> Result<u8> {
    match input.delimited()?.u16()? {
        bits @ 1..=64 => Ok(bits.div_ceil(8).next_power_of_two() as u8),
        bits => refuse(format!("a type has {bits} bits")),
    }
}

fn extensibility(flags: u16) -> Extensibility {
    match flags {
        _ if flags & code::MUTABLE != 0 => Extensibility::Mutable,
        _ if flags & code::APPENDABLE != 0 => Extensibility::Appendable,
        _ => Extensibility::Final,
    }
}

struct Library<'a> {
    objects: HashMap<TypeId, Input<'a>>,
    parts: usize,
}

impl Library<'_> {
    fn grow(&mut self, parts: usize, depth: usize) -> Result<()> {
        self.parts += parts;
        match self.parts > MAX_PARTS || depth > MAX_DEPTH {
            true => refuse(format!("it has over {MAX_PARTS} parts or {MAX_DEPTH} levels")),
            false => Ok(()),
        }
    }

    /// Reads a `TypeIdentifier`.
    fn kind(&mut self, input: &mut Input, depth: usize) -> Result<Kind> {
        self.grow(1, depth)?;
        let tag = input.u8()?;
        if let Some((_, kind)) = code::PRIMITIVES.into_iter().find(|(known, _)| *known == tag) {
            return Ok(kind);
        }
        let size = if tag & 1 == 0 { 1 } else { 4 };
        Ok(match tag & !1 {
            code::STRING => Kind::String(bound(input, size)?),
            code::WIDE_STRING => Kind::WideString(bound(input, size)?),
            code::PLAIN_SEQUENCE => {
                let (_equivalence, _flags, bound) =
                    (input.u8()?, input.u16()?, bound(input, size)?);
                Kind::Sequence(self.kind(input, depth + 1)?.into(), bound)
            }
            code::PLAIN_ARRAY => {
                let (_equivalence, _flags) = (input.u8()?, input.u16()?);
                let lengths = dimensions(input, size)?;
                array(self.kind(input, depth + lengths.len())?, &lengths)
            }
            _ if tag == code::COMPLETE => self.named(hash(input)?, depth + 1)?,
            _ => return refuse(format!("it has a map, or another part of the kind {tag:#x}")),
        })
    }

    /// Reads the flags and the type of an element, a discriminator or an alias.
    fn flagged(&mut self, input: &mut Input, depth: usize) -> Result<(u16, Kind)> {
        let mut body = input.delimited()?;
        Ok((body.u16()?, self.kind(&mut body, depth)?))
    }

    fn named(&mut self, id: TypeId, depth: usize) -> Result<Kind> {
        let lacking = || CdrError("one of its parts is not described".into());
        let mut object = self.objects.get(&id).cloned().ok_or_else(lacking)?;
        let (_equivalence, tag) = (object.u8()?, object.u8()?);
        if matches!(tag, code::BITMASK | code::ARRAY) {
            object = object.delimited()?;
        }
        let (flags, input) = (object.u16()?, &mut object);
        Ok(match tag {
            code::ALIAS => input.delimited().and_then(|_name| self.flagged(input, depth))?.1,
            code::BITMASK => Kind::Bitmask(holder(input)?),
            code::ENUM => {
                let size = holder(input)?;
                let literals = list(input, |input| {
                    self.grow(1, depth)?;
                    let mut literal = input.delimited()?;
                    let (value, name) = (literal.delimited()?.u32()? as i32, name(&mut literal)?);
                    Ok(Literal { identifier: name.clone(), name, value })
                })?;
                Kind::Enum(Enumeration { size, literals })
            }
            code::SEQUENCE => {
                let bound = bound(&mut input.delimited()?, 4)?;
                Kind::Sequence(self.flagged(input, depth)?.1.into(), bound)
            }
            code::ARRAY => {
                let lengths = dimensions(&mut input.delimited()?, 4)?;
                array(self.flagged(input, depth + lengths.len())?.1, &lengths)
            }
            code::STRUCT | code::UNION => {
                let (is_union, mut header) = (tag == code::UNION, input.delimited()?);
                let mut members = match is_union {
                    true => {
                        let (flags, kind) = self.flagged(input, depth)?;
                        let is_key = flags & code::KEY != 0;
                        vec![Member { is_key, ..Member::new(DISCRIMINATOR, 0, kind) }]
                    }
                    false => self.inherited(&mut header, depth)?,
                };
                members.extend(list(input, |input| self.member(input, is_union, depth))?);
                Kind::Aggregate(Aggregate {
                    extensibility: extensibility(flags),
                    is_union,
                    members,
                })
            }
            _ => {
                return refuse(format!(
                    "it has a map, a bitset or another part of the kind {tag:#x}"
                ));
            }
        })
    }

    fn inherited(&mut self, header: &mut Input, depth: usize) -> Result<Vec<Member>> {
        if header.clone().u8()? == code::NONE {
            return Ok(Vec::new());
        }
        match self.kind(header, depth)? {
            Kind::Aggregate(base) if !base.is_union => Ok(base.members),
            _ => refuse("its base is no struct"),
        }
    }

    fn member(&mut self, input: &mut Input, is_case: bool, depth: usize) -> Result<Member> {
        let input = &mut input.delimited()?;
        let (id, flags, kind) = (input.u32()?, input.u16()?, self.kind(input, depth)?);
        let count = if is_case { input.count()? } else { 0 };
        self.grow(count, depth)?;
        let labels = (0..count).map(|_| Ok(input.u32()? as i32)).collect::<Result<_>>()?;
        Ok(Member {
            is_key: !is_case && flags & code::KEY != 0,
            is_optional: !is_case && flags & code::OPTIONAL != 0,
            is_default: is_case && flags & code::DEFAULT != 0,
            labels,
            ..Member::new(&name(input)?, id, kind)
        })
    }
}
