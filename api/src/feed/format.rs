//! The formats, and how one is told from a name, a media type or the first bytes.

use std::fmt;
use std::str::FromStr;

use super::error::{Error, ErrorKind, quoted};
use super::{json, lines, msgpack};

/// A way of writing records down. Any of them may also be gzipped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Format {
    /// A table with commas, semicolons, tabs or bars between its cells.
    Csv,
    /// A table with tabs between its cells.
    Tsv,
    /// JSON objects or arrays of objects, one after another, in any layout.
    Json,
    /// One JSON object a line, so that reading can go on after a broken one.
    JsonLines,
    /// MessagePack maps or arrays of maps, one after another.
    MessagePack,
    /// An XML document with an element for each record.
    Xml,
    /// A table on one sheet of an Excel workbook.
    Xlsx,
}

const NAMES: &str = "csv, tsv, json, jsonl, msgpack, xml or xlsx";

impl Format {
    /// The `Content-Type` to send it with.
    pub fn media_type(self) -> &'static str {
        match self {
            Self::Csv => "text/csv",
            Self::Tsv => "text/tab-separated-values",
            Self::Json => "application/json",
            Self::JsonLines => "application/x-ndjson",
            Self::MessagePack => "application/msgpack",
            Self::Xml => "application/xml",
            Self::Xlsx => "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
        }
    }

    pub(super) fn is_table(self) -> bool {
        matches!(self, Self::Csv | Self::Tsv | Self::Xlsx)
    }

    /// The format if it is not text, going by the label or else by the first bytes.
    pub(super) fn of_binary(start: &[u8], labelled: Option<Self>) -> Result<Option<Self>, Error> {
        let foreign: [(&[u8], &str); 6] = [
            (b"\xD0\xCF\x11\xE0", "an old or password-protected workbook; save it as plain xlsx"),
            (b"\x28\xB5\x2F\xFD", "compressed with zstd; unpack it, or use gzip"),
            (b"\xFD7zXZ\0", "compressed with xz; unpack it, or use gzip"),
            (b"\x1F\x8B", "gzipped twice; unpack it once"),
            (b"PAR1\x15", "a Parquet file; export it as CSV or JSON Lines"),
            (b"%PDF-", "a PDF document"),
        ];
        if let Some((_, what)) = foreign.iter().find(|(magic, _)| start.starts_with(magic)) {
            return Err(Error::new(ErrorKind::UnsupportedFormat, format!("the input is {what}")));
        }
        match (labelled, start.starts_with(b"PK\x03\x04")) {
            (None, true) => Ok(Some(Self::Xlsx)),
            (None, false) => Ok(msgpack::starts_like_records(start).then_some(Self::MessagePack)),
            (Some(Self::Xlsx), _) | (Some(Self::MessagePack), false) => Ok(labelled),
            (Some(_), false) => Ok(None),
            (Some(format), true) => {
                let cause = format!("the input is a workbook or a zip archive, and not {format}");
                Err(Error::new(ErrorKind::UnsupportedFormat, cause).settled_by("format"))
            }
        }
    }

    /// Tells the text formats apart by the start of the decoded text.
    pub(super) fn of_text(text: &[u8]) -> Result<Self, Error> {
        let text = text.trim_ascii_start();
        if lines::split(&text[..text.len().min(1024)]).next().is_some_and(|line| line.contains(&0))
        {
            let cause = format!("the input is not text; set `format` ({NAMES}) or `encoding`");
            return Err(Error::new(ErrorKind::UnsupportedFormat, cause).settled_by("format"));
        }
        if text.starts_with(b"```") {
            return Err(Error::malformed("the input starts with a Markdown code fence; remove it"));
        }
        if json::has_an_object_a_line(text) {
            return Ok(Self::JsonLines);
        }
        // JSON has no comments, but it is better refused as JSON than misread as a table.
        let is_comment = |line: &&[u8]| line.starts_with(b"//") || line.starts_with(b"#");
        let first = lines::split(text).find(|line| !is_comment(line)).unwrap_or_default();
        Ok(match first.trim_ascii() {
            [b'{', ..] => Self::Json,
            // A header such as `[id],name` also starts with a bracket.
            [b'[', rest @ ..] if !rest.first().is_some_and(u8::is_ascii_alphabetic) => Self::Json,
            [b'<', next, ..] if !next.is_ascii_digit() && !b" =,;".contains(next) => Self::Xml,
            _ => Self::Csv,
        })
    }
}

impl fmt::Display for Format {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Csv => "csv",
            Self::Tsv => "tsv",
            Self::Json => "json",
            Self::JsonLines => "jsonl",
            Self::MessagePack => "msgpack",
            Self::Xml => "xml",
            Self::Xlsx => "xlsx",
        })
    }
}

impl FromStr for Format {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self, Error> {
        Ok(match name.to_ascii_lowercase().as_str() {
            "csv" => Self::Csv,
            "tsv" => Self::Tsv,
            "json" => Self::Json,
            "jsonl" | "ndjson" => Self::JsonLines,
            "msgpack" | "messagepack" => Self::MessagePack,
            "xml" => Self::Xml,
            "xlsx" => Self::Xlsx,
            _ => {
                let cause = format!("`format` cannot be {}; it takes {NAMES}", quoted(name));
                return Err(Error::invalid_option("format", cause));
            }
        })
    }
}

/// The format that a `Content-Type` names, or `None` for one that clients send without knowing.
pub(super) fn of_content_type(header: &str) -> Result<Option<Format>, Error> {
    let essence = header.split(';').next().unwrap_or_default().trim().to_ascii_lowercase();
    let subtype = essence.split_once('/').map_or(&*essence, |(_, subtype)| subtype);
    Ok(Some(match subtype.strip_prefix("x-").unwrap_or(subtype) {
        "csv" | "comma-separated-values" => Format::Csv,
        "tsv" | "tab-separated-values" => Format::Tsv,
        "ndjson" | "jsonl" | "jsonlines" | "json-lines" => Format::JsonLines,
        "msgpack" | "vnd.msgpack" => Format::MessagePack,
        "vnd.openxmlformats-officedocument.spreadsheetml.sheet" => Format::Xlsx,
        name if name == "json" || name.ends_with("+json") => Format::Json,
        name if name == "xml" || name.ends_with("+xml") => Format::Xml,
        // Browsers on Windows label CSV files as `vnd.ms-excel`.
        "" | "*" | "plain" | "octet-stream" | "www-form-urlencoded" | "gzip" | "vnd.ms-excel" => {
            return Ok(None);
        }
        _ => {
            let cause = format!(
                "Content-Type {} cannot be read; send the data itself as the body, and set `format` to {NAMES}",
                quoted(&essence)
            );
            return Err(Error::new(ErrorKind::UnsupportedFormat, cause).settled_by("format"));
        }
    }))
}

/// The `charset` parameter of a `Content-Type`.
pub(super) fn charset(header: &str) -> Option<&str> {
    let mut parameters = header.split(';').filter_map(|parameter| parameter.split_once('='));
    let (_, value) = parameters.find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))?;
    Some(value.trim().trim_matches('"'))
}
