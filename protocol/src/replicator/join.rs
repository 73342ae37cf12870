//! Opening a link: who may join, and on what terms.

use std::time::Duration;

use waystation_schema::TopicName;
use waystation_schema::model::Origin;

use super::crossing::Border;
use super::link::{Link, Peer};
use super::{Config, LinkId, MESSAGE_ITEMS, Replicator, tidy_name};
use crate::{Interest, Join, LinkError, Message, Permit, Repository, VERSION, Want};

/// The longest that a link stays idle, unless the peer's time-out calls for less.
const HEARTBEAT: Duration = Duration::from_secs(2);
const SHORTEST_HEARTBEAT: Duration = Duration::from_millis(100);
const MAX_PATTERNS: usize = 1024;
const MAX_PATTERN_LISTS: usize = 4;

/// How a link came about.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Role {
    /// This node dialled a peer of its own domain.
    #[default]
    Peer,
    /// It dialled a gateway of another domain.
    Gateway,
    /// It was dialled, and says nothing until it has admitted the other end.
    Listener,
}

/// What is known of a link when it opens.
#[derive(Debug, Clone, Default)]
pub struct Terms {
    /// How it came about.
    pub role: Role,
    /// What may cross it.
    pub permit: Permit,
    /// The bytes a second that the caller keeps to, and that the peer is asked to.
    pub bandwidth: Option<u64>,
    /// Whether the other end should expect this node back when the link ends.
    pub returns: bool,
}

impl Link {
    /// Queues the `Join`, unless that has been done.
    pub(super) fn greet(&mut self, config: &Config) {
        if self.wants_sent > 0 {
            return;
        }
        let Config { origin, name, domain, interest, window_bytes, timeout, .. } = config;
        // What a gateway wants of another domain is only what has been matched.
        let interest = if self.border.is_some() { &Interest::default() } else { interest };
        let [takes_only, sends_only] = self.permit.lists();
        self.outbox.push_back(Message::Join(Join {
            version: VERSION,
            min_version: VERSION,
            participant: origin.participant,
            epoch: origin.epoch,
            name: name.clone(),
            domain: *domain,
            topics: interest.patterns(),
            window: *window_bytes,
            timeout_ms: timeout.as_millis() as u64,
            bandwidth: self.bandwidth,
            takes_only,
            sends_only,
            gateway: self.border.is_some(),
            returns: self.returns,
        }));
        let named = interest.named().iter().filter(|(topic, _)| self.permit.lets_in(topic));
        let wants: Vec<_> =
            named.map(|(topic, &scope)| Want { topic: topic.clone(), scope }).collect();
        self.outbox.extend(wants.chunks(MESSAGE_ITEMS).map(|chunk| Message::Want(chunk.to_vec())));
        self.wants_sent = self.outbox.len() as u64;
        self.greetings = self.wants_sent;
    }

    /// Checks that the peer belongs at the other end, and makes the link a border if it is one.
    fn admit(&mut self, join: &Join, config: &Config) -> Result<(), LinkError> {
        let is_listener = self.role == Role::Listener;
        let domains = [join.domain, config.domain];
        let [dialler, listener] = if is_listener { domains } else { [domains[1], domains[0]] };
        let is_gateway = if is_listener { join.gateway } else { self.role == Role::Gateway };
        let lists = [&join.takes_only, &join.sends_only];
        let is_long = |list: &Vec<String>| {
            list.len() > MAX_PATTERNS || list.iter().any(|text| text.len() > TopicName::MAX_BYTES)
        };
        if join.min_version > VERSION {
            Err(LinkError::Version { needs: join.min_version, speaks: VERSION })
        } else if (Origin { participant: join.participant, epoch: join.epoch }) == config.origin {
            Err(LinkError::Itself)
        } else if !is_gateway && dialler != listener {
            Err(LinkError::OtherDomain { dialler, listener })
        } else if is_gateway && dialler == listener {
            Err(LinkError::SameDomain(dialler))
        } else if is_gateway != join.gateway {
            Err(LinkError::violation("it mistook a gateway for a peer, or a peer for a gateway"))
        } else if lists.iter().any(|lists| lists.len() > MAX_PATTERN_LISTS)
            || lists.into_iter().flatten().chain([&join.topics]).any(is_long)
        {
            Err(LinkError::violation("it has more than 1,024 topic patterns, or too long a one"))
        } else if is_gateway && is_listener {
            let permit = config.gateway.accepts.get(&dialler);
            self.permit.narrow(permit.ok_or(LinkError::NotAccepted { dialler, listener })?.clone());
            self.border = Some(Border::default());
            Ok(())
        } else {
            Ok(())
        }
    }
}

impl Replicator {
    /// Starts a link.
    pub fn open(
        &mut self,
        Terms { role, permit, bandwidth, returns }: Terms,
        now: Duration,
    ) -> LinkId {
        let link = Link {
            role,
            permit,
            bandwidth,
            returns,
            border: (role == Role::Gateway).then(Border::default),
            heartbeat: HEARTBEAT,
            opened_at: now,
            heard_at: now,
            sent_at: now,
            busy_at: now,
            ..Link::default()
        };
        let id = LinkId(self.next_link);
        self.next_link += 1;
        self.links.insert(id, link);
        self.woken.insert(id);
        id
    }

    pub(super) fn handle_join(
        &mut self,
        id: LinkId,
        join: Join,
        repository: &mut impl Repository,
        now: Duration,
    ) -> Result<(), LinkError> {
        let Some(link) = self.links.get_mut(&id) else { return Ok(()) };
        link.admit(&join, &self.config)?;
        link.greet(&self.config);
        // Both ends now hold the same limits, so they agree on who follows what.
        link.permit.narrow(Permit::of_lists(join.sends_only, join.takes_only));
        let patterns = if link.border.is_some() { Vec::new() } else { join.topics };
        link.peer = Some(Peer {
            origin: Origin { participant: join.participant, epoch: join.epoch },
            domain: join.domain,
            returns: join.returns,
            name: tidy_name(&join.name),
            interest: Interest::matching(patterns),
        });
        link.pushes.grant(join.window);
        link.heartbeat =
            link.heartbeat.min(Duration::from_millis(join.timeout_ms / 4).max(SHORTEST_HEARTBEAT));
        self.watches.keys().for_each(|stream| link.owe_watch(stream));
        link.owed.presence = !self.reaches.is_empty();
        for topic in repository.topics() {
            self.offer(id, &topic, repository.streams(&topic), repository);
        }
        self.update_presence(repository);
        self.review_turn(now);
        self.owe_endpoints(id, None);
        self.review_entities(id, None);
        self.revise_directory();
        self.handle_wants(id, Vec::new(), repository)
    }
}
