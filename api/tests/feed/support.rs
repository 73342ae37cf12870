//! A topic that is written to as the HTTP route writes, and read back through the codec.

use std::io::{Cursor, Write};

use flate2::{Compression, write::GzEncoder};
use waystation_api::feed::{
    self, Body, Chunk, Error, Limits, Options, Position, Splitter, TopicSchema, Warning,
};
use waystation_schema::{Record, Schema};

/// Options from text such as `key=id&on_error=skip`.
pub fn options(query: &str) -> Options {
    let mut options = Options::default();
    for (name, value) in query.split('&').filter_map(|pair| pair.split_once('=')) {
        options.set(name, value).unwrap();
    }
    options
}

#[derive(Debug, Default)]
pub struct Topic {
    pub limits: Limits,
    pub declared: Option<Schema>,
    /// The schema of each write that changed it.
    pub schemas: Vec<Schema>,
    pub records: Vec<Record>,
    pub positions: Vec<Position>,
    pub instances: Vec<String>,
    pub warnings: Vec<Warning>,
    pub skipped: Vec<Error>,
}

impl Topic {
    pub fn write(&mut self, bytes: impl AsRef<[u8]>, query: &str) -> Result<(), Error> {
        self.write_body(Body::new(bytes.as_ref()), &options(query))
    }

    pub fn write_body(&mut self, body: Body, options: &Options) -> Result<(), Error> {
        let topic = match (&self.declared, self.schemas.last()) {
            (Some(schema), _) => TopicSchema::Declared(schema),
            (_, Some(schema)) => TopicSchema::Inferred(schema),
            _ => TopicSchema::None,
        };
        let batch = feed::read(body, topic, options, &self.limits)?;
        self.warnings.extend_from_slice(batch.warnings());
        self.skipped.extend_from_slice(batch.skipped());
        let before = self.records.len();
        for item in batch.records() {
            let ((position, record), schema) = (item.unwrap(), batch.schema().unwrap());
            let mut payload = Vec::new();
            schema.encode(&record, &mut payload).unwrap();
            self.records.push(schema.decode(&payload).unwrap());
            self.instances.push(schema.instance_key(&record).unwrap().as_str().to_owned());
            self.positions.push(position);
        }
        assert_eq!((self.records.len() - before) as u64, batch.len());
        let folded = batch.fold(Vec::new, |run, position, record| {
            run.push(Ok((position, record.clone())));
            Ok::<_, Error>(())
        });
        assert!(folded.unwrap().into_iter().flatten().eq(batch.records()));
        let changed = batch.schema().filter(|&schema| self.schemas.last() != Some(schema));
        self.schemas.extend(changed.cloned());
        Ok(())
    }

    /// Sends the options as text, as they would travel.
    pub fn write_chunk(&mut self, chunk: &Chunk) -> Result<(), Error> {
        let sent = serde_json::from_value(serde_json::to_value(&chunk.options).unwrap()).unwrap();
        let before = self.records.len() + self.skipped.len();
        self.write_body(Body::new(&chunk.body), &sent)?;
        assert_eq!((self.records.len() + self.skipped.len() - before) as u64, chunk.records());
        Ok(())
    }

    pub fn publish(&mut self, bytes: &[u8], query: &str, chunk_bytes: usize) -> Result<(), Error> {
        let splitter =
            Splitter::seekable(Cursor::new(bytes.to_vec()), &options(query), &self.limits)?;
        let mut splitter = splitter.with_chunk_bytes(chunk_bytes);
        splitter.try_for_each(|chunk| self.write_chunk(&chunk?))?;
        self.warnings.extend(splitter.take_warnings());
        Ok(())
    }

    pub fn json(&self) -> Vec<String> {
        self.records.iter().map(Record::to_string).collect()
    }

    /// One field of every record as JSON, or `absent`.
    pub fn column(&self, path: &str) -> Vec<String> {
        let text =
            |record: &Record| record.get_path(path).map_or("absent".into(), |v| v.to_string());
        self.records.iter().map(text).collect()
    }

    pub fn warning(&self, code: &str) -> String {
        let found = self.warnings.iter().find(|warning| warning.code() == code);
        found.unwrap_or_else(|| panic!("no {code} in {:?}", self.warnings)).to_string()
    }

    pub fn skipped_lines(&self) -> Vec<u64> {
        self.skipped.iter().filter_map(Error::line).collect()
    }
}

/// A new topic after one request. Splitting the input finely must give the same.
#[track_caller]
pub fn read(bytes: impl AsRef<[u8]>, query: &str) -> Topic {
    let (mut whole, mut split) = (Topic::default(), Topic::default());
    whole.write(&bytes, query).unwrap();
    split.publish(bytes.as_ref(), query, bytes.as_ref().len() / 50).unwrap();
    assert_eq!(split.json(), whole.json(), "values when split");
    assert_eq!(split.positions, whole.positions, "positions when split");
    assert_eq!(split.skipped_lines(), whole.skipped_lines(), "skipped when split");
    whole
}

/// Why a request is refused. Split, it must be refused for the same kind of reason.
#[track_caller]
pub fn refusal(bytes: impl AsRef<[u8]>, query: &str) -> Error {
    let error = Topic::default().write(&bytes, query).unwrap_err();
    let split = Topic::default().publish(bytes.as_ref(), query, 1).unwrap_err();
    assert_eq!(split.kind(), error.kind(), "{split} when split, {error} when whole");
    error
}

#[track_caller]
pub fn assert_says(message: impl ToString, pieces: &[&str]) {
    let message = message.to_string();
    assert!(pieces.iter().all(|piece| message.contains(piece)), "{pieces:?} not all in: {message}");
}

pub fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

pub fn utf16(text: &str, to_bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(to_bytes).collect()
}
