//! The size of a schema's largest sample.
//!
//! Sizes are in bits. Everything but a flag takes whole bytes, and only the last byte of flags can
//! be part empty, so a sample's bytes are its bits rounded up.

use super::WIDE;
use crate::{Decimal, Fields, Schema, SchemaError, Type};

const FLAG: u64 = 1;
const BYTE: u64 = 8;
/// The seconds of the years -9999 to 9999 take 6 bytes, and the nanoseconds 5.
const TIMESTAMP: u64 = 11 * BYTE;

impl Schema {
    /// The most bytes that [`encode`](Self::encode) writes for one sample. The error names the
    /// first field that has no largest value, and says how to bound it.
    ///
    /// Some sample has exactly this size, unless a map may have more entries than there are
    /// different keys of the greatest length.
    ///
    /// ```
    /// use waystation_schema::{Schema, Type};
    ///
    /// let with = |name| Schema::builder().field("id", Type::UInt8).field("name", name).build();
    /// assert_eq!(with(Type::String.bounded(16))?.max_encoded_bytes()?, 18);
    /// assert_eq!(with(Type::String)?.max_encoded_bytes().unwrap_err().path(), "name");
    /// # Ok::<(), waystation_schema::SchemaError>(())
    /// ```
    pub fn max_encoded_bytes(&self) -> Result<usize, SchemaError> {
        let bits = structure(self.fields())?;
        if self.other_fields().is_some() {
            return Err(SchemaError::new(
                "`other_fields` has no bound; list the fields, or put them in a bounded map",
            ));
        }
        let bytes = usize::try_from(bits.div_ceil(BYTE)).ok().filter(|_| bits < u64::MAX);
        bytes.ok_or_else(|| SchemaError::new("the largest sample is too large to count its bytes"))
    }
}

/// The sparse form of a wide struct is never the largest: for each byte that it spends on a place,
/// it leaves out seven fields, which would take at least a flag and a bit each.
fn structure(fields: &Fields) -> Result<u64, SchemaError> {
    fields.iter().try_fold(u64::from(fields.len() > WIDE), |total, field| {
        let bits = value(field.ty()).map_err(|error| error.in_field(field.name()))?;
        Ok(total.saturating_add(bits).saturating_add((!field.is_required()).into()))
    })
}

fn value(ty: &Type) -> Result<u64, SchemaError> {
    let unbounded =
        |like: &str| SchemaError::new(format!("{ty} has no bound; declare it as {like}"));
    let length = |like: &str| ty.bounds().length().map(u64::from).ok_or_else(|| unbounded(like));
    let inside = |inner, step| value(inner).map_err(|error| error.in_field(step));
    Ok(match ty.unbounded() {
        Type::Bool => FLAG,
        Type::Int8 | Type::UInt8 => BYTE,
        Type::Int16 | Type::UInt16 => varint(u16::MAX.into()),
        Type::Int32 | Type::UInt32 => varint(u32::MAX.into()),
        Type::Int64 | Type::UInt64 => varint(u64::MAX),
        // The integers that a float holds take no more than it does.
        Type::Float32 => FLAG + 4 * BYTE,
        Type::Float64 => FLAG + 8 * BYTE,
        Type::Decimal => 2 * FLAG + counted(Decimal::MAX_CHARS as u64, BYTE),
        Type::Timestamp => TIMESTAMP,
        Type::Enum(symbols) => varint(symbols.len().saturating_sub(1) as u64),
        Type::String => counted(length("string<N>, for at most N bytes of UTF-8")?, BYTE),
        Type::Bytes => counted(length("bytes<N>, for at most N bytes")?, BYTE),
        Type::Optional(inner) => value(inner)?.saturating_add(FLAG),
        Type::Sequence(element) => {
            counted(length("sequence<T,N>, for at most N elements")?, inside(element, "[]")?)
        }
        Type::Array(element, length) => inside(element, "[]")?.saturating_mul((*length).into()),
        Type::Map(inner) => {
            let like = "map<string<K>,T,N>, for at most N entries with keys of at most K bytes";
            let key = counted(ty.bounds().key_bytes().ok_or_else(|| unbounded(like))?.into(), BYTE);
            counted(length(like)?, inside(inner, "*")?.saturating_add(key))
        }
        Type::Struct(fields) if fields.is_empty() => FLAG,
        Type::Struct(fields) => structure(fields)?,
        Type::Any | Type::Unknown | Type::Bounded(..) => {
            return Err(unbounded("the type that it holds, such as int32 or string<N>"));
        }
    })
}

fn varint(largest: u64) -> u64 {
    u64::from(largest.max(1).ilog2() / 7 + 1) * BYTE
}

fn counted(count: u64, bits_each: u64) -> u64 {
    count.saturating_mul(bits_each).saturating_add(varint(count))
}
