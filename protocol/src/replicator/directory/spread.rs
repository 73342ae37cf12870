//! How entities spread: by path vector, and only towards nodes that have to do with their topics.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use waystation_schema::TopicName;
use waystation_schema::model::Origin;
use xxhash_rust::xxh3::Xxh3;

use super::{Row, ids, ids_of, weight};
use crate::replicator::link::Link;
use crate::replicator::{LinkId, Replicator};
use crate::{
    EntityId, EntityKind, EntityMessage, LinkError, Listing, MAX_ACKS, MAX_DESCRIPTION_BYTES,
    Message, Pulse,
};

const MAX_HOPS: usize = 64;
/// So many of the largest listings fit in one message.
const MESSAGE_ENTITIES: usize = 48;

/// What has been said of entities on one link.
#[derive(Default)]
pub(in crate::replicator) struct Tidings {
    offered: BTreeSet<EntityId>,
    told: BTreeSet<EntityId>,
    owed: BTreeSet<EntityId>,
    owed_pulses: BTreeSet<EntityId>,
}

/// Stands for a node in an entity's path, without naming it to another domain.
fn hop(node: Origin, id: &EntityId) -> u64 {
    let mut hash = Xxh3::new();
    for part in [node.participant.to_bytes(), node.epoch.to_bytes(), id.origin.epoch.to_bytes()] {
        hash.update(&part);
    }
    hash.digest()
}

impl Link {
    fn leads_to_writer(&self, topic: &TopicName) -> bool {
        self.tidings.offered.range(ids_of(Some(topic), EntityKind::Publication)).next().is_some()
    }

    fn is_to_hear_of(&self, id: &EntityId, row: &Row) -> bool {
        let Some(peer) = self.peer.as_ref().filter(|peer| peer.origin != id.origin) else {
            return false;
        };
        let is_within = self.border.is_none();
        let takes = |topic| peer.interest.scope(topic).is_some() && self.permit.lets_out(topic);
        let is_concerned = match (&id.topic, id.kind) {
            (None, _) => is_within && self.permit.lets_all_out(),
            (Some(topic), EntityKind::Publication) => takes(topic),
            (Some(topic), _) => {
                self.permit.lets_in(topic)
                    && ((is_within && takes(topic)) || self.leads_to_writer(topic))
            }
        };
        is_concerned && row.path().len() < MAX_HOPS && !row.path().contains(&hop(peer.origin, id))
    }

    /// Whether the peer may speak for an entity.
    fn may_offer(&self, id: &EntityId) -> bool {
        match (&id.topic, id.kind) {
            (None, EntityKind::Participant) => {
                let is_itself = self.peer.as_ref().is_some_and(|peer| peer.origin == id.origin);
                self.border.is_none() && (is_itself || self.permit.lets_all_in())
            }
            (Some(topic), EntityKind::Publication) => self.permit.lets_in(topic),
            (Some(topic), EntityKind::Subscription) => self.permit.lets_out(topic),
            _ => false,
        }
    }
}

impl Replicator {
    /// A node passes on others' writers and readers only if it passes on their samples too.
    fn speaks_for(&self, id: &EntityId) -> bool {
        let Some(topic) = id.topic.as_ref().filter(|_| id.origin != self.config.origin) else {
            return true;
        };
        let mut borders = self.links.values().filter_map(|link| link.border.as_ref());
        self.config.interest.wants_all(topic) || borders.any(|it| it.imports.contains_key(topic))
    }

    pub(super) fn owe_entity(&mut self, id: &EntityId) {
        let row = self.directory.rows.get(id).filter(|_| self.speaks_for(id));
        for (&link_id, link) in &mut self.links {
            if link.tidings.told.contains(id) || row.is_some_and(|row| link.is_to_hear_of(id, row))
            {
                link.tidings.owed.insert(id.clone());
                self.woken.insert(link_id);
            } else {
                link.tidings.owed.remove(id);
            }
        }
    }

    /// A reader's acknowledgements go only towards writers.
    pub(super) fn owe_pulse(&mut self, id: &EntityId, from: Option<LinkId>) {
        let reader_of = id.topic.as_ref().filter(|_| id.kind == EntityKind::Subscription);
        for (&link_id, link) in self.links.iter_mut().filter(|(link, _)| Some(**link) != from) {
            if link.tidings.told.contains(id) && reader_of.is_none_or(|t| link.leads_to_writer(t)) {
                link.tidings.owed_pulses.insert(id.clone());
                self.woken.insert(link_id);
            }
        }
    }

    /// Looks again at what a link is to hear of a topic's entities, or with `None` of all.
    pub(in crate::replicator) fn review_entities(&mut self, id: LinkId, of: Option<&TopicName>) {
        let rows = &self.directory.rows;
        let Some(link) = self.links.get_mut(&id).filter(|_| !rows.is_empty()) else { return };
        let rows = match of {
            Some(_) => {
                rows.range(ids(of, EntityKind::Publication..=EntityKind::Subscription, None))
            }
            None => rows.range::<EntityId, _>(..),
        };
        link.tidings.owed.extend(rows.map(|(id, _)| id.clone()));
        self.woken.insert(id);
    }

    pub(in crate::replicator) fn handle_entities(
        &mut self,
        from: LinkId,
        message: EntityMessage,
    ) -> Result<(), LinkError> {
        match message {
            EntityMessage::Listed(listings) => {
                listings.into_iter().try_for_each(|listing| self.handle_listing(from, listing))
            }
            EntityMessage::Unlisted(ids) => {
                ids.iter().for_each(|id| self.drop_offer(from, id));
                Ok(())
            }
            EntityMessage::Pulses(pulses) => {
                pulses.into_iter().try_for_each(|(id, pulse)| self.handle_pulse(from, &id, pulse))
            }
        }
    }

    fn handle_listing(&mut self, from: LinkId, listing: Listing) -> Result<(), LinkError> {
        let Listing { id, mut entity, pulse, path } = listing;
        if entity.description.len() > MAX_DESCRIPTION_BYTES || path.len() > MAX_HOPS {
            return Err(LinkError::violation("it listed an entity that is too large"));
        }
        let (own, directory) = (self.config.origin, &mut self.directory);
        let Some(link) = self.links.get_mut(&from).filter(|link| link.may_offer(&id)) else {
            return Ok(());
        };
        if id.origin == own || path.contains(&hop(own, &id)) {
            self.drop_offer(from, &id);
            return Ok(());
        }
        let known = directory.rows.get(&id);
        let is_newer = known.is_none_or(|row| row.entity.version < entity.version);
        let old_path = known.map(|row| row.path().to_vec());
        if is_newer {
            let old_pulse = known.map(|row| row.pulse.clone()).unwrap_or_default();
            let charge = (from, weight(&id, &entity, &old_pulse));
            if !directory.account.charge(known.and_then(|row| row.charge), charge) {
                return Ok(());
            }
            // A slice would keep the link's whole buffer alive.
            entity.description = Bytes::copy_from_slice(&entity.description);
            let offers = directory.rows.remove(&id).map(|row| row.offers).unwrap_or_default();
            directory.rows.insert(
                id.clone(),
                Row { entity: entity.clone(), pulse: old_pulse, offers, charge: Some(charge) },
            );
            directory.revise(&id);
        }
        let Some(row) = directory.rows.get_mut(&id) else { return Ok(()) };
        row.offers.insert(from, path);
        let has_moved = old_path.as_deref() != Some(row.path());
        let writer_of = id.topic.as_ref().filter(|_| id.kind == EntityKind::Publication);
        let first_writer_of = writer_of.filter(|topic| !link.leads_to_writer(topic));
        link.tidings.offered.insert(id.clone());
        if first_writer_of.is_some() {
            self.review_entities(from, first_writer_of);
        }
        if is_newer {
            self.note_urgency(&entity);
        }
        if is_newer || has_moved {
            self.owe_entity(&id);
        }
        self.handle_pulse(from, &id, pulse)
    }

    fn handle_pulse(&mut self, from: LinkId, id: &EntityId, pulse: Pulse) -> Result<(), LinkError> {
        if pulse.acks.len() > MAX_ACKS {
            return Err(LinkError::violation("it acknowledged more than 1,024 writers at once"));
        }
        let directory = &mut self.directory;
        let is_news =
            |row: &&mut Row| row.offers.contains_key(&from) && row.pulse.count < pulse.count;
        let Some(row) = directory.rows.get_mut(id).filter(is_news) else { return Ok(()) };
        if pulse.acks.len() != row.pulse.acks.len() {
            let charge = (from, weight(id, &row.entity, &pulse));
            if !directory.account.charge(row.charge, charge) {
                return Ok(());
            }
            row.charge = Some(charge);
        }
        row.pulse = pulse;
        directory.note_change(id);
        self.owe_pulse(id, Some(from));
        Ok(())
    }

    fn drop_offer(&mut self, from: LinkId, id: &EntityId) {
        self.links.get_mut(&from).map(|link| link.tidings.offered.remove(id));
        let directory = &mut self.directory;
        let Some(row) = directory.rows.get_mut(id) else { return };
        let old_path = row.path().to_vec();
        if row.offers.remove(&from).is_none() || (!row.offers.is_empty() && row.path() == old_path)
        {
            return;
        }
        if row.offers.is_empty()
            && let Some(row) = directory.rows.remove(id)
        {
            directory.account.refund(row.charge);
            directory.revise(id);
            self.note_urgency(&row.entity);
        }
        self.owe_entity(id);
    }

    /// Forgets what came over a link that has closed.
    pub(in crate::replicator) fn close_tidings(&mut self, id: LinkId, tidings: Tidings) {
        tidings.offered.iter().for_each(|entity| self.drop_offer(id, entity));
    }

    pub(in crate::replicator) fn poll_entities<B>(
        &mut self,
        id: LinkId,
        out: &mut Vec<Message<B>>,
    ) {
        let owes = |link: &&mut Link| {
            !link.tidings.owed.is_empty() || !link.tidings.owed_pulses.is_empty()
        };
        let Some(link) = self.links.get_mut(&id).filter(owes) else { return };
        let owed = std::mem::take(&mut link.tidings.owed);
        let owed: BTreeMap<_, _> =
            owed.into_iter().map(|id| (id.clone(), self.speaks_for(&id))).collect();
        let (own, rows) = (self.config.origin, &self.directory.rows);
        let Some(link) = self.links.get_mut(&id) else { return };
        let (mut listed, mut unlisted) = (Vec::new(), Vec::new());
        for (id, may_tell) in owed {
            let Some(row) = rows.get(&id).filter(|row| may_tell && link.is_to_hear_of(&id, row))
            else {
                unlisted.extend(link.tidings.told.take(&id));
                continue;
            };
            // What a writer writes once it knows of a reader must not be taken for its backlog.
            let is_own_reader = id.kind == EntityKind::Subscription && id.origin == own;
            if is_own_reader && id.topic.as_ref().is_some_and(|topic| !link.has_listed(topic)) {
                link.tidings.owed.insert(id);
                continue;
            }
            link.tidings.told.insert(id.clone());
            link.tidings.owed_pulses.remove(&id);
            let path = row.path().iter().copied().chain([hop(own, &id)]).collect();
            listed.push(Listing { id, entity: row.entity.clone(), pulse: row.pulse.clone(), path });
        }
        let pulses = std::mem::take(&mut link.tidings.owed_pulses).into_iter();
        let pulses: Vec<_> =
            pulses.filter_map(|id| Some((id.clone(), rows.get(&id)?.pulse.clone()))).collect();
        let listed = listed.chunks(MESSAGE_ENTITIES).map(|it| EntityMessage::Listed(it.to_vec()));
        let unlisted =
            unlisted.chunks(MESSAGE_ENTITIES).map(|it| EntityMessage::Unlisted(it.to_vec()));
        let pulses = pulses.chunks(MESSAGE_ENTITIES).map(|it| EntityMessage::Pulses(it.to_vec()));
        out.extend(listed.chain(unlisted).chain(pulses).map(Message::Entities));
    }
}
