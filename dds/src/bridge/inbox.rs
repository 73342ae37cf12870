//! The queue from Cyclone's threads to a topic's task.

use std::ops::Range;
use std::sync::Arc;
use std::time::Instant;

use parking_lot::{Condvar, Mutex};
use tokio::sync::Notify;

use crate::terms::{Arrival, Guid, Sink};

/// Past this, Cyclone waits. It then acknowledges nothing, and so slows reliable writers down.
const MAX_BYTES: usize = 16 << 20;

pub struct Item {
    /// The class of the reader that got it.
    pub class: u64,
    pub writer: Guid,
    pub arrival: Arrival,
    pub payload: Range<usize>,
}

/// Arrivals in their order, and their payloads.
#[derive(Default)]
pub struct Mail {
    pub items: Vec<Item>,
    pub bytes: Vec<u8>,
    /// When the first came.
    pub since: Option<Instant>,
}

#[derive(Default)]
pub struct Inbox {
    /// With whether it is closed.
    state: Mutex<(Mail, bool)>,
    filled: Notify,
    emptied: Condvar,
}

impl Inbox {
    pub async fn has_mail(&self) {
        while self.state.lock().0.items.is_empty() {
            self.filled.notified().await;
        }
    }

    /// Takes everything. The memory of `spent` is used again.
    pub fn take(&self, mut spent: Mail) -> Mail {
        spent.items.clear();
        spent.bytes.clear();
        spent.since = None;
        let mail = std::mem::replace(&mut self.state.lock().0, spent);
        self.emptied.notify_all();
        mail
    }

    /// From now on, arrivals are dropped.
    pub fn close(&self) {
        self.state.lock().1 = true;
        self.emptied.notify_all();
    }

    pub fn sink(self: &Arc<Self>, class: u64) -> Box<dyn Sink> {
        Box::new(Slot { inbox: self.clone(), class })
    }
}

struct Slot {
    inbox: Arc<Inbox>,
    class: u64,
}

impl Sink for Slot {
    fn take(&self, writer: Guid, arrival: Arrival, payload: &[u8]) {
        let mut state = self.inbox.state.lock();
        self.inbox.emptied.wait_while(&mut state, |(mail, is_closed)| {
            !*is_closed && mail.bytes.len() + mail.items.len() * size_of::<Item>() >= MAX_BYTES
        });
        let (mail, false) = &mut *state else { return };
        let start = mail.bytes.len();
        mail.bytes.extend_from_slice(payload);
        mail.items.push(Item {
            class: self.class,
            writer,
            arrival,
            payload: start..mail.bytes.len(),
        });
        if mail.since.is_none() {
            mail.since = Some(Instant::now());
            self.inbox.filled.notify_one();
        }
    }
}
