//! Which type holds a mix of scalars.

use crate::value::number::F64_EXACT;
use crate::{Type, Value};

const INTEGER: u16 = 1;
const NEGATIVE: u16 = 1 << 1;
const PAST_FLOAT64: u16 = 1 << 2;
const PAST_INT64: u16 = 1 << 3;
const FLOAT: u16 = 1 << 4;
const NOT_FINITE: u16 = 1 << 5;
const DECIMAL: u16 = 1 << 6;
const BOOL: u16 = 1 << 7;
const STRING: u16 = 1 << 8;
const BYTES: u16 = 1 << 9;
const TIMESTAMP: u16 = 1 << 10;

/// The sorts of scalar seen in one place. The order that they came in makes no difference.
#[derive(Debug, Clone, Default)]
pub(super) struct Scalars {
    sorts: u16,
    /// The base schema's type, for as long as every value fits it.
    kept: Option<Type>,
}

impl Scalars {
    pub(super) fn of(ty: &Type) -> Self {
        let sorts = match ty {
            Type::Bool => BOOL,
            Type::String | Type::Enum(_) => STRING,
            Type::Bytes => BYTES,
            Type::Timestamp => TIMESTAMP,
            Type::Float32 | Type::Float64 => FLOAT,
            Type::Decimal => DECIMAL,
            Type::UInt64 => INTEGER | PAST_FLOAT64 | PAST_INT64,
            Type::UInt8 | Type::UInt16 | Type::UInt32 => INTEGER,
            _ => INTEGER | NEGATIVE,
        };
        Self { sorts, kept: Some(ty.clone()) }
    }

    pub(super) fn observe(&mut self, value: &Value) {
        let when = |condition: bool, sort: u16| if condition { sort } else { 0 };
        let integer = |size: u64| INTEGER | when(size > F64_EXACT, PAST_FLOAT64);
        self.sorts |= match value {
            Value::Int(number) => integer(number.unsigned_abs()) | when(*number < 0, NEGATIVE),
            Value::UInt(number) => integer(*number) | when(*number > i64::MAX as u64, PAST_INT64),
            Value::Float64(number) => FLOAT | when(!number.is_finite(), NOT_FINITE),
            Value::Decimal(_) => DECIMAL,
            Value::Bool(_) => BOOL,
            Value::Bytes(_) => BYTES,
            Value::Timestamp(_) => TIMESTAMP,
            _ => STRING,
        };
        self.kept.take_if(|ty| !ty.holds_scalar(value));
    }

    pub(super) fn merge(&mut self, other: &Self) {
        self.sorts |= other.sorts;
        self.kept.take_if(|ty| other.kept.as_ref() != Some(ty));
    }

    pub(super) fn to_type(&self) -> Type {
        let only = |sorts: u16| self.sorts & !sorts == 0;
        let integers = INTEGER | PAST_FLOAT64;
        match self.sorts {
            _ if let Some(ty) = &self.kept => ty.clone(),
            BOOL => Type::Bool,
            STRING => Type::String,
            BYTES => Type::Bytes,
            TIMESTAMP => Type::Timestamp,
            _ if only(integers | NEGATIVE) => Type::Int64,
            _ if only(integers | PAST_INT64) => Type::UInt64,
            _ if only(INTEGER | NEGATIVE | FLOAT | NOT_FINITE) => Type::Float64,
            _ if only(integers | NEGATIVE | PAST_INT64 | FLOAT | DECIMAL) => Type::Decimal,
            _ => Type::Any,
        }
    }
}
