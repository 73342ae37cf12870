//! The deserializer that reads a [`Value`].

use std::fmt::Display;
use std::sync::Arc;

use serde::de::value::{MapAccessDeserializer, SeqDeserializer};
use serde::de::{self, DeserializeSeed, IntoDeserializer, Visitor};

use super::value::{DECIMAL_NAME, VALUE_NAME};
use crate::{DateOrder, Record, Type, Value, ValueError, ValueErrorKind, timestamp};

type Read<T> = Result<T, ValueError>;

impl de::Error for ValueError {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(ValueErrorKind::Mismatch, crate::error::cut(&message.to_string(), 400))
    }

    fn missing_field(name: &'static str) -> Self {
        Self::missing(name)
    }
}

pub(super) struct FromValue {
    value: Value,
    /// A map's keys are text, even where they stand for numbers or booleans.
    is_key: bool,
}

impl FromValue {
    pub(super) fn new(value: Value) -> Self {
        Self { value, is_key: false }
    }

    fn scalar(self) -> Value {
        let spelled = self.value.as_str().filter(|_| self.is_key);
        spelled.and_then(|text| text.parse().ok()).unwrap_or(self.value)
    }
}

fn as_u128(value: &Value) -> Option<u128> {
    value.canonical_number()?.parse().ok()
}

macro_rules! deserialize_exactly {
    ($($method:ident $visit:ident $ty:ident $get:path;)+) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
            let value = self.scalar();
            match $get(&value).and_then(|exact| $ty::try_from(exact).ok()) {
                Some(exact) => visitor.$visit(exact),
                None => Err(ValueError::mismatch(
                    concat!("a value that ", stringify!($ty), " holds exactly"),
                    &value,
                )),
            }
        }
    )+};
}

impl<'de> de::Deserializer<'de> for FromValue {
    type Error = ValueError;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.value {
            Value::Null => visitor.visit_unit(),
            Value::Bool(set) => visitor.visit_bool(set),
            Value::Int(number) => visitor.visit_i64(number),
            Value::UInt(number) => visitor.visit_u64(number),
            Value::Float64(number) => visitor.visit_f64(number),
            Value::String(text) => visitor.visit_string(text),
            Value::Bytes(bytes) => visitor.visit_byte_buf(bytes),
            Value::Decimal(_) | Value::Timestamp(_) => visitor.visit_string(self.value.to_text()),
            Value::Sequence(items) => {
                let length = items.len();
                let mut elements = Elements(items.into_iter().enumerate());
                let read = visitor.visit_seq(&mut elements)?;
                match elements.0.len() {
                    0 => Ok(read),
                    left => Err(de::Error::invalid_length(length, &&*format!("{}", length - left))),
                }
            }
            Value::Record(record) => visitor.visit_map(Entries::new(record)),
        }
    }

    deserialize_exactly! {
        deserialize_bool visit_bool bool Value::as_bool;
        deserialize_i8 visit_i8 i8 Value::as_i128;
        deserialize_i16 visit_i16 i16 Value::as_i128;
        deserialize_i32 visit_i32 i32 Value::as_i128;
        deserialize_i64 visit_i64 i64 Value::as_i128;
        deserialize_i128 visit_i128 i128 Value::as_i128;
        deserialize_u8 visit_u8 u8 Value::as_i128;
        deserialize_u16 visit_u16 u16 Value::as_i128;
        deserialize_u32 visit_u32 u32 Value::as_i128;
        deserialize_u64 visit_u64 u64 Value::as_i128;
        deserialize_u128 visit_u128 u128 as_u128;
        deserialize_f32 visit_f32 f32 Value::as_f32;
        deserialize_f64 visit_f64 f64 Value::as_f64;
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        if self.value.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(
        self,
        name: &'static str,
        visitor: V,
    ) -> Read<V::Value> {
        let exact_type = match self.value {
            Value::Decimal(_) if name == VALUE_NAME => DECIMAL_NAME,
            Value::Timestamp(_) if name == VALUE_NAME => timestamp::SERDE_NAME,
            _ => return visitor.visit_newtype_struct(self),
        };
        visit_variant(Record::new().with(exact_type, self.value), visitor)
    }

    fn deserialize_enum<V: Visitor<'de>>(
        self,
        name: &'static str,
        _: &'static [&'static str],
        visitor: V,
    ) -> Read<V::Value> {
        match self.value {
            Value::String(variant) => visitor.visit_enum(variant.into_deserializer()),
            Value::Record(record) if record.len() == 1 => visit_variant(record, visitor),
            other => Err(ValueError::mismatch(format_args!("a variant of {name}"), &other)),
        }
    }

    /// A plain `Vec<u8>` asks for a sequence, and should read bytes too.
    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.value {
            Value::Bytes(bytes) => SeqDeserializer::new(bytes.into_iter()).deserialize_any(visitor),
            _ => self.deserialize_any(visitor),
        }
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, _: usize, visitor: V) -> Read<V::Value> {
        self.deserialize_seq(visitor)
    }

    fn deserialize_bytes<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        self.deserialize_byte_buf(visitor)
    }

    fn deserialize_byte_buf<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        match self.value.as_str().filter(|_| self.is_key) {
            Some(text) => Self::new(Type::Bytes.parse_text(text, DateOrder::Unknown)?),
            None => self,
        }
        .deserialize_any(visitor)
    }

    fn deserialize_ignored_any<V: Visitor<'de>>(self, visitor: V) -> Read<V::Value> {
        visitor.visit_unit()
    }

    serde::forward_to_deserialize_any! {
        char str string unit unit_struct tuple_struct map struct identifier
    }
}

fn visit_variant<'de, V: Visitor<'de>>(record: Record, visitor: V) -> Read<V::Value> {
    visitor.visit_enum(MapAccessDeserializer::new(Entries::new(record)))
}

struct Elements(std::iter::Enumerate<std::vec::IntoIter<Value>>);

impl<'de> de::SeqAccess<'de> for Elements {
    type Error = ValueError;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Read<Option<T::Value>> {
        let read = |(at, item)| seed.deserialize(FromValue::new(item)).map_err(|e| e.at_index(at));
        self.0.next().map(read).transpose()
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.0.len())
    }
}

struct Entries {
    rest: <Record as IntoIterator>::IntoIter,
    current: Option<(Arc<str>, Value)>,
}

impl Entries {
    fn new(record: Record) -> Self {
        Self { rest: record.into_iter(), current: None }
    }
}

impl<'de> de::MapAccess<'de> for Entries {
    type Error = ValueError;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Read<Option<K::Value>> {
        self.current = self.rest.next();
        let Some((name, _)) = &self.current else { return Ok(None) };
        let key = FromValue { value: (**name).into(), is_key: true };
        seed.deserialize(key).map(Some).map_err(|error| error.in_field(name))
    }

    fn next_value_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Read<T::Value> {
        let Some((name, value)) = self.current.take() else {
            return Err(de::Error::custom("a map value was asked for before its key"));
        };
        seed.deserialize(FromValue::new(value)).map_err(|error| error.in_field(&name))
    }

    fn size_hint(&self) -> Option<usize> {
        Some(self.rest.len())
    }
}
