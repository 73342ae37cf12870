//! Making a record fit a schema that it was not inferred from, without changing what it says.

pub(crate) mod dates;
pub(crate) mod text;

pub use dates::DateOrder;

use crate::{Field, Fields, Record, Schema, Type, Value, ValueError, ValueErrorKind};

impl Schema {
    /// Checks a record against a declared schema, and returns it ready to [`encode`](Self::encode).
    ///
    /// Absent fields get their defaults and aliases get their field's name. Text is read where
    /// JSON has no better form: timestamps, base64 for bytes, decimals, NaN and the infinities.
    /// A number is converted only if it stays the same number. An unknown field is an error.
    pub fn conform(&self, record: Record, dates: DateOrder) -> Result<Record, ValueError> {
        Converter { purpose: Purpose::Write, dates }.record(
            self.fields(),
            self.other_fields(),
            record,
        )
    }
}

impl Type {
    /// Does for one value what [`Schema::conform`] does for a record.
    pub fn conform(&self, value: Value, dates: DateOrder) -> Result<Value, ValueError> {
        Converter { purpose: Purpose::Write, dates }.value(self, value)
    }
}

#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Purpose {
    /// The record is to be stored, so nothing may be left out.
    Write,
    /// A reader asked for this shape, so other fields are left out, and scalars and text convert.
    Read,
}

#[derive(Debug, Clone, Copy)]
pub(crate) struct Converter {
    pub(crate) purpose: Purpose,
    pub(crate) dates: DateOrder,
}

impl Converter {
    pub(crate) fn record(
        self,
        fields: &Fields,
        other_fields: Option<&Type>,
        record: Record,
    ) -> Result<Record, ValueError> {
        record.check_unique()?;
        let mut values: Vec<Option<Value>> = vec![None; fields.len()];
        let (mut aliased, mut others) = (Vec::new(), Vec::new());
        for (name, value) in record {
            match (fields.position(&name), fields.alias_position(&name)) {
                (Some(at), Some(also)) if self.purpose == Purpose::Read => {
                    aliased.push((also, name, value.clone()));
                    values[at] = Some(value);
                }
                (Some(at), _) => values[at] = Some(value),
                (None, Some(at)) => aliased.push((at, name, value)),
                (None, None) => match other_fields {
                    Some(ty) => others.push((name.clone(), self.named(&name, ty, value)?)),
                    None if self.purpose == Purpose::Read => {}
                    None => return Err(ValueError::unknown(&name, fields)),
                },
            }
        }
        for (at, alias, value) in aliased {
            if values[at].is_none() {
                values[at] = Some(value);
            } else if self.purpose == Purpose::Write {
                let message = format!("it is given twice, once under its alias `{alias}`");
                let error = ValueError::new(ValueErrorKind::DuplicateField, message);
                return Err(error.in_field(fields[at].name()));
            }
        }
        let mut converted = Record::with_capacity(fields.len() + others.len());
        for (field, value) in fields.iter().zip(values) {
            if let Some(value) = self.field(field, value)? {
                converted.push(field.name.clone(), value);
            }
        }
        others.into_iter().for_each(|(name, value)| converted.push(name, value));
        Ok(converted)
    }

    fn field(self, field: &Field, value: Option<Value>) -> Result<Option<Value>, ValueError> {
        match value {
            Some(value) => self.named(&field.name, &field.ty, value).map(Some),
            None if field.default.is_some() || !field.required => Ok(field.default.clone()),
            None if self.purpose == Purpose::Write => Err(ValueError::missing(&field.name)),
            None => {
                let message = "the sample lacks it; in the schema read with, give it a default or \
                               an alias, or make it not required";
                Err(ValueError::new(ValueErrorKind::MissingField, message).in_field(&field.name))
            }
        }
    }

    fn named(self, name: &str, ty: &Type, value: Value) -> Result<Value, ValueError> {
        self.value(ty, value).map_err(|error| error.in_field(name))
    }

    fn value(self, ty: &Type, value: Value) -> Result<Value, ValueError> {
        match (ty, value) {
            (Type::Any, value) | (Type::Optional(_), value @ Value::Null) => Ok(value),
            (Type::Optional(inner), value) => self.value(inner, value),
            (Type::Bounded(inner, _), value) => {
                let value = self.value(inner, value)?;
                ty.check_bounds(&value).map(|()| value)
            }
            (Type::Array(_, length), Value::Sequence(items)) if items.len() != *length as usize => {
                Err(ty.refuse(&items.into()))
            }
            (Type::Sequence(element) | Type::Array(element, _), Value::Sequence(items)) => {
                let convert = |(at, item)| self.value(element, item).map_err(|e| e.at_index(at));
                items.into_iter().enumerate().map(convert).collect()
            }
            (Type::Map(inner), Value::Record(mut record)) => {
                for (name, value) in record.iter_mut() {
                    *value = self.named(name, inner, std::mem::take(value))?;
                }
                Ok(record.into())
            }
            (Type::Struct(fields), Value::Record(record)) => {
                self.record(fields, None, record).map(Value::Record)
            }
            (_, value) if ty.holds_scalar(&value) => Ok(value),
            (_, value) => self.scalar(ty, value),
        }
    }

    fn scalar(self, ty: &Type, value: Value) -> Result<Value, ValueError> {
        let reading = self.purpose == Purpose::Read;
        match (ty, &value) {
            (_, Value::Null | Value::Sequence(_) | Value::Record(_)) => Err(ty.refuse(&value)),
            (Type::Timestamp | Type::Bytes | Type::Decimal, Value::String(text)) => {
                ty.parse_text(text, self.dates)
            }
            (Type::Float32 | Type::Float64, Value::String(text))
                if matches!(&**text, "NaN" | "Infinity" | "-Infinity") =>
            {
                ty.parse_text(text, self.dates)
            }
            (Type::String, _) if reading => Ok(value.to_text().into()),
            // Only text that is exactly a number's own spelling: `007` says more than 7.
            (_, Value::String(text)) if reading => Value::parse_number(text)
                .ok()
                .filter(|number| number.to_text() == *text)
                .and_then(|number| same_number(ty, &number))
                .ok_or_else(|| ty.refuse(&value)),
            // int64 widens to float64 and that to decimal. What does not fit is shown as it is.
            (Type::Float64, Value::Int(_) | Value::UInt(_))
            | (Type::Decimal, Value::Float64(_))
                if reading =>
            {
                Ok(value)
            }
            _ => same_number(ty, &value).ok_or_else(|| ty.refuse(&value)),
        }
    }
}

/// The same number in a form that `ty` holds.
fn same_number(ty: &Type, number: &Value) -> Option<Value> {
    let converted = match ty {
        _ if ty.holds_scalar(number) => number.clone(),
        Type::Float32 | Type::Float64 => number.as_f64()?.into(),
        _ => number.as_i128()?.into(),
    };
    ty.holds_scalar(&converted).then_some(converted)
}
