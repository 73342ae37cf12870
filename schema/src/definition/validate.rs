//! The rules that every schema keeps.

use std::collections::HashSet;

use super::form::default_form;
use crate::{DateOrder, Field, Fields, JsonParser, Limits, Schema, SchemaError, Type, Value};

/// Checks a schema's parts, and returns them in the one form that equal schemas share.
pub(super) fn checked(
    fields: &[Field],
    other_fields: Option<&Type>,
) -> Result<(Fields, Option<Type>), SchemaError> {
    let mut checker = Checker { fields: 0 };
    Ok((checker.fields(fields, 0)?, other_fields.map(|ty| checker.ty(ty, 0)).transpose()?))
}

struct Checker {
    fields: usize,
}

impl Checker {
    fn fields(&mut self, fields: &[Field], depth: usize) -> Result<Fields, SchemaError> {
        self.fields += fields.len();
        if self.fields > Limits::MAX_FIELDS {
            let limit = Limits::MAX_FIELDS;
            return Err(SchemaError::new(format!(
                "the schema is past the limit of {limit} fields"
            )));
        }
        if let Some(name) = repeated(fields.iter().map(Field::name)) {
            return Err(SchemaError::new("two fields have this name").in_field(name));
        }
        if let Some(alias) = repeated(fields.iter().flat_map(Field::aliases).map(String::as_str)) {
            return Err(SchemaError::new(format!("the alias `{alias}` is declared twice")));
        }
        let check = |field| self.field(field, depth).map_err(|e| e.in_field(Field::name(field)));
        fields.iter().map(check).collect()
    }

    fn field(&mut self, field: &Field, depth: usize) -> Result<Field, SchemaError> {
        let ty = self.ty(&field.ty, depth)?;
        let default = field.default().map(|value| checked_default(&ty, value)).transpose()?;
        let aliases =
            field.aliases.iter().filter(|alias| *alias != field.name()).cloned().collect();
        Ok(Field { name: field.name.clone(), ty, required: field.required, default, aliases })
    }

    fn ty(&mut self, mut ty: &Type, depth: usize) -> Result<Type, SchemaError> {
        let nullable = ty.is_nullable();
        while let Type::Optional(inner) = ty {
            ty = inner;
        }
        if depth >= Schema::MAX_DEPTH && (ty.inner().is_some() || matches!(ty, Type::Struct(_))) {
            return Err(too_deep());
        }
        let plain = match ty {
            Type::Bounded(inner, bounds) => checked_bounds(self.ty(inner, depth)?.within(*bounds))?,
            Type::Sequence(element) => Type::sequence(self.ty(element, depth + 1)?),
            Type::Array(_, 0) => return Err(SchemaError::new("an array needs a length above 0")),
            Type::Array(element, length) => Type::array(self.ty(element, depth + 1)?, *length),
            Type::Map(value) => Type::map(self.ty(value, depth + 1)?),
            Type::Struct(fields) => Type::Struct(self.fields(fields, depth + 1)?),
            Type::Enum(symbols) if symbols.is_empty() => {
                return Err(SchemaError::new("an enum needs at least one symbol"));
            }
            Type::Enum(symbols) => match repeated(symbols.iter().map(String::as_str)) {
                Some(symbol) => {
                    return Err(SchemaError::new(format!("the enum has `{symbol}` twice")));
                }
                None => ty.clone(),
            },
            _ => ty.clone(),
        };
        Ok(if nullable { Type::optional(plain) } else { plain })
    }
}

fn checked_bounds(ty: Type) -> Result<Type, SchemaError> {
    let (inner, bounds) = (ty.non_null().unbounded(), ty.non_null().bounds());
    let fault = if bounds.key_bytes().is_some() && !matches!(inner, Type::Map(_)) {
        format!("{inner} has no keys to bound; only a map has")
    } else if bounds.length().is_some() && !inner.takes_bounds() {
        format!("{inner} takes no bound; only a string, bytes, a sequence and a map do")
    } else if [bounds.length(), bounds.key_bytes()].contains(&Some(0)) {
        "a bound must be above 0".to_owned()
    } else {
        return Ok(ty);
    };
    Err(SchemaError::new(fault))
}

pub(crate) fn too_deep() -> SchemaError {
    SchemaError::new(format!(
        "types nest past the limit of {} levels; use `any` for the deeper part",
        Schema::MAX_DEPTH
    ))
}

/// A default as a value of its type. Schemas travel as JSON, so it must survive that trip.
pub(crate) fn checked_default(ty: &Type, default: &Value) -> Result<Value, SchemaError> {
    let conform = |value| ty.conform(value, DateOrder::Unknown);
    let value = conform(default.clone())
        .map_err(|error| SchemaError::new(format!("its default does not fit: {error}")))?;
    let json = default_form(value.clone()).to_string();
    let mut parser = JsonParser::new(Limits::default().with_nesting(Schema::MAX_DEPTH));
    let back = parser.parse(json.as_bytes()).ok().and_then(|parsed| conform(parsed).ok());
    // A small decimal comes back as the integer or float of the same size, and then stays so.
    back.filter(|back| same(back, &value)).ok_or_else(|| {
        SchemaError::new(
            "its default cannot be written as plain JSON; give the field an exact type",
        )
    })
}

fn same(a: &Value, b: &Value) -> bool {
    a == b || a.compare_numbers(b).is_some_and(|order| order.is_eq())
}

fn repeated<'a>(mut names: impl Iterator<Item = &'a str>) -> Option<&'a str> {
    let mut seen = HashSet::new();
    names.find(|name| !seen.insert(*name))
}
