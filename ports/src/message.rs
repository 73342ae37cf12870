//! What goes through a port: one sample or marker, behind a header. `docs/formats.md` gives the bytes.

use std::time::Duration;

use waystation_schema::model::Origin;
use waystation_schema::{Epoch, InstanceKey, ParticipantKey, Schema, Type, Value};

const VERSION: u8 = 1;
/// The bytes that every message starts with.
pub const HEADER_BYTES: usize = 66;
const TERMS_BYTES: usize = 21;
/// The checksum covers all from here on.
const CHECKED: usize = 5;
const HAS_TERMS: u8 = 0x80;
/// In place of the length of a key's value.
const NULL: u16 = u16::MAX;

/// What a message says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MessageKind {
    /// Its body is a sample.
    Sample = 0,
    /// The instance in its body has ended.
    Dispose = 1,
    /// Its writer has left the instance in its body.
    Unregister = 2,
    /// Its writer has opened. It has no body, and its number is 0.
    Announcement = 3,
}

/// The policies that a writer offers, as quasi-static discovery sends them.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Terms {
    /// RELIABILITY.
    pub is_reliable: bool,
    /// OWNERSHIP.
    pub is_exclusive: bool,
    /// DESTINATION_ORDER.
    pub is_by_source_time: bool,
    /// OWNERSHIP_STRENGTH.
    pub strength: i32,
    /// DEADLINE.
    pub deadline: Option<Duration>,
    /// LIFESPAN.
    pub lifespan: Option<Duration>,
}

/// One message.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Message<'a> {
    /// What it says.
    pub kind: MessageKind,
    /// Its writer's participant and run.
    pub origin: Origin,
    /// Its writer's number in that run, from 1.
    pub writer: u32,
    /// Counts its writer's samples and markers from 1, the dropped ones too.
    pub number: u64,
    /// The source time, in Unix nanoseconds.
    pub time: i64,
    /// Stands for the topic, its schema and the kind of discovery.
    pub agreement: u64,
    /// Under quasi-static discovery.
    pub terms: Option<Terms>,
    /// A sample, or a key.
    pub body: &'a [u8],
}

/// Why bytes are no message.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Flaw {
    /// They are cut short, or fail their checksum.
    #[error("a message was damaged")]
    Damaged,
    /// They start with a later version.
    #[error("a message has format {0}, and this release reads up to {VERSION}")]
    Newer(u8),
}

fn take<const N: usize>(rest: &mut &[u8]) -> Option<[u8; N]> {
    let (first, after) = rest.split_first_chunk()?;
    *rest = after;
    Some(*first)
}

impl<'a> Message<'a> {
    /// Puts its bytes in place of what `out` has.
    pub fn encode(&self, out: &mut Vec<u8>) {
        out.clear();
        let kind = self.kind as u8 | self.terms.map_or(0, |_| HAS_TERMS);
        out.extend([VERSION, 0, 0, 0, 0, kind]);
        out.extend(self.origin.participant.to_bytes());
        out.extend(self.origin.epoch.to_bytes());
        out.extend(self.writer.to_le_bytes());
        out.extend(self.number.to_le_bytes());
        out.extend(self.time.to_le_bytes());
        out.extend(self.agreement.to_le_bytes());
        if let Some(terms) = self.terms {
            let flags = [terms.is_by_source_time, terms.is_exclusive, terms.is_reliable];
            out.push(flags.into_iter().fold(0, |bits, flag| bits << 1 | u8::from(flag)));
            out.extend(terms.strength.to_le_bytes());
            for period in [terms.deadline, terms.lifespan] {
                let nanos = period.map_or(0, |it| it.as_nanos().try_into().unwrap_or(u64::MAX));
                out.extend(u64::to_le_bytes(nanos));
            }
        }
        out.extend_from_slice(self.body);
        let checksum = crc32fast::hash(&out[CHECKED..]);
        out[1..CHECKED].copy_from_slice(&checksum.to_le_bytes());
    }

    /// Reads one. Any bytes are safe to give.
    pub fn parse(bytes: &'a [u8]) -> Result<Self, Flaw> {
        match bytes.split_first_chunk::<CHECKED>() {
            Some(([VERSION, checksum @ ..], rest))
                if crc32fast::hash(rest) == u32::from_le_bytes(*checksum) =>
            {
                Self::parse_checked(rest).ok_or(Flaw::Damaged)
            }
            Some((&[version, ..], _)) if version > VERSION => Err(Flaw::Newer(version)),
            _ => Err(Flaw::Damaged),
        }
    }

    fn parse_checked(mut bytes: &'a [u8]) -> Option<Self> {
        use MessageKind::{Announcement, Dispose, Sample, Unregister};
        let rest = &mut bytes;
        let [kind] = take(rest)?;
        let period = |bytes| {
            Some(Duration::from_nanos(u64::from_le_bytes(bytes))).filter(|it| !it.is_zero())
        };
        Some(Self {
            kind: *[Sample, Dispose, Unregister, Announcement]
                .get(usize::from(kind & !HAS_TERMS))?,
            origin: Origin {
                participant: ParticipantKey::from_bytes(take(rest)?),
                epoch: Epoch::from_bytes(take(rest)?),
            },
            writer: Some(u32::from_le_bytes(take(rest)?)).filter(|&number| number > 0)?,
            number: u64::from_le_bytes(take(rest)?),
            time: i64::from_le_bytes(take(rest)?),
            agreement: u64::from_le_bytes(take(rest)?),
            terms: match kind & HAS_TERMS {
                0 => None,
                _ => {
                    let [flags] = take(rest).filter(|[flags]| *flags < 8)?;
                    Some(Terms {
                        is_reliable: flags & 1 != 0,
                        is_exclusive: flags & 2 != 0,
                        is_by_source_time: flags & 4 != 0,
                        strength: i32::from_le_bytes(take(rest)?),
                        deadline: period(take(rest)?),
                        lifespan: period(take(rest)?),
                    })
                }
            },
            body: rest,
        })
    }
}

/// The body of a marker. `None` unless the key has this many values, of lengths that can be sent.
pub fn encode_key(instance: &InstanceKey, fields: usize) -> Option<Vec<u8>> {
    let (parts, mut body) = (Some(instance.parts()).filter(|it| it.len() == fields)?, Vec::new());
    for part in parts {
        let length = |text: &String| u16::try_from(text.len()).ok().filter(|&it| it != NULL);
        body.extend(part.as_ref().map_or(Some(NULL), length)?.to_le_bytes());
        body.extend(part.unwrap_or_default().bytes());
    }
    Some(body)
}

/// The instance in a marker's body, if that has this many values.
pub fn decode_key(mut body: &[u8], fields: usize) -> Option<InstanceKey> {
    let values = (0..fields).map(|_| match u16::from_le_bytes(take(&mut body)?) {
        NULL => Some(Value::Null),
        length => Some(str::from_utf8(body.split_off(..usize::from(length))?).ok()?.into()),
    });
    let values = values.collect::<Option<Vec<_>>>()?;
    body.is_empty().then(|| InstanceKey::from_values(values))
}

/// The largest message of a topic: the header, and its largest sample or key. The error names the
/// field that has no bound.
pub fn max_message_bytes(schema: &Schema, has_terms: bool) -> Result<usize, String> {
    let sample = schema.max_encoded_bytes().map_err(|cause| cause.to_string())?;
    let key = schema.key_fields().iter().try_fold(0usize, |total, path| {
        let text = schema.type_at(path).and_then(|ty| longest_text(ty.non_null()));
        text.map(|text| total.saturating_add(text).saturating_add(2)).ok_or_else(|| {
            format!("the key field `{path}` must be a bool, an integer, a string, bytes, an enum or a timestamp")
        })
    })?;
    Ok(sample.max(key).saturating_add(HEADER_BYTES + if has_terms { TERMS_BYTES } else { 0 }))
}

/// The most bytes that a value of this type has in an instance's key.
fn longest_text(ty: &Type) -> Option<usize> {
    let length = ty.bounds().length().map(|length| length as usize);
    match ty.unbounded() {
        Type::Bool => Some("false".len()),
        Type::Int8 | Type::UInt8 => Some("-128".len()),
        Type::Int16 | Type::UInt16 => Some("-32768".len()),
        Type::Int32 | Type::UInt32 => Some("-2147483648".len()),
        Type::Int64 | Type::UInt64 => Some("-9223372036854775808".len()),
        Type::Timestamp => Some("-009999-01-02T01:59:59.999999999Z".len()),
        Type::Enum(symbols) => symbols.iter().map(String::len).max(),
        Type::String => length,
        Type::Bytes => length?.div_ceil(3).checked_mul(4),
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use waystation_schema::{Record, Timestamp};

    use super::*;

    fn encoded(terms: Option<Terms>, body: &[u8]) -> (Message<'_>, Vec<u8>) {
        let origin = Origin {
            participant: ParticipantKey::from_bytes([7; 16]),
            epoch: Epoch::from_bytes([9; 16]),
        };
        let (kind, mut bytes) = (MessageKind::Dispose, Vec::new());
        let message =
            Message { kind, origin, writer: 3, number: 4, time: -5, agreement: 6, terms, body };
        message.encode(&mut bytes);
        (message, bytes)
    }

    #[test]
    fn a_message_comes_back_whole_or_not_at_all() {
        let deadline = Some(Duration::from_micros(250));
        let terms = Terms { is_by_source_time: true, strength: -2, deadline, ..Terms::default() };
        for (terms, more) in [(None, 0), (Some(terms), TERMS_BYTES)] {
            let (message, bytes) = encoded(terms, b"body");
            assert_eq!(bytes.len(), HEADER_BYTES + more + 4);
            assert_eq!(Message::parse(&bytes), Ok(message));
            for index in 0..bytes.len() {
                assert_eq!(Message::parse(&bytes[..index]), Err(Flaw::Damaged));
                let mut changed = bytes.clone();
                changed[index] ^= 2;
                let flaw = if index == 0 { Flaw::Newer(3) } else { Flaw::Damaged };
                assert_eq!(Message::parse(&changed), Err(flaw));
            }
        }
    }

    #[test]
    fn any_bytes_with_a_right_checksum_are_refused_or_encode_the_same_again() {
        let (mut random, mut again, mut accepted) = (fastrand::Rng::with_seed(653), Vec::new(), 0);
        for _ in 0..5000 {
            let (_, mut bytes) = encoded(random.bool().then(Terms::default), &[1, 0, b'a']);
            bytes.truncate(random.usize(CHECKED + 1..200));
            let index = random.usize(CHECKED..bytes.len());
            bytes[index] = random.u8(..);
            let checksum = crc32fast::hash(&bytes[CHECKED..]);
            bytes[1..CHECKED].copy_from_slice(&checksum.to_le_bytes());
            let Ok(message) = Message::parse(&bytes) else { continue };
            message.encode(&mut again);
            assert_eq!(again, bytes);
            if let Some(key) = decode_key(message.body, 1) {
                assert_eq!(encode_key(&key, 1).unwrap(), message.body);
                accepted += 1;
            }
        }
        assert!(accepted > 1000);
    }

    #[test]
    fn the_longest_key_of_each_type_fits_the_largest_message() {
        let earliest = Timestamp::from_unix(-377_705_023_201, 999_999_999).unwrap();
        for (ty, value) in [
            (Type::Bool, Value::Bool(false)),
            (Type::Int8, Value::Int(i8::MIN.into())),
            (Type::Int16, Value::Int(i16::MIN.into())),
            (Type::Int32, Value::Int(i32::MIN.into())),
            (Type::Int64, Value::Int(i64::MIN)),
            (Type::UInt64, u64::MAX.into()),
            (Type::Timestamp, earliest.into()),
            (Type::enumeration(["a", "longest"]), "longest".into()),
            (Type::String.bounded(3), "\0\"\n".into()),
            (Type::Bytes.bounded(4), Value::Bytes(vec![255; 4])),
        ] {
            let schema = Schema::builder().field("k", ty.clone()).key(["k"]).build().unwrap();
            let key = schema.instance_key(&Record::new().with("k", value)).unwrap();
            let body = encode_key(&key, 1).unwrap();
            assert_eq!(Ok(HEADER_BYTES + body.len()), max_message_bytes(&schema, false), "{ty}");
            assert_eq!(decode_key(&body, 1), Some(key));
        }
        let null = InstanceKey::from_values([Value::Null]);
        assert_eq!(decode_key(&encode_key(&null, 1).unwrap(), 1), Some(null));
    }
}
