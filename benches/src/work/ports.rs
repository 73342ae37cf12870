//! Round trips through partition ports.

use anyhow::{Context, Result};

use super::qos::record;
use crate::figures::Figures;
use crate::node::bench;
use crate::rig::Rig;

pub fn measure(rig: &Rig, figures: &mut Figures) -> Result<()> {
    for row in bench(rig, &format!("ports --trips {}", rig.count(10_000)))? {
        let kind = row["kind"].as_str().context("a round trip has no kind")?;
        record(figures, &format!("ports.{}.{kind}", row["size"]), &row);
    }
    Ok(())
}
