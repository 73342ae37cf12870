//! Samples a second. To keep a run short, a slow writer gets only the first of the samples.

use anyhow::Result;

use crate::figures::Figures;
use crate::node::{bench_load, number};
use crate::peers::jetstream::{self, Messages, Mode};
use crate::peers::redis::Batching;
use crate::peers::{append, redis};
use crate::rig::{Rig, WINDOW};

const MILLION: usize = 1_000_000;

fn ours(rig: &Rig, experiment: &str, count: usize, flags: &str) -> Result<f64> {
    number(&bench_load(rig, experiment, count, flags)?, "per_second")
}

pub fn write(rig: &Rig, figures: &mut Figures) -> Result<()> {
    figures.add("write.waystation", ours(rig, "write", MILLION, "")?);
    figures.add("write.append", append::write(rig, &rig.samples(MILLION), WINDOW)?);
    for (name, mode, count) in [
        ("write.jetstream", Mode::Default, 400_000),
        ("write.jetstream_batched", Mode::Batched, 400_000),
        ("write.jetstream_synced", Mode::Synced, 5000),
        ("write.jetstream_batched_synced", Mode::BatchedSynced, 5000),
    ] {
        figures.add(name, jetstream::write(rig, &Messages::of(&rig.samples(count)), mode, None)?);
    }
    for (name, batching) in [
        ("write.redis_pipelined", Batching::Pipelined),
        ("write.redis_transactions", Batching::Transactions),
    ] {
        figures.add(name, redis::write(rig, &rig.samples(400_000), batching)?);
    }
    Ok(())
}

pub fn keep_last(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let depth = 10;
    let flags = format!("--keep-last {depth}");
    figures.add("keep_last.waystation", ours(rig, "write", MILLION, &flags)?);
    let samples = rig.samples(250_000);
    let (messages, limit) = (Messages::of(&samples), Some((depth, samples.kept(Some(depth)))));
    for (name, mode) in
        [("keep_last.jetstream", Mode::Default), ("keep_last.jetstream_batched", Mode::Batched)]
    {
        figures.add(name, jetstream::write(rig, &messages, mode, limit)?);
    }
    Ok(())
}

pub fn catch_up(rig: &Rig, figures: &mut Figures) -> Result<()> {
    figures.add("catch_up.waystation", ours(rig, "catch-up", MILLION, "")?);
    let messages = Messages::of(&rig.samples(MILLION));
    figures.add("catch_up.jetstream", jetstream::catch_up(rig, &messages)?);
    Ok(())
}

pub fn replay(rig: &Rig, figures: &mut Figures) -> Result<()> {
    figures.add("replay.waystation", ours(rig, "replay", MILLION, "")?);
    let [push, pull] = jetstream::replay(rig, &Messages::of(&rig.samples(MILLION)))?;
    figures.add("replay.jetstream_push", push);
    figures.add("replay.jetstream_pull", pull);
    Ok(())
}

pub fn unbatched(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let count = 3000;
    figures.add("single.waystation", ours(rig, "write", count, "--in-flight 1 --batch 1")?);
    figures.add("single.append", append::write(rig, &rig.samples(count), 1)?);
    figures.add("unbatched.waystation", ours(rig, "write", 200_000, "--batch 1")?);
    Ok(())
}
