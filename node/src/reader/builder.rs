//! Choosing what to read.

use std::sync::Arc;
use std::time::Duration;

use serde::de::DeserializeOwned;
use waystation_schema::model::Durability;
use waystation_schema::{
    Filter, InstanceKey, Record, Schema, Timestamp, TopicName, ValueError, from_record,
};
use waystation_store::{Reading, Selection, StoreError};

use super::Reader;
use super::polling::Polling;
use super::view::View;
use crate::dcps::Roll;
use crate::error::stored;
use crate::participant::Demand;
use crate::shared::Shared;
use crate::{Cursor, Error, ErrorKind, Participant, backbone};

/// The settings of a [`Reader`]. With none, it gives a topic's history and then follows it.
#[derive(Debug, Clone)]
#[must_use]
pub struct ReaderBuilder {
    participant: Participant,
    topic: String,
    selection: Selection,
    view: View,
    durable: Option<String>,
    wait: Option<Duration>,
    polling: Polling,
}

fn nanos(time: Timestamp) -> i64 {
    time.unix_nanos().clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

impl ReaderBuilder {
    pub(crate) fn new(participant: Participant, topic: &str) -> Self {
        let selection = Selection { follow: true, ..Selection::default() };
        Self {
            participant,
            topic: topic.to_owned(),
            selection,
            view: View::default(),
            durable: None,
            wait: None,
            polling: Polling::default(),
        }
    }

    /// Ends at the end of the history.
    pub fn once(mut self) -> Self {
        self.selection.follow = false;
        self
    }

    /// In place of the history, gives the newest sample of each live instance.
    pub fn latest(mut self) -> Self {
        self.selection.latest = true;
        self
    }

    /// Starts at the last `count` samples of the history, or of the instance if one is given.
    /// They are counted before any filter. With 0 it gives only what comes from now on.
    pub fn last(mut self, count: u64) -> Self {
        self.selection.last = Some(count);
        self
    }

    /// Goes on after the event that had this cursor.
    pub fn after(mut self, cursor: Cursor) -> Self {
        self.selection.after = Some(cursor);
        self
    }

    /// Ends just before the event that had this cursor. With [`last`](Self::last), that pages
    /// backwards: see [`Reader::earlier`].
    pub fn before(mut self, cursor: Cursor) -> Self {
        self.selection.before = Some(cursor);
        self.once()
    }

    /// Goes on after what was last acknowledged under this name, unless a cursor is given too.
    /// See [`Participant::acknowledge`].
    pub fn durable(mut self, name: impl Into<String>) -> Self {
        self.durable = Some(name.into());
        self
    }

    /// Gives only this instance.
    pub fn instance(mut self, instance: &InstanceKey) -> Self {
        self.selection.instance = Some(instance.as_str().into());
        self
    }

    /// Gives only the samples that match, in the shape that they are read in.
    pub fn filter(mut self, filter: Filter) -> Self {
        self.view.filter = Some(filter);
        self
    }

    /// Gives only what has this source time or a later one.
    pub fn since(mut self, time: Timestamp) -> Self {
        self.selection.since = Some(nanos(time));
        self
    }

    /// Gives only what has an earlier source time than this.
    pub fn until(mut self, time: Timestamp) -> Self {
        self.selection.until = Some(nanos(time));
        self
    }

    /// Gives every sample in this shape, by defaults, widening and declared renames.
    pub fn as_schema(mut self, schema: &Schema) -> Self {
        self.view.shape = Some(schema.clone());
        self
    }

    /// The longest that opening waits for history which peers still have to send. By default a
    /// [`once`](Self::once), [`latest`](Self::latest) or [`last`](Self::last) reader waits for as long as that keeps
    /// coming, and any other does not wait, since it gets that history as it comes.
    pub fn wait(mut self, longest: Duration) -> Self {
        self.wait = Some(longest);
        self
    }

    /// When there is nothing to read, keeps its thread awake for this long before it sleeps. A
    /// sample that comes meanwhile is spared the waking of an idle core, which on a virtual
    /// machine is most of a round trip. It takes a core for that time, and zero turns it off.
    ///
    /// By default a reader does this only while it awaits quick answers: its participant has
    /// written since it last got anything, and its last two such waits took at most 200 µs. It
    /// then polls for at most 200 µs. One reader in a process does so at a time, and none if the
    /// process has one core.
    pub fn busy_poll(mut self, period: Duration) -> Self {
        self.polling.fixed = Some(period);
        self
    }

    /// Opens the reader. The topic need not exist yet.
    pub async fn open(self) -> Result<Reader, Error> {
        self.open_with(Ok).await
    }

    /// Opens a reader that gives each sample as a serde type.
    pub async fn open_as<T: DeserializeOwned>(self) -> Result<Reader<T>, Error> {
        self.open_with(from_record).await
    }

    async fn open_with<T>(
        self,
        convert: fn(Record) -> Result<T, ValueError>,
    ) -> Result<Reader<T>, Error> {
        let Self { participant, topic, mut selection, view, durable, wait, polling } = self;
        let shared = participant.shared();
        let topic = shared.topic_name(&topic)?;
        if selection.latest && durable.is_some() {
            return Err(Error::new(
                ErrorKind::InvalidSetting,
                "a durable subscriber reads the history, not the latest values",
            ));
        }
        if selection.latest && selection.before.is_some() {
            return Err(Error::new(
                ErrorKind::InvalidSetting,
                "give either latest or before, not both",
            ));
        }
        if selection.latest && selection.last.is_some() {
            return Err(Error::new(
                ErrorKind::InvalidSetting,
                "give either latest or last, not both",
            ));
        }
        let roll = Roll::of(&topic, selection.instance.clone());
        let of_history = [
            ("last", selection.last.is_some()),
            ("since", selection.since.is_some()),
            ("until", selection.until.is_some()),
            ("after", selection.after.is_some()),
            ("before", selection.before.is_some()),
            ("durable", durable.is_some()),
        ];
        if let Some((name, _)) = of_history.iter().find(|(_, is_set)| *is_set && roll.is_some()) {
            let message = format!("{topic} has no history, so `{name}` does not apply to it");
            return Err(Error::new(ErrorKind::InvalidSetting, message));
        }
        if let Some(name) = durable.filter(|_| selection.after.is_none()) {
            let mut known = participant.subscribers(topic.as_str())?.into_iter();
            selection.after = known.find(|known| known.name == name).map(|known| known.cursor);
        }
        // A reader that resumes has already had its start.
        selection.last = selection.last.filter(|_| selection.after.is_none());
        let demand = Demand::new(&participant, &topic)?;
        // A VOLATILE reader is there from now, whatever it goes on to wait for.
        let durability = shared.store(|store, _| Ok(store.durability(&topic)))?;
        let mut reading = open_reading(shared, &topic, selection.clone()).await?;
        let mut catch_up = None;
        if wait.is_some() || selection.latest || selection.last.is_some() || !selection.follow {
            catch_up = Some(participant.caught_up_within(&topic, wait).await?);
            if durability != Durability::Volatile {
                reading = open_reading(shared, &topic, selection.clone()).await?;
            }
        }
        Ok(Reader::new(
            demand,
            (reading, roll),
            view,
            convert,
            selection.follow.then_some(polling),
            catch_up,
        ))
    }
}

/// To find where an instance's last samples start, a hub may have to look in its cluster.
async fn open_reading(
    shared: &Arc<Shared>,
    topic: &TopicName,
    mut selection: Selection,
) -> Result<Reading, Error> {
    loop {
        match shared.store(|store, _| Ok(store.open_reading(topic, selection.clone())))? {
            Err(StoreError::Unsettled(remotes)) => backbone::recall(shared, &remotes).await?,
            Err(StoreError::Shed(remotes)) => {
                backbone::fetch(shared, &remotes).await?.iter().for_each(|it| selection.supply(it));
            }
            opened => return opened.map_err(stored),
        }
    }
}
