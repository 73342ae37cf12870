//! DDS's types, as far as they shape CDR.
//!
//! An [`Aggregate`] is read from XTypes type objects (`learn`) or made from a schema (`derive`). It is
//! shown as a schema (`show`) and written as type objects (`announce`). A [`DdsType`] is all of that
//! for one topic type, and is `saved` in the schema of its samples.

mod announce;
mod derive;
mod learn;
mod saved;
mod show;

use std::sync::Arc;

pub use derive::Layout;
pub use learn::{TypeId, TypeObjects};
pub use saved::{DdsType, KEY_FIELD, PAYLOAD_FIELD};
use serde::{Deserialize, Serialize};
use waystation_schema::{Record, Value};

/// The member that holds a union's discriminator. No name in IDL starts with an underscore.
pub const DISCRIMINATOR: &str = "_d";

/// How a type may change, which decides how its members are framed.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Extensibility {
    /// Not at all.
    #[default]
    Final,
    /// At its end.
    Appendable,
    /// Anywhere.
    Mutable,
}

/// The type of a member or an element. Sizes are in bytes, and are 1, 2, 4 or 8.
#[derive(Debug, Clone, PartialEq)]
pub enum Kind {
    /// `boolean`.
    Bool,
    /// `octet`. A sequence of them is shown as bytes.
    Octet,
    /// A signed integer of this size.
    Signed(u8),
    /// An unsigned integer of this size.
    Unsigned(u8),
    /// A bitmask of this size, shown as a number.
    Bitmask(u8),
    /// `float`.
    Float32,
    /// `double`.
    Float64,
    /// `long double`, shown as its 16 bytes in little-endian order.
    Float128,
    /// `char`, taken as Latin-1.
    Char,
    /// `wchar`.
    WideChar,
    /// `string`, perhaps with a bound.
    String(Option<u32>),
    /// `wstring`, perhaps with a bound.
    WideString(Option<u32>),
    /// An enum.
    Enum(Enumeration),
    /// A sequence, perhaps with a bound.
    Sequence(Box<Kind>, Option<u32>),
    /// One dimension of an array.
    Array(Box<Kind>, u32),
    /// A map from strings.
    Map(Box<Kind>),
    /// A struct or a union.
    Aggregate(Aggregate),
}

/// An enum.
#[derive(Debug, Clone, PartialEq)]
pub struct Enumeration {
    /// The bytes that a value takes.
    pub size: u8,
    /// Its values; the first is the default.
    pub literals: Vec<Literal>,
}

/// One value of an enum.
#[derive(Debug, Clone, PartialEq)]
pub struct Literal {
    /// Its name in a record.
    pub name: String,
    /// Its name in IDL.
    pub identifier: String,
    /// Its number.
    pub value: i32,
}

/// A struct with its bases' members, or a union with its discriminator as the first member.
#[derive(Debug, Clone, Default, PartialEq)]
pub struct Aggregate {
    /// How its members are framed.
    pub extensibility: Extensibility,
    /// Whether it is a union.
    pub is_union: bool,
    /// In their declared order.
    pub members: Vec<Member>,
}

/// A member of a struct or a union.
#[derive(Debug, Clone, PartialEq)]
pub struct Member {
    /// Its name in a record.
    pub name: Arc<str>,
    /// Its name in IDL.
    pub identifier: Arc<str>,
    /// Its id.
    pub id: u32,
    /// Its type.
    pub kind: Kind,
    /// Whether it is `@key`.
    pub is_key: bool,
    /// Whether it is `@optional`.
    pub is_optional: bool,
    /// Whether a record leaves it out when it is absent, and does not have null.
    pub is_left_out: bool,
    /// The discriminators that select it, in a union.
    pub labels: Vec<i32>,
    /// Whether all others do too.
    pub is_default: bool,
    /// How many typedefs lie around its type, around that one's elements, and so on. They do not show in
    /// CDR, but two final structs in a sequence match only if they are the same in this too.
    pub typedefs: Vec<u8>,
}

impl Member {
    /// A plain member.
    pub fn new(name: &str, id: u32, kind: Kind) -> Self {
        let (name, identifier) = (name.into(), name.into());
        let (is_key, is_optional, is_left_out, labels, is_default, typedefs) = Default::default();
        Self {
            name,
            identifier,
            id,
            kind,
            is_key,
            is_optional,
            is_left_out,
            labels,
            is_default,
            typedefs,
        }
    }

    pub(crate) fn put(&self, value: Value, record: &mut Record) {
        if !(self.is_left_out && value.is_null()) {
            record.push(self.name.clone(), value);
        }
    }
}

impl Aggregate {
    pub(crate) fn framing(&self, is_bare: bool) -> Extensibility {
        if is_bare { Extensibility::Final } else { self.extensibility }
    }

    pub(crate) fn has_key(&self) -> bool {
        self.members.iter().any(|member| member.is_key)
    }

    /// A type that is part of a key and marks no member is so as a whole.
    pub(crate) fn is_in_key(&self, member: &Member) -> bool {
        member.is_key || !self.has_key()
    }

    pub(crate) fn members_in(&self, only_key: bool, by_id: bool) -> impl Iterator<Item = &Member> {
        let (all, mut key) = match only_key {
            true => (&[][..], self.members.iter().filter(|m| self.is_in_key(m)).collect()),
            false => (&self.members[..], Vec::new()),
        };
        if by_id && !self.is_union {
            key.sort_by_key(|member: &&Member| member.id);
        }
        all.iter().chain(key)
    }

    /// Whether a record has this member, by the discriminator that it has so far.
    #[inline]
    pub(crate) fn selects(&self, member: &Member, record: &Record) -> bool {
        let (true, [discriminator, cases @ ..]) = (self.is_union, &self.members[..]) else {
            return true;
        };
        if std::ptr::eq(member, discriminator) {
            return true;
        }
        let value = record.get(&discriminator.name);
        let label = value.and_then(|value| discriminator.kind.whole_number(value)).unwrap_or(0);
        let labelled = cases.iter().find(|case| case.labels.contains(&(label as i32)));
        let selected = labelled.or_else(|| cases.iter().find(|case| case.is_default));
        selected.is_some_and(|selected| std::ptr::eq(member, selected))
    }

    /// Whether XCDR1 needs no parameter list for it, and loses none of its extensibility.
    pub fn is_plain(&self) -> bool {
        self.extensibility == Extensibility::Final
            && self.members.iter().all(|member| match member.kind.innermost() {
                _ if member.is_optional => false,
                Kind::Aggregate(inner) => inner.is_plain(),
                _ => true,
            })
    }
}

impl Kind {
    fn innermost(&self) -> &Self {
        match self {
            Self::Sequence(inner, _) | Self::Array(inner, _) | Self::Map(inner) => {
                inner.innermost()
            }
            _ => self,
        }
    }

    /// The bytes of a primitive, an enum or a bitmask.
    pub(crate) fn fixed_size(&self) -> Option<usize> {
        Some(match self {
            Self::Bool | Self::Octet | Self::Char => 1,
            Self::WideChar => 2,
            Self::Float32 => 4,
            Self::Float64 => 8,
            Self::Float128 => 16,
            Self::Signed(size) | Self::Unsigned(size) | Self::Bitmask(size) => (*size).into(),
            Self::Enum(enumeration) => enumeration.size.into(),
            _ => return None,
        })
    }

    /// Whether it is a collection that XCDR2 puts its length before.
    pub(crate) fn is_delimited(&self) -> bool {
        match self {
            Self::Array(inner, _) if matches!(**inner, Self::Array(..)) => inner.is_delimited(),
            Self::Sequence(inner, _) | Self::Array(inner, _) => {
                inner.fixed_size().is_none() || matches!(**inner, Self::Enum(_) | Self::Bitmask(_))
            }
            _ => matches!(self, Self::Map(_)),
        }
    }

    /// The number that CDR has for a value of an integer, boolean, character or enum type.
    pub(crate) fn whole_number(&self, value: &Value) -> Option<i128> {
        let bits = 8 * self.fixed_size()?.min(8);
        let integer = || value.as_i128().or_else(|| value.as_str()?.parse().ok());
        let unsigned = |number: &i128| (0..1 << bits).contains(number);
        match self {
            Self::Bool => value.as_bool().or_else(|| value.as_str()?.parse().ok()).map(i128::from),
            Self::Octet | Self::Unsigned(_) | Self::Bitmask(_) => integer().filter(unsigned),
            Self::Signed(_) => {
                integer().filter(|n| (-1 << (bits - 1)..1 << (bits - 1)).contains(n))
            }
            Self::Char | Self::WideChar => {
                Some(u32::from(value.as_str()?.parse::<char>().ok()?).into()).filter(unsigned)
            }
            Self::Enum(Enumeration { literals, .. }) => {
                let name = value.as_str()?;
                literals.iter().find(|literal| literal.name == name).map(|found| found.value.into())
            }
            _ => None,
        }
    }

    /// At least the number of values in [`default_value`](Self::default_value).
    pub(crate) fn default_size(&self) -> usize {
        let inner = match self {
            Self::Array(inner, length) => inner.default_size().saturating_mul(*length as usize),
            Self::Aggregate(ty) => {
                ty.members.iter().map(|m| m.kind.default_size()).fold(0, usize::saturating_add)
            }
            _ => 0,
        };
        inner.saturating_add(1)
    }

    pub(crate) fn default_value(&self) -> Value {
        match self {
            Self::Bool => false.into(),
            Self::Octet | Self::Signed(_) | Self::Unsigned(_) | Self::Bitmask(_) => 0.into(),
            Self::Float32 | Self::Float64 => 0.0.into(),
            Self::Float128 => Value::Bytes(vec![0; 16]),
            Self::Char | Self::WideChar => "\0".into(),
            Self::String(_) | Self::WideString(_) => "".into(),
            Self::Enum(ty) => ty.literals.first().map_or("", |first| &first.name).into(),
            Self::Sequence(inner, _) if **inner == Self::Octet => Value::Bytes(Vec::new()),
            Self::Sequence(..) => Value::Sequence(Vec::new()),
            Self::Array(inner, length) => (0..*length).map(|_| inner.default_value()).collect(),
            Self::Map(_) => Record::new().into(),
            Self::Aggregate(ty) => {
                let mut record = Record::new();
                for member in &ty.members {
                    if ty.selects(member, &record) {
                        let value = (!member.is_optional).then(|| member.kind.default_value());
                        member.put(value.into(), &mut record);
                    }
                }
                record.into()
            }
        }
    }
}
