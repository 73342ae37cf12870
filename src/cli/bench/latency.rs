//! The statistics of a series of round trips.

use std::time::Duration;

use waystation::Record;

use super::rounded;

/// In microseconds, of at least one trip. Jitter is the difference between consecutive trips.
pub fn summary(trips: &[Duration]) -> Record {
    let mut times: Vec<_> = trips.iter().map(|trip| trip.as_secs_f64() * 1e6).collect();
    let steps: Vec<_> = times.windows(2).map(|pair| (pair[1] - pair[0]).abs()).collect();
    times.sort_by(f64::total_cmp);
    let percentile = |percent: usize| times[(times.len() * percent).div_ceil(100) - 1];
    let mean = |values: &[f64]| values.iter().sum::<f64>() / values.len().max(1) as f64;
    let average = mean(&times);
    let squares: Vec<_> = times.iter().map(|time| (time - average).powi(2)).collect();
    let figures = [
        ("median_us", percentile(50)),
        ("mean_us", average),
        ("p99_us", percentile(99)),
        ("worst_us", percentile(100)),
        ("deviation_us", mean(&squares).sqrt()),
        ("jitter_us", mean(&steps)),
        ("max_jitter_us", steps.iter().copied().fold(0.0, f64::max)),
    ];
    figures.into_iter().map(|(name, value)| (name, rounded(value, 2))).collect()
}

#[test]
fn jitter_follows_the_order_of_the_trips() {
    assert_eq!(
        summary(&[10, 40, 20, 30, 50].map(Duration::from_micros)).to_string(),
        r#"{"median_us":30.0,"mean_us":30.0,"p99_us":50.0,"worst_us":50.0,"deviation_us":14.14,"jitter_us":20.0,"max_jitter_us":30.0}"#
    );
}
