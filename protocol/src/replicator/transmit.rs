//! Gathering what each part has to send on a link, in the order that the peer relies on.

use std::collections::BTreeSet;
use std::time::Duration;

use super::{LinkId, Replicator, Role};
use crate::{Message, Repository};

/// About how many bytes of transfers a link may be given.
#[derive(Debug, Clone, Copy)]
pub enum Budget {
    /// Of any priority.
    Any(u64),
    /// Only of a higher priority than the last, which is still being sent in parts.
    Overtaking(u64),
}

impl Replicator {
    /// The links on which [`Self::poll_transmit`] may have something, since the last call.
    pub fn take_woken(&mut self) -> BTreeSet<LinkId> {
        std::mem::take(&mut self.woken)
    }

    /// What to send next: all control messages, then transfers. Call it again if they used up the
    /// budget, or once the link has been woken.
    pub fn poll_transmit<R: Repository>(
        &mut self,
        id: LinkId,
        budget: Budget,
        repository: &R,
        now: Duration,
    ) -> Vec<Message<R::Outgoing>> {
        if self.is_hurried() {
            self.grade(id, repository);
        }
        let Some(link) = self.links.get_mut(&id) else { return Vec::new() };
        if link.peer.is_none() {
            if link.role == Role::Listener {
                return Vec::new();
            }
            link.greet(&self.config);
        }
        let widen = |message: Message<_>| message.map_transfer(|_| Err(())).ok();
        let mut out: Vec<_> = link.outbox.drain(..).filter_map(widen).collect();
        if link.peer.is_some() && std::mem::take(&mut link.owed.presence) {
            out.push(link.presence(&self.reaches, &self.local_streams));
        }
        // Announcements come before the end of the digests, and answers after the last numbers.
        self.poll_endpoints(id, &mut out);
        self.links
            .get_mut(&id)
            .into_iter()
            .for_each(|link| link.poll_listing(repository, &mut out));
        self.poll_matches(id, &mut out);
        self.poll_entities(id, &mut out);
        let Some(link) = self.links.get_mut(&id) else { return out };
        link.poll_copies(&self.watches, &mut out);
        if link.owed.credit >= self.config.credit_step() {
            out.push(Message::Credit(std::mem::take(&mut link.owed.credit)));
        }
        let (Budget::Any(bytes) | Budget::Overtaking(bytes)) = budget;
        link.pushes.poll(bytes, matches!(budget, Budget::Overtaking(_)), repository, &mut out);
        if out.is_empty() && now >= link.sent_at + link.heartbeat {
            out.push(Message::Heartbeat);
        }
        if !out.is_empty() {
            link.sent_at = now;
        }
        out
    }
}
