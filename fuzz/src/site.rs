//! A store in memory with a made-up history, as the protocol sees it.

use bytes::Bytes;
use waystation_protocol::{Refusal, Repository};
use waystation_schema::model::{
    Change, Durability, Numbers, Origin, Piece, SeqRange, SeqSet, StreamId,
};
use waystation_schema::{ParticipantKey, Record, Schema, TopicName, Type};
use waystation_store::{Block, BlockBuilder, Options, Selection, Start, Store, StoreError};

pub const NOW: i64 = 1_800_000_000_000_000_000;

/// Between them, these leave plain samples, superseded ones, and gaps.
pub const POLICIES: [&str; 4] = [
    r#"{}"#,
    r#"{"qos":{"durability_service":{"history_kind":"keep_last"}}}"#,
    r#"{"qos":{"durability_service":{"max_samples":3,"when_full":"evict_oldest"}}}"#,
    r#"{"qos":{"durability":"transient_local"}}"#,
];

pub struct Site(pub Store);

impl Site {
    pub fn new(id: u8, policy: &str) -> Self {
        let participant = ParticipantKey::from_bytes([id; 16]);
        let start = Start { participant, now: NOW, random: [id.into(); 2] };
        let mut site = Self(Store::in_memory(Options::default(), start));
        site.0.define(&topic(), serde_json::from_str(policy).unwrap(), NOW).unwrap();
        site.write(3);
        site.write(2);
        site.0.dispose(&topic(), r#"["0"]"#, NOW).unwrap();
        site
    }

    pub fn write(&mut self, rows: u8) {
        let schema = Schema::builder().field("k", Type::UInt8).field("text", Type::String).build();
        let (schema, mut block) =
            (schema.unwrap().with_key(["k"]).unwrap(), BlockBuilder::default());
        for row in 0..rows {
            let (key, mut payload) = (row % 3, Vec::new());
            let record = Record::new().with("k", key).with("text", "made up");
            schema.encode(&record, &mut payload).unwrap();
            let ends = [1, payload.len() as u32];
            block.push_fields(NOW + i64::from(row), &format!("[\"{key}\"]"), &payload, &ends);
        }
        self.0.write(&topic(), &schema, &[block.finish().unwrap()], None, NOW).unwrap();
    }

    /// All that it would send to a peer that has nothing.
    pub fn pieces(&self) -> Vec<(StreamId, u64, Piece<Bytes>)> {
        let mut pieces = Vec::new();
        for (stream, Numbers { first, last }) in self.0.streams(&topic()) {
            let mut from = first;
            while let Some((piece, _)) = self.serve(&stream, SeqRange::new(from, last)) {
                from = piece.range().last + 1;
                pieces.push((stream.clone(), first, piece));
            }
        }
        pieces
    }

    /// Does what readers and the housekeeping would, a day later.
    pub fn live_on(&mut self) {
        for topic in self.topics() {
            let mut reading = self.0.open_reading(&topic, Selection::default()).unwrap();
            while reading.has_planned() || self.0.plan(&mut reading, NOW).unwrap().is_some() {
                let mut entries = reading.load().unwrap();
                self.0.review(&mut reading, &mut entries);
            }
        }
        while let Some(chore) = self.0.maintain(NOW + 86_401_000_000_000).unwrap() {
            self.0.finish(chore.run()).unwrap();
        }
    }
}

fn topic() -> TopicName {
    "t".parse().unwrap()
}

impl Repository for Site {
    type Outgoing = Bytes;
    type Incoming = Block;

    fn topics(&self) -> Vec<TopicName> {
        self.0.topics().cloned().collect()
    }

    fn streams(&self, topic: &TopicName) -> Vec<(StreamId, Numbers)> {
        self.0.streams(topic)
    }

    fn numbers(&self, stream: &StreamId) -> Option<Numbers> {
        self.0.numbers(stream)
    }

    fn holes(&self, stream: &StreamId) -> SeqSet {
        self.0.holes(stream)
    }

    fn kept(&self, stream: &StreamId) -> Vec<SeqRange> {
        self.0.kept(stream)
    }

    fn durability(&self, topic: &TopicName) -> Durability {
        self.0.durability(topic)
    }

    fn serve(&self, stream: &StreamId, wanted: SeqRange) -> Option<(Piece<Bytes>, u64)> {
        Some(match self.0.serve_merged(stream, wanted).unwrap()? {
            Piece::Gap { range, reason } => (Piece::Gap { range, reason }, 0),
            Piece::Block { range, depth, block } => {
                let block = block.load(&mut Vec::new()).ok()?;
                let bytes = block.len() as u64;
                (Piece::Block { range, depth, block }, bytes)
            }
        })
    }

    fn receive(
        &mut self,
        stream: &StreamId,
        first: u64,
        piece: &Piece<Block>,
    ) -> Result<(), Refusal> {
        self.0.receive(stream, first, piece, NOW).map_err(|error| match error {
            StoreError::SchemaMissing(_) => Refusal::NeedsSchema,
            StoreError::BadPiece(_) | StoreError::Damaged(_) => Refusal::Invalid(error.to_string()),
            _ => Refusal::NotNow(error.to_string()),
        })
    }

    fn writer_left(&mut self, topic: &TopicName, origin: Origin) {
        self.0.writer_left(topic, origin);
    }

    fn take_changes(&mut self) -> Vec<Change> {
        self.0.take_changes()
    }
}
