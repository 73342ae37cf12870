//! The JSON reader.

use std::borrow::Cow;
use std::collections::HashSet;
use std::str::FromStr;
use std::sync::Arc;

use super::JsonErrorKind::{self, EndedEarly, Expected};
use crate::{InvalidNumber, JsonError, Limits, Record, Value};

const NAME_SLOTS: usize = 256;
const LONGEST_SHARED_NAME: usize = 128;
/// Past this many fields, a set finds a duplicate key faster than a scan.
const SCAN_FIELDS: usize = 32;

/// Reads JSON (RFC 8259) into [`Value`]s with every number exact.
///
/// Keep one parser for many records, and they share their field names.
#[derive(Debug, Clone, Default)]
pub struct JsonParser {
    limits: Limits,
    names: Vec<Option<Arc<str>>>,
}

impl JsonParser {
    /// A parser that refuses input past these limits.
    pub fn new(limits: Limits) -> Self {
        Self { limits, names: Vec::new() }
    }

    /// Reads input that holds exactly one value.
    pub fn parse(&mut self, input: &[u8]) -> Result<Value, JsonError> {
        let (value, used) = self.parse_prefix(input)?;
        match input[used..].iter().position(|byte| !is_space(*byte)) {
            None => Ok(value),
            Some(gap) => {
                Err(JsonError::new(Expected("nothing after the value"), input, used + gap))
            }
        }
    }

    /// Reads the first value of the input, and says how many bytes it and the space before it took.
    ///
    /// A bare number that reaches the end of the input is taken as complete.
    pub fn parse_prefix(&mut self, input: &[u8]) -> Result<(Value, usize), JsonError> {
        let mut reader = Reader { parser: self, input, at: 0 };
        match reader.value(0) {
            Ok(value) => Ok((value, reader.at)),
            Err(EndedEarly) => Err(JsonError::new(EndedEarly, input, input.len())),
            Err(kind) => Err(JsonError::new(kind, input, reader.at)),
        }
    }

    fn share(&mut self, name: &str) -> Arc<str> {
        if name.len() > LONGEST_SHARED_NAME {
            return name.into();
        }
        self.names.resize(NAME_SLOTS, None);
        let slot = xxhash_rust::xxh3::xxh3_64(name.as_bytes()) as usize % NAME_SLOTS;
        match &mut self.names[slot] {
            Some(known) if **known == *name => known.clone(),
            other => other.insert(name.into()).clone(),
        }
    }
}

/// Reads JSON under the default limits.
impl FromStr for Value {
    type Err = JsonError;

    fn from_str(json: &str) -> Result<Self, Self::Err> {
        JsonParser::default().parse(json.as_bytes())
    }
}

/// Reads a JSON object under the default limits.
impl FromStr for Record {
    type Err = JsonError;

    fn from_str(json: &str) -> Result<Self, Self::Err> {
        match json.parse()? {
            Value::Record(record) => Ok(record),
            _ => Err(JsonError::new(Expected("an object"), json.as_bytes(), 0)),
        }
    }
}

fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t' | b'\n' | b'\r')
}

/// After an error, `at` is the place of the fault.
struct Reader<'p, 'a> {
    parser: &'p mut JsonParser,
    input: &'a [u8],
    at: usize,
}

type Step<T> = Result<T, JsonErrorKind>;

impl<'a> Reader<'_, 'a> {
    fn byte(&self) -> Step<u8> {
        match self.input.get(self.at) {
            Some(byte) => Ok(*byte),
            None => Err(EndedEarly),
        }
    }

    fn token(&mut self) -> Step<u8> {
        while is_space(self.byte()?) {
            self.at += 1;
        }
        self.byte()
    }

    fn eat(&mut self, token: u8) -> Step<bool> {
        let found = self.token()? == token;
        self.at += usize::from(found);
        Ok(found)
    }

    fn expect(&mut self, token: u8, what: &'static str) -> Step<()> {
        if self.eat(token)? { Ok(()) } else { Err(Expected(what)) }
    }

    fn literal(&mut self, word: &str, what: &'static str) -> Step<()> {
        let rest = &self.input[self.at..];
        if rest.starts_with(word.as_bytes()) {
            self.at += word.len();
            Ok(())
        } else if word.as_bytes().starts_with(rest) {
            Err(EndedEarly)
        } else {
            Err(Expected(what))
        }
    }

    fn value(&mut self, depth: usize) -> Step<Value> {
        const VALUE: &str = "a JSON value";
        let nesting = self.parser.limits.nesting();
        match self.token()? {
            b'{' | b'[' if depth >= nesting => Err(JsonErrorKind::TooDeep(nesting)),
            b'{' => self.object(depth + 1).map(Value::Record),
            b'[' => self.array(depth + 1).map(Value::Sequence),
            b'"' => self.string().map(|text| Value::String(text.into_owned())),
            b'-' | b'0'..=b'9' => self.number(),
            b't' => self.literal("true", VALUE).map(|()| Value::Bool(true)),
            b'f' => self.literal("false", VALUE).map(|()| Value::Bool(false)),
            b'n' => self.literal("null", VALUE).map(|()| Value::Null),
            _ => Err(Expected(VALUE)),
        }
    }

    /// A vector's first push makes room for four, which would triple a large record of tiny lists.
    fn first_capacity(&self) -> usize {
        const LARGE_BYTES: usize = 1 << 16;
        usize::from(self.at > LARGE_BYTES)
    }

    fn array(&mut self, depth: usize) -> Step<Vec<Value>> {
        self.at += 1;
        let mut items = Vec::with_capacity(self.first_capacity());
        while !self.eat(b']')? {
            if !items.is_empty() {
                self.expect(b',', "`,` or `]`")?;
            }
            items.push(self.value(depth)?);
        }
        Ok(items)
    }

    fn object(&mut self, depth: usize) -> Step<Record> {
        self.at += 1;
        let mut record = Record::with_capacity(self.first_capacity());
        let mut later_names = None;
        while !self.eat(b'}')? {
            if !record.is_empty() {
                self.expect(b',', "`,` or `}`")?;
            }
            let name = self.key(&record, &mut later_names)?;
            self.expect(b':', "`:` after the key")?;
            record.push(name, self.value(depth)?);
        }
        Ok(record)
    }

    fn key(&mut self, record: &Record, later: &mut Option<HashSet<Arc<str>>>) -> Step<Arc<str>> {
        if self.token()? != b'"' {
            return Err(Expected("a key in double quotes"));
        }
        if record.len() >= self.parser.limits.fields() {
            return Err(JsonErrorKind::TooManyFields(self.parser.limits.fields()));
        }
        let start = self.at;
        let name = self.string()?;
        let name = self.parser.share(&name);
        if record.names().take(SCAN_FIELDS).any(|earlier| earlier == &*name)
            || (record.len() >= SCAN_FIELDS && !later.get_or_insert_default().insert(name.clone()))
        {
            self.at = start;
            return Err(JsonErrorKind::DuplicateKey(name.to_string()));
        }
        Ok(name)
    }

    fn number(&mut self) -> Step<Value> {
        let rest = &self.input[self.at..];
        let in_number = |byte: &&u8| matches!(byte, b'0'..=b'9' | b'-' | b'+' | b'.' | b'e' | b'E');
        let length = rest.iter().take_while(in_number).count();
        let text = str::from_utf8(&rest[..length]).unwrap_or_default();
        match Value::parse_number(text) {
            Ok(number) => {
                self.at += length;
                Ok(number)
            }
            Err(InvalidNumber::Syntax)
                if length == rest.len() && Value::parse_number(&format!("{text}0")).is_ok() =>
            {
                Err(EndedEarly)
            }
            Err(cause) => Err(JsonErrorKind::Number(cause)),
        }
    }

    fn string(&mut self) -> Step<Cow<'a, str>> {
        self.at += 1;
        let mut unescaped = String::new();
        loop {
            let rest = &self.input[self.at..];
            let Some(length) = rest.iter().position(|b| matches!(b, b'"' | b'\\' | 0..0x20)) else {
                return Err(EndedEarly);
            };
            let run = str::from_utf8(&rest[..length]).map_err(|fault| {
                self.at += fault.valid_up_to();
                JsonErrorKind::Utf8
            })?;
            self.at += length;
            if rest[length] < 0x20 {
                return Err(Expected("a closing quote, or an escape for this control character"));
            }
            self.at += 1;
            if rest[length] == b'"' {
                return Ok(if unescaped.is_empty() {
                    run.into()
                } else {
                    (unescaped + run).into()
                });
            }
            unescaped.push_str(run);
            unescaped.push(self.escape()?);
        }
    }

    fn escape(&mut self) -> Step<char> {
        let plain = match self.byte()? {
            byte @ (b'"' | b'\\' | b'/') => byte.into(),
            b'b' => '\u{8}',
            b'f' => '\u{c}',
            b'n' => '\n',
            b'r' => '\r',
            b't' => '\t',
            b'u' => return self.unicode_escape(),
            _ => return Err(Expected(r#"one of "\/bfnrtu after a backslash"#)),
        };
        self.at += 1;
        Ok(plain)
    }

    fn unicode_escape(&mut self) -> Step<char> {
        const PAIR: &str = "both halves of a UTF-16 surrogate pair";
        self.at += 1;
        let mut units = [self.code_unit()?, 0];
        if (0xD800..0xDC00).contains(&units[0]) {
            self.literal("\\u", PAIR)?;
            units[1] = self.code_unit()?;
        }
        char::decode_utf16(units).next().and_then(Result::ok).ok_or(Expected(PAIR))
    }

    fn code_unit(&mut self) -> Step<u16> {
        (0..4).try_fold(0, |unit, _| {
            let digit = char::from(self.byte()?).to_digit(16).ok_or(Expected("a hex digit"))?;
            self.at += 1;
            Ok(unit << 4 | digit as u16)
        })
    }
}
