//! What the bridge knows of one topic.

use std::collections::{BTreeMap, HashMap, HashSet, VecDeque};
use std::fmt::Display;
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use tokio::sync::{Notify, OnceCell};
use wildmatch::WildMatch;

use super::inbox::Inbox;
use super::subscribe::Class;
use crate::cyclone::{Endpoint, Reader};
use crate::terms::Guid;
use crate::types::DdsType;
use crate::{Counts, TopicStatus};

/// The writers that are remembered after they have gone, as their last samples may still be on their way.
const DEPARTED: usize = 256;
/// More are, for longer than samples wait for older bridges or for a type.
const MAX_DEPARTED: usize = 4000;
const DEPARTED_LIFE: Duration = Duration::from_secs(60);
/// The time that a late reader takes to get a writer's own history.
const HANDOVER: Duration = Duration::from_secs(1);
/// How long a warning is shown after its last cause.
const WARNING_LIFE: Duration = Duration::from_secs(3600);

pub struct Topic {
    pub name: String,
    pub census: Mutex<Census>,
    /// Rung when the census changes.
    pub changed: Notify,
    pub inbox: Arc<Inbox>,
    /// The bridge's own, by their class's id.
    pub readers: Mutex<HashMap<u64, Reader>>,
    pub counts: Mutex<Counts>,
    warnings: Mutex<BTreeMap<Cause, (Instant, String)>>,
}

/// A topic shows the latest warning for each.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Cause {
    Durability,
    Subscribing,
    UnknownType,
    UnknownKey,
    Malformed,
    Refused,
    Unfit,
    Truncated,
    Replaying,
}

impl Topic {
    pub fn new(name: &str) -> Self {
        let (census, changed, inbox, readers, counts, warnings) = Default::default();
        Self { name: name.to_owned(), census, changed, inbox, readers, counts, warnings }
    }

    pub fn change<R>(&self, change: impl FnOnce(&mut Census) -> R) -> R {
        let result = change(&mut self.census.lock());
        self.changed.notify_one();
        result
    }

    /// `predicate` goes on from the topic's name. It is logged unless the cause is already shown.
    pub fn warn(&self, cause: Cause, predicate: impl Display) {
        let warning = format!("topic {:?} {predicate}", self.name);
        let earlier = self.warnings.lock().insert(cause, (Instant::now(), warning.clone()));
        if earlier.is_none_or(|(at, _)| at.elapsed() > WARNING_LIFE) {
            tracing::warn!(?warning, "DDS");
        }
    }

    pub fn withdraw(&self, cause: Cause) {
        self.warnings.lock().remove(&cause);
    }

    pub fn warnings(&self) -> Vec<String> {
        let warnings = self.warnings.lock();
        let recent = warnings.values().filter(|(at, _)| at.elapsed() <= WARNING_LIFE);
        recent.map(|(_, warning)| warning.clone()).collect()
    }

    pub fn status(&self) -> TopicStatus {
        let (samples, census) = (*self.counts.lock(), self.census.lock());
        let writers = census.writers.values().filter(|writer| writer.is_alive()).count();
        TopicStatus { topic: self.name.clone(), writers, readers: census.readers.len(), samples }
    }
}

/// A topic's endpoints in the domain.
#[derive(Default)]
pub struct Census {
    pub writers: HashMap<Guid, Arc<Source>>,
    departed: VecDeque<(Guid, Instant)>,
    pub readers: HashMap<Guid, Audience>,
    /// The writers of older bridges.
    pub rivals: HashSet<Guid>,
}

impl Census {
    /// Gives the writer, if it is news.
    pub fn add_writer(&mut self, endpoint: Endpoint) -> Option<Arc<Source>> {
        if let Some(known) = self.writers.get(&endpoint.guid).filter(|known| known.is_alive()) {
            if known.endpoint.partition == endpoint.partition {
                return None;
            }
            known.leave(true);
        }
        self.departed.retain(|(guid, _)| *guid != endpoint.guid);
        let life = Mutex::new(Life { heard: Instant::now(), is_alive: true });
        let (class, ty) = (Class::of(&endpoint).id(), OnceCell::new());
        let source = Arc::new(Source { endpoint, class, ty, life });
        self.writers.insert(source.endpoint.guid, source.clone());
        Some(source)
    }

    pub fn remove(&mut self, guid: &Guid, said_goodbye: bool) {
        self.readers.remove(guid);
        self.rivals.remove(guid);
        let Some(writer) = self.writers.get(guid) else { return };
        writer.leave(said_goodbye);
        self.departed.push_back((*guid, Instant::now()));
        while let Some(&(oldest, since)) = self.departed.front()
            && self.departed.len()
                > if since.elapsed() < DEPARTED_LIFE { MAX_DEPARTED } else { DEPARTED }
        {
            self.departed.pop_front();
            self.writers.remove(&oldest);
        }
    }

    /// Whether a live writer has readers that it cannot serve itself, but the bridge can.
    pub fn needs_relaying(&self, writer: &Endpoint) -> bool {
        let is_left_out = |reader: &Audience| {
            reader.is_durable && share_a_partition(&reader.partition, &writer.partition)
        };
        !writer.is_durable && self.readers.values().any(is_left_out)
    }
}

fn share_a_partition(a: &[String], b: &[String]) -> bool {
    let default = [String::new()];
    let [a, b] = [a, b].map(|names| if names.is_empty() { &default[..] } else { names });
    let covers = |pattern: &str, name: &str| WildMatch::new(pattern).matches(name);
    a.iter().any(|a| b.iter().any(|b| covers(a, b) || covers(b, a)))
}

/// An application's reader.
pub struct Audience {
    pub since: Instant,
    pub is_durable: bool,
    partition: Vec<String>,
}

impl Audience {
    pub fn new(Endpoint { is_durable, partition, .. }: Endpoint) -> Self {
        Self { since: Instant::now(), is_durable, partition }
    }
}

/// An application's writer.
pub struct Source {
    pub endpoint: Endpoint,
    /// Which of the bridge's readers its samples are taken from. It may match others too.
    pub class: u64,
    /// The type that it described, once that is settled.
    pub ty: OnceCell<Option<Arc<DdsType>>>,
    life: Mutex<Life>,
}

struct Life {
    /// The last time at which it surely served its readers.
    heard: Instant,
    is_alive: bool,
}

impl Source {
    pub fn is_alive(&self) -> bool {
        self.life.lock().is_alive
    }

    pub fn hear(&self, at: Instant) {
        let mut life = self.life.lock();
        life.heard = life.heard.max(at);
    }

    /// One that crashes seems alive until its lease ends, so its silence proves nothing.
    fn leave(&self, said_goodbye: bool) {
        if let Some(at) = Instant::now().checked_sub(HANDOVER).filter(|_| said_goodbye) {
            self.hear(at);
        }
        self.life.lock().is_alive = false;
    }

    /// The TRANSIENT_LOCAL readers that came before this got its samples from itself.
    pub fn served_until(&self) -> Option<Instant> {
        self.endpoint.is_durable.then(|| self.life.lock().heard)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::cyclone::Role;
    use crate::terms::Offer;

    #[test]
    fn a_burst_of_brief_writers_is_remembered_up_to_a_limit() {
        let (mut census, guid) = (Census::default(), |n: usize| (n as u128).to_le_bytes());
        for n in 0..=MAX_DEPARTED {
            census.add_writer(Endpoint {
                role: Role::Writer,
                guid: guid(n),
                topic: "levels".to_owned(),
                type_name: "Reading".to_owned(),
                type_reference: None,
                user_data: Vec::new(),
                partition: Vec::new(),
                is_reliable: true,
                is_durable: false,
                is_beyond_local: false,
                offer: Offer::DEFAULT,
            });
            census.remove(&guid(n), true);
        }
        assert_eq!([0, 1].map(|n| census.writers.contains_key(&guid(n))), [false, true]);
    }
}
