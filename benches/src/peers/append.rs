//! A bare append with `fdatasync`: what the disk gives with no network, framing or index.

use std::fs::{self, File};
use std::io::Write;
use std::time::Instant;

use anyhow::{Error, Result};

use crate::figures::rate;
use crate::rig::Rig;
use crate::samples::{Samples, Tally};

/// Samples a second, with a sync after each `window` of them.
pub fn write(rig: &Rig, samples: &Samples, window: usize) -> Result<f64> {
    let directory = rig.directory()?;
    let path = directory.path().join("log");
    let (mut file, mut buffer) = (File::create(&path)?, Vec::new());
    let start = Instant::now();
    for first in (0..samples.count).step_by(window) {
        buffer.clear();
        for index in first..samples.count.min(first + window) {
            buffer.extend((samples.key(index) as u32).to_le_bytes());
            buffer.extend(samples.payload(index));
        }
        file.write_all(&buffer)?;
        file.sync_data()?;
    }
    let time = start.elapsed();

    let mut tally = Tally::default();
    for record in fs::read(path)?.chunks_exact(4 + samples.size) {
        tally.add(u32::from_le_bytes(record[..4].try_into()?).into(), &record[4..]);
    }
    samples.check(samples.count, &tally).map_err(Error::msg)?;
    Ok(rate(samples.count, time))
}
