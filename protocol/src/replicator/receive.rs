//! Handing each message to the part that deals with it.

use std::time::Duration;

use super::{LINK_TABLE_ROWS, LinkId, Replicator};
use crate::{Bye, LinkError, Message, Repository};

impl Replicator {
    /// Says that bytes have come, and whether they left a message unfinished. On a slow link
    /// one block can take longer than the time-out.
    pub fn handle_bytes(&mut self, id: LinkId, is_mid_message: bool, now: Duration) {
        if let Some(link) = self.links.get_mut(&id) {
            link.heard_at = now;
            if is_mid_message {
                (link.busy_at, link.debt.arriving_at) = (now, Some(now));
            }
        }
    }

    /// Takes a message. After an error the caller ends the link.
    pub fn handle_message<R: Repository>(
        &mut self,
        id: LinkId,
        message: Message<R::Incoming>,
        repository: &mut R,
        now: Duration,
    ) -> Result<(), LinkError> {
        let Some(link) = self.links.get_mut(&id) else { return Ok(()) };
        link.heard_at = now;
        let rows = [
            link.outbox.len(),
            link.differences.ahead.len(),
            link.pushes.len(),
            link.awaited_lists.len(),
        ];
        if rows.into_iter().any(|rows| rows > LINK_TABLE_ROWS) {
            return Err(LinkError::violation(
                "it has more than 1,048,576 streams or requests open",
            ));
        }
        if !matches!(message, Message::Transfer(_) | Message::Stored(_) | Message::Heartbeat) {
            self.woken.insert(id);
        }
        let outcome = match (message, link.peer.is_some()) {
            (Message::Bye(Bye { code, text }), _) => {
                Err(LinkError::Ended { code, text: text.chars().take(500).collect() })
            }
            (Message::Join(join), false) => self.handle_join(id, join, repository, now),
            (Message::Join(_), true) | (_, false) => {
                Err(LinkError::violation("Join must come first, and once"))
            }
            (Message::Want(wants), _) => self.handle_wants(id, wants, repository),
            (Message::Unwant(topics), _) => {
                self.handle_unwants(id, topics, repository);
                Ok(())
            }
            (Message::Gateway(message), _) => self.handle_gateway(id, message, now),
            (Message::Entities(message), _) => self.handle_entities(id, message),
            (Message::Digests(digests), _) => self.handle_digests(id, digests, repository),
            (Message::Digested(count), _) => self.handle_digested(id, count),
            (Message::ListRequest(topics), _) => {
                let is_known = |t: &_| link.permit.covers(t) && !repository.streams(t).is_empty();
                link.owed.lists.extend(topics.into_iter().filter(is_known));
                Ok(())
            }
            (Message::LastSampleNumbers(numbers), _) => {
                self.handle_numbers(id, numbers, repository)
            }
            (Message::TransferRequest(request), _) => link.handle_request(request, repository),
            (Message::Transfer(transfer), _) => self.handle_transfer(id, transfer, repository, now),
            (Message::Cancel(handle), _) => {
                link.handle_cancel(handle);
                Ok(())
            }
            (Message::Done(handle), _) => self.handle_done(id, handle, repository, now),
            (Message::Credit(0), _) => {
                link.debt.renew();
                Ok(())
            }
            (Message::Credit(bytes), _) => {
                link.pushes.grant(bytes);
                Ok(())
            }
            (Message::Presence(reaches), _) => {
                link.reaches =
                    reaches.into_iter().map(|reach| (reach.origin, reach.hops)).collect();
                self.update_presence(repository);
                self.review_all();
                Ok(())
            }
            (Message::Watch(streams), _) => {
                self.handle_watch(id, streams);
                Ok(())
            }
            (Message::Stored(claims), _) => {
                self.handle_stored(Some(id), claims);
                Ok(())
            }
            (Message::Heartbeat, _) => Ok(()),
        };
        self.handle_changes(repository, now);
        outcome
    }
}
