//! A real table: how fast `pub` takes it, and what a row then costs on a link and on disk.

use std::fs;
use std::time::Instant;

use anyhow::{Result, ensure};
use csv::StringRecord;
use serde_json::{Map, Value};

use crate::figures::{Figures, rate};
use crate::node::{Node, waystation};
use crate::peers::jetstream::{self, Messages, Mode};
use crate::rig::{Rig, output, size};

const MISSING: &str = "NA";

pub fn measure(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let text = fs::read_to_string(&rig.flights)?;
    let count = rig.count(text.lines().count() - 1);
    let text: String = text.split_inclusive('\n').take(1 + count).collect();
    let mut table = csv::Reader::from_reader(text.as_bytes());
    let header = table.headers()?.clone();
    let rows = table.records().collect::<Result<Vec<_>, _>>()?;
    let (input, data, relay_data) = (rig.directory()?, rig.directory()?, rig.directory()?);
    let file = input.path().join("flights.csv");
    fs::write(&file, &text)?;
    // Or else the node's first sync might wait for this file too.
    fs::File::open(&file)?.sync_all()?;

    let node = Node::start(rig, data.path(), None)?;
    let start = Instant::now();
    output(waystation(rig).args(["pub", "flights", "--node", &node.url]).arg(&file))?;
    let time = start.elapsed();
    let relay = Node::start(rig, relay_data.path(), Some(&node))?;
    let link_bytes = relay.await_step(count)?;
    node.process.stop_cleanly()?;
    let read = output(waystation(rig).args(["sub", "flights", "--once", "--node", &relay.url]))?;
    check(&header, &rows, &read)?;
    relay.process.stop_cleanly()?;
    figures.add("flights.waystation", rate(count, time));
    figures.add("flights.link_bytes", link_bytes / count as f64);
    let disk_bytes = size(data.path())?.max(size(relay_data.path())?);
    figures.add("flights.disk_bytes", disk_bytes as f64 / count as f64);

    let json: Vec<_> = rows.iter().map(|row| to_json(&header, row)).collect();
    figures
        .add("flights.json_bytes", json.iter().map(Vec::len).sum::<usize>() as f64 / count as f64);
    let messages = Messages::new(json.into_iter().map(|row| (0, row)));
    for (name, mode) in
        [("flights.jetstream", Mode::Default), ("flights.jetstream_batched", Mode::Batched)]
    {
        figures.add(name, jetstream::write(rig, &messages, mode, None)?);
    }
    Ok(())
}

fn to_json(header: &StringRecord, row: &StringRecord) -> Vec<u8> {
    let value = |cell: &str| match cell {
        MISSING => Value::Null,
        _ => cell.parse::<i64>().map_or_else(|_| cell.into(), Value::from),
    };
    let members = header.iter().zip(row).map(|(name, cell)| (name.to_owned(), value(cell)));
    Value::Object(members.collect()).to_string().into_bytes()
}

/// Fails unless these JSON lines have every cell of the rows, in order.
fn check(header: &StringRecord, rows: &[StringRecord], lines: &str) -> Result<()> {
    let count = lines.lines().count();
    ensure!(count == rows.len(), "{count} rows came back, of {}", rows.len());
    for (row, line) in rows.iter().zip(lines.lines()) {
        let sample: Map<String, Value> = serde_json::from_str(line)?;
        let is_same = |(name, cell): (&str, &str)| match sample.get(name) {
            Some(Value::Null) => cell == MISSING,
            Some(Value::String(text)) => text == cell,
            Some(Value::Number(number)) => number.as_f64() == cell.parse().ok(),
            _ => false,
        };
        ensure!(header.iter().zip(row).all(is_same), "{row:?} came back as {line}");
    }
    Ok(())
}
