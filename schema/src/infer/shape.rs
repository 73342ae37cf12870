//! What has been seen in one place of the records.

use super::object::ObjectShape;
use super::scalars::Scalars;
use crate::{Bounds, Record, Schema, Type, Value};

#[derive(Debug, Clone, Default)]
pub(super) struct Shape {
    nullable: bool,
    kind: Kind,
    /// The base schema's, for as long as every value is within them.
    bounds: Bounds,
}

#[derive(Debug, Clone, Default)]
enum Kind {
    #[default]
    Unknown,
    Scalars(Scalars),
    /// The length is the base schema's, for as long as every list has it.
    List(Box<Shape>, Option<u32>),
    Object(Box<ObjectShape>),
    Map(Box<Shape>),
    Any,
}

impl Shape {
    pub(super) fn of(ty: &Type) -> Self {
        let boxed = |ty| Box::new(Self::of(ty));
        let kind = match ty.non_null().unbounded() {
            Type::Unknown => Kind::Unknown,
            Type::Any => Kind::Any,
            Type::Sequence(element) => Kind::List(boxed(element), None),
            Type::Array(element, length) => Kind::List(boxed(element), Some(*length)),
            Type::Map(value) => Kind::Map(boxed(value)),
            Type::Struct(fields) => Kind::Object(Box::new(ObjectShape::of(fields, None))),
            scalar => Kind::Scalars(Scalars::of(scalar)),
        };
        Self { nullable: ty.is_nullable(), kind, bounds: ty.non_null().bounds() }
    }

    /// `depth` counts the containers between the record and `value`.
    pub(super) fn observe(&mut self, value: &Value, depth: usize) {
        if let Kind::Unknown = self.kind {
            self.kind = match value {
                Value::Null => Kind::Unknown,
                Value::Sequence(_) | Value::Record(_) if depth >= Schema::MAX_DEPTH => Kind::Any,
                Value::Sequence(_) => Kind::List(Box::default(), None),
                Value::Record(_) => Kind::Object(Box::default()),
                _ => Kind::Scalars(Scalars::default()),
            };
        }
        self.bounds.admit(value);
        match (&mut self.kind, value) {
            (_, Value::Null) => self.nullable = true,
            (Kind::List(element, length), Value::Sequence(items)) => {
                length.take_if(|length| *length as usize != items.len());
                items.iter().for_each(|item| element.observe(item, depth + 1));
            }
            (Kind::Object(object), Value::Record(record)) => {
                if object.is_used_as_map(record) {
                    let mut values = std::mem::take(object).into_values();
                    values.observe_values(record, depth + 1);
                    self.kind = Kind::Map(Box::new(values));
                } else {
                    object.observe(record, depth + 1);
                }
            }
            (Kind::Map(values), Value::Record(record)) => values.observe_values(record, depth + 1),
            (_, Value::Sequence(_) | Value::Record(_)) => self.kind = Kind::Any,
            (Kind::Scalars(scalars), _) => scalars.observe(value),
            _ => self.kind = Kind::Any,
        }
    }

    fn observe_values(&mut self, record: &Record, depth: usize) {
        record.iter().for_each(|(_, value)| self.observe(value, depth));
    }

    /// Widens this shape to hold whatever `other` holds.
    pub(super) fn merge(&mut self, other: Self) {
        self.nullable |= other.nullable;
        self.bounds = match (&self.kind, &other.kind) {
            (Kind::Unknown, _) => other.bounds,
            (_, Kind::Unknown) => self.bounds,
            _ => self.bounds.widest(other.bounds),
        };
        self.kind = match (std::mem::take(&mut self.kind), other.kind) {
            (Kind::Unknown, kind) | (kind, Kind::Unknown) => kind,
            (Kind::Scalars(mut own), Kind::Scalars(other)) => {
                own.merge(&other);
                Kind::Scalars(own)
            }
            (Kind::List(mut own, length), Kind::List(other, other_length)) => {
                own.merge(*other);
                Kind::List(own, length.filter(|_| length == other_length))
            }
            (Kind::Object(mut own), Kind::Object(other)) => {
                own.merge(*other);
                Kind::Object(own)
            }
            (Kind::Map(mut own), Kind::Map(other)) => {
                own.merge(*other);
                Kind::Map(own)
            }
            (Kind::Map(mut values), Kind::Object(object))
            | (Kind::Object(object), Kind::Map(mut values)) => {
                values.merge(object.into_values());
                Kind::Map(values)
            }
            _ => Kind::Any,
        };
    }

    pub(super) fn to_type(&self) -> Type {
        let ty = match &self.kind {
            Kind::Unknown => Type::Unknown,
            Kind::Scalars(scalars) => scalars.to_type(),
            Kind::List(element, None) => Type::sequence(element.to_type()),
            Kind::List(element, Some(length)) => Type::array(element.to_type(), *length),
            Kind::Object(object) => Type::structure(object.to_fields()),
            Kind::Map(values) => Type::map(values.to_type()),
            Kind::Any => Type::Any,
        };
        let ty = if ty.takes_bounds() { ty.within(self.bounds) } else { ty };
        if self.nullable { Type::optional(ty) } else { ty }
    }
}
