//! Round trips, with Waystation and Cyclone DDS taking turns at each size.

use anyhow::{Context, Result};

use crate::figures::Figures;
use crate::node::{bench, number};
use crate::peers::cyclone;
use crate::rig::Rig;

pub const SIZES: [usize; 5] = [8, 128, 1024, 4096, 16_384];

pub fn measure(rig: &Rig, figures: &mut Figures) -> Result<()> {
    for size in SIZES {
        for row in bench(rig, &format!("round-trip --size {size} --trips {}", rig.count(5000)))? {
            let kind = row["kind"].as_str().context("a round trip has no kind")?;
            figures.add(format!("round_trip.{size}.{kind}"), number(&row, "median_us")?);
            for tail in ["mean_us", "p99_us", "worst_us", "jitter_us", "cpu_us"] {
                figures.add(format!("round_trip.{size}.{kind}.{tail}"), number(&row, tail)?);
            }
        }
        figures.add(format!("round_trip.{size}.cyclone"), cyclone::round_trip(size)?);
    }
    Ok(())
}
