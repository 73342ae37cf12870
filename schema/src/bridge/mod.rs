//! Between records and plain serde types.
//!
//! The mapping is that of `serde_json`, except that numbers, bytes and timestamps stay exact.

mod de;
mod ser;
mod value;

use serde::Serialize;
use serde::de::DeserializeOwned;

use crate::{Record, Value, ValueError};

/// Turns a struct or a map into a record.
///
/// ```
/// use waystation_schema::{from_record, to_record};
///
/// #[derive(serde::Serialize, serde::Deserialize, Debug, PartialEq)]
/// struct Reading {
///     city: String,
///     celsius: f32,
/// }
///
/// let reading = Reading { city: "Seoul".into(), celsius: 3.1 };
/// let record = to_record(&reading)?;
/// assert_eq!(record.to_string(), r#"{"city":"Seoul","celsius":3.1}"#);
/// assert_eq!(from_record::<Reading>(record)?, reading);
/// # Ok::<(), waystation_schema::ValueError>(())
/// ```
pub fn to_record<T: Serialize + ?Sized>(data: &T) -> Result<Record, ValueError> {
    match to_value(data)? {
        Value::Record(record) => Ok(record),
        other => Err(ValueError::mismatch("a struct or a map as a sample", &other)),
    }
}

/// Turns anything serialisable into a value.
pub fn to_value<T: Serialize + ?Sized>(data: &T) -> Result<Value, ValueError> {
    data.serialize(ser::ToValue::default())
}

/// Reads a record as a Rust type. A number that the type would round or wrap is an error.
pub fn from_record<T: DeserializeOwned>(record: Record) -> Result<T, ValueError> {
    from_value(record.into())
}

/// Reads a value as a Rust type, as [`from_record`] does.
pub fn from_value<T: DeserializeOwned>(value: Value) -> Result<T, ValueError> {
    T::deserialize(de::FromValue::new(value))
}
