//! The paper's topic manager and routing manager, as one table. A row is one gateway's topic, or
//! the route to that gateway, and holds what each link offers of it.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use roaring::RoaringBitmap;
use waystation_schema::{ParticipantKey, TopicName};

use super::Path;
use crate::{Backlog, LinkId};

/// Links keep what they have told and what they owe as bitmaps of these.
pub(crate) type RowId = u32;
/// The topic, or `None` for a route, and the gateway.
type Key = (Option<TopicName>, ParticipantKey);

pub(crate) struct Offer {
    /// `None` for this node's own.
    pub link: Option<LinkId>,
    pub path: Arc<Path>,
}

/// This node's match with the link that it takes a topic over.
pub(crate) struct Ask {
    pub link: LinkId,
    pub serial: u64,
    pub since: Duration,
    /// Once answered, whether the whole history is there.
    pub ready: Option<bool>,
}

/// A link's match with this node.
pub(crate) struct Taker {
    pub serial: u64,
    /// As in its `Match`.
    pub resumes: bool,
    /// What must come before it is answered.
    pub backlog: Option<Backlog>,
    pub ready: Option<bool>,
}

pub(crate) struct Row {
    pub topic: Option<TopicName>,
    pub gateway: ParticipantKey,
    /// The best first. With none, the row lasts until every link has withdrawn it.
    offers: Vec<Offer>,
    pub ask: Option<Ask>,
    pub takers: BTreeMap<LinkId, Taker>,
}

impl Row {
    /// The one that crosses the fewest domains, and then the fewest nodes.
    pub fn best(&self) -> Option<&Offer> {
        self.offers.first()
    }

    pub fn offer_of(&self, link: LinkId) -> Option<&Offer> {
        self.offers.iter().find(|offer| offer.link == Some(link))
    }

    /// Replaces or removes a link's offer, and says whether there was one.
    pub fn set(&mut self, link: Option<LinkId>, path: Option<Arc<Path>>) -> bool {
        let before = self.offers.len();
        self.offers.retain(|offer| offer.link != link);
        let had_one = self.offers.len() < before;
        if let Some(path) = path {
            let rank = |path: &Path, link| (path.domains.len(), path.nodes.len(), link);
            let at = self.offers.partition_point(|o| rank(&o.path, o.link) < rank(&path, link));
            self.offers.reserve_exact(1);
            self.offers.insert(at, Offer { link, path });
        }
        had_one
    }
}

#[derive(Default)]
pub(crate) struct Table {
    rows: Vec<Option<Row>>,
    free: Vec<RowId>,
    ids: BTreeMap<Key, RowId>,
    by_gateway: BTreeMap<ParticipantKey, RoaringBitmap>,
}

impl Table {
    pub fn is_empty(&self) -> bool {
        self.ids.is_empty()
    }

    pub fn get(&self, id: RowId) -> Option<&Row> {
        self.rows.get(id as usize)?.as_ref()
    }

    pub fn get_mut(&mut self, id: RowId) -> Option<&mut Row> {
        self.rows.get_mut(id as usize)?.as_mut()
    }

    pub fn find(&self, topic: Option<&TopicName>, gateway: ParticipantKey) -> Option<RowId> {
        self.ids.get(&(topic.cloned(), gateway)).copied()
    }

    pub fn find_or_add(&mut self, topic: Option<&TopicName>, gateway: ParticipantKey) -> RowId {
        *self.ids.entry((topic.cloned(), gateway)).or_insert_with(|| {
            let (topic, offers, takers) = (topic.cloned(), Vec::new(), BTreeMap::new());
            let id = self.free.pop().unwrap_or_else(|| {
                self.rows.push(None);
                self.rows.len() as RowId - 1
            });
            self.rows[id as usize] = Some(Row { topic, gateway, offers, ask: None, takers });
            self.by_gateway.entry(gateway).or_default().insert(id);
            id
        })
    }

    pub fn remove(&mut self, id: RowId) {
        if let Some(row) = self.rows.get_mut(id as usize).and_then(Option::take) {
            self.ids.remove(&(row.topic, row.gateway));
            self.free.push(id);
            let rows = self.by_gateway.entry(row.gateway).or_default();
            rows.remove(id);
            if rows.is_empty() {
                self.by_gateway.remove(&row.gateway);
            }
        }
    }

    pub fn route(&self, gateway: ParticipantKey) -> Option<&Row> {
        self.get(self.find(None, gateway)?)
    }

    /// A gateway's route and topics.
    pub fn of_gateway(&self, gateway: ParticipantKey) -> RoaringBitmap {
        self.by_gateway.get(&gateway).cloned().unwrap_or_default()
    }

    /// Every id that may be in use.
    pub fn all(&self) -> RoaringBitmap {
        let mut all = RoaringBitmap::new();
        all.insert_range(0..self.rows.len() as RowId);
        all
    }

    /// The rows from those of `topic` on, by topic and then by gateway. Routes come first.
    pub fn from(&self, topic: Option<&TopicName>) -> impl Iterator<Item = (RowId, &Row)> + use<'_> {
        let start = (topic.cloned(), ParticipantKey::from_bytes([0; 16]));
        self.ids.range(start..).filter_map(|(_, &id)| Some((id, self.get(id)?)))
    }

    /// The rows of one topic, or the routes.
    pub fn of<'a>(
        &'a self,
        topic: Option<&'a TopicName>,
    ) -> impl Iterator<Item = (RowId, &'a Row)> {
        self.from(topic).take_while(move |(_, row)| row.topic.as_ref() == topic)
    }
}
