//! Reading a whole body: from its bytes to a schema and the records that fit it.

use std::borrow::Cow;

use waystation_schema::{Inference, Record, Schema};

use super::document::Document;
use super::error::{Error, ErrorKind, Position, Warning};
use super::table::{self, Layout, Table};
use super::target::{Target, TopicSchema};
use super::{Format, Item, Limits, OnError, Options, encoding, format, gzip, json, lines, xlsx};

/// A request's body with the headers that describe it.
#[derive(Debug, Clone, Copy)]
#[non_exhaustive]
pub struct Body<'a> {
    /// The bytes as they were sent.
    pub bytes: &'a [u8],
    /// The `Content-Type` header.
    pub content_type: Option<&'a str>,
    /// The `Content-Encoding` header.
    pub content_encoding: Option<&'a str>,
}

impl<'a> Body<'a> {
    /// A body with no headers.
    pub fn new(bytes: &'a [u8]) -> Self {
        Self { bytes, content_type: None, content_encoding: None }
    }
}

#[derive(Debug)]
pub(super) enum Reader {
    Table(Table),
    Document(Document),
    Empty,
}

/// A body in which every record has been checked. It holds the input, and builds records on demand.
#[derive(Debug)]
pub struct Batch<'a> {
    pub(super) input: Cow<'a, [u8]>,
    format: Format,
    pub(super) reader: Reader,
    pub(super) target: Target,
    schema: Option<Schema>,
    len: u64,
    warnings: Vec<Warning>,
    skipped: Vec<Error>,
}

/// Reads and checks a whole body. If this succeeds, every record of the batch fits its schema.
///
/// ```
/// use waystation_api::feed::{self, Body, Limits, Options, TopicSchema};
///
/// let body = Body::new(b"city;celsius\nSeoul;3,5\n");
/// let batch = feed::read(body, TopicSchema::None, &Options::default(), &Limits::default())?;
/// let (position, record) = batch.records().next().expect("one row")?;
/// assert_eq!(position.line, Some(2));
/// assert_eq!(record.to_string(), r#"{"city":"Seoul","celsius":3.5}"#);
/// # Ok::<(), feed::Error>(())
/// ```
pub fn read<'a>(
    body: Body<'a>,
    topic: TopicSchema,
    options: &Options,
    limits: &Limits,
) -> Result<Batch<'a>, Error> {
    let mut warnings = Vec::new();
    let labelled = match (options.format, body.content_type) {
        (None, Some(header)) => format::of_content_type(header)?,
        (format, _) => format,
    };
    let mut input = gzip::unpack(body.bytes, body.content_encoding, limits.request_bytes)?;
    let format = match Format::of_binary(&input, labelled)? {
        Some(format) => format,
        None => {
            let label = options.encoding.as_deref().or(body.content_type.and_then(format::charset));
            input = encoding::decode(input, label, &mut warnings)?;
            match labelled {
                // Many clients label JSON Lines as JSON.
                Some(Format::Json)
                    if options.format.is_none() && json::has_an_object_a_line(&input) =>
                {
                    Format::JsonLines
                }
                Some(format) => format,
                None => Format::of_text(&input)?,
            }
        }
    };
    let is_blank = format != Format::MessagePack && input.trim_ascii().is_empty();
    if !is_blank {
        options.check(format)?;
    }
    let mut options = Cow::Borrowed(options);
    if format == Format::Xlsx {
        let (csv, for_csv) = xlsx::to_csv(&input, &options, limits, &mut warnings)?;
        (input, options) = (Cow::Owned(csv), Cow::Owned(for_csv));
    }

    let mut target = Target::new(topic, &options);
    let reader = if is_blank {
        Reader::Empty
    } else if format.is_table() {
        match Layout::find(&input, true, format, &options, limits, &mut warnings)? {
            Some(layout)
                if labelled.is_none()
                    && layout.body_line > 1
                    && lines::end(&input, 0).is_none() =>
            {
                return Err(lone_line());
            }
            Some(layout) => {
                table::respell_options(&layout.names, &mut target, options.to_mut());
                let table = Table::open(&input, layout, &options, &target, *limits, &mut warnings)?;
                Reader::Table(table)
            }
            None => Reader::Empty,
        }
    } else {
        Reader::Document(Document::open(&input, format, &options, &target, *limits, &mut warnings)?)
    };
    let (schema, len, skipped) = (None, 0, Vec::new());
    let mut batch = Batch { input, format, reader, target, schema, len, warnings, skipped };
    batch.check(options.on_error, limits)?;
    Ok(batch)
}

fn lone_line() -> Error {
    Error::malformed(
        "the input is one line that is neither JSON nor a table with rows; if it was sent with `curl -d @FILE`, which drops line ends, use `--data-binary @FILE`",
    )
}

impl Batch<'_> {
    /// The schema to write under, with the request's key. `None` if there are no records.
    pub fn schema(&self) -> Option<&Schema> {
        self.schema.as_ref()
    }

    /// The format that the body was read as.
    pub fn format(&self) -> Format {
        self.format
    }

    /// The number of good records.
    pub fn len(&self) -> u64 {
        self.len
    }

    /// Whether there are no good records.
    pub fn is_empty(&self) -> bool {
        self.len == 0
    }

    /// What the sender should be told.
    pub fn warnings(&self) -> &[Warning] {
        &self.warnings
    }

    /// Each record that was left out under [`OnError::Skip`], in order.
    pub fn skipped(&self) -> &[Error] {
        &self.skipped
    }

    /// The good records in order, built one at a time. They were all read once by [`read`], so an error
    /// here is a fault in this crate and not in the input.
    pub fn records(&self) -> impl Iterator<Item = Result<(Position, Record), Error>> {
        let items: Box<dyn Iterator<Item = Result<Item, Error>> + Send> = match &self.reader {
            Reader::Table(table) => Box::new(table.items(&self.input)),
            Reader::Document(document) => Box::new(document.items(&self.input)),
            Reader::Empty => Box::new(std::iter::empty()),
        };
        let mut skipped = self.skipped.iter().filter_map(Error::record).peekable();
        items.filter_map(move |item| match item {
            Ok((position, _)) if skipped.next_if_eq(&position.record).is_some() => None,
            Ok((position, record)) => {
                let record = record.and_then(|record| self.target.admit(record));
                Some(record.map(|record| (position, record)).map_err(|error| error.at(position)))
            }
            Err(error) => Some(Err(error)),
        })
    }

    fn check(&mut self, on_error: OnError, limits: &Limits) -> Result<(), Error> {
        let Self { input, reader, target, len, warnings, skipped, .. } = self;
        let mut inference = Inference::new(target.schema.as_ref()).with_limits(limits.record);
        let mut take = |item: Result<Item, Error>| {
            let (position, record) = item?;
            let checked = record.and_then(|record| target.admit(record)).and_then(|record| {
                if target.is_declared {
                    limits.record.check(&record)
                } else {
                    inference.observe(&record)
                }
                .map_err(Error::from)
            });
            match checked.map_err(|error| error.at(position)) {
                Ok(()) => *len += 1,
                // An open question is the whole input's, and skipping would lose rows that are good.
                Err(error) if on_error == OnError::Fail || error.kind() == ErrorKind::Ambiguous => {
                    return Err(error);
                }
                Err(_) if skipped.len() >= limits.skipped_records => {
                    return Err(too_many_skipped(skipped).at(position));
                }
                Err(error) => skipped.push(error),
            }
            Ok(())
        };
        match reader {
            Reader::Table(table) => {
                match table.telling_items(input) {
                    Some((mut items, others)) => {
                        items.try_for_each(take)?;
                        *len += others;
                    }
                    None => table.items(input).try_for_each(take)?,
                }
                table.stand_ins().iter().try_for_each(|record| inference.observe(record))?;
            }
            Reader::Document(document) => {
                let mut items = document.items(input);
                items.try_for_each(&mut take).map_err(|error| items.explain(error))?;
                items.finish(warnings)?;
            }
            Reader::Empty => {}
        }
        if *len == 0 {
            warnings.extend(skipped.is_empty().then(Warning::no_records));
            return Ok(());
        }
        let schema = match &target.schema {
            Some(schema) if target.is_declared && schema.key_fields() == target.key => {
                Ok(schema.clone())
            }
            Some(schema) if target.is_declared => schema.with_key(&target.key),
            _ => inference.finish(&target.key).and_then(|schema| match reader {
                Reader::Table(table) => table.leave_open(schema),
                _ => Ok(schema),
            }),
        };
        let refused = |error| Error::new(ErrorKind::SchemaMismatch, format!("{error}"));
        let schema = self.schema.insert(schema.map_err(refused)?);
        if let Reader::Table(table) = reader {
            table.share_names(schema);
        }
        Ok(())
    }
}

fn too_many_skipped(skipped: &[Error]) -> Error {
    let first = skipped.first().map(|error| format!("; the first was at {error}"));
    let cause = format!(
        "there are more bad records than the limit of {} skipped in one request{}",
        skipped.len(),
        first.unwrap_or_default()
    );
    Error::new(ErrorKind::LimitExceeded, cause)
}
