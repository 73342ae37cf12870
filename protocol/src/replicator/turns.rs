//! Which of a link's transfers goes next: the highest priority first, then definitions and
//! schemas before samples, and writers in turn.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use waystation_schema::model::{Lane, StreamId};

/// A stream, and the request for it.
pub(super) type Turn = (StreamId, u32);

#[derive(Default)]
struct Level {
    /// Definitions and schemas, then samples.
    ready: [BTreeSet<Turn>; 2],
    /// The writer that had the last turn, as the end of its streams' ids.
    last_turn: Option<StreamId>,
}

impl Level {
    fn queue(&mut self, stream: &StreamId) -> &mut BTreeSet<Turn> {
        &mut self.ready[usize::from(stream.lane == Lane::Data)]
    }

    /// Each writer sends its oldest epoch first.
    fn next(&mut self) -> Option<Turn> {
        let [catalog, data] = &self.ready;
        if let Some(turn) = catalog.first() {
            return Some(turn.clone());
        }
        if data.len() == 1 {
            return data.first().cloned();
        }
        let after =
            self.last_turn.take().map_or(Bound::Unbounded, |id| Bound::Excluded((id, u32::MAX)));
        let turn = data.range((after, Bound::Unbounded)).next().or(data.first())?;
        self.last_turn = Some(turn.0.of_writer().end().clone());
        Some(turn.clone())
    }
}

/// The transfers that have something to send, by priority.
#[derive(Default)]
pub(super) struct Turns(BTreeMap<i32, Level>);

impl Turns {
    pub fn insert(&mut self, priority: i32, turn: Turn) {
        self.0.entry(priority).or_default().queue(&turn.0).insert(turn);
    }

    pub fn remove(&mut self, priority: i32, turn: &Turn) -> bool {
        self.0.get_mut(&priority).is_some_and(|level| level.queue(&turn.0).remove(turn))
    }

    pub fn iter(&self) -> impl Iterator<Item = &Turn> {
        self.0.values().flat_map(|level| level.ready.iter().flatten())
    }

    pub fn drop_empty_levels(&mut self) {
        self.0.retain(|_, level| level.ready.iter().any(|queue| !queue.is_empty()));
    }

    /// The next turn, if its priority is above `floor`.
    pub fn next(&mut self, floor: Option<i32>) -> Option<Turn> {
        let levels = self.0.iter_mut().rev().take_while(|(priority, _)| Some(**priority) > floor);
        levels.into_iter().find_map(|(_, level)| level.next())
    }
}
