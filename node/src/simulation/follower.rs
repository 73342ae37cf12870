//! A reader that stays up, and checks each entry against what was really written.

use std::collections::{BTreeMap, HashMap};

use waystation_schema::model::{Origin, SeqRange, SeqSet};
use waystation_schema::{Epoch, ParticipantKey, Record, TopicName};
use waystation_store::{Content, Cursor, Entry, Kind, Reading, Selection, Store, Ticket};

/// Every sample that was ever written.
pub type Truth = HashMap<(TopicName, Origin, u64), Record>;

#[derive(Default)]
pub struct Follower {
    /// `None` while the node is down.
    pub reading: Option<(Reading, Ticket)>,
    /// A damaged block that a peer refills comes again, as backfill, to a reader that had it
    /// before it last resumed.
    pub may_repeat: bool,
    cursor: Option<Cursor>,
    pub delivered: BTreeMap<Origin, SeqSet>,
    pub reported: BTreeMap<Origin, SeqSet>,
    newest: HashMap<ParticipantKey, (Epoch, u64)>,
}

/// The entry's sample, once it has proved to be what was written.
pub fn sample(entry: &Entry, topic: &TopicName, truth: &Truth) -> Option<(u64, Record)> {
    let Content::Row { kind: Kind::Sample, seq, schema, payload, .. } = &entry.content else {
        return None;
    };
    let record = schema.as_ref().unwrap().schema().decode(payload).unwrap();
    let written = truth.get(&(topic.clone(), entry.origin, *seq));
    assert_eq!(Some(&record), written, "a sample was not read as written");
    Some((*seq, record))
}

impl Follower {
    /// Reads whatever is on disk.
    pub fn follow(&mut self, store: &mut Store, topic: &TopicName, truth: &Truth, now: i64) {
        let (mut reading, mut ticket) = self.reading.take().unwrap_or_else(|| {
            let selection = Selection { after: self.cursor, follow: true, ..Selection::default() };
            (
                store.open_reading(topic, selection).expect("something that was read is lost"),
                Ticket::default(),
            )
        });
        while store.syncer().unwrap().synced() >= ticket {
            if reading.has_planned() {
                let mut entries = reading.load().unwrap();
                store.review(&mut reading, &mut entries);
                entries.iter().for_each(|entry| self.check(entry, topic, truth));
            } else if let Ok(Some(next)) = store.plan(&mut reading, now) {
                ticket = next;
            } else {
                break;
            }
        }
        self.reading = Some((reading, ticket));
    }

    fn check(&mut self, entry: &Entry, topic: &TopicName, truth: &Truth) {
        let origin = entry.origin;
        self.cursor = Some(entry.cursor);
        sample(entry, topic, truth);
        match entry.content {
            Content::Gap { range, .. } => self.reported.entry(origin).or_default().insert(range),
            Content::Row { seq, backfill, .. } => {
                let delivered = self.delivered.entry(origin).or_default();
                assert!(
                    !delivered.contains(seq) || (backfill && self.may_repeat),
                    "{topic} {seq} of {origin:?} was delivered twice"
                );
                delivered.insert(SeqRange::new(seq, seq));
                let newest = self.newest.entry(origin.participant).or_default();
                assert!(
                    backfill || (origin.epoch, seq) > *newest,
                    "{topic} {seq} of {origin:?} is out of order"
                );
                *newest = (origin.epoch, seq).max(*newest);
            }
        }
    }

    pub fn delivered_count(&self) -> u64 {
        self.delivered.values().map(SeqSet::count).sum()
    }

    /// The numbers of `range` that it was neither given nor told of.
    pub fn unaccounted(&self, origin: Origin, range: SeqRange) -> Vec<SeqRange> {
        let known =
            [&self.delivered, &self.reported].into_iter().filter_map(|sets| sets.get(&origin));
        known.flat_map(SeqSet::runs).collect::<SeqSet>().missing(range)
    }
}
