//! Showing samples of any version in one chosen shape.

use std::collections::HashSet;

use super::counterparts;
use crate::convert::{Converter, Purpose};
use crate::{DateOrder, Field, Fields, Record, Schema, Type, ValueError};

/// Reads records, whatever schema they were written with, in the shape of one schema.
///
/// Fields are matched by name or alias, absent ones get their defaults, and those that the schema
/// lacks are left out. A value is converted only if nothing is lost; otherwise it is an error.
///
/// ```
/// use waystation_schema::{Field, Projection, Schema, Type};
///
/// let shape = Schema::builder()
///     .append(Field::new("lat", Type::Float64).with_alias("latitude"))
///     .append(Field::new("active", Type::Int64).with_default(0))
///     .build()?;
/// let old = r#"{"latitude": 30.97, "note": "dropped"}"#.parse()?;
/// assert_eq!(Projection::new(&shape).apply(old)?.to_string(), r#"{"lat":30.97,"active":0}"#);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Projection {
    fields: Fields,
    other_fields: Option<Type>,
    dates: DateOrder,
}

impl Projection {
    /// A projection into `target`, which follows the aliases that `target` declares.
    pub fn new(target: &Schema) -> Self {
        let other_fields = target.other_fields().cloned();
        Self { fields: target.fields().clone(), other_fields, dates: DateOrder::Unknown }
    }

    /// Also follows the renames declared in these versions, given oldest first. So a chain of
    /// renames is followed to its end, and an old shape can show samples from after a rename.
    #[must_use]
    pub fn with_renames_from<'a>(mut self, versions: impl IntoIterator<Item = &'a Schema>) -> Self {
        let versions: Vec<_> = versions.into_iter().filter(|v| has_aliases(v.fields())).collect();
        // The target may be anywhere in the history, so chains are followed both ways.
        for version in versions.iter().chain(versions.iter().rev()) {
            self.fields = learn_names(&self.fields, version.fields());
        }
        self
    }

    /// Sets how text is read for a timestamp field when its day and month could be swapped.
    #[must_use]
    pub fn with_date_order(self, dates: DateOrder) -> Self {
        Self { dates, ..self }
    }

    /// The record in the chosen shape.
    pub fn apply(&self, record: Record) -> Result<Record, ValueError> {
        let converter = Converter { purpose: Purpose::Read, dates: self.dates };
        converter.record(&self.fields, self.other_fields.as_ref(), record)
    }
}

fn has_aliases(fields: &Fields) -> bool {
    fields.iter().any(|field| {
        !field.aliases().is_empty()
            || matches!(field.ty().innermost(), Type::Struct(inner) if has_aliases(inner))
    })
}

fn learn_names(target: &Fields, version: &Fields) -> Fields {
    let mut taken: HashSet<_> =
        target.iter().flat_map(Field::aliases).map(String::as_str).collect();
    let learn = |own| {
        let mut field = Field::clone(own);
        let by_alias = Field::aliases(own).iter().filter_map(|name| version.alias_position(name));
        for other in counterparts(own, version).chain(by_alias.map(|at| &version[at])) {
            let new = other.all_names().filter(|name| *name != own.name() && taken.insert(name));
            field.aliases.extend(new.map(str::to_owned));
            if let Type::Struct(inner) = other.ty().innermost() {
                learn_inside(&mut field.ty, inner);
            }
        }
        field
    };
    target.iter().map(learn).collect()
}

fn learn_inside(ty: &mut Type, version: &Fields) {
    match ty {
        Type::Struct(fields) => *fields = learn_names(fields, version),
        Type::Optional(inner)
        | Type::Sequence(inner)
        | Type::Array(inner, _)
        | Type::Bounded(inner, _)
        | Type::Map(inner) => {
            learn_inside(inner, version);
        }
        _ => {}
    }
}
