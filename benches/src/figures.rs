//! The readings of all runs, by name.

use std::collections::BTreeMap;
use std::time::Duration;

#[derive(Default)]
pub struct Figures(pub BTreeMap<String, Vec<f64>>);

impl Figures {
    pub fn add(&mut self, name: impl Into<String>, reading: f64) {
        self.0.entry(name.into()).or_default().push(reading);
    }

    pub fn median(&self, name: &str) -> Option<f64> {
        median(self.0.get(name)?.clone())
    }
}

pub fn median(mut readings: Vec<f64>) -> Option<f64> {
    readings.sort_by(f64::total_cmp);
    let last = readings.len().checked_sub(1)?;
    Some(readings[last / 2].midpoint(readings[last.div_ceil(2)]))
}

pub fn rate(count: usize, time: Duration) -> f64 {
    count as f64 / time.as_secs_f64()
}

#[derive(Clone, Copy)]
pub enum Unit {
    PerSecond,
    Bytes,
    Mebibytes,
    Megabits,
    Milliseconds,
    Microseconds,
    Percent,
    Times,
}

impl Unit {
    /// To three digits. Sizes are given in bytes, and times in the unit shown.
    pub fn show(self, value: f64) -> String {
        let (value, suffix) = match self {
            Self::PerSecond if value >= 1e6 => (value / 1e6, " M/s"),
            Self::PerSecond => (value / 1e3, " k/s"),
            Self::Bytes => (value, " B"),
            Self::Mebibytes => (value / f64::from(1 << 20), " MiB"),
            Self::Megabits => (value, " Mbit/s"),
            Self::Milliseconds => (value, " ms"),
            Self::Microseconds => (value, " µs"),
            Self::Percent => (value, "%"),
            Self::Times => (value, "×"),
        };
        let places = usize::from(value < 100.0) + usize::from(value < 10.0);
        format!("{value:.places$}{suffix}")
    }
}
