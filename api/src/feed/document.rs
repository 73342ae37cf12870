//! Reading the records of a whole JSON, MessagePack or XML body.

use waystation_schema::{JsonParser, Record, Value};

use super::error::{Error, ErrorKind, Position, Warning, quoted};
use super::frames::Frames;
use super::target::Target;
use super::{Format, Item, Limits, Options, json, msgpack, xml};

/// How to read a body that is not a table.
#[derive(Debug)]
pub(super) struct Document {
    format: Format,
    options: Options,
    limits: Limits,
    xml: Option<xml::Fields>,
}

/// One pass over a body's records.
pub(super) struct Items<'a> {
    document: &'a Document,
    input: &'a [u8],
    parser: JsonParser,
    frames: Frames,
    /// While there has been just one record: the path to a list of objects in it, and the first of them.
    inner_list: Option<(String, Record)>,
}

impl Document {
    pub fn open(
        input: &[u8],
        format: Format,
        options: &Options,
        target: &Target,
        limits: Limits,
        warnings: &mut Vec<Warning>,
    ) -> Result<Self, Error> {
        let mut xml = None;
        if format == Format::Xml {
            let fields = xml::Fields::resume(input, limits).ok_or_else(|| {
                Error::malformed("the `waystation-paths` instruction is not as `pub` writes it")
            })?;
            let fields = xml.insert(fields);
            let mut frames = Frames::new(format, options, limits);
            while let Some((position, span)) = frames.next(input, true)? {
                fields.survey(&input[span], position.line.unwrap_or(1))?;
            }
            fields.settle(options, target, warnings)?;
        }
        Ok(Self { format, options: options.clone(), limits, xml })
    }

    pub fn items<'a>(&'a self, input: &'a [u8]) -> Items<'a> {
        let frames = Frames::new(self.format, &self.options, self.limits);
        Items {
            document: self,
            input,
            parser: JsonParser::new(self.limits.record),
            frames,
            inner_list: None,
        }
    }
}

impl Items<'_> {
    /// Called after the last record.
    pub fn finish(mut self, warnings: &mut Vec<Warning>) -> Result<(), Error> {
        warnings.extend(self.wrapper().map(|(advice, _)| Warning::new("wrapper_kept", advice)));
        self.frames.finish(warnings)
    }

    /// Blames the wrapper for a key field that it lacks and the objects inside it have.
    pub fn explain(&mut self, error: Error) -> Error {
        let is_inside =
            |inner: &Record| error.field().is_some_and(|key| inner.get_path(key).is_some());
        match self.wrapper().filter(|(_, inner)| is_inside(inner)) {
            Some((advice, _)) if error.kind() == ErrorKind::MissingKey && self.next().is_none() => {
                error
                    .because(format!("this key field is absent, as {advice}"))
                    .settled_by("records")
            }
            _ => error,
        }
    }

    /// If the only record so far looks like a wrapper: what to do, and the first object inside it.
    fn wrapper(&mut self) -> Option<(String, Record)> {
        let records = self.document.options.records.as_deref();
        let (path, inner) = self
            .inner_list
            .take()
            .filter(|_| records.is_none_or(|path| path == xml::EVERY_CHILD))?;
        let path = quoted(&path);
        let advice = format!(
            "the input was read as one record; to store each object under {path} as its own, set `records` to {path}"
        );
        Some((advice, inner))
    }

    fn record(&mut self, bytes: &[u8], position: Position) -> Result<Record, Error> {
        let Document { format, limits, xml, .. } = self.document;
        self.inner_list = None;
        if bytes.len() > limits.sample_bytes {
            return Err(Error::sample_too_large(limits.sample_bytes));
        }
        let line = position.line.unwrap_or(1);
        let value = match (xml, format) {
            (Some(fields), _) => fields.record(bytes, line)?,
            (_, Format::MessagePack) => msgpack::parse(bytes, limits)?,
            _ => json::parse(&mut self.parser, bytes, line)?,
        };
        match value {
            Value::Record(record) if position.record > 1 => Ok(record),
            Value::Record(record) => {
                let element = xml.as_ref().map(|_| format!("{}.", xml::element_name(bytes)));
                self.inner_list = inner_list(&record)
                    .map(|(path, inner)| (element.unwrap_or_default() + &path, inner.clone()));
                Ok(record)
            }
            other => Err(Error::malformed(format!(
                "a record must be an object with named fields, and this is of the kind {}",
                other.kind()
            ))),
        }
    }
}

impl Iterator for Items<'_> {
    type Item = Result<Item, Error>;

    fn next(&mut self) -> Option<Self::Item> {
        let frame = self.frames.next(self.input, true).transpose()?;
        Some(frame.map(|(position, span)| (position, self.record(&self.input[span], position))))
    }
}

/// The path to the first list of several objects in a record, which may be what its sender meant to store.
fn inner_list(record: &Record) -> Option<(String, &Record)> {
    record.iter().find_map(|(name, value)| match value {
        Value::Sequence(items) => {
            let is_list = items.len() > 1 && items.iter().all(|item| item.as_record().is_some());
            Some((name.to_string(), items.first().filter(|_| is_list)?.as_record()?))
        }
        Value::Record(inner) => {
            inner_list(inner).map(|(path, first)| (format!("{name}.{path}"), first))
        }
        _ => None,
    })
}
