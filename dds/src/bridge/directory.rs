//! Who is in the domain.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::{Instant, SystemTime};

use parking_lot::Mutex;
use tokio::sync::mpsc::UnboundedSender;
use waystation_schema::ParticipantKey;

use super::topic::{Audience, Cause, Source, Topic};
use crate::cyclone::{Change, Endpoint, Role};
use crate::terms::Guid;
use crate::{Settings, Status};

const MAX_TOPICS: usize = 4096;
/// A bridge's USER_DATA starts with this. The rest sorts the older bridge first.
const BADGE: &str = "waystation-bridge ";

/// Work that discovery has found. There is one for each topic and each writer.
pub enum Job {
    Topic(Arc<Topic>),
    Writer(Arc<Topic>, Arc<Source>),
}

pub struct Directory {
    pub settings: Settings,
    pub badge: Vec<u8>,
    pub started: Instant,
    jobs: UnboundedSender<Job>,
    state: Mutex<State>,
}

#[derive(Clone, Copy, PartialEq)]
enum Standing {
    Application,
    Senior,
    Junior,
}

/// Participants and endpoints are kept only for as long as Cyclone keeps them.
#[derive(Default)]
struct State {
    topics: BTreeMap<String, Arc<Topic>>,
    is_full: bool,
    participants: HashMap<[u8; 12], Standing>,
    has_met_bridges: bool,
    endpoints: HashMap<Guid, Arc<Topic>>,
}

fn participant_of(guid: &Guid) -> [u8; 12] {
    std::array::from_fn(|at| guid[at])
}

impl Directory {
    pub fn new(settings: Settings, node: ParticipantKey, jobs: UnboundedSender<Job>) -> Self {
        let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_nanos();
        let badge = format!("{BADGE}{now:020} {node}").into_bytes();
        Self { settings, badge, started: Instant::now(), jobs, state: Mutex::default() }
    }

    /// The topic of this name, if it is or can be bridged.
    pub fn topic(&self, name: &str) -> Option<Arc<Topic>> {
        let mut state = self.state.lock();
        if let Some(topic) = state.topics.get(name) {
            return Some(topic.clone());
        }
        if !self.settings.bridges(name) {
            return None;
        }
        if state.topics.len() == MAX_TOPICS {
            state.is_full = true;
            return None;
        }
        let topic = Arc::new(Topic::new(name));
        state.topics.insert(name.to_owned(), topic.clone());
        _ = self.jobs.send(Job::Topic(topic.clone()));
        Some(topic)
    }

    pub fn topics(&self) -> Vec<Arc<Topic>> {
        self.state.lock().topics.values().cloned().collect()
    }

    /// The bridges in the domain that started before this one.
    pub fn seniors(&self) -> usize {
        self.state.lock().participants.values().filter(|&&other| other == Standing::Senior).count()
    }

    pub fn has_met_bridges(&self) -> bool {
        self.state.lock().has_met_bridges
    }

    fn standing(&self, user_data: &[u8]) -> Standing {
        match user_data.starts_with(BADGE.as_bytes()) {
            false => Standing::Application,
            true if user_data < &self.badge[..] => Standing::Senior,
            true => Standing::Junior,
        }
    }

    pub fn observe(&self, change: Change) {
        match change {
            Change::Participant(guid, user_data) => {
                let (standing, mut state) = (self.standing(&user_data), self.state.lock());
                state.participants.insert(participant_of(&guid), standing);
                state.has_met_bridges |= standing != Standing::Application;
            }
            Change::Endpoint(endpoint) => self.add(endpoint),
            Change::Gone(guid) => {
                let mut state = self.state.lock();
                if guid[12..] == [0, 0, 1, 0xc1] {
                    state.participants.remove(&participant_of(&guid));
                } else if let Some(topic) = state.endpoints.remove(&guid) {
                    let said_goodbye = state.participants.contains_key(&participant_of(&guid));
                    topic.change(|census| census.remove(&guid, said_goodbye));
                }
            }
        }
    }

    fn add(&self, endpoint: Endpoint) {
        let (guid, standing) = (endpoint.guid, self.standing(&endpoint.user_data));
        // No bridge's output is ever taken in, and no bridge is owed any.
        let is_rival = standing == Standing::Senior && endpoint.role == Role::Writer;
        if standing != Standing::Application && !is_rival {
            return;
        }
        let Some(topic) = self.topic(&endpoint.topic) else { return };
        self.state.lock().endpoints.insert(guid, topic.clone());
        if is_rival {
            topic.change(|census| census.rivals.insert(guid));
        } else if endpoint.role == Role::Reader {
            if endpoint.is_beyond_local {
                let advice = "has a DDS reader that asks for TRANSIENT or PERSISTENT durability, and \
                              so gets nothing from the bridge; make it ask for TRANSIENT_LOCAL";
                topic.warn(Cause::Durability, advice);
            } else {
                topic.change(|census| {
                    census.readers.entry(guid).or_insert_with(|| Audience::new(endpoint));
                });
            }
        } else if let Some(source) = topic.change(|census| census.add_writer(endpoint)) {
            _ = self.jobs.send(Job::Writer(topic, source));
        }
    }

    pub fn status(&self) -> Status {
        let mut status = Status { domain: Some(self.settings.domain), ..Status::default() };
        for topic in self.topics() {
            let own = topic.status();
            status.samples = status.samples + own.samples;
            status.topics.push(own);
            status.warnings.extend(topic.warnings());
        }
        let state = self.state.lock();
        let others = state.participants.values();
        status.other_bridges = others.filter(|&&other| other != Standing::Application).count();
        status.warnings.extend(state.is_full.then(|| {
            format!("the DDS bridge has its limit of {MAX_TOPICS} topics; narrow --dds-topics")
        }));
        status
    }
}
