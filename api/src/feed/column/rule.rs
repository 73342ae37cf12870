//! Turning one cell into a value.

use std::borrow::Cow;

use waystation_schema::{DateOrder, Type, Value};

use crate::feed::cell::{self, MISSING};
use crate::feed::{DecimalMark, Error};

/// How a column's cells become values.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(in crate::feed) enum Rule {
    /// Text, even when empty.
    Verbatim,
    Text,
    Number(DecimalMark),
    Bool,
    Declared(Declared),
}

/// How cells are read as a declared type.
#[derive(Debug, Clone, PartialEq, Eq)]
pub(in crate::feed) struct Declared {
    pub(super) ty: Type,
    /// Set if the type is a number.
    pub(super) mark: Option<DecimalMark>,
    pub(super) dates: DateOrder,
    /// An empty cell is left out of its record, because the field may be absent but not null.
    pub(super) omits_empty: bool,
}

impl Rule {
    /// `None` if the field is to be left out.
    #[inline]
    pub fn value(&self, cell: Cow<str>) -> Result<Option<Value>, Error> {
        let typed = match self {
            Self::Declared(declared) => return declared.value(&cell),
            Self::Verbatim => return Ok(Some(cell.into_owned().into())),
            _ if cell.is_empty() => Some(Value::Null),
            Self::Text => return Ok(Some(cell.into_owned().into())),
            Self::Number(mark) => cell::number(&cell, *mark),
            Self::Bool => cell::boolean(cell.as_bytes()).map(Value::Bool),
        };
        Ok(Some(typed.unwrap_or_else(|| match cell::look(cell.as_bytes()) {
            MISSING => Value::Null,
            _ => cell.into_owned().into(),
        })))
    }
}

impl Declared {
    fn value(&self, cell: &str) -> Result<Option<Value>, Error> {
        let is_text = matches!(self.ty.non_null().unbounded(), Type::String | Type::Enum(_));
        let value = match self.mark.and_then(|mark| cell::number(cell, mark)) {
            Some(number) => self.ty.conform(number, self.dates)?,
            None if cell.is_empty() && self.omits_empty => return Ok(None),
            None if !is_text && self.ty.is_nullable() && cell::look(cell.as_bytes()) == MISSING => {
                Value::Null
            }
            None => self.ty.parse_text(cell, self.dates)?,
        };
        Ok(Some(value))
    }
}
