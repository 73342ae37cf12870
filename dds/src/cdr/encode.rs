//! From records to CDR.
//!
//! It also takes text for a number, as an instance key has, and anything for a string, as IDL has no
//! timestamp or decimal. Null stands for the default where the type has no room for it.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use waystation_schema::{Record, Value};

use super::output::Output;
use super::{CdrError, Encoding, Part, Result, refuse};
use crate::types::{Aggregate, Extensibility, Kind, Member};

/// The most values in a default that stands for null.
const MAX_DEFAULT_VALUES: usize = 1 << 20;
/// A sample of this size gets no more defaults, or a few nulls could take any amount of memory.
const MAX_FILLED_BYTES: usize = 16 << 20;

impl Aggregate {
    /// Writes a sample, with its CDR header.
    pub fn encode(&self, record: &Record, encoding: Encoding) -> Result<Vec<u8>> {
        self.encode_part(record, encoding, Part::All)
    }

    pub(super) fn encode_part(
        &self,
        record: &Record,
        encoding: Encoding,
        part: Part,
    ) -> Result<Vec<u8>> {
        let mut out = Output::new(&encoding.header(self.extensibility), encoding);
        part.aggregate(self, record, &mut out)?;
        // The header says how many bytes fill up the last word.
        let length = out.bytes.len();
        out.align(4);
        out.bytes[3] = (out.bytes.len() - length) as u8;
        Ok(out.bytes)
    }
}

fn mismatch(wanted: &str, value: &Value) -> CdrError {
    CdrError(format!("this {} is no {wanted}", value.kind()))
}

fn count(out: &mut Output, length: usize, bound: Option<u32>) -> Result<()> {
    within(length, bound).map(|()| out.count(length))
}

fn within(length: usize, bound: Option<u32>) -> Result<()> {
    match bound.unwrap_or(u32::MAX) {
        bound if length <= bound as usize => Ok(()),
        bound => refuse(format!("a length of {length} is past the bound of {bound}")),
    }
}

impl Part {
    fn aggregate(self, ty: &Aggregate, record: &Record, out: &mut Output) -> Result<()> {
        let framing = ty.framing(self == Self::BareKey);
        let members = |out: &mut Output| {
            let mut fields = record.iter().peekable();
            for member in ty.members_in(self != Self::All, self == Self::BareKey) {
                if !ty.selects(member, record) {
                    continue;
                }
                let next = fields.next_if(|(name, _)| **name == member.name);
                let value = next.map(|(_, value)| value).or_else(|| record.get(&member.name));
                self.member(member, value, framing == Extensibility::Mutable, out)
                    .map_err(|error| error.in_member(&member.name))?;
            }
            Ok(())
        };
        match (framing, out.encoding.is_xcdr2()) {
            (Extensibility::Final, _) | (Extensibility::Appendable, false) => members(out),
            (_, true) => out.delimited(members),
            (Extensibility::Mutable, false) => members(out).map(|()| out.last_parameter()),
        }
    }

    fn member(
        self,
        member: &Member,
        value: Option<&Value>,
        is_listed: bool,
        out: &mut Output,
    ) -> Result<()> {
        let value = value.filter(|value| !(member.is_optional && value.is_null()));
        let body = |out: &mut Output| value.map_or(Ok(()), |v| self.value(&member.kind, v, out));
        match value {
            None if !member.is_optional => refuse("the sample has no value"),
            None if is_listed => Ok(()),
            _ if is_listed => out.parameter(member.id, member.is_key, |out| {
                body(out)?;
                if !out.encoding.is_xcdr2() {
                    out.align(4);
                }
                Ok(())
            }),
            _ if !member.is_optional => body(out),
            _ if out.encoding.is_xcdr2() => {
                out.u8(value.is_some().into());
                body(out)
            }
            _ => out.parameter(member.id, false, body),
        }
    }

    fn value(self, kind: &Kind, value: &Value, out: &mut Output) -> Result<()> {
        match (kind, value) {
            (Kind::Array(..) | Kind::Aggregate(_), Value::Null)
                if out.bytes.len() > MAX_FILLED_BYTES =>
            {
                return refuse("the defaults for its nulls are too large");
            }
            (_, Value::Null) if kind.default_size() <= MAX_DEFAULT_VALUES => {
                self.value(kind, &kind.default_value(), out)?;
            }
            (Kind::Float32, _) => {
                let number = value.as_f32().or_else(|| value.to_text().parse().ok());
                out.u32(number.ok_or_else(|| mismatch("float", value))?.to_bits());
            }
            (Kind::Float64, _) => {
                let number = value.as_f64().or_else(|| value.to_text().parse().ok());
                out.number(8, number.ok_or_else(|| mismatch("double", value))?.to_bits());
            }
            (Kind::Float128, _) => {
                let bytes = bytes(value).filter(|bytes| bytes.len() == 16);
                let mut bytes = bytes.ok_or_else(|| mismatch("long double", value))?;
                if out.encoding.is_big_endian {
                    bytes.reverse();
                }
                out.align(16);
                out.bytes.extend(bytes);
            }
            (Kind::String(bound), Value::String(text)) => {
                within(text.len(), *bound)?;
                out.string(text);
            }
            (Kind::String(_), _) => self.value(kind, &value.to_text().into(), out)?,
            (Kind::WideString(bound), _) => {
                let units: Vec<_> = value.to_text().encode_utf16().collect();
                within(units.len(), *bound)?;
                out.count(2 * units.len());
                units.into_iter().for_each(|unit| out.u16(unit));
            }
            (Kind::Aggregate(ty), Value::Record(record)) => self.aggregate(ty, record, out)?,
            (Kind::Aggregate(_), _) => return Err(mismatch("struct or union", value)),
            (Kind::Sequence(..) | Kind::Array(..) | Kind::Map(_), _) => {
                match kind.is_delimited() && out.encoding.is_xcdr2() {
                    true => out.delimited(|out| self.collection(kind, value, out))?,
                    false => self.collection(kind, value, out)?,
                }
            }
            _ => {
                let number = kind.whole_number(value).zip(kind.fixed_size());
                let (number, size) = number.ok_or_else(|| mismatch("value of its type", value))?;
                out.number(size, number as u64);
            }
        }
        Ok(())
    }

    fn collection(self, kind: &Kind, value: &Value, out: &mut Output) -> Result<()> {
        match (kind, value) {
            (Kind::Sequence(element, bound), Value::Sequence(items)) => {
                count(out, items.len(), *bound)?;
                items.iter().try_for_each(|item| self.value(element, item, out))
            }
            (Kind::Sequence(element, bound), _) if **element == Kind::Octet => {
                let bytes = bytes(value).ok_or_else(|| mismatch("sequence of octets", value))?;
                count(out, bytes.len(), *bound).map(|()| out.bytes.extend(bytes))
            }
            (Kind::Array(element, length), Value::Sequence(items))
                if items.len() == *length as usize =>
            {
                items.iter().try_for_each(|item| match **element {
                    Kind::Array(..) => self.collection(element, item, out),
                    _ => self.value(element, item, out),
                })
            }
            (Kind::Map(element), Value::Record(entries)) => {
                out.count(entries.len());
                entries.iter().try_for_each(|(name, item)| {
                    out.string(name);
                    self.value(element, item, out)
                })
            }
            _ => Err(mismatch("collection of the right kind and length", value)),
        }
    }
}

fn bytes(value: &Value) -> Option<Vec<u8>> {
    value.as_bytes().map(<[u8]>::to_vec).or_else(|| STANDARD.decode(value.as_str()?).ok())
}
