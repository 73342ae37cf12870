//! Whether every sample of one schema can be read with another.

use std::collections::HashSet;

use super::{counterparts, join};
use crate::{Bounds, Fields, Schema, Type};

/// Why a reader could meet a value that it cannot take.
pub(super) enum Cause {
    Absent,
    Null,
    Symbol(String),
    Type { reader: String, writer: String },
}

type Verdict = Result<(), (String, Cause)>;

pub(super) fn check(reader: &Schema, writer: &Schema) -> Verdict {
    structure(reader.fields(), writer.fields(), writer.other_fields(), "")?;
    let Some(others) = reader.other_fields() else { return Ok(()) };
    for field in writer.fields() {
        if counterparts(field, reader.fields()).next().is_none() {
            ty(others, field.ty(), field.name())?;
        }
    }
    writer.other_fields().map_or(Ok(()), |written| ty(others, written, "*"))
}

fn structure(reader: &Fields, writer: &Fields, unlisted: Option<&Type>, path: &str) -> Verdict {
    for field in reader {
        let path = join(path, field.name());
        let mut always_there = false;
        for source in counterparts(field, writer) {
            ty(field.ty(), source.ty(), &path)?;
            always_there |= source.is_required();
            // The field's own name wins over an alias, so later sources are never used.
            if always_there && source.name() == field.name() {
                break;
            }
        }
        if let Some(unlisted) = unlisted
            && field.all_names().any(|name| writer.named(name).is_none())
            && writer.named(field.name()).is_none_or(|source| !source.is_required())
        {
            ty(field.ty(), unlisted, &path)?;
        }
        if field.is_required() && field.default().is_none() && !always_there {
            return Err((path, Cause::Absent));
        }
    }
    Ok(())
}

fn ty(reader: &Type, writer: &Type, path: &str) -> Verdict {
    let fail = |cause| Err((path.to_owned(), cause));
    if matches!(writer, Type::Optional(_)) && !reader.is_nullable() {
        return fail(Cause::Null);
    }
    let (reader, writer) = (reader.non_null(), writer.non_null());
    let misfit = || fail(Cause::Type { reader: reader.to_string(), writer: writer.to_string() });
    match (reader.unbounded(), writer.unbounded()) {
        (Type::Any, _) | (_, Type::Unknown) => Ok(()),
        _ if !reader.bounds().covers(Bounds::implied_by(writer)) => misfit(),
        (Type::Struct(reader), Type::Struct(writer)) => structure(reader, writer, None, path),
        (Type::Map(reader), Type::Struct(fields)) => {
            fields.iter().try_for_each(|field| ty(reader, field.ty(), &join(path, field.name())))
        }
        (Type::Map(reader), Type::Map(writer)) => ty(reader, writer, &join(path, "*")),
        (Type::Sequence(reader), Type::Sequence(writer) | Type::Array(writer, _)) => {
            ty(reader, writer, &format!("{path}[]"))
        }
        (Type::Array(reader, wanted), Type::Array(writer, length)) if wanted == length => {
            ty(reader, writer, &format!("{path}[]"))
        }
        (Type::Enum(known), Type::Enum(written)) => {
            let known: HashSet<_> = known.iter().collect();
            let unknown = written.iter().find(|symbol| !known.contains(symbol));
            unknown.map_or(Ok(()), |symbol| fail(Cause::Symbol(symbol.clone())))
        }
        (reader, writer) if widens(writer, reader) => Ok(()),
        _ => misfit(),
    }
}

fn widens(from: &Type, to: &Type) -> bool {
    match (from.integer_range(), to) {
        (Some(_), Type::Float64) => true,
        (Some(range), _) => to.holds_integer(*range.start()) && to.holds_integer(*range.end()),
        (None, Type::Float64) => matches!(from, Type::Float32 | Type::Float64),
        (None, Type::Decimal) => matches!(from, Type::Float32 | Type::Float64 | Type::Decimal),
        (None, Type::String) => matches!(from, Type::String | Type::Enum(_)),
        (None, _) => from == to,
    }
}
