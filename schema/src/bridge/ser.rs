//! The serializer that makes a [`Value`].

use std::fmt::Display;
use std::sync::Arc;

use serde::ser::{self, Error, Serialize};

use super::value::DECIMAL_NAME;
use crate::{Limits, Record, Value, ValueError, ValueErrorKind, timestamp};

type Made<T = Value> = Result<T, ValueError>;

impl Error for ValueError {
    fn custom<T: Display>(message: T) -> Self {
        Self::new(ValueErrorKind::Mismatch, message.to_string())
    }
}

#[derive(Clone, Copy, Default)]
pub(super) struct ToValue {
    depth: usize,
}

impl ToValue {
    fn deeper(self) -> Made<Self> {
        if self.depth >= Limits::MAX_NESTING {
            return Err(ValueError::too_deep(Limits::MAX_NESTING));
        }
        Ok(Self { depth: self.depth + 1 })
    }

    fn open<T>(self, variant: Option<&'static str>, content: T) -> Made<Open<T>> {
        Ok(Open { inner: self.deeper()?, variant, content, key: None })
    }
}

macro_rules! serialize_as_is {
    ($($method:ident($ty:ty))+) => {$(
        fn $method(self, value: $ty) -> Made {
            Ok(value.into())
        }
    )+};
}

impl ser::Serializer for ToValue {
    type Ok = Value;
    type Error = ValueError;
    type SerializeSeq = Open<Vec<Value>>;
    type SerializeTuple = Open<Vec<Value>>;
    type SerializeTupleStruct = Open<Vec<Value>>;
    type SerializeTupleVariant = Open<Vec<Value>>;
    type SerializeMap = Open<Record>;
    type SerializeStruct = Open<Record>;
    type SerializeStructVariant = Open<Record>;

    serialize_as_is! {
        serialize_bool(bool) serialize_str(&str) serialize_bytes(&[u8])
        serialize_i8(i8) serialize_i16(i16) serialize_i32(i32) serialize_i64(i64)
        serialize_u8(u8) serialize_u16(u16) serialize_u32(u32) serialize_u64(u64)
        serialize_i128(i128) serialize_u128(u128) serialize_f32(f32) serialize_f64(f64)
    }

    fn serialize_char(self, value: char) -> Made {
        Ok(value.to_string().into())
    }

    fn serialize_none(self) -> Made {
        Ok(Value::Null)
    }

    fn serialize_some<T: Serialize + ?Sized>(self, value: &T) -> Made {
        value.serialize(self)
    }

    fn serialize_unit(self) -> Made {
        Ok(Value::Null)
    }

    fn serialize_unit_struct(self, _: &'static str) -> Made {
        Ok(Value::Null)
    }

    fn serialize_unit_variant(self, _: &'static str, _: u32, variant: &'static str) -> Made {
        Ok(variant.into())
    }

    fn serialize_newtype_struct<T: Serialize + ?Sized>(
        self,
        name: &'static str,
        value: &T,
    ) -> Made {
        match (name, value.serialize(self)?) {
            (DECIMAL_NAME, Value::String(text)) => {
                text.parse().map(Value::Decimal).map_err(Error::custom)
            }
            (timestamp::SERDE_NAME, Value::String(text)) => {
                text.parse().map(Value::Timestamp).map_err(Error::custom)
            }
            (_, value) => Ok(value),
        }
    }

    fn serialize_newtype_variant<T: Serialize + ?Sized>(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        value: &T,
    ) -> Made {
        let value = value.serialize(self.deeper()?).map_err(|error| error.in_field(variant))?;
        Ok(Record::new().with(variant, value).into())
    }

    fn serialize_seq(self, _: Option<usize>) -> Made<Self::SerializeSeq> {
        self.open(None, Vec::new())
    }

    fn serialize_tuple(self, length: usize) -> Made<Self::SerializeTuple> {
        self.open(None, Vec::with_capacity(length))
    }

    fn serialize_tuple_struct(self, _: &'static str, length: usize) -> Made<Self::SerializeTuple> {
        self.serialize_tuple(length)
    }

    fn serialize_tuple_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        length: usize,
    ) -> Made<Self::SerializeTupleVariant> {
        self.open(Some(variant), Vec::with_capacity(length))
    }

    fn serialize_map(self, _: Option<usize>) -> Made<Self::SerializeMap> {
        self.open(None, Record::new())
    }

    fn serialize_struct(self, _: &'static str, length: usize) -> Made<Self::SerializeStruct> {
        self.open(None, Record::with_capacity(length))
    }

    fn serialize_struct_variant(
        self,
        _: &'static str,
        _: u32,
        variant: &'static str,
        length: usize,
    ) -> Made<Self::SerializeStructVariant> {
        self.open(Some(variant), Record::with_capacity(length))
    }
}

/// A sequence or a record being filled.
pub(super) struct Open<T> {
    inner: ToValue,
    variant: Option<&'static str>,
    content: T,
    key: Option<Arc<str>>,
}

impl<T: Into<Value>> Open<T> {
    fn close(self) -> Value {
        match self.variant {
            Some(variant) => Record::new().with(variant, self.content).into(),
            None => self.content.into(),
        }
    }
}

impl Open<Record> {
    fn put<T: Serialize + ?Sized>(&mut self, name: Arc<str>, value: &T) -> Made<()> {
        let value = value.serialize(self.inner).map_err(|error| error.in_field(&name))?;
        self.content.push(name, value);
        Ok(())
    }
}

macro_rules! fill_sequence {
    ($($kind:ident::$method:ident)+) => {$(
        impl ser::$kind for Open<Vec<Value>> {
            type Ok = Value;
            type Error = ValueError;

            fn $method<T: Serialize + ?Sized>(&mut self, item: &T) -> Made<()> {
                let at = self.content.len();
                self.content.push(item.serialize(self.inner).map_err(|error| error.at_index(at))?);
                Ok(())
            }

            fn end(self) -> Made {
                Ok(self.close())
            }
        }
    )+};
}

fill_sequence! {
    SerializeSeq::serialize_element SerializeTuple::serialize_element
    SerializeTupleStruct::serialize_field SerializeTupleVariant::serialize_field
}

macro_rules! fill_struct {
    ($($kind:ident)+) => {$(
        impl ser::$kind for Open<Record> {
            type Ok = Value;
            type Error = ValueError;

            fn serialize_field<T: Serialize + ?Sized>(&mut self, name: &'static str, value: &T) -> Made<()> {
                self.put(name.into(), value)
            }

            fn end(self) -> Made {
                Ok(self.close())
            }
        }
    )+};
}

fill_struct! { SerializeStruct SerializeStructVariant }

impl ser::SerializeMap for Open<Record> {
    type Ok = Value;
    type Error = ValueError;

    fn serialize_key<T: Serialize + ?Sized>(&mut self, key: &T) -> Made<()> {
        match key.serialize(self.inner)? {
            key @ (Value::Null | Value::Sequence(_) | Value::Record(_)) => {
                return Err(ValueError::mismatch("text, a number or a boolean as a map key", &key));
            }
            key => self.key = Some(key.to_text().into()),
        }
        Ok(())
    }

    fn serialize_value<T: Serialize + ?Sized>(&mut self, value: &T) -> Made<()> {
        let key = self.key.take().ok_or_else(|| ValueError::custom("a map value has no key"))?;
        self.put(key, value)
    }

    fn end(self) -> Made {
        self.content.check_unique()?;
        Ok(self.close())
    }
}
