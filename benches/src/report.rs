//! The results as Markdown tables, and as JSON with every reading.

use std::fs;
use std::process::Command;
use std::time::Duration;

use serde_json::{Value, json};

use crate::figures::Figures;
use crate::node::waystation;
use crate::rig::{Rig, output};
use crate::targets::{Bound, Row, sections};

pub fn markdown(figures: &Figures) -> String {
    let table = |(heading, rows): (&str, Vec<Row>)| {
        let head = "| Work | Waystation | Beside | Its figure | Ratio | Must reach | Aim |";
        let lines: String = rows.iter().map(line).collect();
        format!("### {heading}\n\n{head}\n|---|--:|---|--:|--:|---|---|\n{lines}")
    };
    sections(figures)
        .into_iter()
        .map(table)
        .chain(crate::spreads::tables(figures))
        .collect::<Vec<_>>()
        .join("\n")
}

fn line(row: &Row) -> String {
    let (judged, unit) = row.judged();
    let figure =
        |value: Option<f64>| value.map_or("not measured".into(), |value| row.unit.show(value));
    let verdict = |bound: Bound| {
        let (sign, limit) = match bound {
            Bound::AtLeast(limit) => ('≥', limit),
            Bound::AtMost(limit) => ('≤', limit),
        };
        let word = match judged.map(|value| bound.is_met(value)) {
            Some(true) => "met",
            Some(false) => "**missed**",
            None => "unknown",
        };
        format!("{sign} {}: {word}", unit.show(limit))
    };
    let cells = [
        Some(row.work.clone()),
        Some(figure(row.ours)),
        row.beside.map(|(name, _)| name.to_owned()),
        row.beside.map(|(_, theirs)| figure(theirs)),
        row.beside.and(judged).map(|ratio| unit.show(ratio)),
        row.must.map(verdict),
        row.aim.map(verdict),
    ];
    format!("| {} |\n", cells.map(Option::unwrap_or_default).join(" | "))
}

pub fn json(rig: &Rig, figures: &Figures, failures: &[String], time: Duration) -> Value {
    let says = |mut command: Command, argument| {
        output(command.arg(argument)).ok().map(|text| text.trim().to_owned())
    };
    let detail = |file, name| {
        let text = fs::read_to_string(file).ok()?;
        let line = text.lines().find(|line| line.starts_with(name))?;
        Some(line.split_once(':')?.1.trim().to_owned())
    };
    let figure = |(name, runs): (&String, _)| {
        (name.clone(), json!({"median": figures.median(name), "runs": runs}))
    };
    json!({
        "quick": rig.quick,
        "seconds": time.as_secs(),
        "machine": {
            "processor": detail("/proc/cpuinfo", "model name"),
            "cores": std::thread::available_parallelism().ok(),
            "memory": detail("/proc/meminfo", "MemTotal"),
            "kernel": says(Command::new("uname"), "-srm"),
        },
        "versions": {
            "waystation": says(waystation(rig), "--version"),
            "nats": says(Command::new("nats-server"), "--version"),
            "redis": says(Command::new("redis-server"), "--version"),
        },
        "failures": failures,
        "figures": Value::Object(figures.0.iter().map(figure).collect()),
    })
}
