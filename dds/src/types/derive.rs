//! The DDS type of a schema: the one whose IDL [`Schema::to_idl`] writes.

use serde::{Deserialize, Serialize};
use waystation_schema::{Field, Fields, Imported, Schema, Type};

use super::{Aggregate, Enumeration, Extensibility, Kind, Literal, Member};
use crate::cdr::{CdrError, Result};

/// What a schema does not say about the CDR of the IDL that it came from.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Layout {
    /// That of the topic's struct.
    pub outer: Extensibility,
    /// That of the structs in it.
    pub inner: Extensibility,
    /// Whether `string<2>` stands for `char`, which is imported as that.
    pub chars: bool,
}

impl Layout {
    /// Those that a sample with this header may have, the likeliest first.
    pub fn candidates(outer: Extensibility) -> impl Iterator<Item = Self> {
        use Extensibility::{Appendable, Final, Mutable};
        let others = [Final, Appendable, Mutable].into_iter().filter(move |other| *other != outer);
        let inner = [outer].into_iter().chain(others);
        inner.flat_map(move |inner| [true, false].map(|chars| Self { outer, inner, chars }))
    }

    /// The type, and the name that it has when it is exported for this topic.
    pub fn derive(self, schema: &Schema, topic: &str) -> Result<(Aggregate, String)> {
        // Without the exporter's comments, the IDL reads back with the names that a compiler sees.
        let idl = schema.to_idl(topic);
        let lines: Vec<_> = idl.lines().filter_map(|line| line.split("//").next()).collect();
        let structs = Imported::from_idl(&lines.join("\n")).map_err(|e| CdrError(e.to_string()))?;
        let own = structs.last().ok_or_else(|| CdrError("its IDL has no struct".into()))?;
        let key: Vec<_> = schema.key_fields().iter().map(String::as_str).collect();
        let ty = self.structure(schema.fields(), own.schema.fields(), &key);
        Ok((Aggregate { extensibility: self.outer, ..ty }, own.name.clone().unwrap_or_default()))
    }

    fn structure(self, fields: &Fields, in_idl: &Fields, key: &[&str]) -> Aggregate {
        let member = |((field, in_idl), id): ((&Field, &Field), u32)| {
            let nested = key.iter().filter(|path| fields.named(path).is_none());
            let inside =
                nested.filter_map(|path| path.strip_prefix(field.name())?.strip_prefix('.'));
            let is_whole_key = key.contains(&field.name());
            let is_struct = matches!(field.ty().non_null(), Type::Struct(_));
            let inside: Vec<_> = inside.filter(|_| is_struct && !is_whole_key).collect();
            let is_key = is_whole_key || !inside.is_empty();
            let is_nullable = matches!(field.ty(), Type::Optional(_));
            Member {
                identifier: in_idl.name().into(),
                is_key,
                is_optional: (is_nullable || !field.is_required()) && !is_key,
                is_left_out: !is_nullable,
                typedefs: typedefs(field.ty().non_null(), true),
                ..Member::new(field.name(), id, self.kind(field.ty(), in_idl.ty(), &inside))
            }
        };
        let members = fields.iter().zip(in_idl).zip(0..).map(member).collect();
        Aggregate { extensibility: self.inner, is_union: false, members }
    }

    fn kind(self, ty: &Type, in_idl: &Type, key: &[&str]) -> Kind {
        let bound = ty.non_null().bounds().length();
        let inner = |ty: &Type, in_idl: &Type| Box::new(self.kind(ty, in_idl, &[]));
        match (ty.non_null().unbounded(), in_idl.non_null().unbounded()) {
            (Type::Bool, _) => Kind::Bool,
            (Type::Int8, _) => Kind::Signed(1),
            (Type::Int16, _) => Kind::Signed(2),
            (Type::Int32, _) => Kind::Signed(4),
            (Type::Int64, _) => Kind::Signed(8),
            (Type::UInt8, _) => Kind::Unsigned(1),
            (Type::UInt16, _) => Kind::Unsigned(2),
            (Type::UInt32, _) => Kind::Unsigned(4),
            (Type::UInt64, _) => Kind::Unsigned(8),
            (Type::Float32, _) => Kind::Float32,
            (Type::Float64, _) => Kind::Float64,
            (Type::String, _) if self.chars && bound == Some(2) => Kind::Char,
            (Type::Bytes, _) => Kind::Sequence(Kind::Octet.into(), bound),
            (Type::Sequence(ty), Type::Sequence(in_idl)) => {
                Kind::Sequence(inner(ty, in_idl), bound)
            }
            (Type::Array(ty, length), Type::Array(in_idl, _)) => {
                Kind::Array(inner(ty, in_idl), *length)
            }
            (Type::Map(ty), Type::Map(in_idl)) => Kind::Map(inner(ty, in_idl)),
            (Type::Struct(fields), Type::Struct(in_idl)) => {
                Kind::Aggregate(self.structure(fields, in_idl, key))
            }
            (Type::Enum(names), Type::Enum(identifiers)) => {
                let literals = names.iter().cloned().zip(identifiers.iter().cloned()).zip(0..);
                let literal = |((name, identifier), value)| Literal { name, identifier, value };
                Kind::Enum(Enumeration { size: 4, literals: literals.map(literal).collect() })
            }
            // IDL has a string for whatever it lacks.
            _ => Kind::String(bound),
        }
    }
}

/// The exporter has a typedef for what IDL lacks, and for an element that is an array or may be null.
fn typedefs(ty: &Type, is_member: bool) -> Vec<u8> {
    let plain = ty.non_null().unbounded();
    let is_wrapped = !is_member && matches!(ty, Type::Optional(_) | Type::Array(..));
    let is_stand_in = matches!(plain, Type::Timestamp | Type::Decimal | Type::Any | Type::Unknown);
    let mut element = plain;
    while let Type::Array(inner, _) = element {
        element = inner;
    }
    let inner = match plain {
        Type::Sequence(element) => typedefs(element, false),
        Type::Array(..) => typedefs(element, false),
        _ => Vec::new(),
    };
    [vec![u8::from(is_wrapped) + u8::from(is_stand_in)], inner].concat()
}
