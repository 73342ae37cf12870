//! The schema in which a DDS type's samples are stored.

use waystation_schema::{Field, Schema, SchemaBuilder, Type};

use super::{Aggregate, Kind, Member};

/// The most UTF-8 bytes for a byte of Latin-1, and for a UTF-16 unit.
const CHAR_BYTES: u32 = 2;
const WIDE_CHAR_BYTES: u32 = 3;

impl Aggregate {
    /// Its fields and key. With `is_latin`, bounded strings have room for text that is not UTF-8.
    pub fn to_schema(&self, is_latin: bool) -> SchemaBuilder {
        let key = if self.has_key() { self.key_paths() } else { Vec::new() };
        Schema::builder().append_all(self.fields(is_latin, 0)).key(key)
    }

    fn key_paths(&self) -> Vec<String> {
        let paths = |member: &Member| match &member.kind {
            Kind::Aggregate(inner)
                if !(member.is_optional || inner.is_union || inner.members.is_empty()) =>
            {
                inner.key_paths().iter().map(|path| format!("{}.{path}", member.name)).collect()
            }
            _ => vec![member.name.to_string()],
        };
        self.members_in(true, false).flat_map(paths).collect()
    }

    fn fields(&self, is_latin: bool, depth: usize) -> impl Iterator<Item = Field> {
        self.members.iter().enumerate().map(move |(at, member)| {
            let ty = member.kind.to_type(is_latin, depth);
            let ty = if member.is_optional { Type::optional(ty) } else { ty };
            let is_case = self.is_union && at > 0;
            Field::new(member.name.clone(), ty).required(!member.is_optional && !is_case)
        })
    }
}

impl Kind {
    fn to_type(&self, is_latin: bool, depth: usize) -> Type {
        let inner = |kind: &Self| kind.to_type(is_latin, depth + 1);
        let within = |ty: Type, bound: &Option<u32>, each: u32| {
            bound.iter().fold(ty, |ty, bound| ty.bounded(bound.saturating_mul(each)))
        };
        match self {
            _ if depth + 1 >= Schema::MAX_DEPTH => Type::Any,
            Self::Bool => Type::Bool,
            Self::Signed(1) => Type::Int8,
            Self::Signed(2) => Type::Int16,
            Self::Signed(4) => Type::Int32,
            Self::Signed(_) => Type::Int64,
            Self::Octet | Self::Unsigned(1) | Self::Bitmask(1) => Type::UInt8,
            Self::Unsigned(2) | Self::Bitmask(2) => Type::UInt16,
            Self::Unsigned(4) | Self::Bitmask(4) => Type::UInt32,
            Self::Unsigned(_) | Self::Bitmask(_) => Type::UInt64,
            Self::Float32 => Type::Float32,
            Self::Float64 => Type::Float64,
            Self::Float128 => Type::Bytes.bounded(16),
            Self::Char => Type::String.bounded(CHAR_BYTES),
            Self::WideChar => Type::String.bounded(WIDE_CHAR_BYTES),
            Self::String(bound) => {
                within(Type::String, bound, if is_latin { CHAR_BYTES } else { 1 })
            }
            Self::WideString(bound) => within(Type::String, bound, WIDE_CHAR_BYTES),
            Self::Enum(ty) => Type::enumeration(ty.literals.iter().map(|literal| &literal.name)),
            Self::Sequence(kind, bound) if **kind == Self::Octet => within(Type::Bytes, bound, 1),
            Self::Sequence(kind, bound) => within(Type::sequence(inner(kind)), bound, 1),
            Self::Array(kind, length) => Type::array(inner(kind), *length),
            Self::Map(kind) => Type::map(inner(kind)),
            Self::Aggregate(ty) => Type::structure(ty.fields(is_latin, depth + 1)),
        }
    }
}
