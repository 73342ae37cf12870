//! From a sample's bytes to a record.

use super::bits::Reader;
use super::{WIDE, corrupt};
use crate::{Fields, Record, Schema, Timestamp, Type, Value, ValueError};

impl Schema {
    /// Reads one whole sample that was encoded with this schema. Its fields come in schema order.
    ///
    /// Any bytes are safe to give: the memory used is bounded by their length.
    pub fn decode(&self, bytes: &[u8]) -> Result<Record, ValueError> {
        let mut reader = Reader::new(bytes);
        let mut record = reader.structure(self.fields(), 1)?;
        if let Some(ty) = self.other_fields() {
            reader.entries(ty, &mut record, 1)?;
        }
        if reader.rest.is_empty() { Ok(record) } else { Err(corrupt("bytes are left over")) }
    }
}

/// Room made ahead for a struct. Most fields of a very wide one may be absent.
const FIELDS_AHEAD: usize = 32;

impl Reader<'_> {
    fn structure(&mut self, fields: &Fields, depth: usize) -> Result<Record, ValueError> {
        if fields.len() > WIDE && self.flag()? {
            return self.listed(fields, depth);
        }
        let mut record = Record::new();
        for (at, field) in fields.iter().enumerate() {
            if field.required || self.flag()? {
                self.spend(1)?;
                if record.is_empty() {
                    record = Record::with_capacity(FIELDS_AHEAD.min(fields.len() - at));
                }
                let value = self.value(&field.ty, depth).map_err(|e| e.in_field(&field.name))?;
                record.push(field.name.clone(), value);
            }
        }
        Ok(record)
    }

    fn listed(&mut self, fields: &Fields, depth: usize) -> Result<Record, ValueError> {
        let count = self.unsigned()?;
        let mut record = Record::with_capacity(self.claim(count)?);
        let (mut rest, mut required) = (fields.iter(), 0);
        for _ in 0..count {
            let field = usize::try_from(self.unsigned()?).ok().and_then(|skip| rest.nth(skip));
            let field = field.ok_or_else(|| corrupt("the struct has no such field"))?;
            let value = self.value(&field.ty, depth).map_err(|e| e.in_field(&field.name))?;
            record.push(field.name.clone(), value);
            required += usize::from(field.required);
        }
        if required < fields.required_positions().len() {
            return Err(corrupt("a required field is absent"));
        }
        Ok(record)
    }

    fn entries(&mut self, ty: &Type, record: &mut Record, depth: usize) -> Result<(), ValueError> {
        let count = self.unsigned()?;
        for _ in 0..self.claim(count)? {
            let name = self.text()?;
            record.push(name, self.value(ty, depth).map_err(|error| error.in_field(name))?);
        }
        if count == 0 { Ok(()) } else { record.check_unique() }
    }

    fn elements(&mut self, ty: &Type, count: u64, depth: usize) -> Result<Value, ValueError> {
        let count = self.claim(count)?;
        let mut items = Vec::with_capacity(count);
        for at in 0..count {
            items.push(self.value(ty, depth).map_err(|error| error.at_index(at))?);
        }
        Ok(Value::Sequence(items))
    }

    fn value(&mut self, ty: &Type, depth: usize) -> Result<Value, ValueError> {
        Ok(match ty {
            Type::Bool => Value::Bool(self.flag()?),
            Type::Int8 => i8::from_le_bytes(self.fixed()?).into(),
            Type::UInt8 => u8::from_le_bytes(self.fixed()?).into(),
            Type::Int64 => Value::Int(self.signed()?),
            Type::Int16 => i16::try_from(self.signed()?).map_err(|_| out_of_range())?.into(),
            Type::Int32 => i32::try_from(self.signed()?).map_err(|_| out_of_range())?.into(),
            Type::UInt16 => u16::try_from(self.unsigned()?).map_err(|_| out_of_range())?.into(),
            Type::UInt32 => u32::try_from(self.unsigned()?).map_err(|_| out_of_range())?.into(),
            Type::UInt64 => self.unsigned()?.into(),
            Type::Float32 | Type::Float64 if self.flag()? => in_range(ty, self.signed()?.into())?,
            Type::Float32 => f32::from_le_bytes(self.fixed()?).into(),
            Type::Float64 => f64::from_le_bytes(self.fixed()?).into(),
            Type::Decimal => in_range(ty, self.decimal()?)?,
            Type::String => self.text()?.into(),
            Type::Bytes => self.counted()?.into(),
            Type::Timestamp => timestamp(self.signed()?, self.unsigned()?)?,
            Type::Enum(symbols) => {
                let symbol = usize::try_from(self.unsigned()?).ok().and_then(|at| symbols.get(at));
                symbol.ok_or_else(|| corrupt("the enum has no such symbol"))?.as_str().into()
            }
            Type::Optional(inner) if self.flag()? => return self.value(inner, depth),
            Type::Optional(_) => Value::Null,
            Type::Sequence(element) => {
                let count = self.unsigned()?;
                self.elements(element, count, depth + 1)?
            }
            Type::Array(element, length) => self.elements(element, (*length).into(), depth + 1)?,
            Type::Map(inner) => {
                let mut record = Record::new();
                self.entries(inner, &mut record, depth + 1)?;
                record.into()
            }
            Type::Struct(fields) => {
                if fields.is_empty() {
                    self.flag()?;
                }
                self.structure(fields, depth + 1)?.into()
            }
            Type::Bounded(..) => self.bounded(ty, depth)?,
            Type::Any => self.any(depth)?,
            Type::Unknown => return Err(corrupt("a field of unknown type has a value")),
        })
    }

    #[inline(never)]
    fn bounded(&mut self, ty: &Type, depth: usize) -> Result<Value, ValueError> {
        let value = self.value(ty.unbounded(), depth)?;
        ty.check_bounds(&value).map_err(|error| corrupt(error.message()))?;
        Ok(value)
    }

    fn decimal(&mut self) -> Result<Value, ValueError> {
        Ok(match (self.flag()?, self.flag()?) {
            (true, false) => self.unsigned()?.into(),
            (true, true) => (-i128::from(self.unsigned()?)).into(),
            (false, false) => f64::from_le_bytes(self.fixed()?).into(),
            (false, true) => decimal_text(self.text()?)?,
        })
    }
}

#[inline]
fn in_range(ty: &Type, number: Value) -> Result<Value, ValueError> {
    if ty.holds_scalar(&number) { Ok(number) } else { Err(out_of_range()) }
}

fn out_of_range() -> ValueError {
    corrupt("a number is out of range")
}

pub(super) fn decimal_text(text: &str) -> Result<Value, ValueError> {
    text.parse().map(Value::Decimal).map_err(|_| corrupt("a decimal is malformed"))
}

pub(super) fn timestamp(seconds: i64, nanos: u64) -> Result<Value, ValueError> {
    let instant = u32::try_from(nanos).ok().and_then(|nanos| Timestamp::from_unix(seconds, nanos));
    instant.map(Value::Timestamp).ok_or_else(|| corrupt("a timestamp is out of range"))
}
