//! Spreading routes and endpoints. Each node passes on only its best path to each, and a path
//! never enters a domain or a node twice, so a withdrawal dies out round a cycle too.

use std::collections::BTreeMap;
use std::sync::Arc;

use waystation_schema::{ParticipantKey, TopicName};

use super::super::link::Link;
use super::super::{Config, LinkId, MESSAGE_ITEMS, Replicator, tidy_name};
use super::{Exchange, First};
use crate::gateway::{Row, RowId, Table};
use crate::{About, Endpoints, GatewayMessage, LinkError, Message, Path, Withdrawal};

const MAX_DOMAINS: usize = 32;
const MAX_NODES: usize = 64;
/// What one link's offers may take, at about this much for each beyond its topic's name.
const MAX_OFFERED_BYTES: usize = 64 << 20;
const OFFER_BYTES: usize = 256;

fn cost(topic: Option<&TopicName>) -> usize {
    OFFER_BYTES + topic.map_or(4 * OFFER_BYTES, |topic| topic.as_str().len())
}

/// Whether the gateway at the other end has as short a way to `gateway` as this node could give
/// it. In a mesh this spares each gateway from hearing everything from everyone.
fn is_as_near(table: &Table, link: LinkId, gateway: ParticipantKey) -> bool {
    let Some(route) = table.route(gateway) else { return false };
    let paths = route.offer_of(link).zip(route.best());
    paths.is_some_and(|(theirs, ours)| theirs.path.domains.len() <= ours.path.domains.len() + 1)
}

/// The path that the peer is to be told for a row, if any.
fn path_for<'a>(
    row: &'a Row,
    (id, link): (LinkId, &Link),
    table: &Table,
    config: &Config,
) -> Option<&'a Arc<Path>> {
    let (best, peer) = (row.best().filter(|best| best.link != Some(id))?, link.peer.as_ref()?);
    let Path { domains, nodes, .. } = &*best.path;
    let is_onward = match link.border {
        Some(_) => !domains.contains(&peer.domain) && domains.len() < MAX_DOMAINS,
        None => !nodes.contains(&peer.origin.participant) && nodes.len() < MAX_NODES,
    };
    let Some(topic) = &row.topic else { return is_onward.then_some(&best.path) };
    let is_own = best.link.is_none();
    let is_of_use = match &link.border {
        Some(border) => {
            border.first != First::Waiting && (is_own || !is_as_near(table, id, row.gateway))
        }
        None => !is_own && peer.interest.wants_all(topic),
    };
    let can_supply = link.permit.lets_out(topic) && (is_own || config.interest.wants_all(topic));
    (is_onward && is_of_use && can_supply).then_some(&best.path)
}

impl Replicator {
    /// Puts a topic that this node holds in its local table, if it is a gateway.
    pub(in super::super) fn offer_own(&mut self, topic: &TopicName) {
        let gateway = self.config.origin.participant;
        if !self.config.gateway.is_gateway()
            || self.crossing.table.find(Some(topic), gateway).is_some()
        {
            return;
        }
        let new =
            || Arc::new(Path { gateway, domains: Vec::new(), nodes: Vec::new(), about: None });
        let path = self.crossing.own_path.get_or_insert_with(new).clone();
        let row = self.crossing.table.find_or_add(Some(topic), gateway);
        self.set_offer(row, None, Some(path));
    }

    pub(super) fn offer_own_route(&mut self, about: About) {
        let gateway = self.config.origin.participant;
        let path = Path { gateway, domains: Vec::new(), nodes: Vec::new(), about: Some(about) };
        let row = self.crossing.table.find_or_add(None, gateway);
        self.set_offer(row, None, Some(Arc::new(path)));
    }

    pub(super) fn handle_endpoints(
        &mut self,
        id: LinkId,
        Endpoints { mut path, topics }: Endpoints,
    ) -> Result<(), LinkError> {
        let Some(link) = self.links.get_mut(&id) else { return Ok(()) };
        let Some(peer) = &link.peer else { return Ok(()) };
        let is_from_peer = match link.border {
            Some(_) => path.domains.last() == Some(&peer.domain) && path.nodes.is_empty(),
            None => path.nodes.last() == Some(&peer.origin.participant),
        };
        let is_one_kind = path.about.is_some() == topics.is_empty();
        let is_foreign = path.about.is_some() || !path.domains.is_empty();
        let is_short = path.domains.len() <= MAX_DOMAINS && path.nodes.len() <= MAX_NODES;
        if !(is_from_peer && is_one_kind && is_foreign && is_short) {
            return Err(LinkError::violation("it announced an impossible path"));
        }
        let own = self.config.origin.participant;
        if path.gateway == own
            || path.domains.contains(&self.config.domain)
            || path.nodes.contains(&own)
        {
            // Only a node that runs on a copy of this one's directory makes an honest peer say so.
            return Ok(());
        }
        path.about.iter_mut().for_each(|about| about.name = tidy_name(&about.name));
        let subjects: Vec<_> = match path.about {
            Some(_) => vec![None],
            None => topics.into_iter().filter(|t| link.permit.lets_in(t)).map(Some).collect(),
        };
        let path = match &link.exchange.last_path {
            Some(last) if **last == path => last.clone(),
            _ => link.exchange.last_path.insert(Arc::new(path)).clone(),
        };
        for topic in subjects {
            let row = self.crossing.table.find_or_add(topic.as_ref(), path.gateway);
            self.set_offer(row, Some(id), Some(path.clone()));
            if self.links.get(&id).is_some_and(|l| l.exchange.offered_bytes > MAX_OFFERED_BYTES) {
                return Err(LinkError::violation("its announcements take more than 64 MiB"));
            }
        }
        Ok(())
    }

    pub(super) fn handle_withdrawal(&mut self, id: LinkId, withdrawal: Withdrawal) {
        for topic in withdrawal.topics {
            if let Some(row) = self.crossing.table.find(topic.as_ref(), withdrawal.gateway) {
                self.set_offer(row, Some(id), None);
            }
        }
    }

    /// Forgets what came over a link that has ended.
    pub(in super::super) fn close_crossing(&mut self, id: LinkId, exchange: Exchange) {
        exchange.offered.iter().for_each(|row| self.set_offer(row, Some(id), None));
        exchange.told.iter().for_each(|row| self.drop_taker(row, id));
    }

    fn set_offer(&mut self, id: RowId, from: Option<LinkId>, path: Option<Arc<Path>>) {
        let Some(row) = self.crossing.table.get_mut(id) else { return };
        let best = |row: &Row| row.best().map(|best| (best.link, best.path.clone()));
        let distance = |row: &Row| Some(row.offer_of(from?)?.path.domains.len());
        let (before, distance_before, is_offered) = (best(row), distance(row), path.is_some());
        let was_offered = row.set(from, path);
        let (after, is_route) = (best(row), row.topic.is_none());
        let (has_peer_moved, cost) = (distance(row) != distance_before, cost(row.topic.as_ref()));
        // A route decides which of its gateway's topics are worth passing on.
        let gateway = row.gateway;
        let topics =
            if is_route { self.crossing.table.of_gateway(gateway) } else { Default::default() };

        if let Some(link) = from.and_then(|from| self.links.get_mut(&from)) {
            let exchange = &mut link.exchange;
            match (was_offered, is_offered) {
                (false, true) if exchange.offered.insert(id) => exchange.offered_bytes += cost,
                (true, false) if exchange.offered.remove(id) => exchange.offered_bytes -= cost,
                _ => {}
            }
            if is_route && has_peer_moved && link.border.is_some() {
                exchange.owed |= &topics;
                self.woken.extend(from);
            }
        }
        if before == after {
            return;
        }
        match after {
            Some(_) => self.crossing.dead.remove(id),
            None => self.crossing.dead.insert(id),
        };
        self.crossing.unmatched.insert(id);
        let has_moved = before.zip(after).is_none_or(|((a, old), (b, new))| {
            (a, &old.domains, &old.nodes) != (b, &new.domains, &new.nodes)
        });
        for (&link_id, Link { exchange, border, .. }) in &mut self.links {
            exchange.owed.insert(id);
            if exchange.told.contains(id) {
                if has_moved { &mut exchange.moved } else { &mut exchange.outdated }.insert(id);
            }
            if is_route && has_moved && border.is_some() {
                exchange.owed |= &topics;
            }
            self.woken.insert(link_id);
        }
    }

    /// Looks again at what to tell a link: of one topic, or of everything.
    pub(in super::super) fn owe_endpoints(&mut self, id: LinkId, topic: Option<&TopicName>) {
        let table = &self.crossing.table;
        let Some(link) = self.links.get_mut(&id).filter(|_| !table.is_empty()) else { return };
        match topic {
            Some(_) => link.exchange.owed.extend(table.of(topic).map(|(row, _)| row)),
            None => link.exchange.owed |= table.all(),
        }
        self.woken.insert(id);
    }

    /// The announcements and withdrawals that a link is owed.
    pub(in super::super) fn poll_endpoints<B>(&mut self, id: LinkId, out: &mut Vec<Message<B>>) {
        let Some(link) = self.links.get_mut(&id) else { return };
        let is_first = link.border.as_ref().is_some_and(|border| border.first == First::Due);
        if link.exchange.owed.is_empty() && !is_first {
            return;
        }
        let (table, mut dropped) = (&self.crossing.table, Vec::new());
        let (mut announced, mut routes) = (Vec::<(&Arc<Path>, Vec<_>)>::new(), Vec::new());
        let (mut places, mut withdrawn) = (BTreeMap::new(), BTreeMap::<_, Vec<_>>::new());
        let mut due = std::mem::take(&mut link.exchange.owed);
        for row_id in &due & &link.exchange.told {
            let Some(row) = table.get(row_id) else { continue };
            if path_for(row, (id, link), table, &self.config).is_none() {
                link.exchange.told.remove(row_id);
                link.exchange.told_bytes -= cost(row.topic.as_ref());
                withdrawn.entry(row.gateway).or_default().push(row.topic.clone());
                dropped.push(row_id);
            }
        }
        if !dropped.is_empty() {
            due |= std::mem::take(&mut link.exchange.withheld);
        }
        for row_id in due {
            let Some(row) = table.get(row_id) else { continue };
            let Some(path) = path_for(row, (id, link), table, &self.config) else { continue };
            let Exchange { told, told_bytes, withheld, moved, outdated, .. } = &mut link.exchange;
            // Several links' offers can add up to more than the peer takes from one.
            let bytes = if told.contains(row_id) { 0 } else { cost(row.topic.as_ref()) };
            if *told_bytes + bytes > MAX_OFFERED_BYTES {
                withheld.insert(row_id);
                continue;
            }
            *told_bytes += bytes;
            // A gateway that is as near hears of a change of turn by its own route.
            let is_news = || link.border.is_none() || !is_as_near(table, id, row.gateway);
            if !(told.insert(row_id) | moved.remove(row_id)
                || outdated.contains(row_id) && is_news())
            {
                continue;
            }
            outdated.remove(row_id);
            let Some(topic) = &row.topic else {
                routes.push((path, Vec::new()));
                continue;
            };
            let place = *places.entry(Arc::as_ptr(path)).or_insert(announced.len());
            announced.extend((place == announced.len()).then(|| (path, Vec::new())));
            announced[place].1.push(topic.clone());
        }

        let mut put = |message| out.push(Message::Gateway(message));
        for (gateway, topics) in withdrawn {
            for topics in topics.chunks(MESSAGE_ITEMS) {
                put(GatewayMessage::Withdraw(Withdrawal { gateway, topics: topics.to_vec() }));
            }
        }
        // Routes go last, since one may say that its gateway's topics are now all known.
        for (path, topics) in announced.into_iter().chain(routes) {
            let mut path = Path::clone(path);
            if link.border.is_some() {
                path.domains.push(self.config.domain);
                path.nodes.clear();
            } else {
                path.nodes.push(self.config.origin.participant);
            }
            for topics in topics.chunks(MESSAGE_ITEMS).chain(topics.is_empty().then_some(&[][..])) {
                put(GatewayMessage::Endpoints(Endpoints {
                    path: path.clone(),
                    topics: topics.to_vec(),
                }));
            }
        }
        if let Some(border) = link.border.as_mut().filter(|_| is_first) {
            border.first = First::Sent;
            put(GatewayMessage::Announced);
        }
        dropped.into_iter().for_each(|row| self.drop_taker(row, id));
    }
}
