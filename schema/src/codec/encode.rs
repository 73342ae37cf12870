//! From a record to a sample's bytes.

use std::sync::Arc;

use super::bits::Writer;
use super::{SPARE_VALUES, WIDE, too_many_values};
use crate::{Field, Fields, Record, Schema, Type, Value, ValueError};

impl Schema {
    /// Appends the sample's bytes to `out`, which is left as it was on an error.
    ///
    /// It takes only a record that [`decode`](Self::decode) will give back equal. To fill in
    /// defaults or read text as timestamps first, use [`conform`](Self::conform).
    pub fn encode(&self, record: &Record, out: &mut Vec<u8>) -> Result<(), ValueError> {
        self.encode_to(record, out, None)
    }

    fn encode_to(
        &self,
        record: &Record,
        out: &mut Vec<u8>,
        ends: Option<&mut Vec<u32>>,
    ) -> Written {
        let start = out.len();
        let mut writer = Writer::new(out);
        writer.ends = ends;
        let mut result = writer.structure(self.fields(), self.other_fields(), record, 1);
        if writer.values > out.len() - start + SPARE_VALUES {
            result = result.and(Err(too_many_values()));
        }
        result.inspect_err(|_| out.truncate(start))
    }
}

type Written = Result<(), ValueError>;

impl Writer<'_> {
    fn structure(
        &mut self,
        fields: &Fields,
        other_fields: Option<&Type>,
        record: &Record,
        depth: usize,
    ) -> Written {
        self.values += record.len();
        let sparse = fields.len() > WIDE && record.len() < fields.len() / 8;
        if fields.len() > WIDE {
            self.flag(sparse);
        }
        let mut others = Vec::new();
        let is_named = |(name, _): (&Arc<str>, _), field: &Field| {
            Arc::ptr_eq(name, &field.name) || *name == field.name
        };
        let mut rest = fields.iter();
        // Most records list their fields in the schema's order, and need no look-up.
        if !sparse && record.iter().all(|entry| rest.any(|field| is_named(entry, field))) {
            let complete = record.len() == fields.len();
            let mut entries = record.iter().peekable();
            for field in fields {
                let entry = entries.next_if(|(name, _)| complete || **name == field.name);
                self.field(field, entry.map(|(_, value)| value), depth)?;
            }
        } else {
            record.check_unique()?;
            let mut placed = Vec::with_capacity(record.len());
            for (name, value) in record.iter() {
                match fields.position(name) {
                    Some(at) => placed.push((at, value)),
                    None if other_fields.is_some() => others.push((name, value)),
                    None => return Err(ValueError::unknown(name, fields)),
                }
            }
            placed.sort_unstable_by_key(|(at, _)| *at);
            if sparse {
                self.listed(fields, &placed, depth)?;
            } else {
                let mut placed = placed.into_iter().peekable();
                for (at, field) in fields.iter().enumerate() {
                    let entry = placed.next_if(|(own, _)| *own == at);
                    self.field(field, entry.map(|(_, value)| value), depth)?;
                }
            }
        }
        other_fields.map_or(Ok(()), |ty| self.entries(ty, others.into_iter(), depth))
    }

    /// Writes a count, then each value after the number of fields skipped to reach it.
    fn listed(&mut self, fields: &Fields, placed: &[(usize, &Value)], depth: usize) -> Written {
        let absent = |at: &&usize| placed.binary_search_by_key(*at, |(own, _)| *own).is_err();
        if let Some(at) = fields.required_positions().iter().find(absent) {
            return Err(ValueError::missing(fields[*at].name()));
        }
        self.unsigned(placed.len() as u64);
        let mut next = 0;
        for (at, value) in placed {
            self.unsigned((at - next) as u64);
            let field = &fields[*at];
            self.value(&field.ty, value, depth).map_err(|error| error.in_field(&field.name))?;
            next = at + 1;
        }
        Ok(())
    }

    #[inline(always)]
    fn field(&mut self, field: &Field, value: Option<&Value>, depth: usize) -> Written {
        if !field.required {
            self.flag(value.is_some());
        }
        match value {
            Some(value) if self.common(&field.ty, value) => Ok(()),
            Some(value) => self.value(&field.ty, value, depth).map_err(|e| e.in_field(&field.name)),
            None if field.required => Err(ValueError::missing(&field.name)),
            None => Ok(()),
        }?;
        if let (1, Some(ends)) = (depth, &mut self.ends) {
            ends.push(self.out.len() as u32);
        }
        Ok(())
    }

    /// Writes the commonest values without the general path. False if it wrote nothing.
    #[inline(always)]
    fn common(&mut self, ty: &Type, value: &Value) -> bool {
        let (inner, is_optional) = match ty {
            Type::Optional(inner) => (&**inner, true),
            _ => (ty, false),
        };
        let note_presence = |writer: &mut Self| is_optional.then(|| writer.flag(true));
        match (inner, value) {
            (Type::Int64, Value::Int(number)) => {
                note_presence(self);
                self.signed(*number);
            }
            (Type::String, Value::String(text)) => {
                note_presence(self);
                self.counted(text.as_bytes());
            }
            _ => return false,
        }
        true
    }

    fn entries<'v>(
        &mut self,
        ty: &Type,
        mut entries: impl ExactSizeIterator<Item = (&'v Arc<str>, &'v Value)>,
        depth: usize,
    ) -> Written {
        self.unsigned(entries.len() as u64);
        entries.try_for_each(|(name, value)| {
            self.counted(name.as_bytes());
            self.value(ty, value, depth).map_err(|error| error.in_field(name))
        })
    }

    fn elements(&mut self, ty: &Type, items: &[Value], depth: usize) -> Written {
        self.values += items.len();
        let write = |(at, item)| self.value(ty, item, depth).map_err(|error| error.at_index(at));
        items.iter().enumerate().try_for_each(write)
    }

    fn value(&mut self, ty: &Type, value: &Value, depth: usize) -> Written {
        match (ty, value) {
            (Type::Optional(inner), _) => {
                self.flag(!value.is_null());
                if value.is_null() { Ok(()) } else { self.value(inner, value, depth) }
            }
            (Type::Bounded(inner, _), _) => {
                ty.check_bounds(value)?;
                self.value(inner, value, depth)
            }
            (Type::Any, _) => self.any(value, depth),
            (Type::Sequence(element), Value::Sequence(items)) => {
                self.unsigned(items.len() as u64);
                self.elements(element, items, depth + 1)
            }
            (Type::Array(element, length), Value::Sequence(items))
                if items.len() == *length as usize =>
            {
                self.elements(element, items, depth + 1)
            }
            (Type::Map(inner), Value::Record(record)) => {
                record.check_unique()?;
                self.values += record.len();
                self.entries(inner, record.iter(), depth + 1)
            }
            (Type::Struct(fields), Value::Record(record)) => {
                // With no bit of its own, a few bytes could claim endless empty structs.
                if fields.is_empty() {
                    self.flag(false);
                }
                self.structure(fields, None, record, depth + 1)
            }
            _ => self.scalar(ty, value).ok_or_else(|| ty.refuse(value)),
        }
    }

    #[inline]
    fn scalar(&mut self, ty: &Type, value: &Value) -> Option<()> {
        match (ty, value) {
            (_, Value::Int(number)) => self.integer(ty, (*number).into())?,
            (_, Value::UInt(number)) => self.integer(ty, (*number).into())?,
            (Type::Bool, Value::Bool(set)) => self.flag(*set),
            (Type::String, Value::String(text)) => self.counted(text.as_bytes()),
            (Type::Bytes, Value::Bytes(bytes)) => self.counted(bytes),
            (Type::Float64, Value::Float64(number)) => {
                self.flag(false);
                self.out.extend_from_slice(&number.to_le_bytes());
            }
            (Type::Float32, Value::Float64(_)) => {
                self.flag(false);
                self.out.extend_from_slice(&value.as_f32()?.to_le_bytes());
            }
            (Type::Decimal, Value::Float64(number)) if number.is_finite() => {
                self.flag(false);
                self.flag(false);
                self.out.extend_from_slice(&number.to_le_bytes());
            }
            (Type::Decimal, Value::Decimal(number)) => {
                self.flag(false);
                self.flag(true);
                self.counted(number.as_str().as_bytes());
            }
            (Type::Timestamp, Value::Timestamp(instant)) => {
                let (seconds, nanos) = instant.to_unix();
                self.signed(seconds);
                self.unsigned(nanos.into());
            }
            (Type::Enum(symbols), Value::String(text)) => {
                self.unsigned(symbols.iter().position(|symbol| symbol == text)? as u64);
            }
            _ => return None,
        }
        Some(())
    }

    #[inline]
    fn integer(&mut self, ty: &Type, number: i128) -> Option<()> {
        if !ty.holds_integer(number) {
            return None;
        }
        match ty {
            Type::Int8 | Type::UInt8 => self.out.push(number as u8),
            Type::UInt16 | Type::UInt32 | Type::UInt64 => self.unsigned(number as u64),
            Type::Float32 | Type::Float64 => {
                self.flag(true);
                self.signed(number as i64);
            }
            Type::Decimal => {
                self.flag(true);
                self.flag(number < 0);
                self.unsigned(number.unsigned_abs() as u64);
            }
            _ => self.signed(number as i64),
        }
        Some(())
    }
}

/// Like [`Schema::encode`], and adds to `ends` the length of `out` after each field.
pub fn encode_fields(
    schema: &Schema,
    record: &Record,
    out: &mut Vec<u8>,
    ends: &mut Vec<u32>,
) -> Result<(), ValueError> {
    schema.encode_to(record, out, Some(ends))
}
