//! The participant's timers: the protocol's, and the store's chores.

use std::sync::Arc;
use std::time::Duration;

use waystation_store::Store;

use crate::Error;
use crate::engine::Engine;
use crate::link::Dial;
use crate::shared::{Plan, Shared};

const TICK: Duration = Duration::from_millis(200);
/// The wait after a chore has failed, as on a full disk.
const RETRY: Duration = Duration::from_secs(5);

/// Separate tasks, so that a slow disk does not hold up the heartbeats.
pub(crate) fn start(shared: &Arc<Shared>) {
    // Any step of the engine tells watchers what has been synced.
    let node = Arc::downgrade(shared);
    shared.durable.set_follow_up(move || _ = node.upgrade().map(|node| node.with(|_, _| ())));
    let node = shared.clone();
    shared.tasks.spawn(async move {
        while pause(&node, TICK).await {
            let ticked = node.with(|engine, now| {
                let is_tried = |dial: &Arc<Dial>| {
                    dial.gateway.is_none() || dial.state.lock().was_tried(&engine.replicator)
                };
                if node.dials.lock().iter().all(is_tried) {
                    engine.replicator.dials_tried();
                }
                engine.tick(now)
            });
            for (id, error) in ticked.unwrap_or_default() {
                node.links.get(&id).inspect(|link| link.end(&error));
            }
            release_read(&node);
            node.progress.notify_waiters();
        }
    });
    let node = shared.clone();
    shared.tasks.spawn(async move {
        let mut wait = Duration::ZERO;
        while pause(&node, wait).await {
            wait = match run_chore(&node, Store::maintain).await {
                Ok(true) => Duration::ZERO,
                Ok(false) => TICK,
                Err(_) if node.stop.is_cancelled() => break,
                Err(error) => {
                    tracing::warn!(%error, "housekeeping failed, and will be tried again");
                    RETRY
                }
            };
        }
    });
}

/// A subscriber in memory that is short of it lets go of what all its readers have passed.
/// Otherwise it could follow a topic only until its memory was full.
fn release_read(shared: &Shared) {
    if !shared.settings.follows_readers()
        || shared.store(|store, _| Ok(store.is_short_of_memory())) != Ok(true)
    {
        return;
    }
    let passed: Vec<_> =
        shared.topics.iter().map(|topic| (topic.key().clone(), topic.passed())).collect();
    for (topic, position) in passed {
        _ = shared.with(|Engine { holdings, replicator, .. }, now| {
            holdings.store.release_read(&topic, position);
            replicator.resume(&topic, holdings, now.steady);
        });
    }
}

/// False if the participant stopped meanwhile.
pub(crate) async fn pause(shared: &Shared, period: Duration) -> bool {
    shared.stop.run_until_cancelled(tokio::time::sleep(period)).await.is_some()
}

/// Does a chore off the runtime's own threads.
pub(crate) async fn run_chore(shared: &Arc<Shared>, plan: Plan) -> Result<bool, Error> {
    let shared = shared.clone();
    tokio::task::spawn_blocking(move || shared.chore(plan)).await.map_err(|_| Error::closed())?
}
