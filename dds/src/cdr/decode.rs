//! From CDR to records.

use waystation_schema::{Record, Value};

use super::input::Input;
use super::{CdrError, Encoding, HEADER_BYTES, Part, Result, refuse};
use crate::types::{Aggregate, Extensibility, Kind, Member};

/// The values that a sample may have beyond two for each byte, as empty structs and defaults take none.
const SPARE_VALUES: usize = 1 << 20;

/// A sample that has been read.
#[derive(Debug, Clone, PartialEq)]
pub struct Decoded {
    /// Its values.
    pub record: Record,
    /// False if the record says less than the bytes did: a string is not Unicode, or the sample has
    /// more or fewer members than the type.
    pub is_exact: bool,
    /// About how many values the record has, which may be far more than the sample had bytes.
    pub values: usize,
}

impl Aggregate {
    /// Reads a sample, which starts with its CDR header.
    pub fn decode(&self, payload: &[u8]) -> Result<Decoded> {
        self.decode_part(payload, Part::All)
    }

    pub(super) fn decode_part(&self, payload: &[u8], part: Part) -> Result<Decoded> {
        let (encoding, _) = Encoding::of(payload)?;
        let mut input = Input::new(&payload[HEADER_BYTES..], encoding);
        let values = SPARE_VALUES + 2 * payload.len();
        let mut decoder = Decoder { part, is_exact: true, values };
        let record = decoder.aggregate(self, &mut input)?;
        let is_exact = decoder.is_exact && input.is_spent();
        Ok(Decoded { record, is_exact, values: values - decoder.values })
    }
}

struct Decoder {
    part: Part,
    is_exact: bool,
    /// How many more it may make.
    values: usize,
}

fn within(bound: Option<u32>, length: usize) -> Result<usize> {
    match bound.filter(|&bound| length > bound as usize) {
        Some(bound) => refuse(format!("a length of {length} is past the bound of {bound}")),
        None => Ok(length),
    }
}

impl Decoder {
    fn spend(&mut self, values: usize) -> Result<()> {
        let left = self.values.checked_sub(values);
        self.values = left.ok_or_else(|| CdrError("it has too many values for its size".into()))?;
        Ok(())
    }

    fn aggregate(&mut self, ty: &Aggregate, input: &mut Input) -> Result<Record> {
        match (ty.framing(self.part == Part::BareKey), input.encoding.is_xcdr2()) {
            (Extensibility::Final, _) | (Extensibility::Appendable, false) => {
                self.in_order(ty, input, false)
            }
            (Extensibility::Appendable, true) => {
                let mut body = input.delimited()?;
                let record = self.in_order(ty, &mut body, true)?;
                self.is_exact &= body.remaining() == 0;
                Ok(record)
            }
            (Extensibility::Mutable, true) => self.by_id(ty, &mut input.delimited()?),
            (Extensibility::Mutable, false) => self.by_id(ty, input),
        }
    }

    fn in_order(&mut self, ty: &Aggregate, input: &mut Input, may_end: bool) -> Result<Record> {
        let part = self.part;
        let mut record = Record::with_capacity(if ty.is_union { 2 } else { ty.members.len() });
        for member in ty.members_in(part != Part::All, part == Part::BareKey) {
            if !ty.selects(member, &record) {
                continue;
            }
            let value = match may_end && input.remaining() == 0 {
                true => self.absent(member),
                false => self.member(member, input),
            };
            member.put(value.map_err(|error| error.in_member(&member.name))?, &mut record);
        }
        Ok(record)
    }

    fn member(&mut self, member: &Member, input: &mut Input) -> Result<Value> {
        if !member.is_optional {
            return self.value(&member.kind, input);
        }
        if input.encoding.is_xcdr2() {
            return if input.u8()? == 0 {
                Ok(Value::Null)
            } else {
                self.value(&member.kind, input)
            };
        }
        match input.parameter()? {
            Some(parameter) if parameter.body.remaining() == 0 => Ok(Value::Null),
            Some(mut parameter) => self.value(&member.kind, &mut parameter.body),
            None => refuse("a list of members ends where none began"),
        }
    }

    /// What stands for a member that the writer's type lacks.
    fn absent(&mut self, member: &Member) -> Result<Value> {
        if member.is_optional {
            return self.spend(1).map(|()| Value::Null);
        }
        self.is_exact = false;
        self.spend(member.kind.default_size())?;
        Ok(member.kind.default_value())
    }

    fn by_id(&mut self, ty: &Aggregate, input: &mut Input) -> Result<Record> {
        let mut bodies = vec![None; ty.members.len()];
        let mut count = 0;
        while let Some(parameter) = input.parameter()? {
            // A union's discriminator comes first, and may share its id with a case.
            let first = usize::from(ty.is_union && count > 0);
            let is_it = |at: &usize| ty.members.get(*at).is_some_and(|m| m.id == parameter.id);
            match Some(count).filter(is_it).or_else(|| (first..bodies.len()).find(is_it)) {
                Some(at) => bodies[at] = Some(parameter.body),
                None if parameter.must_understand => {
                    return refuse(format!("the type has no member with the id {}", parameter.id));
                }
                None => self.is_exact = false,
            }
            count += 1;
        }
        let mut record = Record::new();
        for (member, body) in ty.members.iter().zip(bodies) {
            if (self.part == Part::All || ty.is_in_key(member)) && ty.selects(member, &record) {
                let value = match body {
                    Some(mut body) => self.value(&member.kind, &mut body),
                    None => self.absent(member),
                };
                member.put(value.map_err(|error| error.in_member(&member.name))?, &mut record);
            }
        }
        Ok(record)
    }

    fn value(&mut self, kind: &Kind, input: &mut Input) -> Result<Value> {
        self.spend(1)?;
        Ok(match *kind {
            Kind::Bool => match input.u8()? {
                flag @ 0..=1 => Value::Bool(flag == 1),
                other => return refuse(format!("{other} is no boolean")),
            },
            Kind::Octet => input.u8()?.into(),
            Kind::Unsigned(size) | Kind::Bitmask(size) => input.number(size.into())?.into(),
            Kind::Signed(size) => signed(input, size)?.into(),
            Kind::Float32 => f32::from_bits(input.u32()?).into(),
            Kind::Float64 => f64::from_bits(input.number(8)?).into(),
            Kind::Float128 => {
                let mut bytes = input.aligned(16)?.to_vec();
                if input.encoding.is_big_endian {
                    bytes.reverse();
                }
                bytes.into()
            }
            Kind::Char => char::from(input.u8()?).to_string().into(),
            Kind::WideChar => self.wide(&[input.u16()?]),
            Kind::String(bound) => {
                let bytes = input.string()?;
                within(bound, bytes.len())?;
                self.text(bytes).into()
            }
            Kind::WideString(bound) => {
                let units = (0..within(bound, input.count()? / 2)?).map(|_| input.u16());
                self.wide(&units.collect::<Result<Vec<_>>>()?)
            }
            Kind::Enum(ref enumeration) => {
                let (size, number) = (enumeration.size, input.number(enumeration.size.into())?);
                let mask = u64::MAX >> (64 - 8 * size);
                let mut literals = enumeration.literals.iter();
                match literals.find(|literal| literal.value as u64 & mask == number) {
                    Some(literal) => literal.name.as_str().into(),
                    None => return refuse(format!("the enum has no value {number}")),
                }
            }
            Kind::Aggregate(ref ty) => self.aggregate(ty, input)?.into(),
            _ if kind.is_delimited() && input.encoding.is_xcdr2() => {
                self.collection(kind, &mut input.delimited()?)?
            }
            _ => self.collection(kind, input)?,
        })
    }

    fn collection(&mut self, kind: &Kind, input: &mut Input) -> Result<Value> {
        match kind {
            Kind::Sequence(element, bound) => {
                let count = within(*bound, input.count()?)?;
                match **element {
                    Kind::Octet => Ok(input.take(count)?.into()),
                    _ => (0..count).map(|_| self.value(element, input)).collect(),
                }
            }
            // All the dimensions of an array lie under one header.
            Kind::Array(element, length) => {
                self.spend(1)?;
                let read = |_| match **element {
                    Kind::Array(..) => self.collection(element, input),
                    _ => self.value(element, input),
                };
                (0..*length).map(read).collect()
            }
            Kind::Map(element) => {
                let entries = (0..input.count()?)
                    .map(|_| Ok((self.text(input.string()?), self.value(element, input)?)));
                entries.collect::<Result<Record>>().map(Value::Record)
            }
            _ => self.value(kind, input),
        }
    }

    /// Text that is not UTF-8 is shown as Latin-1, which IDL once prescribed.
    fn text(&mut self, bytes: &[u8]) -> String {
        str::from_utf8(bytes).map(str::to_owned).unwrap_or_else(|_| {
            self.is_exact = false;
            bytes.iter().copied().map(char::from).collect()
        })
    }

    fn wide(&mut self, units: &[u16]) -> Value {
        let text = String::from_utf16(units).unwrap_or_else(|_| {
            self.is_exact = false;
            String::from_utf16_lossy(units)
        });
        text.into()
    }
}

fn signed(input: &mut Input, size: u8) -> Result<i64> {
    let unused = 64 - 8 * size;
    Ok((input.number(size.into())? << unused) as i64 >> unused)
}
