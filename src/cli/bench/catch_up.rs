//! An empty relay fetches a topic: from the start of its process until all is on its disk.

use std::thread;
use std::time::{Duration, Instant};

use reqwest::blocking::Client;
use serde_json::Value;
use waystation::{Participant, Record};

use super::lab::Lab;
use super::write::{self, Load};
use super::{Outcome, PATIENCE, TOPIC, replay};

const POLL: Duration = Duration::from_millis(5);

pub fn measure(lab: &Lab, load: &Load) -> Outcome<Record> {
    let (source_data, relay_data) = (lab.directory()?, lab.directory()?);
    let source = lab.serve(&source_data, None)?;
    let link = source.address("link")?;
    write::fill(load, &link)?;
    let client = Client::builder().no_proxy().tls_certs_only([]).timeout(PATIENCE).build()?;

    let start = Instant::now();
    let relay = lab.serve(&relay_data, Some(&link))?;
    let base = format!("http://{}/v1", relay.address("http")?);
    let get = |path: &str| client.get(format!("{base}/{path}")).send()?.json::<Value>();
    let mut progress = (0, start);
    let link_bytes = loop {
        let held = get(&format!("topics/{TOPIC}"))?["sample_count"].as_u64().unwrap_or(0);
        if held >= load.kept() as u64 {
            let peer = &get("peers")?[0];
            if peer["lag"] == 0 {
                break peer["bytes_in"].as_u64().zip(peer["bytes_out"].as_u64());
            }
        }
        if held != progress.0 {
            progress = (held, Instant::now());
        } else if progress.1.elapsed() > PATIENCE {
            return Err(format!("the relay stalled at {held} samples").into());
        }
        thread::sleep(POLL);
    };
    // A node has one log, so once a later write is acknowledged, all before it is synced too.
    let barrier = client.post(format!("{base}/topics/barrier/samples")).body(r#"{"synced":true}"#);
    barrier.send()?.error_for_status()?;
    let time = start.elapsed();

    drop((relay, source));
    replay::check(load, Participant::builder().directory(&relay_data.path))?;
    let (bytes_in, bytes_out) = link_bytes.ok_or("the relay does not count its link's bytes")?;
    Ok(load.row(load.kept(), time).with("link_bytes", bytes_in + bytes_out))
}
