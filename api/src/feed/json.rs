//! Finding the records in JSON and JSON Lines, and reading them.

use std::ops::Range;

use serde::de::IgnoredAny;
use waystation_schema::{JsonError, JsonErrorKind, JsonParser, Value};

use super::error::Error;
use super::path::{Matched, RecordsPath};
use super::{Limits, encoding, lines};

/// Whether the first line is a whole object or, as when a log is read from its middle, the next two are.
pub(super) fn has_an_object_a_line(text: &[u8]) -> bool {
    let is_object =
        |line: &[u8]| line.starts_with(b"{") && serde_json::from_slice::<IgnoredAny>(line).is_ok();
    let mut lines = lines::split(text);
    match lines.next().map(<[u8]>::trim_ascii) {
        None | Some([b'[', ..] | [.., b'[' | b':']) => false,
        Some(first) if is_object(first) => true,
        Some(first) => {
            let is_cut_object = first.starts_with(b"{") || first.ends_with(b"}");
            is_cut_object
                && lines.next().is_some_and(is_object)
                && lines.next().is_none_or(is_object)
        }
    }
}

/// The next line that is not blank.
pub(super) fn next_line(text: &[u8], at: &mut usize, is_complete: bool) -> Option<Range<usize>> {
    *at = skip_space(text, *at);
    let rest = (is_complete && *at < text.len()).then_some(text.len());
    let end = lines::end(text, *at).map(|(end, _)| end).or(rest)?;
    Some(std::mem::replace(at, end)..end)
}

/// Reads the value that starts on `line`.
pub(super) fn parse(parser: &mut JsonParser, bytes: &[u8], line: u64) -> Result<Value, Error> {
    parser.parse(bytes).map_err(|error| {
        let before = &bytes[..error.offset().min(bytes.len())];
        convert(&error, bytes).on_line(line + lines::count(before))
    })
}

fn convert(error: &JsonError, bytes: &[u8]) -> Error {
    match (error.kind(), encoding::utf8(bytes)) {
        (&JsonErrorKind::TooDeep(limit), _) => Error::too_deep(limit),
        (&JsonErrorKind::TooManyFields(limit), _) => Error::too_many_fields(limit),
        (JsonErrorKind::Utf8, Err(error)) => error,
        (JsonErrorKind::DuplicateKey(name), _) => {
            Error::malformed("the name appears twice in one object").in_field(name)
        }
        (kind, _) => invalid(&kind.to_string(), bytes, error.offset()),
    }
}

fn invalid(cause: &str, text: &[u8], at: usize) -> Error {
    let (before, after) = text.split_at(at.min(text.len()));
    let before = before.trim_ascii_end();
    let cause = match (before.last(), after.first()) {
        (Some(b','), Some(b']' | b'}')) => "a comma may not follow the last item",
        (_, Some(b'/' | b'#')) => "comments are not allowed",
        _ if ["NaN", "Infinity", "-Infinity"]
            .iter()
            .any(|word| after.starts_with(word.as_bytes())) =>
        {
            "NaN and Infinity are not JSON numbers; write null, or put them in quotes"
        }
        _ => cause,
    };
    match lines::split(&before[before.len().saturating_sub(30)..])
        .last()
        .map(String::from_utf8_lossy)
    {
        Some(before) => {
            Error::malformed(format!("not valid JSON after `{}`: {cause}", before.trim()))
        }
        None => Error::malformed(format!("not valid JSON: {cause}")),
    }
}

fn skip_space(text: &[u8], at: usize) -> usize {
    at + text[at..].iter().take_while(|byte| matches!(byte, b' ' | b'\t' | b'\r' | b'\n')).count()
}

/// An array or a wrapper object that is open.
#[derive(Debug)]
struct Level {
    is_array: bool,
    has_items: bool,
    matched: Matched,
}

/// Why a step through the text could not be taken.
enum Stop {
    NeedMore,
    Fault(usize, Error),
}

/// Walks through arrays and wrappers to each record, holding only its place among them.
#[derive(Debug)]
pub(super) struct Framer {
    pub path: RecordsPath,
    levels: Vec<Level>,
    limits: Limits,
}

impl Framer {
    pub fn new(path: RecordsPath, limits: Limits) -> Self {
        Self { path, levels: Vec::new(), limits }
    }

    pub fn next(
        &mut self,
        text: &[u8],
        at: &mut usize,
        is_complete: bool,
    ) -> Result<Option<Range<usize>>, Error> {
        loop {
            *at = skip_space(text, *at);
            if *at == text.len() && self.levels.is_empty() {
                return Ok(None);
            }
            match self.step(text, at, is_complete) {
                Ok(None) => {}
                Ok(record) => return Ok(record),
                Err(Stop::NeedMore) if !is_complete => return Ok(None),
                Err(Stop::NeedMore) => {
                    *at = text.trim_ascii_end().len();
                    return Err(invalid("the input ends inside a value", text, *at));
                }
                Err(Stop::Fault(place, error)) => {
                    *at = place;
                    return Err(error);
                }
            }
        }
    }

    /// Takes one bracket or one member, and changes nothing if more text is needed for it.
    fn step(
        &mut self,
        text: &[u8],
        at: &mut usize,
        is_complete: bool,
    ) -> Result<Option<Range<usize>>, Stop> {
        let byte = |at: usize| text.get(at).copied().ok_or(Stop::NeedMore);
        let expect = |at: usize, token: u8, what: &str| match byte(at)? == token {
            true => Ok(skip_space(text, at + 1)),
            false => Err(Stop::Fault(at, invalid(&format!("expected {what}"), text, at))),
        };
        let (mut start, mut matched, mut in_array) = (*at, Some(0), false);
        if let Some(level) = self.levels.last() {
            if byte(start)? == if level.is_array { b']' } else { b'}' } {
                self.levels.pop();
                if self.levels.is_empty() {
                    self.path.leave_wrapper();
                }
                *at += 1;
                return Ok(None);
            }
            if level.has_items {
                start = expect(start, b',', "a comma or a closing bracket")?;
            }
            (matched, in_array) = (Some(level.matched), level.is_array);
            if !in_array {
                expect(start, b'"', "a name in double quotes")?;
                let end = self.skim(text, start, is_complete, self.limits.sample_bytes)?;
                let name: String = serde_json::from_slice(&text[start..end]).unwrap_or_default();
                start = expect(skip_space(text, end), b':', "a colon")?;
                matched = self.path.step(level.matched, &name);
            }
        }
        let is_found = matched.is_some_and(|matched| self.path.is_end(matched));
        let opens = match byte(start)? {
            b'[' if !(is_found && in_array) => matched.map(|matched| (true, matched)),
            b'{' if !is_found => matched.map(|matched| (false, matched)),
            _ => None,
        };
        let limit = if is_found { self.limits.sample_bytes } else { self.limits.request_bytes };
        *at = if opens.is_some() { start + 1 } else { self.skim(text, start, is_complete, limit)? };
        match self.levels.last_mut() {
            Some(level) => level.has_items = true,
            None if opens.is_none() => self.path.leave_wrapper(),
            None => {}
        }
        let Some((is_array, matched)) = opens else {
            // Many services write an empty list as null.
            let is_no_list = !in_array && !self.levels.is_empty() && text[start] == b'n';
            return Ok((is_found && !is_no_list).then_some(start..*at));
        };
        if self.levels.len() >= self.limits.record.nesting() {
            return Err(Stop::Fault(start, Error::too_deep(self.limits.record.nesting())));
        }
        self.levels.push(Level { is_array, has_items: false, matched });
        Ok(None)
    }

    /// The end of the value at `start`, found without building it.
    fn skim(
        &self,
        text: &[u8],
        start: usize,
        is_complete: bool,
        limit: usize,
    ) -> Result<usize, Stop> {
        let window = &text[start..text.len().min(start.saturating_add(limit).saturating_add(1))];
        let mut values = serde_json::Deserializer::from_slice(window).into_iter::<IgnoredAny>();
        let fault = match values.next() {
            Some(Ok(_)) => {
                let length = values.byte_offset();
                let may_go_on = length == window.len() && window[length - 1].is_ascii_digit();
                if length <= limit && (is_complete || !may_go_on) {
                    return Ok(start + length);
                }
                None
            }
            Some(Err(error)) if !error.is_eof() => {
                let lines = window.split_inclusive(|&byte| byte == b'\n');
                let above: usize =
                    lines.take(error.line().saturating_sub(1)).map(<[u8]>::len).sum();
                // A number that is cut after its sign or point is reported as invalid, not as cut.
                let end = above + error.column();
                let is_final = is_complete && window.len() <= limit;
                (end < window.len() || is_final).then_some((end.saturating_sub(1), error))
            }
            _ => None,
        };
        if let Some((offset, error)) = fault {
            let message = error.to_string();
            let cause = message.rsplit_once(" at line ").map_or(&*message, |(cause, _)| cause);
            return Err(Stop::Fault(start + offset, invalid(cause, text, start + offset)));
        }
        // Brackets that never close are better named as nesting than as size or as a short input.
        let opening = &window[..window.len().min(4096)];
        if let Err(error) = JsonParser::new(self.limits.record).parse_prefix(opening)
            && let JsonErrorKind::TooDeep(limit) = *error.kind()
        {
            return Err(Stop::Fault(start, Error::too_deep(limit)));
        }
        if window.len() <= limit {
            return Err(Stop::NeedMore);
        }
        let error = match limit == self.limits.sample_bytes {
            true => Error::sample_too_large(limit)
                .with_advice("if it wraps the records, name their path in `records`")
                .settled_by("records"),
            false => Error::request_too_large(limit),
        };
        Err(Stop::Fault(start, error))
    }
}
