//! Going back for the messages of topics that had no room.

use std::collections::BTreeSet;
use std::convert::Infallible;
use std::time::Duration;

use waystation_schema::TopicName;

use super::cluster::Within;
use super::session::Session;
use super::take::Read;

const PAUSE: Duration = Duration::from_millis(500);

pub(super) async fn run(session: &Session) -> Result<Infallible, String> {
    let state = &session.seat.slot().state;
    loop {
        tokio::time::sleep(PAUSE).await;
        // One message shows whether a topic has room, which spares reading the shard for nothing.
        let (behind, mut going) = (state.lock().progress.behind.clone(), BTreeSet::new());
        for (topic, (from, to)) in behind {
            let next = session.shard.next(Within::Topic(&topic), from).await?;
            let read_to = next.as_ref().map_or(to, |message| message.number);
            let read = session.read(next.as_slice()).await?;
            going.extend(take_all(session, read, read_to, [topic].into()).await?);
        }
        let starts = state.lock().progress.behind.clone().into_iter();
        let starts = starts.filter(|(topic, _)| going.contains(topic));
        let Some(from) = starts.map(|(_, (from, _))| from).min() else { continue };
        let mut feed = session.shard.follow(from - 1).await?;
        while !going.is_empty() {
            let delivery = feed.next().await?;
            let read = session.read(&delivery.messages).await?;
            going = take_all(session, read, delivery.read_to, going).await?;
        }
    }
}

/// Stores what these topics lack of the messages up to `read_to`. It gives those that are still
/// behind and have room.
async fn take_all(
    session: &Session,
    read: Vec<Read>,
    read_to: u64,
    mut going: BTreeSet<TopicName>,
) -> Result<BTreeSet<TopicName>, String> {
    let taken = session.off_the_runtime(move |session| {
        let slot = session.seat.slot();
        for (number, body) in read.into_iter().filter_map(|(number, body)| Some((number, body?))) {
            let topic = &body.stream.topic;
            let is_next = |&(from, _): &(u64, u64)| from <= number;
            if !going.contains(topic)
                || !slot.state.lock().progress.behind.get(topic).is_some_and(is_next)
            {
                continue;
            }
            session.take(
                number,
                &body,
                || true,
                |outcome| {
                    let state = &mut *slot.state.lock();
                    state
                        .progress
                        .behind
                        .entry(topic.clone())
                        .and_modify(|(from, _)| *from = number);
                    match outcome {
                        Ok(()) => state.stuck.remove(topic),
                        Err(cause) => state.stuck.insert(topic.clone(), cause.unwrap_or_default()),
                    };
                },
            )?;
            if slot.state.lock().stuck.contains_key(topic) {
                going.remove(topic);
            }
        }
        // In one step of the engine, so that no message is passed over meanwhile.
        session.with(|engine, _| {
            let mut state = slot.state.lock();
            going.retain(|topic| {
                state.stuck.remove(topic);
                let Some((from, to)) = state.progress.behind.get_mut(topic) else { return false };
                *from = (read_to + 1).max(*from);
                from <= to || state.progress.behind.remove(topic).is_none()
            });
            drop(state);
            slot.log_progress(&mut engine.holdings.store);
            going
        })
    });
    taken.await.inspect(|_| session.seat.shared.progress.notify_waiters())
}
