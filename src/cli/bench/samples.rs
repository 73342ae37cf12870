//! Seeded samples that do not compress, and the checksum that they must arrive with.
//!
//! The comparison in `benches/` compiles this file too, so that every broker gets the same bytes.

use xxhash_rust::xxh3::xxh3_64_with_seed;

/// Past this, payloads repeat: much too far apart for a compressor to notice.
const MAX_POOL_BYTES: usize = 256 << 20;
const SEED: u64 = 0x5741_5953;

pub struct Samples {
    pub count: usize,
    pub size: usize,
    pub keys: usize,
    pool: Vec<u8>,
    slots: usize,
}

impl Samples {
    pub fn new(count: usize, size: usize, keys: usize) -> Self {
        let slots = count.min(MAX_POOL_BYTES / size);
        let mut pool = vec![0; slots * size];
        fastrand::Rng::with_seed(SEED).fill(&mut pool);
        Self { count, size, keys, pool, slots }
    }

    pub fn key(&self, index: usize) -> u64 {
        (index % self.keys) as u64
    }

    pub fn payload(&self, index: usize) -> &[u8] {
        &self.pool[index % self.slots * self.size..][..self.size]
    }

    /// How many are left if each key keeps its last `depth`. Keys take turns, so they are the last.
    pub fn kept(&self, depth: Option<u32>) -> usize {
        depth.map_or(self.count, |depth| self.count.min(self.keys.saturating_mul(depth as usize)))
    }

    /// Fails unless exactly the last `count` samples arrived, in order.
    pub fn check(&self, count: usize, arrived: &Tally) -> Result<(), String> {
        if arrived.count != count {
            return Err(format!("{} samples arrived, of {count}", arrived.count));
        }
        let mut sent = Tally::default();
        for index in self.count - count..self.count {
            sent.add(self.key(index), self.payload(index));
        }
        if sent.checksum != arrived.checksum {
            return Err("the samples arrived changed, or out of order".to_owned());
        }
        Ok(())
    }
}

/// A count of samples, and a checksum that depends on their order.
#[derive(Default, PartialEq)]
pub struct Tally {
    pub count: usize,
    checksum: u64,
}

impl Tally {
    pub fn add(&mut self, key: u64, payload: &[u8]) {
        self.count += 1;
        self.checksum = xxh3_64_with_seed(payload, self.checksum.wrapping_add(key));
    }
}

#[cfg(test)]
mod tests {
    use super::{Samples, Tally};

    #[test]
    fn the_check_notices_loss_disorder_and_change() {
        let samples = Samples::new(4, 8, 2);
        let check = |arrivals: &[(u64, usize)]| {
            let mut tally = Tally::default();
            arrivals.iter().for_each(|&(key, index)| tally.add(key, samples.payload(index)));
            samples.check(samples.kept(Some(1)), &tally)
        };
        assert_eq!(check(&[(0, 2), (1, 3)]), Ok(()));
        for wrong in [&[(1, 3)][..], &[(1, 3), (0, 2)], &[(0, 0), (1, 3)], &[(1, 2), (1, 3)]] {
            assert!(check(wrong).is_err(), "{wrong:?}");
        }
    }
}
