//! Whether a reader with nothing to read sleeps at once, or first keeps its thread awake. Waking
//! an idle core can take longer than all the rest of a round trip.

use std::sync::LazyLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::{Duration, Instant};

/// The longest that a reader polls unasked, and the longest wait that counts as short.
const BOUND: Duration = Duration::from_micros(200);
/// How many answers in a row must have been that quick.
const STREAK: u8 = 2;

static HAS_CORES: LazyLock<bool> =
    LazyLock::new(|| std::thread::available_parallelism().is_ok_and(|cores| cores.get() > 1));
static TURN_IS_TAKEN: AtomicBool = AtomicBool::new(false);

/// The right to poll unasked. One reader in a process has it, so that costs one core at most.
struct Turn;

impl Turn {
    fn take() -> Option<Self> {
        if *HAS_CORES && !TURN_IS_TAKEN.swap(true, Relaxed) { Some(Self) } else { None }
    }
}

impl Drop for Turn {
    fn drop(&mut self) {
        TURN_IS_TAKEN.store(false, Relaxed);
    }
}

/// By default a reader polls only for an answer, and only while answers come quickly. It takes a
/// wait to be for an answer if its participant has written since it last got anything.
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Polling {
    /// Replaces all that with polling for this long at every wait.
    pub fixed: Option<Duration>,
    /// The samples that the participant had written when the reader last got anything.
    written: u64,
    quick_answers: u8,
}

impl Polling {
    /// Notes that the reader got something when the participant had written this many samples.
    pub fn note_delivery(&mut self, written: u64) {
        self.written = written;
    }

    /// Waits for `event`. The participant has written this many samples by now.
    pub async fn wait(&mut self, event: impl Future<Output = ()>, written: u64) {
        if let Some(period) = self.fixed {
            return poll_first(event, period, ()).await;
        } else if written == self.written {
            return event.await;
        }
        // A wait that is given up counts as a long one.
        let (began, streak) = (Instant::now(), std::mem::take(&mut self.quick_answers));
        match (streak >= STREAK).then(Turn::take).flatten() {
            Some(turn) => poll_first(event, BOUND, turn).await,
            None => event.await,
        }
        self.quick_answers = extended(streak, began.elapsed());
    }
}

fn extended(streak: u8, waited: Duration) -> u8 {
    if waited <= BOUND { streak.saturating_add(1) } else { 0 }
}

/// Waits for `event`. For `period` it holds `turn`, and keeps the runtime polling its sockets
/// rather than sleeping.
async fn poll_first<T>(event: impl Future<Output = ()>, period: Duration, turn: T) {
    let spin = async move {
        let (began, mut spent) = (Instant::now(), Duration::ZERO);
        while spent < period {
            tokio::task::yield_now().await;
            // The process that is to answer may be waiting for this very core.
            std::thread::yield_now();
            spent = began.elapsed();
        }
        drop(turn);
        std::future::pending().await
    };
    tokio::select! {
        biased;
        () = event => {}
        () = spin => {}
    }
}

#[cfg(test)]
mod tests {
    use std::pin::pin;
    use std::sync::Arc;
    use std::task::{Context, Wake, Waker};

    use super::*;

    #[derive(Default)]
    struct Woken(AtomicBool);

    impl Wake for Woken {
        fn wake(self: Arc<Self>) {
            self.0.store(true, Relaxed);
        }
    }

    /// Whether a wait for something that never comes asks to be run again. It is then given up.
    fn polls(polling: &mut Polling, written: u64) -> bool {
        let woken = Arc::<Woken>::default();
        let (waker, wait) =
            (Waker::from(woken.clone()), polling.wait(std::future::pending(), written));
        assert!(pin!(wait).poll(&mut Context::from_waker(&waker)).is_pending());
        woken.0.load(Relaxed)
    }

    #[test]
    fn a_reader_polls_unasked_only_for_an_answer_after_quick_ones() {
        let after = |waits: &[Duration]| {
            let quick_answers = waits.iter().copied().fold(0, extended);
            Polling { fixed: None, written: 7, quick_answers }
        };
        let (quick, slow) = (BOUND, BOUND + Duration::from_nanos(1));
        assert!(!polls(&mut after(&[quick; 300]), 7), "nothing was written");
        assert!(!polls(&mut after(&[quick]), 8));
        assert!(!polls(&mut after(&[quick, quick, slow, quick]), 8));

        let mut polling = after(&[slow, quick, quick]);
        let elsewhere = Turn::take();
        assert!(!polls(&mut polling.clone(), 8), "another reader has the turn");
        drop(elsewhere);
        assert_eq!(polls(&mut polling, 8), *HAS_CORES);
        assert!(!polls(&mut polling, 8), "the last answer never came");
    }

    #[test]
    fn a_fixed_period_holds_at_every_wait_and_zero_turns_polling_off() {
        let fixed = |period| Polling { fixed: Some(period), written: 7, quick_answers: STREAK };
        assert!(polls(&mut fixed(Duration::MAX), 7));
        assert!(!polls(&mut fixed(Duration::ZERO), 8));
    }
}
