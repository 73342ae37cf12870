//! Beginning and ending a publisher's coherent set.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::{Outbox, State, settle};
use crate::dcps::label::{SetPlace, topic_hash};
use crate::error::inconsistent;
use crate::{Error, ErrorKind};

impl Outbox {
    pub(in crate::dcps::writer) fn begin_set(&self) -> Result<(), Error> {
        self.with(|state, now| {
            if !state.qos.presentation.coherent_access {
                return Err(inconsistent("a coherent set needs presentation.coherent_access"));
            } else if state.set.is_some() {
                return Err(Error::new(
                    ErrorKind::InvalidSetting,
                    "the publisher has a coherent set open",
                ));
            }
            state.flush_due(Duration::MAX, now);
            state.set = Some((0, 0));
            Ok(())
        })
    }

    pub(in crate::dcps::writer) fn commit_set(&self) -> Result<(), Error> {
        self.with(|state, now| {
            if state.is_set_broken {
                state.end_set(false);
                let message = "a data writer that had written in the coherent set has been dropped; nothing was written";
                return Err(Error::new(ErrorKind::Closed, message));
            }
            let writers = state.writers.iter().filter(|(_, writer)| !writer.queue.is_empty());
            let parts = writers
                .map(|(&number, it)| (topic_hash(&it.seat.topic), number, it.queue.len() as u32));
            let id = self.shared.registry.last_set.fetch_add(1, Relaxed) + 1;
            let set = SetPlace { id, index: 0, parts: parts.collect() };
            // Its parts must not wait for each other twice over.
            let before = state.written.clone();
            let stored = set
                .parts
                .iter()
                .try_for_each(|&(_, number, _)| state.store(number, Some((&set, &before)), now));
            state.end_set(stored.is_ok());
            stored
        })
    }

    pub(in crate::dcps::writer) fn discard_set(&self) {
        self.state.lock().end_set(false);
    }
}

impl State {
    fn end_set(&mut self, is_sent: bool) {
        (self.set, self.is_set_broken) = (None, false);
        for writer in self.writers.values_mut() {
            writer.window.end_set(is_sent);
            writer.discard();
            writer.board.stir();
            settle(writer);
        }
    }
}
