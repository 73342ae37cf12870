//! Storing what a LATENCY_BUDGET has held back.

use std::time::Duration;

use super::{Outbox, State, settle};
use crate::Error;

/// The thread that ends latency budgets stops once it has been idle for this long.
const IDLE_THREAD: Duration = Duration::from_secs(5);

impl Outbox {
    /// Tokio's timers count whole milliseconds, and a budget may be a tenth of one.
    pub(super) fn end_budgets(&self) {
        let mut state = self.state.lock();
        loop {
            let now = self.shared.started.elapsed();
            state.flush_due(now, now);
            let next = state.writers.values().filter_map(|writer| writer.flush_at).min();
            let wait = next.map(|next| next.saturating_sub(self.shared.started.elapsed()));
            let waited = self
                .held_back
                .wait_for(&mut state, wait.map_or(IDLE_THREAD, |it| it.min(IDLE_THREAD)));
            if waited.timed_out()
                && next.is_none()
                && state.writers.values().all(|it| it.flush_at.is_none())
            {
                return state.has_thread = false;
            }
        }
    }
}

impl State {
    /// Stores the queues whose budgets end by `limit`.
    pub(super) fn flush_due(&mut self, limit: Duration, now: Duration) {
        let due = self.writers.iter().filter(|(_, it)| it.flush_at.is_some_and(|at| at <= limit));
        for number in due.map(|(&number, _)| number).collect::<Vec<_>>() {
            let outcome = self.store(number, None, now);
            let Some(writer) = self.writers.get_mut(&number) else { continue };
            if let Err(error) = outcome {
                writer.failure = Some(Error::new(
                    error.kind(),
                    format!("an earlier write, which latency_budget held back, failed: {error}"),
                ));
            }
            settle(writer);
        }
    }
}
