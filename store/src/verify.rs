//! Checking a data directory from end to end, without changing its log.

use std::sync::Arc;

use serde::Serialize;
use waystation_schema::model::{Lane, SeqRange};
use waystation_schema::{ParticipantKey, TopicName};

use crate::catalog::Catalog;
use crate::history::History;
use crate::identity::Identity;
use crate::log::{Files, Replay};
use crate::recover::{self, Recovered};
use crate::{Disk, Kind, StoreError, builtin, checkpoint};

/// What a check of a data directory found.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct Verification {
    /// Whose directory it is.
    pub participant: ParticipantKey,
    /// The files of its log.
    pub segment_count: usize,
    /// Their size.
    pub disk_bytes: u64,
    /// The samples that were read and decoded.
    pub sample_count: u64,
    /// The samples of a hub that only its cluster has. They were not checked.
    pub shed_count: u64,
    /// Whether the index is whole and of this log. If not, the next start rebuilds it.
    pub index_usable: bool,
    /// Whether the log ends in a write that was never acknowledged. The next start drops it.
    pub unfinished_write: bool,
    /// What is damaged; empty if the directory is sound.
    pub problems: Vec<String>,
}

/// Reads every record of the log and decodes every sample that is held.
pub fn verify(disk: Arc<dyn Disk>) -> Result<Verification, StoreError> {
    let identity = Identity::load(&*disk)?
        .ok_or_else(|| StoreError::BadDirectory("it has no participant.json".to_owned()))?;
    let (mut replay, files) = (Replay::new(disk.clone(), identity.salt)?, Files::new(disk.clone()));
    let index = disk.read_index().ok().and_then(|rows| checkpoint::load(rows, identity.salt));
    let Recovered { histories, .. } = Recovered::rebuild(&mut replay, &files)?;
    let unreadable = replay
        .damage
        .iter()
        .map(|at| format!("segment {} cannot be read at byte {}", at.segment, at.offset));
    let mut problems: Vec<_> = unreadable.collect();
    if let Some(index) = &index {
        problems.extend(recover::shortfalls(&index.head, &replay));
        let lost_end = replay
            .sound_end()
            .filter(|&end| end < index.head.end && end.segment == index.head.end.segment);
        problems.extend(
            lost_end.map(|at| {
                format!("segment {} cannot be read from byte {} on", at.segment, at.offset)
            }),
        );
    }
    let mut catalog = Catalog::default();
    for history in builtin::names().iter().filter_map(|name| histories.get(name)) {
        for placed in history.table.iter() {
            catalog.learn(history.stream_of(placed), &files.block(&placed.location)?);
        }
    }
    let mut sample_count = 0;
    for (topic, history) in &histories {
        sample_count += check_history(topic, history, &catalog, &files, &mut problems)?;
    }
    Ok(Verification {
        participant: identity.participant,
        segment_count: replay.sizes.len(),
        disk_bytes: replay.sizes.values().sum(),
        sample_count,
        shed_count: histories.values().map(History::shed_rows).sum(),
        index_usable: index.is_some_and(|index| recover::fits(&index.head, &replay)),
        unfinished_write: replay
            .sound_end()
            .is_some_and(|end| replay.sizes.get(&end.segment) > Some(&end.offset)),
        problems,
    })
}

fn check_history(
    topic: &TopicName,
    history: &History,
    catalog: &Catalog,
    files: &Files,
    problems: &mut Vec<String>,
) -> Result<u64, StoreError> {
    let mut report = |writer: ParticipantKey, SeqRange { first, last }, what: &str| {
        problems.push(format!("topic {topic:?}: samples {first} to {last} of {writer} {what}"));
    };
    for stream in &history.ledger.streams {
        stream
            .damaged()
            .runs()
            .for_each(|run| report(stream.id.origin.participant, run, "are lost to damage"));
    }
    let mut sound = 0;
    for placed in
        history.table.iter().filter(|placed| placed.kind == Kind::Sample && !placed.is_shed())
    {
        let stream = history.stream_of(placed);
        let (writer, block) = (stream.id.origin.participant, files.block(&placed.location)?);
        if stream.id.lane != Lane::Data {
            continue;
        }
        let record =
            catalog.topics.get(topic).and_then(|known| known.decoder(writer, placed.schema));
        let (Some(record), Ok(payloads)) = (record, block.payloads()) else {
            report(writer, placed.seqs, "have lost their schema or their values");
            continue;
        };
        let mut held = block.rows().filter(|row| stream.held.contains(row.seq));
        if held.all(|row| record.schema().decode(&payloads.of(&row)).is_ok()) {
            sound += u64::from(placed.live);
        } else {
            report(writer, placed.seqs, "do not decode");
        }
    }
    Ok(sound)
}
