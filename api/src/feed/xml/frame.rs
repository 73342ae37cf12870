//! Finding the record elements of an XML document.

use std::ops::Range;

use quick_xml::events::{BytesStart, Event};
use quick_xml::{Error as XmlError, Reader};

use super::{data_attributes, invalid};
use crate::feed::Limits;
use crate::feed::error::{Error, ErrorKind, Warning, listed, quoted};
use crate::feed::path::{Matched, RecordsPath};

/// The `records` path that takes every child of the root, whatever its name.
pub(in crate::feed) const EVERY_CHILD: &str = "*";

/// Why a step through the text could not be taken.
enum Stop {
    NeedMore,
    Fault(usize, Error),
}

/// Walks through the wrapper elements to each record, holding only their names.
#[derive(Debug)]
pub(in crate::feed) struct Framer {
    pub path: RecordsPath,
    takes_every_child: bool,
    /// The open wrappers, each with how far it matches the path, if it is on it.
    open: Vec<(String, Option<Matched>)>,
    /// The name of the first record.
    record_name: Option<String>,
    has_mixed_names: bool,
    pub warnings: Vec<Warning>,
    limits: Limits,
}

/// Reads events from a `<` onwards.
struct Events<'a> {
    reader: Reader<&'a [u8]>,
    start: usize,
    is_complete: bool,
}

impl<'a> Events<'a> {
    fn new(text: &'a [u8], start: usize, is_complete: bool) -> Self {
        let mut reader = Reader::from_reader(&text[start..]);
        reader.config_mut().allow_unmatched_ends = true;
        Self { reader, start, is_complete }
    }

    fn at(&self) -> usize {
        self.start + self.reader.buffer_position() as usize
    }

    fn next(&mut self) -> Result<Event<'a>, Stop> {
        let before = self.at();
        match self.reader.read_event() {
            Ok(Event::Eof) => Err(Stop::NeedMore),
            Ok(event) => Ok(event),
            Err(XmlError::Syntax(_)) if !self.is_complete => Err(Stop::NeedMore),
            Err(XmlError::Encoding(_)) => {
                let cause = "some bytes are not valid in the input's text encoding; mend them, or set `encoding`";
                Err(Stop::Fault(before, Error::malformed(cause).settled_by("encoding")))
            }
            Err(error) => Err(Stop::Fault(before, invalid(error))),
        }
    }
}

impl Framer {
    pub fn new(records: Option<&str>, limits: Limits) -> Self {
        let takes_every_child = records == Some(EVERY_CHILD);
        let path = RecordsPath::new(records.filter(|_| !takes_every_child));
        let (open, record_name, has_mixed_names, warnings) = Default::default();
        Self { path, takes_every_child, open, record_name, has_mixed_names, warnings, limits }
    }

    pub fn next(
        &mut self,
        text: &[u8],
        at: &mut usize,
        is_complete: bool,
    ) -> Result<Option<Range<usize>>, Error> {
        // Stopping after a `>` keeps a character or an entity from being cut in two.
        let whole_tags = memchr::memrchr(b'>', text).map_or(0, |last| last + 1).max(*at);
        let text = if is_complete { text } else { &text[..whole_tags] };
        loop {
            let gap = memchr::memchr(b'<', &text[*at..]).unwrap_or(text.len() - *at);
            let between = text[*at..][..gap].trim_ascii_start();
            *at += gap - between.len();
            if !between.is_empty() && (self.open.is_empty() || self.path.is_end(0)) {
                return Err(stray_text());
            }
            *at += between.len();
            if *at == text.len() && self.open.is_empty() {
                return Ok(None);
            }
            let mut events = Events::new(text, *at, is_complete);
            match self.step(text, &mut events) {
                Ok(is_record) => {
                    let start = std::mem::replace(at, events.at());
                    if is_record {
                        return Ok(Some(start..*at));
                    }
                }
                Err(Stop::NeedMore) if !is_complete => return Ok(None),
                Err(Stop::NeedMore) => return Err(invalid("the input ends inside an element")),
                Err(Stop::Fault(place, error)) => {
                    *at = place;
                    return Err(error);
                }
            }
        }
    }

    /// Takes one tag or one whole record, and says whether it was a record.
    fn step(&mut self, text: &[u8], events: &mut Events) -> Result<bool, Stop> {
        let start = events.start;
        let fault = |error| Err(Stop::Fault(start, error));
        let is_record = match events.next()? {
            Event::Start(tag) => self.enter(&tag, false, text, events)?,
            Event::Empty(tag) => self.enter(&tag, true, text, events)?,
            Event::End(tag) => match self.open.pop() {
                Some((name, _)) if name == tag.name().0 => false,
                Some((name, _)) => {
                    return fault(invalid(format!("{} is not closed", quoted(&name))));
                }
                None => return fault(invalid(format!("{} was not opened", quoted(tag.name().0)))),
            },
            Event::DocType(doctype) if doctype.contains("<!ENTITY") => {
                return fault(Error::malformed(
                    "the document defines XML entities, which are never expanded; write their text in place",
                ));
            }
            Event::CData(_) if self.path.is_end(0) => return fault(stray_text()),
            _ => return Ok(false),
        };
        if self.open.is_empty() {
            self.path.leave_wrapper();
        }
        Ok(is_record)
    }

    fn enter(
        &mut self,
        tag: &BytesStart,
        is_empty: bool,
        text: &[u8],
        events: &mut Events,
    ) -> Result<bool, Stop> {
        let (name, nesting) = (tag.name().0, self.limits.record.nesting());
        let has_path = !self.path.is_end(0);
        let (matched, is_record) = match self.open.last() {
            None if !has_path && !self.takes_every_child && name.eq_ignore_ascii_case("html") => {
                return Err(Stop::Fault(events.start, web_page()));
            }
            None if !has_path => (None, !self.is_list(tag, is_empty, text, events)?),
            Some(_) if !has_path => {
                self.note_record_name(name);
                (None, true)
            }
            Some((_, None)) => (None, false),
            parent => {
                let from = parent.and_then(|(_, matched)| *matched).unwrap_or(0);
                let local_name = tag.local_name().into_inner();
                let step = self.path.step(from, name).or_else(|| self.path.step(from, local_name));
                // The path may leave out the root's name.
                let matched = step.or(parent.is_none().then_some(0));
                (matched, matched.is_some_and(|matched| self.path.is_end(matched)))
            }
        };
        if is_record {
            let mut depth = usize::from(!is_empty);
            while depth > 0 {
                match events.next()? {
                    // The innermost element is a value, and no level of nesting.
                    Event::Start(_) if depth > nesting => {
                        return Err(Stop::Fault(events.at(), Error::too_deep(nesting)));
                    }
                    Event::Start(_) => depth += 1,
                    Event::End(_) => depth -= 1,
                    _ => {}
                }
            }
        } else if self.open.len() > nesting {
            return Err(Stop::Fault(events.start, Error::too_deep(nesting)));
        } else if !is_empty {
            self.open.push((name.to_owned(), matched));
        }
        Ok(is_record)
    }

    /// A record does not keep its element's name, which matters once the names differ.
    fn note_record_name(&mut self, name: &str) {
        let first = self.record_name.get_or_insert_with(|| name.to_owned());
        if first != name && !self.takes_every_child && !self.has_mixed_names {
            self.has_mixed_names = true;
            let message = format!(
                "both {} and {} elements were taken as records, which do not keep those names; to take one kind, name it in `records`",
                quoted(first),
                quoted(name)
            );
            self.warnings.push(Warning::new("mixed_records", message));
        }
    }

    /// Whether the root holds records and is not one itself: its first child is more than a plain value.
    fn is_list(
        &mut self,
        root: &BytesStart,
        is_empty: bool,
        text: &[u8],
        events: &Events,
    ) -> Result<bool, Stop> {
        if self.takes_every_child {
            return Ok(true);
        }
        let names = |tag: &BytesStart| -> Vec<String> {
            let attributes = data_attributes(tag).take(self.limits.record.fields()).flatten();
            attributes.map(|attribute| attribute.key.0.to_owned()).collect()
        };
        let attributes = names(root);
        let mut ahead = Events::new(text, events.start, events.is_complete);
        ahead.next()?;
        let mut child_has_attributes = None;
        let is_list = loop {
            if is_empty {
                break attributes.is_empty();
            }
            match (ahead.next()?, child_has_attributes) {
                (Event::Start(_) | Event::Empty(_), Some(_)) => break true,
                (Event::Start(child), None) => {
                    child_has_attributes = Some(!names(&child).is_empty())
                }
                (Event::Empty(child), None) => break !names(&child).is_empty(),
                (Event::End(_), child) => break child.unwrap_or(attributes.is_empty()),
                (Event::Text(text), _) if text.trim_ascii().is_empty() => {}
                (Event::Text(_) | Event::CData(_) | Event::GeneralRef(_), _) => break false,
                _ => {}
            }
        };
        if is_list && !attributes.is_empty() && self.warnings.is_empty() {
            let (root, names) =
                (quoted(root.name().0), listed(attributes.iter().map(|name| &**name)));
            let message = format!(
                "the children of {root} were taken as the records, and its attributes ({names}) left out; to store it whole, set `records` to {root}"
            );
            self.warnings.push(Warning::new("wrapper_dropped", message));
        }
        Ok(is_list)
    }
}

/// What a feed's server sends when it fails.
fn web_page() -> Error {
    let cause =
        "the input is a web page; if it does hold records, name their elements in `records`";
    Error::new(ErrorKind::UnsupportedFormat, cause).settled_by("records")
}

fn stray_text() -> Error {
    Error::malformed("there is text outside the record elements; name those in `records`")
        .settled_by("records")
}
