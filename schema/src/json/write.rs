//! The JSON writer.

use std::fmt;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;

use crate::{Record, Value};

impl Value {
    /// Appends this value as compact JSON, with every number exact.
    ///
    /// What JSON lacks becomes a string: bytes in base64, a timestamp in RFC 3339, and the floats
    /// `"NaN"`, `"Infinity"` and `"-Infinity"`.
    pub fn write_json(&self, out: &mut Vec<u8>) {
        let mut put = |text: &str| out.extend_from_slice(text.as_bytes());
        match self {
            Self::Null => put("null"),
            Self::Bool(value) => put(if *value { "true" } else { "false" }),
            Self::Int(number) => put(itoa::Buffer::new().format(*number)),
            Self::UInt(number) => put(itoa::Buffer::new().format(*number)),
            Self::Float64(number) if number.is_finite() => {
                put(zmij::Buffer::new().format_finite(*number));
            }
            Self::Decimal(number) => put(number.as_str()),
            Self::String(text) => write_string(text, out),
            Self::Float64(_) | Self::Bytes(_) | Self::Timestamp(_) => {
                write_string(&self.to_text(), out);
            }
            Self::Sequence(items) => {
                out.push(b'[');
                for (index, item) in items.iter().enumerate() {
                    if index > 0 {
                        out.push(b',');
                    }
                    item.write_json(out);
                }
                out.push(b']');
            }
            Self::Record(record) => record.write_json(out),
        }
    }

    /// The value as a table cell would hold it: its JSON, but with no quotes around a string.
    pub fn to_text(&self) -> String {
        match self {
            Self::String(text) => text.clone(),
            Self::Bytes(bytes) => STANDARD.encode(bytes),
            Self::Timestamp(instant) => instant.to_string(),
            Self::Float64(number) if number.is_nan() => "NaN".to_owned(),
            Self::Float64(f64::INFINITY) => "Infinity".to_owned(),
            Self::Float64(f64::NEG_INFINITY) => "-Infinity".to_owned(),
            _ => self.to_string(),
        }
    }
}

impl Record {
    /// Appends this record as a compact JSON object. See [`Value::write_json`].
    pub fn write_json(&self, out: &mut Vec<u8>) {
        out.push(b'{');
        for (index, (name, value)) in self.iter().enumerate() {
            if index > 0 {
                out.push(b',');
            }
            write_string(name, out);
            out.push(b':');
            value.write_json(out);
        }
        out.push(b'}');
    }
}

/// Instance keys and fingerprints are made of this text, so the escapes can never change.
pub(crate) fn write_string(text: &str, out: &mut Vec<u8>) {
    out.push(b'"');
    let mut rest = text.as_bytes();
    while let Some(at) = rest.iter().position(|byte| matches!(byte, b'"' | b'\\' | 0..0x20)) {
        out.extend_from_slice(&rest[..at]);
        match rest[at] {
            b'\n' => out.extend_from_slice(b"\\n"),
            b'\r' => out.extend_from_slice(b"\\r"),
            b'\t' => out.extend_from_slice(b"\\t"),
            byte @ (b'"' | b'\\') => out.extend_from_slice(&[b'\\', byte]),
            byte => out.extend_from_slice(format!("\\u{byte:04x}").as_bytes()),
        }
        rest = &rest[at + 1..];
    }
    out.extend_from_slice(rest);
    out.push(b'"');
}

fn display(f: &mut fmt::Formatter<'_>, write: impl FnOnce(&mut Vec<u8>)) -> fmt::Result {
    let mut json = Vec::new();
    write(&mut json);
    f.pad(&String::from_utf8_lossy(&json))
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        display(f, |out| self.write_json(out))
    }
}

impl fmt::Display for Record {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        display(f, |out| self.write_json(out))
    }
}
