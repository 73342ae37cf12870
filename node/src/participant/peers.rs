//! Links: how they stand, and waiting for what crosses them.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use waystation_protocol::{LinkStatus, RemoteWait};
use waystation_schema::{Timestamp, TopicName};

use crate::engine::{Engine, Now};
use crate::link::{self, Absence, Dial, DialState, LinkHandle};
use crate::{CatchUp, Error, Participant, PeerInfo, PeerState};

fn peer_info(
    address: String,
    dialled: bool,
    status: Option<LinkStatus>,
    bytes: [u64; 2],
    now: Now,
) -> PeerInfo {
    let contact = |status: &LinkStatus| {
        let ago = i64::try_from(now.steady.saturating_sub(status.heard_at).as_nanos()).unwrap_or(0);
        Timestamp::from_unix_nanos(now.wall - ago)
    };
    PeerInfo {
        address,
        dialled,
        discovered: false,
        gateway: status.as_ref().is_some_and(|status| status.is_gateway),
        domain: status.as_ref().map(|status| status.domain),
        certificate: None,
        state: match &status {
            None => PeerState::Connecting,
            Some(LinkStatus { has_listed: true, to_receive: 0, to_send: 0, .. }) => PeerState::Live,
            Some(_) => PeerState::CatchingUp,
        },
        participant: status.as_ref().map(|status| status.peer.participant),
        name: status.as_ref().map(|status| status.name.clone()),
        lag: status.as_ref().map_or(0, |status| status.to_receive),
        backlog: status.as_ref().map_or(0, |status| status.to_send),
        bytes_in: bytes[0],
        bytes_out: bytes[1],
        bandwidth: None,
        last_contact: status.as_ref().map(contact),
        topics: status.map(|status| status.topics).unwrap_or_default(),
        error: None,
    }
}

impl Participant {
    /// Starts to dial a peer, as [`ParticipantBuilder::peer`](crate::ParticipantBuilder::peer) does.
    /// Adding one again changes nothing, except that a link with another cap is made anew.
    pub fn add_peer(&self, address: impl ToString) -> Result<(), Error> {
        self.dial(address.to_string(), None)
    }

    /// Like [`add_peer`](Self::add_peer), for a link with a cap of its own.
    pub fn add_peer_with_bandwidth(
        &self,
        address: impl ToString,
        bytes_per_second: u64,
    ) -> Result<(), Error> {
        self.shared().settings.check([bytes_per_second].into_iter())?;
        self.dial(address.to_string(), Some(bytes_per_second))
    }

    /// Stops dialling a peer and ends its link, or forgets a site that dialled this node and is
    /// down. False if there is neither at that address. What came from the peer stays.
    pub fn remove_peer(&self, address: impl ToString) -> Result<bool, Error> {
        let (shared, address) = (self.shared(), address.to_string());
        shared
            .with(|_, _| link::hang_up(shared, &address) || shared.absences.lock().forget(&address))
    }

    fn dial(&self, address: String, bandwidth: Option<u64>) -> Result<(), Error> {
        link::check_address(&address)?;
        self.shared().with(|_, _| link::dial(self.shared(), address, bandwidth))
    }

    fn dials(&self) -> Vec<(Arc<Dial>, DialState)> {
        let dials = self.shared().dials.lock();
        dials.iter().map(|dial| (dial.clone(), dial.state.lock().clone())).collect()
    }

    /// Anyone on the LAN can announce a peer, so nothing waits for the discovered ones.
    fn all_given_peers(&self, holds: impl Fn(&DialState) -> bool) -> bool {
        self.dials().iter().all(|(dial, state)| dial.is_discovered || holds(state))
    }

    /// The peers that it dials, the links that it accepted, and then the nodes with a directory
    /// that have dialled it in this run and are now down.
    pub fn peers(&self) -> Result<Vec<PeerInfo>, Error> {
        let (shared, dials) = (self.shared(), self.dials());
        let mut links: Vec<_> =
            shared.links.iter().map(|link| (*link.key(), link.value().clone())).collect();
        links.sort_by_key(|&(id, _)| id);
        shared.with(|Engine { holdings, replicator, .. }, now| {
            let open = |address, id, link: &LinkHandle, [bytes_in, bytes_out]: [u64; 2]| {
                let bytes = [
                    bytes_in + link.bytes_in.load(Relaxed),
                    bytes_out + link.bytes_out.load(Relaxed),
                ];
                let status = replicator.link_status(id, holdings);
                PeerInfo {
                    bandwidth: link.bandwidth(),
                    discovered: link.is_discovered,
                    certificate: link.certificate.clone(),
                    ..peer_info(address, link.is_dialled, status, bytes, now)
                }
            };
            let dialled = dials.into_iter().map(|(target, dial)| {
                let address = target.address.clone();
                let link = links.iter().find(|(id, _)| Some(*id) == dial.link);
                let info = match link
                    .filter(|(id, _)| dial.failure.is_none() || replicator.has_joined(*id))
                {
                    Some((id, link)) => open(address, *id, link, dial.bytes),
                    None => {
                        let state = if dial.failure.is_some() {
                            PeerState::Down
                        } else {
                            PeerState::Connecting
                        };
                        PeerInfo {
                            state,
                            error: dial.failure,
                            discovered: target.is_discovered,
                            ..peer_info(address, true, dial.last, dial.bytes, now)
                        }
                    }
                };
                PeerInfo { gateway: target.gateway.is_some(), ..info }
            });
            let accepted = links.iter().filter(|(_, link)| !link.is_dialled);
            let accepted = accepted.map(|(id, link)| open(link.address.clone(), *id, link, [0; 2]));
            let mut peers: Vec<_> = dialled.chain(accepted).collect();
            let listed: HashSet<_> = peers.iter().filter_map(|peer| peer.participant).collect();
            let absences = shared.absences.lock().all().into_iter();
            let absences = absences.filter(|site| !listed.contains(&site.status.peer.participant));
            peers.extend(absences.map(|Absence { address, status, bytes, cause }| PeerInfo {
                state: PeerState::Down,
                error: Some(cause),
                ..peer_info(address, false, Some(status), bytes, now)
            }));
            peers
        })
    }

    /// Waits until this node has what its peers now hold of a topic that it fetches, and what
    /// other domains hold of it if it is matched. A peer that cannot be reached at the first try is
    /// not waited for. A hub's cluster counts as a peer.
    pub async fn caught_up(&self, topic: &str) -> Result<CatchUp, Error> {
        let (shared, topic) = (self.shared(), self.shared().topic_name(topic)?);
        let cluster = match &shared.hub {
            Some(hub) => hub.caught_up(shared, &topic).await?,
            None => CatchUp::Complete,
        };
        let mut remote = None;
        let backlog = shared.until(|Engine { holdings, replicator, .. }, now| {
            self.all_given_peers(|dial| dial.was_tried(replicator)).then_some(())?;
            let remote = remote.get_or_insert_with(|| RemoteWait::new(topic.clone(), now.steady));
            replicator.poll_remote(remote, now.steady).zip(replicator.backlog(&topic, holdings))
        });
        let (is_whole, backlog) = backlog.await?;
        let ended = shared.until(|engine, now| {
            if engine.replicator.paused(&topic).is_some() {
                Some(CatchUp::Behind)
            } else if !engine.replicator.has_cleared(&backlog, &engine.holdings, now.steady) {
                None
            } else if !is_whole || cluster == CatchUp::Behind || !backlog.is_here(&engine.holdings)
            {
                Some(CatchUp::Behind)
            } else if self.all_given_peers(|dial| dial.is_up(&engine.replicator)) {
                Some(cluster)
            } else {
                Some(CatchUp::PeerDown)
            }
        });
        ended.await
    }

    /// Like [`Self::caught_up`], for at most so long.
    pub(crate) async fn caught_up_within(
        &self,
        topic: &TopicName,
        longest: Option<Duration>,
    ) -> Result<CatchUp, Error> {
        let waited = self.caught_up(topic.as_str());
        match longest {
            Some(longest) => {
                tokio::time::timeout(longest, waited).await.unwrap_or(Ok(CatchUp::Behind))
            }
            None => waited.await,
        }
    }

    /// Like [`Self::caught_up`], for only the topic's definition and schemas.
    pub(crate) async fn has_catalog(&self, topic: &TopicName) -> Result<(), Error> {
        let has_come = self.shared().until(|Engine { replicator, .. }, _| {
            let is_tried = self.all_given_peers(|dial| dial.was_tried(replicator))
                && self.shared().hub.iter().all(|hub| hub.was_tried(topic));
            (is_tried && replicator.has_catalog(topic)).then_some(())
        });
        has_come.await
    }

    /// Waits until everything that this participant has written since it started has been
    /// taken by at least one peer. It waits for ever if no peer wants it, so give it a time-out.
    pub async fn delivered(&self) -> Result<(), Error> {
        self.handed_over(|taken, _| taken > 0).await
    }

    /// Waits until, for each of its own streams, `is_done` is true of how many linked peers have
    /// taken it and how many still want it.
    pub(super) async fn handed_over(&self, is_done: fn(usize, usize) -> bool) -> Result<(), Error> {
        let mut written =
            self.shared().with(|engine, _| engine.replicator.written(&engine.holdings))?;
        let all_done = self.shared().until(|engine, _| {
            written.retain(|(stream, last)| {
                let (taken, waiting) = engine.replicator.takers(stream, *last);
                let (hub, store) = (self.shared().hub.as_ref(), &engine.holdings.store);
                let cluster = hub.map_or((0, 0), |hub| hub.takers(store, stream, *last));
                !is_done(taken + cluster.0, waiting + cluster.1)
            });
            written.is_empty().then_some(())
        });
        all_done.await
    }
}
