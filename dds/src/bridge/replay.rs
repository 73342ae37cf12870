//! When stored samples are offered to DDS readers.
//!
//! A DDS writer cannot address one reader: all that are there get what it writes. So what comes from
//! elsewhere goes out at once, but history, and whatever writers of this domain sent, is held back until
//! either nobody is listening or a TRANSIENT_LOCAL reader has no other way to get it.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tokio::time::sleep;
use waystation_node::{Cursor, Event, Reader, ReaderBuilder, Sourced};

use super::label::Label;
use super::outlets::{OVERHEAD_BYTES, Outlets, Parcel};
use super::topic::{Cause, Source, Topic};
use super::{Core, DEFERENCE, off_the_runtime};
use crate::Error;

/// How often it looks whether what it offers is still what the store has.
const REVIEW: Duration = Duration::from_secs(1);
const RETRY: Duration = Duration::from_secs(10);

pub async fn run(core: Arc<Core>, topic: Arc<Topic>) {
    loop {
        while !topic.census.lock().rivals.is_empty() {
            topic.changed.notified().await;
        }
        if let Err(error) = serve(&core, &topic).await {
            topic.warn(Cause::Replaying, format!("cannot be offered to DDS readers: {error}"));
            sleep(RETRY).await;
        }
    }
}

/// Offers the topic until an older bridge does.
async fn serve(core: &Core, topic: &Topic) -> Result<(), Error> {
    let mut reader = history(core, topic).last(0).open().await?;
    let (outlets, cursor) = (Outlets::new(core, topic), reader.start());
    let mut replay = Replay { core, topic, outlets, cursor, backlog: None };
    if core.node.topic(&topic.name).is_ok_and(|info| info.stored_bytes > 0) {
        replay.retire(core.directory.started);
    }
    core.settled().await;
    let mut reviews = tokio::time::interval(REVIEW);
    reviews.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    while topic.census.lock().rivals.is_empty() {
        if replay.is_wanted() {
            reader = off_the_runtime(replay.release())?;
        }
        tokio::select! {
            biased;
            () = topic.changed.notified() => {}
            _ = reviews.tick(), if replay.outlets.is_open() => replay.review(),
            event = reader.read() => off_the_runtime(replay.follow(event?, &mut reader))?,
        }
    }
    Ok(())
}

fn history(core: &Core, topic: &Topic) -> ReaderBuilder {
    core.node.reader(&topic.name).wait(Duration::ZERO).busy_poll(Duration::ZERO)
}

struct Replay<'a> {
    core: &'a Core,
    topic: &'a Topic,
    outlets: Outlets<'a>,
    /// That of the last event that was offered or held back.
    cursor: Option<Cursor>,
    backlog: Option<Backlog>,
}

/// What is held back.
#[derive(Default)]
struct Backlog {
    /// Where it starts. `None` if the outlets must start afresh to have everything in order.
    after: Option<Cursor>,
    count: usize,
    /// Its writers that were alive when it last looked.
    writers: Vec<Arc<Source>>,
    /// The readers that came after this lack some of the rest.
    missed_since: Option<Instant>,
}

impl Backlog {
    fn miss(&mut self, since: Instant) {
        self.missed_since = Some(self.missed_since.map_or(since, |earlier| earlier.min(since)));
    }
}

impl Replay<'_> {
    fn max_samples(&self) -> usize {
        (self.core.directory.settings.max_history_bytes / OVERHEAD_BYTES).max(1)
    }

    /// Closes the outlets. The readers that came before `since` do not need the history again.
    fn retire(&mut self, since: Instant) {
        self.outlets.close();
        let backlog = self.backlog.get_or_insert_default();
        backlog.after = None;
        backlog.miss(since);
    }

    fn review(&mut self) {
        let is_unread = self.topic.census.lock().readers.is_empty();
        if self.outlets.has_new_type(None) {
            self.retire(self.core.directory.started);
        } else if self.outlets.is_stale(is_unread) {
            self.retire(Instant::now());
        }
    }

    fn is_wanted(&mut self) -> bool {
        let Some(backlog) = &mut self.backlog else { return false };
        let gone: Vec<_> = backlog.writers.extract_if(.., |writer| !writer.is_alive()).collect();
        for writer in gone {
            backlog.miss(writer.served_until().unwrap_or(self.core.directory.started));
        }
        let census = self.topic.census.lock();
        let is_missed = |since| {
            census.readers.is_empty()
                || census.readers.values().any(|reader| reader.is_durable && reader.since >= since)
        };
        backlog.missed_since.is_some_and(is_missed)
            || backlog.writers.iter().any(|writer| census.needs_relaying(&writer.endpoint))
    }

    /// The writer in this domain for whose sake the event is held back, if there is one.
    fn holder(&self, event: &Event, is_releasing: bool) -> Option<Arc<Source>> {
        let label = Label::read(match event {
            Event::Sample(sample) => sample.source(),
            Event::Dispose(marker) => marker.source(),
            _ => return None,
        })?;
        let census = self.topic.census.lock();
        let writer = census.writers.get(&label.writer)?;
        let mut held = self.backlog.iter().flat_map(|backlog| &backlog.writers);
        let is_held = held.any(|known| Arc::ptr_eq(known, writer));
        let holds = match writer.is_alive() {
            true => is_held || !census.needs_relaying(&writer.endpoint),
            false => !is_releasing,
        };
        holds.then(|| writer.clone())
    }

    fn pass(&mut self, event: Event, is_releasing: bool, parcels: &mut VecDeque<Parcel>) {
        let after = self.cursor.replace(event.cursor());
        if let Some(writer) = self.holder(&event, is_releasing) {
            let backlog =
                self.backlog.get_or_insert_with(|| Backlog { after, ..Backlog::default() });
            backlog.count += 1;
            if !backlog.writers.iter().any(|known| Arc::ptr_eq(known, &writer)) {
                backlog.writers.push(writer);
            }
        } else if self.outlets.pack(event, parcels) {
            self.backlog.iter_mut().for_each(|overtaken| overtaken.after = None);
        }
    }

    /// Deals with an event, and those that are at hand after it.
    async fn follow(&mut self, first: Option<Event>, reader: &mut Reader) -> Result<(), Error> {
        let (mut next, mut parcels) = (first, VecDeque::new());
        while let Some(event) = next {
            if self.outlets.has_new_type(Some(&event)) {
                self.send(std::mem::take(&mut parcels)).await;
                self.retire(self.core.directory.started);
                if self.is_wanted() {
                    return Ok(());
                }
            }
            self.pass(event, false, &mut parcels);
            next = reader.read_ready()?;
        }
        self.send(parcels).await;
        if self.outlets.bytes() / 2 > self.core.directory.settings.max_history_bytes {
            self.retire(Instant::now());
        }
        Ok(())
    }

    /// Offers the backlog, or the newest of it that there is room for, and gives a reader for what follows.
    async fn release(&mut self) -> Result<Reader, Error> {
        let (most, backlog) = (self.max_samples(), self.backlog.take().unwrap_or_default());
        let once = history(self.core, self.topic).once();
        let mut reader = match backlog.after.filter(|_| backlog.count <= most) {
            Some(cursor) => once.after(cursor).open().await?,
            None => {
                self.outlets.close();
                self.outlets.has_new_type(None);
                once.last(most as u64).open().await?
            }
        };
        let mut is_truncated = self.core.node.topic(&self.topic.name)?.sample_count > most as u64;
        self.cursor = reader.start();
        let (mut parcels, mut bytes) = (VecDeque::new(), 0);
        while let Some(event) = reader.read().await? {
            let earlier = parcels.len();
            self.pass(event, true, &mut parcels);
            bytes += parcels.range(earlier..).map(Parcel::bytes).sum::<usize>();
            while bytes > self.core.directory.settings.max_history_bytes && parcels.len() > 1 {
                bytes -= parcels.pop_front().as_ref().map_or(0, Parcel::bytes);
                is_truncated = true;
            }
        }
        if is_truncated {
            let advice =
                "has more history than --dds-max-history, so late DDS readers get only the newest";
            self.topic.warn(Cause::Truncated, advice);
        }
        self.send(parcels).await;
        let rest =
            self.cursor.into_iter().fold(history(self.core, self.topic), ReaderBuilder::after);
        Ok(rest.open().await?)
    }

    async fn send(&mut self, parcels: VecDeque<Parcel>) {
        if !parcels.is_empty() && !self.outlets.is_open() && self.core.directory.seniors() > 0 {
            self.core.stop.run_until_cancelled(sleep(DEFERENCE)).await;
        }
        if self.topic.census.lock().rivals.is_empty() {
            self.outlets.send(parcels);
        }
    }
}
