//! Many HTTP writers, each sending one sample and waiting for its answer.

use std::time::Instant;

use anyhow::{Context, Error, Result};
use futures_util::{StreamExt, TryStreamExt, stream};
use serde_json::{Value, json};

use crate::figures::{Figures, rate};
use crate::node::{Node, number};
use crate::rig::{Rig, block_on};
use crate::samples::Tally;

const WRITERS: usize = 64;

pub fn measure(rig: &Rig, figures: &mut Figures) -> Result<()> {
    let (data, samples) = (rig.directory()?, rig.samples(20_000));
    let node = Node::start(rig, data.path(), None)?;
    let body = |index| {
        let data = hex::encode(samples.payload(index));
        json!({"key": samples.key(index), "index": index, "data": data}).to_string()
    };
    let bodies: Vec<_> = (0..samples.count).map(body).collect();
    let syncs = || number(&node.get("node")?["counters"]["syncs"], "count");
    let (url, syncs_before) = (node.write_url("bench"), syncs()?);
    let time = block_on(async {
        let client = reqwest::Client::builder().no_proxy().build()?;
        let post = async |body: String| {
            let request = client.post(&url).header("content-type", "application/json").body(body);
            request.send().await?.error_for_status()?.bytes().await.map(drop)
        };
        let start = Instant::now();
        stream::iter(bodies).map(Ok).try_for_each_concurrent(WRITERS, post).await?;
        Ok(start.elapsed())
    })?;
    let syncs = syncs()? - syncs_before;

    // Concurrent writers have no order among them.
    let lines = node.text("topics/bench/samples")?;
    let mut stored = lines.lines().map(serde_json::from_str).collect::<Result<Vec<Value>, _>>()?;
    stored.sort_by_key(|envelope| envelope["data"]["index"].as_u64());
    let mut tally = Tally::default();
    for sample in stored.iter().map(|envelope| &envelope["data"]) {
        let (key, data) =
            sample["key"].as_u64().zip(sample["data"].as_str()).context("no sample")?;
        tally.add(key, &hex::decode(data)?);
    }
    samples.check(samples.count, &tally).map_err(Error::msg)?;
    figures.add("http.waystation", rate(samples.count, time));
    figures.add("http.writes_per_sync", samples.count as f64 / syncs);
    Ok(())
}
