//! The choices that a sender can make about how a feed is read, and their spelling as text.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};
use waystation_schema::DateOrder;

use super::error::{Error, ErrorKind, listed, quoted};
use super::format::Format;

/// What to do with a record that cannot be stored.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum OnError {
    /// Refuse the whole request.
    #[default]
    Fail,
    /// Keep the good records and report each bad one.
    Skip,
}

/// The character between a number's whole part and its fraction.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum DecimalMark {
    /// `1,234.5`
    Point,
    /// `1.234,5`
    Comma,
}

/// How to read a feed. What is left unset is found from the input.
///
/// Every option has one spelling as text, shared by query parameters and command-line flags: see
/// [`Options::set`] and [`Options::to_pairs`]. Serde uses the same names and text, and refuses other names.
#[derive(Debug, Clone, PartialEq, Eq)]
#[non_exhaustive]
pub struct Options {
    /// The format, ahead of any `Content-Type`.
    pub format: Option<Format>,
    /// The dotted path to the records inside a JSON, MessagePack or XML wrapper.
    pub records: Option<String>,
    /// Whether cells are typed. If not, each is text, and an empty one is the empty string.
    pub infer: bool,
    /// What to do with a bad record.
    pub on_error: OnError,
    /// The key fields, as dotted paths. If there are none, the topic's current key holds.
    pub key: Vec<String>,
    /// Columns to keep as text, whatever they look like.
    pub text: Vec<String>,
    /// The column names of a table that has no header. With `header_line`, they replace the header's.
    pub columns: Vec<String>,
    /// The ASCII character between cells.
    pub delimiter: Option<char>,
    /// The text encoding, by its WHATWG label. A byte-order mark overrides it.
    pub encoding: Option<String>,
    /// The decimal mark of numbers in cells.
    pub decimal: Option<DecimalMark>,
    /// The line of the header, from 1. Lines above it are left out.
    pub header_line: Option<u64>,
    /// The sheet of a workbook, by name or by number from 1.
    pub sheet: Option<String>,
    /// Whether the day or the month comes first, where a declared timestamp could have either.
    pub date_order: DateOrder,
    pub(super) part: Part,
}

/// What a body that was cut from a larger input needs to know about the rest of it.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Part {
    /// Added to the body's line numbers to give the original's.
    pub lines_before: u64,
    pub records_before: u64,
    /// The body is a sheet written as CSV, so a line end inside a cell starts no new line.
    pub from_sheet: bool,
    /// What a table's columns hold in the whole input.
    pub survey: String,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            format: None,
            records: None,
            infer: true,
            on_error: OnError::Fail,
            key: Vec::new(),
            text: Vec::new(),
            columns: Vec::new(),
            delimiter: None,
            encoding: None,
            decimal: None,
            header_line: None,
            sheet: None,
            date_order: DateOrder::Unknown,
            part: Part::default(),
        }
    }
}

impl Options {
    /// The names that [`Options::set`] takes. `part` is written by the [`Splitter`](super::Splitter) only.
    pub const NAMES: &[&str] = &[
        "format",
        "records",
        "infer",
        "on_error",
        "key",
        "text",
        "columns",
        "delimiter",
        "encoding",
        "decimal",
        "header_line",
        "sheet",
        "date_order",
        "part",
    ];

    /// Sets an option from its text. A list has commas between its items, and `\,` for a comma in one.
    pub fn set(&mut self, name: &str, value: &str) -> Result<(), Error> {
        let Some(&name) = Self::NAMES.iter().find(|&&known| known == name) else {
            let known = Self::NAMES.join(", ");
            let cause = format!("there is no option {}; the options are {known}", quoted(name));
            return Err(Error::new(ErrorKind::InvalidOption, cause));
        };
        let bad = |expected: &str| {
            let cause = format!("`{name}` cannot be {}; it takes {expected}", quoted(value));
            Error::invalid_option(name, cause)
        };
        match (name, value.to_ascii_lowercase().as_str()) {
            ("format", _) => self.format = Some(value.parse()?),
            ("records", _) => self.records = Some(value.to_owned()),
            ("infer", "true" | "1") => self.infer = true,
            ("infer", "false" | "0") => self.infer = false,
            ("infer", _) => return Err(bad("true or false")),
            ("on_error", "fail") => self.on_error = OnError::Fail,
            ("on_error", "skip") => self.on_error = OnError::Skip,
            ("on_error", _) => return Err(bad("fail or skip")),
            ("key", _) => self.key = split_list(value),
            ("text", _) => self.text = split_list(value),
            ("columns", _) => self.columns = split_list(value),
            ("delimiter", word) => {
                self.delimiter = Some(match word {
                    "comma" => ',',
                    "semicolon" => ';',
                    "tab" | "\\t" => '\t',
                    "pipe" => '|',
                    "space" => ' ',
                    _ => value.parse().map_err(|_| bad("one character, or `tab`"))?,
                });
            }
            ("encoding", _) => self.encoding = Some(value.to_owned()),
            ("decimal", "point" | ".") => self.decimal = Some(DecimalMark::Point),
            ("decimal", "comma" | ",") => self.decimal = Some(DecimalMark::Comma),
            ("decimal", _) => return Err(bad("point or comma")),
            ("header_line", _) => {
                self.header_line = Some(value.parse().map_err(|_| bad("a line number"))?);
            }
            ("sheet", _) => self.sheet = Some(value.to_owned()),
            ("date_order", word) => {
                self.date_order = word.parse().map_err(|_| bad("day_first or month_first"))?;
            }
            _ => self.part = Part::parse(value).ok_or_else(|| bad("what `pub` writes"))?,
        }
        Ok(())
    }

    /// The options that differ from their defaults, spelled as [`Options::set`] takes them.
    pub fn to_pairs(&self) -> Vec<(&'static str, String)> {
        let decimal = |mark| if mark == DecimalMark::Comma { "comma" } else { "point" };
        let date_order = match self.date_order {
            DateOrder::DayFirst => Some("day_first"),
            DateOrder::MonthFirst => Some("month_first"),
            _ => None,
        };
        let pairs = [
            ("format", self.format.map(|format| format.to_string())),
            ("records", self.records.clone()),
            ("infer", (!self.infer).then(|| "false".to_owned())),
            ("on_error", (self.on_error == OnError::Skip).then(|| "skip".to_owned())),
            ("key", join_list(&self.key)),
            ("text", join_list(&self.text)),
            ("columns", join_list(&self.columns)),
            ("delimiter", self.delimiter.map(String::from)),
            ("encoding", self.encoding.clone()),
            ("decimal", self.decimal.map(|mark| decimal(mark).to_owned())),
            ("header_line", self.header_line.map(|line| line.to_string())),
            ("sheet", self.sheet.clone()),
            ("date_order", date_order.map(str::to_owned)),
            ("part", (self.part != Part::default()).then(|| self.part.to_text())),
        ];
        pairs.into_iter().filter_map(|(name, value)| Some((name, value?))).collect()
    }

    /// Refuses an option that would have no effect on this format, or that contradicts another.
    pub(super) fn check(&self, format: Format) -> Result<(), Error> {
        let delimited = matches!(format, Format::Csv | Format::Tsv);
        let table = format.is_table();
        let cells = table || format == Format::Xml;
        let binary = matches!(format, Format::Xlsx | Format::MessagePack);
        let uses = [
            ("records", self.records.is_some(), !table),
            ("text", !self.text.is_empty(), cells),
            ("columns", !self.columns.is_empty(), table),
            ("delimiter", self.delimiter.is_some(), delimited),
            ("encoding", self.encoding.is_some(), !binary),
            ("decimal", self.decimal.is_some(), cells),
            ("header_line", self.header_line.is_some(), table),
            ("sheet", self.sheet.is_some(), format == Format::Xlsx),
        ];
        if let Some(&(name, ..)) = uses.iter().find(|&&(_, given, applies)| given && !applies) {
            let cause =
                format!("`{name}` does not apply to {format} input; drop it, or set `format`");
            return Err(Error::invalid_option(name, cause));
        }
        if self.delimiter.is_some_and(|c| !c.is_ascii() || matches!(c, '"' | '\r' | '\n')) {
            let cause = "`delimiter` takes an ASCII character other than a quote or a line end";
            return Err(Error::invalid_option("delimiter", cause));
        }
        if self.header_line == Some(0) {
            let cause = "`header_line` counts from 1; for a table with no header, set `columns`";
            return Err(Error::invalid_option("header_line", cause));
        }
        Ok(())
    }

    /// Refuses a name in `text` that is not among the columns, since a misspelt one would do nothing.
    pub(super) fn check_text<'a>(
        &self,
        columns: impl Iterator<Item = &'a str> + Clone,
    ) -> Result<(), Error> {
        match self.text.iter().find(|&name| !columns.clone().any(|column| column == name)) {
            None => Ok(()),
            Some(name) => {
                let cause = format!("`text` names no column; the columns are {}", listed(columns));
                Err(Error::invalid_option("text", cause).in_field(name))
            }
        }
    }
}

impl Part {
    /// Far past any real input, and far enough from overflow that counting on from it is safe.
    const MAX_COUNT: u64 = 1 << 60;

    fn parse(text: &str) -> Option<Self> {
        let mut pieces = text.splitn(4, '~');
        let mut number = || pieces.next()?.parse().ok().filter(|&count| count <= Self::MAX_COUNT);
        let (lines_before, records_before, from_sheet) = (number()?, number()?, number()? == 1);
        Some(Self { lines_before, records_before, from_sheet, survey: pieces.next()?.to_owned() })
    }

    fn to_text(&self) -> String {
        let Self { lines_before, records_before, from_sheet, survey } = self;
        format!("{lines_before}~{records_before}~{}~{survey}", u8::from(*from_sheet))
    }
}

impl Serialize for Options {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(self.to_pairs())
    }
}

impl<'de> Deserialize<'de> for Options {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut options = Self::default();
        for (name, value) in BTreeMap::<String, String>::deserialize(deserializer)? {
            options.set(&name, &value).map_err(serde::de::Error::custom)?;
        }
        Ok(options)
    }
}

fn split_list(text: &str) -> Vec<String> {
    let mut items = Vec::new();
    let mut item = String::new();
    let mut chars = text.chars().peekable();
    while let Some(c) = chars.next() {
        match c {
            '\\' => item.push(chars.next_if(|next| matches!(next, ',' | '\\')).unwrap_or(c)),
            ',' => items.push(std::mem::take(&mut item)),
            _ => item.push(c),
        }
    }
    if !text.is_empty() {
        items.push(item);
    }
    items
}

fn join_list(items: &[String]) -> Option<String> {
    let escaped = items.iter().map(|item| item.replace('\\', "\\\\").replace(',', "\\,"));
    (!items.is_empty()).then(|| escaped.collect::<Vec<_>>().join(","))
}
