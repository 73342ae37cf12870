//! The task that follows a data reader's topic, and runs its timers.

use std::sync::Arc;

use tokio_util::sync::CancellationToken;
use waystation_schema::TopicName;
use waystation_schema::model::{Lane, Origin, StreamId};
use waystation_store::{Entry, Store};

use super::inbox::Inbox;
use crate::dcps::matching::Offer;
use crate::engine::Engine;
use crate::shared::Shared;
use crate::{Error, Reader};

/// The last number of each stream of a topic's samples.
pub(super) fn last_numbers(
    store: &Store,
    topic: &TopicName,
) -> impl Iterator<Item = (Origin, u64)> {
    let streams = store.streams(topic).into_iter().filter(|(stream, _)| stream.lane == Lane::Data);
    streams.map(|(stream, numbers)| (stream.origin, numbers.last))
}

pub(super) async fn run(
    shared: Arc<Shared>,
    inbox: Arc<Inbox>,
    number: u32,
    mut source: Reader,
    stop: CancellationToken,
) {
    let signals =
        inbox.with_reader(number, |it, _| (it.seat.signal.clone(), it.alarm.bell.clone()));
    let Some((signal, alarm)) = signals else { return };
    let mut outcome = deliver(&shared, &inbox, number, &source, Vec::new());
    while outcome.is_ok() {
        let changed = signal.bell.notified();
        let Some((sleep, follows)) = inbox.rest(number) else { return };
        tokio::select! {
            biased;
            () = stop.cancelled() => break,
            entries = source.entries(), if follows => {
                outcome = entries.and_then(|entries| deliver(&shared, &inbox, number, &source, entries));
            }
            () = changed => {}
            () = alarm.notified() => {}
            () = tokio::time::sleep(sleep) => {}
        }
    }
    inbox.with_reader(number, |reader, _| {
        reader.failure = outcome.err();
        reader.board.close();
    });
}

fn deliver(
    shared: &Shared,
    inbox: &Inbox,
    number: u32,
    source: &Reader,
    entries: Vec<Entry>,
) -> Result<(), Error> {
    let topic = source.topic();
    let delivered = inbox.with_time(number, |reader, now| {
        let plain = shared.with(|Engine { holdings, replicator, .. }, _| {
            for Entry { origin, .. } in &entries {
                reader.history_ends.entry(*origin).or_insert_with(|| {
                    replicator.written_before_match(&StreamId {
                        topic: topic.clone(),
                        lane: Lane::Data,
                        origin: *origin,
                    })
                });
            }
            // Numbers that were superseded, or passed over as VOLATILE, come as no entry.
            if (entries.is_empty() || !reader.has_read_history)
                && source.is_drained(&holdings.store)
            {
                last_numbers(&holdings.store, topic)
                    .for_each(|(origin, last)| reader.gate.advance(origin, last));
            }
            holdings.store.qos(topic).map(Offer::of_topic).unwrap_or_default()
        })?;
        entries.into_iter().for_each(|entry| reader.receive(entry, &plain, now));
        if source.has_read_history() {
            reader.end_history(now);
        }
        Ok(())
    });
    delivered.unwrap_or(Ok(()))
}
