//! Finding a schema that holds some records exactly.

mod object;
mod scalars;
mod shape;

use object::ObjectShape;

use crate::{Limits, Record, Schema, SchemaError, Type, ValueError};

/// Widens a schema, or starts one, until every record observed fits it.
///
/// It only ever widens, so give it the topic's last schema and the number of versions levels off.
///
/// ```
/// use waystation_schema::{Inference, Type};
///
/// let mut inference = Inference::new(None);
/// inference.observe(&r#"{"city": "Seoul", "celsius": 25}"#.parse()?)?;
/// inference.observe(&r#"{"city": "Busan", "celsius": 24.6}"#.parse()?)?;
/// let schema = inference.finish(&["city".to_owned()])?;
/// assert_eq!(schema.type_at("celsius"), Some(&Type::Float64));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Debug, Clone)]
pub struct Inference {
    base: Option<Schema>,
    root: ObjectShape,
    limits: Limits,
}

impl Inference {
    /// Starts from `base`, or from nothing.
    pub fn new(base: Option<&Schema>) -> Self {
        let root = base.map(|base| ObjectShape::of(base.fields(), base.other_fields()));
        Self { base: base.cloned(), root: root.unwrap_or_default(), limits: Limits::default() }
    }

    /// Sets the limits that records are held to.
    #[must_use]
    pub fn with_limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Takes a record into account. One that is past the limits or has a field twice is refused,
    /// and changes nothing.
    pub fn observe(&mut self, record: &Record) -> Result<(), ValueError> {
        self.limits.check(record)?;
        self.root.observe_root(record, self.limits.fields());
        Ok(())
    }

    /// The schema, with this key. It equals the base if the records fit that and the key is the same.
    pub fn finish(&self, key: &[String]) -> Result<Schema, SchemaError> {
        let mut fields = self.root.to_fields();
        let mut other_fields = self.root.other_fields();
        if let Some(base) = &self.base
            && **base.fields() == fields
            && base.other_fields() == other_fields.as_ref()
        {
            return if base.key_fields() == key { Ok(base.clone()) } else { base.with_key(key) };
        }
        // Each object is within the limit, but together they may not be. The largest go untyped.
        let mut sizes: Vec<_> =
            fields.iter().map(|field| nested_fields(&field.ty)).zip(0..).collect();
        let mut total = fields.len() + sizes.iter().map(|(size, _)| size).sum::<usize>();
        sizes.sort_unstable();
        while total > self.limits.fields()
            && let Some((size @ 1.., at)) = sizes.pop()
        {
            (fields[at].ty, fields[at].default) = (Type::Any, None);
            total -= size;
        }
        if other_fields.as_ref().is_some_and(|ty| total + nested_fields(ty) > self.limits.fields())
        {
            other_fields = Some(Type::Any);
        }
        Schema::builder().append_all(fields).other_fields(other_fields).key(key).build()
    }
}

fn nested_fields(ty: &Type) -> usize {
    match ty {
        Type::Struct(fields) => fields.iter().map(|field| 1 + nested_fields(field.ty())).sum(),
        _ => ty.inner().map_or(0, nested_fields),
    }
}
