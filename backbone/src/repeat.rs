//! Asking again before the first request has timed out.

use std::time::Duration;

use futures_util::StreamExt;
use futures_util::stream::FuturesUnordered;
use tokio::time::sleep;

const PAUSE: Duration = Duration::from_millis(700);
const MAX_REPEATS: usize = 8;

/// Gives the first outcome of a small request that may be made any number of times.
///
/// JetStream drops a request that comes while it elects a leader, or that goes to a server which
/// has just failed. Waiting for each of those to time out would make an outage much longer.
pub async fn repeated<F: Future>(ask: impl Fn() -> F) -> F::Output {
    let mut asked = FuturesUnordered::from_iter([ask()]);
    loop {
        let may_repeat = asked.len() <= MAX_REPEATS;
        tokio::select! {
            Some(outcome) = asked.next() => return outcome,
            () = sleep(PAUSE), if may_repeat => asked.push(ask()),
        }
    }
}
