//! Keeping a link under its bandwidth cap.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use tokio::time::{Instant, sleep_until};

/// The lowest cap. Heartbeats and a join must still get through.
pub(crate) const MIN_BYTES_PER_SECOND: u64 = 100;
/// The longest burst, as a part of a second.
const BURSTS_PER_SECOND: u64 = 10;

/// The lower of the two ends' caps, in bytes a second.
pub(super) struct Cap(AtomicU64);

impl Cap {
    pub fn new(own: Option<u64>) -> Self {
        Self(AtomicU64::new(own.unwrap_or(u64::MAX)))
    }

    pub fn lower_to(&self, peers: Option<u64>) {
        self.0.fetch_min(peers.unwrap_or(u64::MAX).max(MIN_BYTES_PER_SECOND), Relaxed);
    }

    pub fn get(&self) -> Option<u64> {
        Some(self.0.load(Relaxed)).filter(|&rate| rate < u64::MAX)
    }
}

#[derive(Default)]
pub(super) struct Pacer {
    /// When what has been sent so far will have been paid for.
    free_at: Option<Instant>,
}

impl Pacer {
    /// Waits until more may be sent, and says how much.
    pub async fn allowance(&self, cap: &Cap) -> usize {
        let Some(rate) = cap.get() else { return usize::MAX };
        if let Some(free_at) = self.free_at {
            sleep_until(free_at).await;
        }
        usize::try_from(rate / BURSTS_PER_SECOND).unwrap_or(usize::MAX)
    }

    pub fn spend(&mut self, bytes: usize, cap: &Cap) {
        let Some(rate) = cap.get() else { return };
        // A timer that fires late is made up for; a link that was idle saves nothing up.
        let now = Instant::now();
        let earliest = now.checked_sub(Duration::from_millis(10)).unwrap_or(now);
        let from = self.free_at.map_or(now, |free_at| free_at.max(earliest));
        self.free_at = Some(from + Duration::from_secs_f64(bytes as f64 / rate as f64));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test(start_paused = true)]
    async fn the_lower_of_two_caps_holds_even_after_a_long_rest() {
        let (cap, mut pacer) = (Cap::new(Some(1_000_000)), Pacer::default());
        cap.lower_to(Some(64_000));
        cap.lower_to(None);
        for _ in 0..2 {
            let (start, mut sent) = (Instant::now(), 0);
            while start.elapsed() < Duration::from_secs(100) {
                let bytes = pacer.allowance(&cap).await;
                pacer.spend(bytes, &cap);
                sent += bytes;
            }
            assert!((6_400_000..=6_412_800).contains(&sent), "{sent}");
            tokio::time::advance(Duration::from_secs(3600)).await;
        }
    }
}
