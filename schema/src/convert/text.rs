//! Reading a table cell as a declared type.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};

use super::{dates, same_number};
use crate::{DateOrder, Type, Value, ValueError, ValueErrorKind};

impl Type {
    /// Reads text, such as a CSV cell, as a value of this type.
    ///
    /// Empty text is null if the type takes null. A number may have a `+`, leading zeros or a bare
    /// point, but is never rounded. Sequences, maps and structs are read as JSON, and `any` keeps
    /// the text.
    pub fn parse_text(&self, text: &str, dates: DateOrder) -> Result<Value, ValueError> {
        let trimmed = text.trim();
        let parsed = match self {
            _ if text.is_empty() && self.is_nullable() => Some(Value::Null),
            Self::Optional(inner) => return inner.parse_text(text, dates),
            Self::Bounded(inner, _) => {
                let value = inner.parse_text(text, dates)?;
                return self.check_bounds(&value).map(|()| value);
            }
            Self::String | Self::Any => Some(text.into()),
            Self::Enum(_) => {
                [text, trimmed].map(Value::from).into_iter().find(|v| self.holds_scalar(v))
            }
            Self::Timestamp => return dates::parse(trimmed, dates).map(Value::Timestamp),
            Self::Bool => boolean(trimmed).map(Value::Bool),
            Self::Bytes => {
                let bare = trimmed.trim_end_matches('=');
                let bytes = STANDARD_NO_PAD.decode(bare).or_else(|_| URL_SAFE_NO_PAD.decode(bare));
                let error = |_| ValueError::mismatch("bytes in base64", &text.into());
                Some(bytes.map_err(error)?.into())
            }
            Self::Sequence(_) | Self::Array(..) | Self::Map(_) | Self::Struct(_) => {
                let value = text.parse().map_err(|error| {
                    let message = format!("expected {self} as JSON, but {error}");
                    ValueError::new(ValueErrorKind::Mismatch, message)
                })?;
                return self.conform(value, dates);
            }
            _ => match number(trimmed) {
                Some(number) => {
                    Some(same_number(self, &number).ok_or_else(|| self.refuse(&number))?)
                }
                None => None,
            },
        };
        parsed.ok_or_else(|| self.refuse(&text.into()))
    }
}

fn boolean(text: &str) -> Option<bool> {
    match text.to_ascii_lowercase().as_str() {
        "true" | "yes" | "1" => Some(true),
        "false" | "no" | "0" => Some(false),
        _ => None,
    }
}

/// A number as people write it, which is looser than JSON.
pub(crate) fn number(text: &str) -> Option<Value> {
    if let Ok(number) = Value::parse_number(text) {
        return Some(number);
    }
    let sign = if text.starts_with('-') { "-" } else { "" };
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text).to_ascii_lowercase();
    if matches!(&*unsigned, "nan" | "inf" | "infinity") {
        return text.parse().ok().map(Value::Float64);
    }
    let (mantissa, exponent) = unsigned.split_at(unsigned.find('e').unwrap_or(unsigned.len()));
    let (whole, fraction) = mantissa.split_once('.').unwrap_or((mantissa, ""));
    if (whole.is_empty() && fraction.is_empty()) || whole.contains('-') {
        return None;
    }
    let whole = Some(whole.trim_start_matches('0')).filter(|w| !w.is_empty()).unwrap_or("0");
    let point = if fraction.is_empty() { "" } else { "." };
    Value::parse_number(&format!("{sign}{whole}{point}{fraction}{exponent}")).ok()
}
