//! The QoS comparisons, and an urgent topic on a slow link.

use std::process::Command;

use anyhow::{Context, Result};
use serde_json::Value;

use crate::figures::Figures;
use crate::node::{bench, rows};
use crate::rig::Rig;

pub fn policies(rig: &Rig, figures: &mut Figures) -> Result<()> {
    for row in bench(rig, &format!("qos --trips {}", rig.count(5000)))? {
        let case = row["case"].as_str().context("a row has no case")?;
        record(figures, &format!("qos.{case}.{}", row["topic"]), &row);
    }
    Ok(())
}

pub fn overtake(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let events = format!("--events={}", rig.count(500));
    let mut add = |link, rows: Vec<Value>| {
        for row in rows {
            record(figures, &format!("overtake.{link}.{}", row["priority"]), &row);
        }
    };
    add("cap", bench(rig, &format!("overtake {events}"))?);
    let mut line = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/slow-line"));
    add("line", rows(line.arg(&rig.binary).args(["--json", &events]))?);
    Ok(())
}

pub fn record(figures: &mut Figures, name: &str, row: &Value) {
    for (measure, value) in row.as_object().into_iter().flatten() {
        value.as_f64().into_iter().for_each(|it| figures.add(format!("{name}.{measure}"), it));
    }
}
