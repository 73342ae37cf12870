//! Starting nodes, and waiting on them.

use std::time::Duration;

use waystation::{Event, Participant, ParticipantBuilder, Reader, Record, TopicDefinition, Value};

/// Only so that a broken test fails rather than hangs.
pub const PATIENCE: Duration = Duration::from_secs(60);

/// A node in memory that relays every topic.
pub fn relay() -> ParticipantBuilder {
    Participant::builder().listen("127.0.0.1:0").topics(["*"])
}

pub async fn start(builder: ParticipantBuilder, peers: &[&Participant]) -> Participant {
    let addresses = peers.iter().map(|peer| peer.link_address().unwrap());
    addresses.fold(builder, ParticipantBuilder::peer).start().await.unwrap()
}

pub fn record(json: &str) -> Record {
    json.parse().unwrap()
}

pub fn definition(qos: &str) -> TopicDefinition {
    serde_json::from_str(&format!(r#"{{"key":["k"],"qos":{qos}}}"#)).unwrap()
}

/// Writes samples given as `key=value`, apart by spaces, to the topic `t`.
pub async fn write(node: &Participant, samples: &str) {
    let pairs = samples.split(' ').map(|sample| sample.split_once('=').unwrap());
    let records: Vec<_> = pairs.map(|(k, v)| Record::new().with("k", k).with("v", v)).collect();
    node.writer("t").unwrap().with_key(["k"]).write_all(&records).await.unwrap();
}

/// A record with this many bytes that do not compress, different for each `seed`.
pub fn noise(seed: u64, bytes: usize) -> Record {
    let mut rng = fastrand::Rng::with_seed(seed);
    let noise = std::iter::repeat_with(|| rng.u8(..)).take(bytes).collect();
    Record::new().with("k", "noise").with("v", seed).with("noise", Value::Bytes(noise))
}

pub async fn patiently<T>(work: impl Future<Output = T>) -> T {
    tokio::time::timeout(PATIENCE, work).await.expect("it never happened")
}

/// Waits for a condition that nothing signals.
pub async fn eventually(mut holds: impl FnMut() -> bool) {
    let mut poll = tokio::time::interval(Duration::from_millis(5));
    patiently(async {
        while !holds() {
            poll.tick().await;
        }
    })
    .await;
}

pub fn sample_count(node: &Participant) -> u64 {
    node.topic("t").map_or(0, |topic| topic.sample_count)
}

fn show(event: &Event) -> String {
    match event {
        Event::Sample(sample) => {
            let [k, v] = ["k", "v"].map(|field| sample.data.get(field).unwrap().to_text());
            format!("{k}={v}{}", if sample.backfill { "~" } else { "" })
        }
        Event::Dispose(marker) => format!("-{}", marker.instance),
        Event::Unregister(marker) => format!("^{}", marker.instance),
        Event::Gap(gap) => format!("[{}-{} {}]", gap.first_seq, gap.last_seq, gap.reason),
        _ => unreachable!(),
    }
}

/// Up to `count` events.
pub async fn events<T>(reader: &mut Reader<T>, count: usize) -> Vec<Event<T>> {
    let mut events = Vec::new();
    while events.len() < count {
        let Some(event) = patiently(reader.read()).await.unwrap() else { break };
        events.push(event);
    }
    events
}

/// The next `count` events as text.
pub async fn next(reader: &mut Reader, count: usize) -> String {
    events(reader, count).await.iter().map(show).collect::<Vec<_>>().join(" ")
}

/// The history of the topic `t` as text, once the node has caught up.
pub async fn history(node: &Participant) -> String {
    next(&mut patiently(node.reader("t").once().open()).await.unwrap(), usize::MAX).await
}

pub fn sorted(history: &str) -> String {
    let mut samples: Vec<_> = history.split(' ').collect();
    samples.sort_unstable();
    samples.join(" ")
}
