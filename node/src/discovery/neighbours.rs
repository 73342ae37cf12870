//! The peers that have been found, and the dial that each has unless it is linked some other way.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use tokio::time::Instant;

use super::mdns::Seen;
use crate::link::{self, Dial};
use crate::shared::Shared;

const MAX_NEIGHBOURS: usize = 256;

struct Neighbour {
    seen: Seen,
    /// It is forgotten after this, once it has no link. `None` if it has said goodbye.
    expires: Option<Instant>,
    dial: Option<Arc<Dial>>,
    /// Counts the dials, so that each takes the next address.
    turn: usize,
    is_linked: bool,
}

#[derive(Default)]
pub(super) struct Neighbours {
    by_key: BTreeMap<String, Neighbour>,
    /// The dials of those that were pushed out, to be ended.
    dropped: Vec<Arc<Dial>>,
}

impl Neighbours {
    pub fn see(&mut self, seen: Seen, expires: Instant) {
        let expires = Some(expires);
        if let Some(known) = self.by_key.get_mut(&seen.key) {
            (known.seen, known.expires) = (seen, expires);
        } else if self.by_key.len() < MAX_NEIGHBOURS || self.make_room() {
            let new = Neighbour { seen, expires, dial: None, turn: 0, is_linked: false };
            self.by_key.insert(new.seen.key.clone(), new);
        }
    }

    /// Drops the one that was heard from longest ago, of those with no link.
    fn make_room(&mut self) -> bool {
        let unlinked = self.by_key.values().filter(|neighbour| !neighbour.is_linked);
        let stalest = unlinked.min_by_key(|neighbour| neighbour.expires);
        let Some(key) = stalest.map(|neighbour| neighbour.seen.key.clone()) else { return false };
        self.dropped.extend(self.by_key.remove(&key).and_then(|neighbour| neighbour.dial));
        true
    }

    /// Anyone can say goodbye in another's name, so this ends no link.
    pub fn left(&mut self, name: &str) {
        let named = self.by_key.values_mut().filter(|neighbour| neighbour.seen.name == name);
        named.for_each(|neighbour| neighbour.expires = None);
    }

    /// Starts and ends dials, so that each neighbour has one link.
    pub fn review(&mut self, shared: &Arc<Shared>, now: Instant) {
        self.dropped.drain(..).for_each(|dial| link::end_dial(shared, &dial));
        let others = shared.links.iter().filter(|link| !link.is_discovered);
        let linked: HashSet<_> =
            others.filter_map(|link| link.participant.get().map(ToString::to_string)).collect();
        self.by_key.retain(|key, neighbour| neighbour.review(shared, linked.contains(key), now));
    }
}

impl Neighbour {
    /// False if it is to be forgotten.
    fn review(&mut self, shared: &Arc<Shared>, has_other_link: bool, now: Instant) -> bool {
        let (link, has_failed) = self.dial.as_ref().map_or((None, false), |dial| {
            let state = dial.state.lock();
            (state.link, state.failure.is_some())
        });
        let link = link.and_then(|id| shared.links.get(&id).map(|link| link.clone()));
        let reached = link.as_ref().and_then(|link| link.participant.get());
        // An address may have passed to another node, which is not to get a second link.
        let is_reached = reached.is_some_and(|key| key.to_string() == self.seen.key);
        let is_stranger = reached.is_some() && !is_reached;
        self.is_linked = has_other_link || is_reached;
        let is_kept = !is_stranger && (self.is_linked || self.expires > Some(now));

        let addresses = &self.seen.addresses;
        let is_spent = |dial: &mut Arc<Dial>| {
            let is_only_way = matches!(addresses[..], [only] if only.to_string() == dial.address);
            let has_better = has_failed && link.is_none() && !is_only_way;
            !is_kept || has_other_link || has_better || dial.stop.is_cancelled()
        };
        if let Some(dial) = self.dial.take_if(is_spent) {
            link::end_dial(shared, &dial);
        }
        if is_kept && !has_other_link && self.dial.is_none() {
            self.dial = link::dial_discovered(shared, addresses[self.turn % addresses.len()]);
            self.turn += 1;
        }
        if !is_kept {
            tracing::info!(participant = %self.seen.key, "forgot a discovered peer");
        }
        is_kept
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_flood_of_announcements_pushes_out_no_linked_peer() {
        let (mut table, start) = (Neighbours::default(), Instant::now());
        for n in 0..1000 {
            let seen = Seen { name: String::new(), key: n.to_string(), addresses: Vec::new() };
            table.see(seen, start + Duration::from_secs(n));
            table.by_key.get_mut("0").unwrap().is_linked = true;
        }
        assert_eq!(table.by_key.len(), MAX_NEIGHBOURS);
        assert_eq!(["1", "999"].map(|key| table.by_key.contains_key(key)), [false, true]);
    }
}
