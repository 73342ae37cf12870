//! Values of type `any`, as MessagePack.

use rmp::{Marker, encode};

use super::bits::{Reader, Writer, utf8};
use super::corrupt;
use super::decode::{decimal_text, timestamp};
use crate::{Limits, Record, Value, ValueError, ValueErrorKind};

/// MessagePack's own extension, always written here in its 96-bit form.
const TIMESTAMP: i8 = -1;
/// A decimal's text.
const DECIMAL: i8 = 1;

impl Writer<'_> {
    /// `depth` counts the containers around `value`.
    pub(super) fn any(&mut self, value: &Value, depth: usize) -> Result<(), ValueError> {
        let out = &mut *self.out;
        match value {
            Value::Null => in_memory(encode::write_nil(out)),
            Value::Bool(set) => in_memory(encode::write_bool(out, *set)),
            Value::Int(number) => in_memory(encode::write_sint(out, *number)),
            Value::UInt(number) => in_memory(encode::write_uint(out, *number)),
            Value::Float64(number) => in_memory(encode::write_f64(out, *number)),
            Value::String(text) => write_text(text, out)?,
            Value::Bytes(bytes) => {
                in_memory(encode::write_bin_len(out, length(bytes.len())?));
                out.extend_from_slice(bytes);
            }
            Value::Decimal(number) => {
                in_memory(encode::write_ext_meta(out, length(number.as_str().len())?, DECIMAL));
                out.extend_from_slice(number.as_str().as_bytes());
            }
            Value::Timestamp(instant) => {
                let (seconds, nanos) = instant.to_unix();
                in_memory(encode::write_ext_meta(out, 12, TIMESTAMP));
                out.extend_from_slice(&nanos.to_be_bytes());
                out.extend_from_slice(&seconds.to_be_bytes());
            }
            Value::Sequence(items) => {
                let depth = deeper(depth)?;
                in_memory(encode::write_array_len(out, length(items.len())?));
                self.values += items.len();
                for (at, item) in items.iter().enumerate() {
                    self.any(item, depth).map_err(|error| error.at_index(at))?;
                }
            }
            Value::Record(record) => {
                let depth = deeper(depth)?;
                record.check_unique()?;
                in_memory(encode::write_map_len(out, length(record.len())?));
                self.values += record.len();
                for (name, value) in record.iter() {
                    write_text(name, self.out)?;
                    self.any(value, depth).map_err(|error| error.in_field(name))?;
                }
            }
        }
        Ok(())
    }
}

/// Writing to a `Vec` cannot fail.
fn in_memory<T, E>(_: Result<T, E>) {}

fn write_text(text: &str, out: &mut Vec<u8>) -> Result<(), ValueError> {
    in_memory(encode::write_str_len(out, length(text.len())?));
    out.extend_from_slice(text.as_bytes());
    Ok(())
}

fn length(length: usize) -> Result<u32, ValueError> {
    let error = |_| ValueError::new(ValueErrorKind::Limit, "a length is past the limit of 2^32");
    length.try_into().map_err(error)
}

fn deeper(depth: usize) -> Result<usize, ValueError> {
    if depth < Limits::MAX_NESTING { Ok(depth + 1) } else { Err(ValueError::too_deep(depth)) }
}

impl Reader<'_> {
    pub(super) fn any(&mut self, depth: usize) -> Result<Value, ValueError> {
        let marker = Marker::from_u8(self.fixed::<1>()?[0]);
        let size = self.size(marker)?;
        match marker {
            Marker::FixArray(_) | Marker::Array16 | Marker::Array32 => {
                let depth = deeper(depth)?;
                let mut items = Vec::with_capacity(self.claim(size)?);
                for _ in 0..size {
                    items.push(self.any(depth)?);
                }
                Ok(items.into())
            }
            Marker::FixMap(_) | Marker::Map16 | Marker::Map32 => {
                let depth = deeper(depth)?;
                let mut record = Record::with_capacity(self.claim(size)?);
                for _ in 0..size {
                    let Value::String(name) = self.any(depth)? else {
                        return Err(corrupt("a map key is not a string"));
                    };
                    record.push(name, self.any(depth)?);
                }
                record.check_unique()?;
                Ok(record.into())
            }
            _ => self.any_scalar(marker, size),
        }
    }

    /// The length, count or unsigned number that a marker holds or is followed by.
    fn size(&mut self, marker: Marker) -> Result<u64, ValueError> {
        use Marker::*;
        Ok(match marker {
            FixPos(size) | FixStr(size) | FixArray(size) | FixMap(size) => size.into(),
            U8 | Str8 | Bin8 | Ext8 => u8::from_be_bytes(self.fixed()?).into(),
            U16 | Str16 | Bin16 | Ext16 | Array16 | Map16 => {
                u16::from_be_bytes(self.fixed()?).into()
            }
            U32 | Str32 | Bin32 | Ext32 | Array32 | Map32 => {
                u32::from_be_bytes(self.fixed()?).into()
            }
            U64 => u64::from_be_bytes(self.fixed()?),
            FixExt1 => 1,
            FixExt2 => 2,
            FixExt4 => 4,
            FixExt8 => 8,
            FixExt16 => 16,
            _ => 0,
        })
    }

    fn any_scalar(&mut self, marker: Marker, size: u64) -> Result<Value, ValueError> {
        use Marker::*;
        Ok(match marker {
            Null => Value::Null,
            True | False => Value::Bool(marker == True),
            FixPos(_) | U8 | U16 | U32 | U64 => size.into(),
            FixNeg(number) => number.into(),
            I8 => i8::from_be_bytes(self.fixed()?).into(),
            I16 => i16::from_be_bytes(self.fixed()?).into(),
            I32 => i32::from_be_bytes(self.fixed()?).into(),
            I64 => i64::from_be_bytes(self.fixed()?).into(),
            F64 => f64::from_be_bytes(self.fixed()?).into(),
            FixStr(_) | Str8 | Str16 | Str32 => utf8(self.take(size)?)?.into(),
            Bin8 | Bin16 | Bin32 => self.take(size)?.into(),
            FixExt1 | FixExt2 | FixExt4 | FixExt8 | FixExt16 | Ext8 | Ext16 | Ext32 => {
                match (i8::from_be_bytes(self.fixed()?), size) {
                    (DECIMAL, _) => decimal_text(utf8(self.take(size)?)?)?,
                    (TIMESTAMP, 12) => {
                        let nanos = u32::from_be_bytes(self.fixed()?);
                        timestamp(i64::from_be_bytes(self.fixed()?), nanos.into())?
                    }
                    _ => return Err(corrupt("a MessagePack extension is unknown")),
                }
            }
            _ => return Err(corrupt("a MessagePack marker is unknown")),
        })
    }
}
