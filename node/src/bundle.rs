//! Bundles: the catch-up of a link, through a file.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use bytes::BytesMut;
use serde::Serialize;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use waystation_protocol::{
    BundleDecoder, BundleEncoder, BundleError, BundleFrame, Have, Lack, Scope, Share,
};
use waystation_schema::model::{GapReason, Lane, Piece, SeqRange, SeqSet, StreamId};
use waystation_schema::{ParticipantKey, TopicName};
use waystation_store::{Block, Parcel, Store, StoreError};

use crate::engine::{self, Engine};
use crate::error::stored;
use crate::{Error, ErrorKind, Participant, backbone};

/// The pieces picked under one hold of the lock, unless a topic must be pinned whole.
const PIECES: usize = 256;
const READ_BYTES: usize = 256 << 10;

/// What went into a bundle.
#[derive(Debug, Clone, Default, Serialize)]
#[non_exhaustive]
pub struct BundleExport {
    /// The topics that it has anything of.
    pub topic_count: usize,
    /// Its samples, disposes and unregisters.
    pub sample_count: u64,
    /// The samples that were wanted and that this node has lost or never had.
    pub gap_count: u64,
    /// Its size.
    pub bytes: u64,
}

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
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Missing {
    /// Their topic.
    pub topic: TopicName,
    /// `samples`, `schemas` or `definitions`.
    pub what: &'static str,
    /// Their writer.
    pub participant: ParticipantKey,
    /// The first number.
    pub first_seq: u64,
    /// The last.
    pub last_seq: u64,
    /// Why.
    pub cause: String,
}

fn unusable(what: &str, error: &BundleError) -> Error {
    let kind = if matches!(error, BundleError::NewerFormat(_)) {
        ErrorKind::NewerFormat
    } else {
        ErrorKind::InvalidBundle
    };
    Error::new(kind, format!("cannot use the {what}: {error}"))
}

fn failed(action: &str, error: &std::io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot {action} the bundle: {error}"))
}

/// Takes up to `most` pieces off the front of `shares`, which are in reverse order.
fn pick(
    store: &Store,
    shares: &mut Vec<Share>,
    most: usize,
) -> Result<Vec<(StreamId, u64, Piece<Parcel>)>, StoreError> {
    let mut pieces = Vec::new();
    while let Some(Share { stream, first, seqs }) =
        shares.last_mut().filter(|_| pieces.len() < most)
    {
        let next = seqs.runs().next();
        let Some(piece) = next.map(|run| store.serve(stream, run)).transpose()?.flatten() else {
            shares.pop();
            continue;
        };
        seqs.remove(piece.range());
        pieces.push((stream.clone(), *first, piece));
    }
    Ok(pieces)
}

impl Participant {
    /// What this node has and wants, for another node to [export](Self::export_bundle) the rest.
    pub fn have(&self) -> Result<Have, Error> {
        self.shared().with(|engine, _| Have::of(engine.replicator.config(), &engine.holdings))
    }

    /// Writes a bundle of what the node that gave `have` lacks, or with `None` of everything:
    /// a backup. VOLATILE and TRANSIENT_LOCAL samples are left out. Writes go on meanwhile.
    pub async fn export_bundle(
        &self,
        have: Option<Have>,
        mut out: impl AsyncWrite + Unpin,
    ) -> Result<BundleExport, Error> {
        let (shared, domain) = (self.shared(), self.shared().settings.domain);
        have.iter()
            .try_for_each(|have| have.check(domain))
            .map_err(|error| unusable("have-file", &error))?;
        let lack = have.map(Lack::of).unwrap_or_default();
        let (mut encoder, mut report, mut contents) =
            (BundleEncoder::new(domain), BundleExport::default(), Vec::new());
        let mut bytes = 0;
        for topic in shared.store(|store, _| Ok(store.topics().cloned().collect::<Vec<_>>()))? {
            // Under KEEP_LAST, samples that are not pinned now may be replaced by ones that the
            // bundle will not reach, and their instances would be left out.
            let planned = shared.with(|Engine { holdings, .. }, _| {
                let shares = lack.shares(&topic, holdings);
                let mut left: Vec<_> = shares.iter().rev().cloned().collect();
                let most = if holdings.store.supersedes(&topic) { usize::MAX } else { PIECES };
                pick(&holdings.store, &mut left, most).map(|pieces| (shares, left, pieces))
            });
            let (shares, mut left, mut pieces) = planned?.map_err(stored)?;
            if shares.is_empty() {
                continue;
            }
            report.topic_count += 1;
            contents.extend(shares.iter().cloned());
            bytes += put(&mut out, encoder.encode(BundleFrame::Contents(shares))).await?;
            while !pieces.is_empty() {
                // As on a link, no sample is called superseded before its successor is on disk.
                _ = shared.durable.reach(shared.store(|store, _| Ok(store.end()))?).await;
                let mut pieces_left = VecDeque::from(pieces);
                while let Some((stream, first, mut piece)) = pieces_left.pop_front() {
                    let rest = pieces_left.iter_mut().map(|(.., piece)| piece);
                    backbone::supply_pieces(shared, &mut piece, rest).await?;
                    let rows =
                        if let Piece::Block { block, .. } = &piece { block.rows() } else { 0 };
                    let mut damage = Vec::new();
                    let piece = engine::load(piece, &mut damage).map_err(stored)?;
                    damage.iter().try_for_each(|damage| {
                        shared.with(|engine, _| engine.holdings.store.report(damage))
                    })?;
                    match &piece {
                        Piece::Gap { reason: GapReason::Superseded { .. }, .. } => {}
                        _ if stream.lane != Lane::Data => {}
                        Piece::Gap { range, .. } => {
                            report.gap_count += range.last - range.first + 1
                        }
                        Piece::Block { .. } => report.sample_count += rows,
                    }
                    bytes +=
                        put(&mut out, encoder.encode(BundleFrame::Piece { stream, first, piece }))
                            .await?;
                }
                tokio::task::yield_now().await;
                pieces = shared.store(|store, _| pick(store, &mut left, PIECES))?;
            }
        }
        report.bytes = bytes + put(&mut out, encoder.encode(BundleFrame::End(contents))).await?;
        out.flush().await.map_err(|error| failed("write", &error))?;
        Ok(report)
    }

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

async fn put(out: &mut (impl AsyncWrite + Unpin), bytes: Vec<u8>) -> Result<u64, Error> {
    out.write_all(&bytes).await.map_err(|error| failed("write", &error))?;
    Ok(bytes.len() as u64)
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
                    },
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
