//! The forms in which an instance's key travels.

use waystation_schema::{InstanceKey, Record, Value};

use super::{Encoding, HEADER_BYTES, Part, Representation, Result};
use crate::types::{Aggregate, Kind};

/// RTPS's name for an instance: its key if that always fits, and otherwise the key's MD5.
pub type KeyHash = [u8; 16];

impl Aggregate {
    /// Reads the payload of a dispose or an unregister.
    pub fn decode_key(&self, payload: &[u8]) -> Result<Record> {
        let framed = self.decode_part(payload, Part::Key);
        if framed.as_ref().is_ok_and(|key| key.is_exact) {
            return framed.map(|key| key.record);
        }
        // Cyclone DDS before release 11 sends the bare form.
        match self.decode_part(payload, Part::BareKey) {
            Ok(bare) if bare.is_exact || framed.is_err() => Ok(bare.record),
            _ => framed.map(|key| key.record),
        }
    }

    /// The payload that disposes a record's instance.
    pub fn encode_key(&self, record: &Record, encoding: Encoding) -> Result<Vec<u8>> {
        self.encode_part(record, encoding, Part::Key)
    }

    /// The hash of a record's key. Stacks that speak only XCDR1 also make it with that.
    pub fn key_hash(&self, record: &Record, representation: Representation) -> Result<KeyHash> {
        let encoding = Encoding { representation, is_big_endian: true };
        let payload = self.encode_part(record, encoding, Part::BareKey)?;
        let key = &payload[HEADER_BYTES..payload.len() - usize::from(payload[3])];
        if self.key_end(0, encoding).is_none() {
            return Ok(md5::compute(key).0);
        }
        Ok(std::array::from_fn(|at| key.get(at).copied().unwrap_or(0)))
    }

    /// The key members of an instance, whose parts are in the order of `paths`. Scalars stay text.
    pub fn key_record(&self, paths: &[String], instance: &InstanceKey) -> Record {
        let parts: Vec<_> = paths.iter().map(String::as_str).zip(instance.parts()).collect();
        self.record_of(&parts)
    }

    fn record_of(&self, parts: &[(&str, Option<String>)]) -> Record {
        let mut record = Record::new();
        for member in self.members.iter().filter(|member| self.is_in_key(member)) {
            let whole = parts.iter().find(|(path, _)| *path == &*member.name);
            let value = match (whole.map(|(_, part)| part.as_deref()), &member.kind) {
                (Some(None), _) => Value::Null,
                (
                    Some(Some(text)),
                    Kind::Aggregate(_) | Kind::Array(..) | Kind::Sequence(..) | Kind::Map(_),
                ) => {
                    let is_nested = text.starts_with(['[', '{']);
                    text.parse().ok().filter(|_| is_nested).unwrap_or_else(|| text.into())
                }
                (Some(Some(text)), _) => text.into(),
                (None, Kind::Aggregate(inner)) => {
                    let inside = parts.iter().filter_map(|(path, part)| {
                        Some((path.strip_prefix(&*member.name)?.strip_prefix('.')?, part.clone()))
                    });
                    inner.record_of(&inside.collect::<Vec<_>>()).into()
                }
                (None, _) => continue,
            };
            record.push(member.name.clone(), value);
        }
        record
    }

    /// Where the longest key that starts at `offset` ends, unless that is past a key hash.
    fn key_end(&self, offset: usize, encoding: Encoding) -> Option<usize> {
        self.members_in(true, true).try_fold(offset, |at, member| end(&member.kind, at, encoding))
    }
}

fn end(kind: &Kind, offset: usize, encoding: Encoding) -> Option<usize> {
    let after = |offset, size| offset + encoding.padding(offset, size) + size;
    let repeat = |element, count: u32, start| {
        let first = end(element, start, encoding)?;
        // Elements that take no room would never get past the hash, however deep their arrays lie.
        let mut others = 1..if first == start { 0 } else { count };
        others.try_fold(first, |at, _| end(element, at, encoding))
    };
    let start = if kind.is_delimited() && encoding.is_xcdr2() { after(offset, 4) } else { offset };
    let end = match kind {
        Kind::String(bound) => after(start, 4).saturating_add((*bound)? as usize + 1),
        Kind::WideString(bound) => after(start, 4).saturating_add(2 * (*bound)? as usize),
        Kind::Sequence(element, bound) => repeat(element, (*bound)?, after(start, 4))?,
        Kind::Array(element, length) => repeat(element, *length, start)?,
        Kind::Aggregate(ty) => ty.key_end(start, encoding)?,
        _ => after(start, kind.fixed_size()?),
    };
    (end <= size_of::<KeyHash>()).then_some(end)
}
