//! Storing what a bundle brings, and saying what it should have brought.

use std::collections::{BTreeMap, BTreeSet};

use bytes::BytesMut;
use serde::{Deserialize, Serialize};
use tokio::io::{AsyncRead, AsyncReadExt};
use waystation_protocol::{BundleDecoder, BundleError, BundleFrame, Scope, Share};
use waystation_schema::model::{Lane, Piece, SeqRange, SeqSet, StreamId};
use waystation_schema::{ParticipantKey, TopicName};
use waystation_store::Block;

use super::{failed, unusable};
use crate::engine::{self, Engine};
use crate::{Error, ErrorKind, Participant};

const READ_BYTES: usize = 256 << 10;

/// What came of importing a bundle.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct BundleImport {
    /// The samples, disposes and unregisters that were new to this node.
    pub stored_count: u64,
    /// Whether the bundle was whole, and this node took all that it wants of it.
    pub complete: bool,
    /// The bytes of it that were damaged.
    pub damaged_bytes: u64,
    /// Whether it ends before its last frame. More may then be missing than is listed.
    pub cut_short: bool,
    /// What it should have brought and this node still lacks.
    pub missing: Vec<Missing>,
    /// Its topics that this node does not fetch.
    pub skipped_topics: Vec<TopicName>,
}

/// Samples that an import did not store.
#[derive(Debug, Clone, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Missing {
    /// Their topic.
    pub topic: TopicName,
    /// `samples`, `schemas` or `definitions`.
    pub what: String,
    /// Their writer.
    pub participant: ParticipantKey,
    /// The first number.
    pub first_seq: u64,
    /// The last.
    pub last_seq: u64,
    /// Why.
    pub cause: String,
}

impl Participant {
    /// Stores what is new in a bundle, and returns once that is on disk. Importing twice, out of
    /// order or beside a live link is harmless. A damaged bundle gives what is intact.
    pub async fn import_bundle(
        &self,
        mut input: impl AsyncRead + Unpin,
    ) -> Result<BundleImport, Error> {
        let shared = self.shared();
        let (mut decoder, mut buffer) =
            (BundleDecoder::new(shared.settings.domain), BytesMut::new());
        let mut import =
            Import { takes_all: shared.settings.follows_readers(), ..Import::default() };
        loop {
            buffer.reserve(READ_BYTES);
            if input.read_buf(&mut buffer).await.map_err(|error| failed("read", &error))? == 0 {
                break;
            }
            while let Some(frame) =
                decoder.decode(&mut buffer).map_err(|error| unusable("bundle", &error))?
            {
                import.frames += 1;
                match frame {
                    BundleFrame::Contents(shares) => import.expect(shares),
                    BundleFrame::End(shares) => {
                        import.expect(shares);
                        import.has_ended = true;
                    }
                    BundleFrame::Piece { stream, first, piece } => match engine::check(piece) {
                        Ok(piece) => import.take(self, stream, first, &piece)?,
                        Err(error) => _ = import.refusals.insert(stream, error.to_string()),
                    },
                }
            }
            tokio::task::yield_now().await;
        }
        if import.frames == 0 {
            return Err(unusable("bundle", &BundleError::NotABundle));
        }
        let damaged_bytes = decoder.damaged_bytes() + buffer.len() as u64;
        let (report, ticket) = shared.with(|engine, _| {
            (import.report(engine, damaged_bytes), engine.holdings.store.end())
        })?;
        shared.durable.reach(ticket).await.map(|()| report)
    }
}

#[derive(Default)]
struct Import {
    takes_all: bool,
    frames: u64,
    has_ended: bool,
    stored_count: u64,
    expected: BTreeMap<StreamId, SeqSet>,
    taken: BTreeMap<StreamId, SeqSet>,
    refusals: BTreeMap<StreamId, String>,
}

impl Import {
    fn expect(&mut self, shares: Vec<Share>) {
        self.expected.extend(shares.into_iter().map(|share| (share.stream, share.seqs)));
    }

    fn wants(&self, engine: &Engine, topic: &TopicName) -> bool {
        self.takes_all || engine.replicator.config().interest.scope(topic) == Some(Scope::All)
    }

    fn take(
        &mut self,
        node: &Participant,
        stream: StreamId,
        first: u64,
        piece: &Piece<Block>,
    ) -> Result<(), Error> {
        // What follows a refused piece must wait for it, or it would come out of order.
        if self.refusals.contains_key(&stream)
            || !node.shared().with(|engine, _| self.wants(engine, &stream.topic))?
        {
            return Ok(());
        }
        let outcome = node.shared().store_making_room(|store, now| {
            let before = store.received_count();
            let outcome = store.receive_anywhere(&stream, first, piece, now);
            self.stored_count += store.received_count() - before;
            outcome
        });
        match outcome {
            Ok(()) => self.taken.entry(stream).or_default().insert(piece.range()),
            Err(error) if error.kind() == ErrorKind::Closed => return Err(error),
            Err(error) => _ = self.refusals.insert(stream, error.to_string()),
        }
        Ok(())
    }

    fn report(&self, engine: &Engine, damaged_bytes: u64) -> BundleImport {
        let (store, mut missing, mut skipped) =
            (&engine.holdings.store, Vec::new(), BTreeSet::new());
        for (stream, expected) in &self.expected {
            if !self.wants(engine, &stream.topic) {
                skipped.insert(stream.topic.clone());
                continue;
            }
            let mut lacking = store.holes(stream);
            lacking.insert(SeqRange::new(
                store.numbers(stream).map_or(0, |numbers| numbers.last + 1),
                u64::MAX,
            ));
            self.taken
                .get(stream)
                .into_iter()
                .flat_map(SeqSet::runs)
                .for_each(|run| lacking.remove(run));
            let cause = self
                .refusals
                .get(stream)
                .map_or("that part of the bundle is damaged or missing", String::as_str);
            missing.extend(expected.runs().flat_map(|run| lacking.within(run)).map(|run| {
                Missing {
                    topic: stream.topic.clone(),
                    what: match stream.lane {
                        Lane::Definition => "definitions",
                        Lane::Schema => "schemas",
                        Lane::Data => "samples",
                    }
                    .to_owned(),
                    participant: stream.origin.participant,
                    first_seq: run.first,
                    last_seq: run.last,
                    cause: cause.to_owned(),
                }
            }));
        }
        BundleImport {
            stored_count: self.stored_count,
            complete: self.has_ended && damaged_bytes == 0 && missing.is_empty(),
            damaged_bytes,
            cut_short: !self.has_ended,
            missing,
            skipped_topics: skipped.into_iter().collect(),
        }
    }
}
