//! The token on the links: when first announcements go out, and how it reaches the next gateway.

use std::time::Duration;

use super::super::link::Link;
use super::super::{LinkId, Replicator};
use super::{Border, First, SETTLING};
use crate::gateway::{LONGEST_WAIT, Rank, Situation};
use crate::{About, Adv, GatewayMessage, Message, Turn};

impl Link {
    /// Whether the peer's first announcement is overdue, however long it had to wait its turn.
    pub(in super::super) fn owes_announcement(&self, now: Duration) -> bool {
        let is_unheard = self.border.as_ref().is_some_and(|border| !border.has_heard);
        is_unheard && now >= self.opened_at + LONGEST_WAIT
    }
}

impl Replicator {
    /// Says that every gateway that this node dials has now joined or failed once.
    pub fn dials_tried(&mut self) {
        self.crossing.has_tried_dials = true;
    }

    pub(super) fn handle_announced(&mut self, id: LinkId, now: Duration) {
        let Some(link) = self.links.get_mut(&id) else { return };
        if let Some(border) = link.border.as_mut().filter(|border| !border.has_heard) {
            border.has_heard = true;
            link.outbox.push_back(Message::Gateway(GatewayMessage::Heard));
            self.review_turn(now);
        }
    }

    pub(super) fn handle_heard(&mut self, id: LinkId, now: Duration) {
        let border = self.links.get_mut(&id).and_then(|link| link.border.as_mut());
        if let Some(border) = border.filter(|border| border.first == First::Sent) {
            border.first = First::Heard;
            self.review_turn(now);
        }
    }

    pub(super) fn handle_adv(&mut self, Adv { to, hops }: Adv, now: Duration) {
        if to == self.config.origin.participant {
            self.crossing.turns.receive_token();
            return self.review_turn(now);
        }
        let next = self.crossing.table.route(to).and_then(|route| route.best()?.link);
        let Some((id, hops)) = next.zip(hops.checked_sub(1)) else { return };
        // A token that is dropped is made again, so none need pile up for a peer that is not reading.
        if let Some(link) = self.links.get_mut(&id).filter(|link| link.outbox.len() < 1024) {
            link.outbox.push_back(Message::Gateway(GatewayMessage::Adv(Adv { to, hops })));
            self.woken.insert(id);
        }
    }

    fn borders(&self) -> impl Iterator<Item = (LinkId, &Border)> {
        let joined = self.links.iter().filter(|(_, link)| link.peer.is_some());
        joined.filter_map(|(&id, link)| Some((id, link.border.as_ref()?)))
    }

    fn situation(&self, own: Rank) -> Situation {
        let others = self.crossing.table.of(None).filter_map(|(_, route)| {
            let about = route.best().filter(|best| best.link.is_some())?.path.about.as_ref()?;
            (about.turn != Turn::Done).then_some(((about.priority, route.gateway), about.turn))
        });
        let mut others: Vec<_> = others.filter(|_| self.config.gateway.takes_turns).collect();
        others.sort_unstable_by_key(|&(rank, _)| rank);
        let is_at = |stage| self.borders().any(|(_, border)| border.first == stage);
        let is_mute = |link: &Link| link.border.is_some() && link.exchange.offered.is_empty();
        let is_dialling = self.config.gateway.dials && !self.crossing.has_tried_dials;
        Situation {
            own,
            others,
            owes: is_at(First::Waiting),
            is_unheard: is_at(First::Due) || is_at(First::Sent),
            expects_more: is_dialling
                || self.links.values().any(|l| l.peer.is_some() && is_mute(l)),
        }
    }

    /// Moves this gateway's turn on, and says in its route where it stands.
    pub(in super::super) fn review_turn(&mut self, now: Duration) {
        if !self.config.gateway.is_gateway() {
            return;
        }
        let priority = self.config.gateway.priority.unwrap_or(self.config.domain);
        let seen = self.situation((priority, self.config.origin.participant));
        if let Some(to) = self.crossing.turns.review(&seen, now) {
            self.handle_adv(Adv { to, hops: u8::MAX }, now);
        }
        let turn = self.crossing.turns.turn();
        if turn == Turn::Announcing {
            let waiting = self.borders().filter(|(_, border)| border.first == First::Waiting);
            for id in waiting.map(|(id, _)| id).collect::<Vec<_>>() {
                let border = self.links.get_mut(&id).and_then(|link| link.border.as_mut());
                border.into_iter().for_each(|border| border.first = First::Due);
                self.owe_endpoints(id, None);
                self.woken.insert(id);
            }
        }
        let has_heard_all =
            !seen.expects_more && self.borders().all(|(_, border)| border.has_heard);
        let began = *self.crossing.first_seen_at.get_or_insert(now);
        self.crossing.has_started |= has_heard_all || now >= began + SETTLING;
        let (name, is_starting) = (self.config.name.clone(), !self.crossing.has_started);
        self.offer_own_route(About { name, priority, turn, is_starting });
    }
}
