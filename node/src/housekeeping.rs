//! The participant's timers: the protocol's, and the store's chores.

use std::sync::Arc;
use std::time::Duration;

use waystation_store::{Chore, Store, StoreError};

use crate::Error;
use crate::shared::Shared;

const TICK: Duration = Duration::from_millis(200);
/// The wait after a chore has failed, as on a full disk.
const RETRY: Duration = Duration::from_secs(5);

/// Two tasks, so that a slow disk does not hold up the heartbeats.
pub(crate) fn start(shared: &Arc<Shared>) {
    let node = shared.clone();
    shared.tasks.spawn(async move {
        while pause(&node, TICK).await {
            let ticked = node.with(|engine, now| {
                engine.replicator.handle_tick(&mut engine.holdings, now.steady)
            });
            for (id, error) in ticked.unwrap_or_default() {
                node.links.get(&id).inspect(|link| link.end(&error));
            }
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

/// False if the participant stopped meanwhile.
pub(crate) async fn pause(shared: &Shared, period: Duration) -> bool {
    shared.stop.run_until_cancelled(tokio::time::sleep(period)).await.is_some()
}

/// Runs the chore that `plan` gives, and says whether there was one.
pub(crate) async fn run_chore(
    shared: &Arc<Shared>,
    plan: fn(&mut Store, i64) -> Result<Option<Chore>, StoreError>,
) -> Result<bool, Error> {
    let Some(chore) = shared.store(plan)? else { return Ok(false) };
    let shared = shared.clone();
    let work = tokio::task::spawn_blocking(move || {
        let done = chore.run();
        shared.store(|store, _| store.finish(done))
    });
    work.await.map_err(|_| Error::closed())?.map(|()| true)
}
