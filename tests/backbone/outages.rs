//! Hubs whose cluster is down, silent, or has lost a stream.

use serde_json::{Value, json};

use crate::hub::{self, MIB, Writer};
use crate::nats::Nats;
use crate::process::Node;
use crate::shard::FIRST;

const ONE_SHARD: [&str; 2] = ["--backbone-shards", "1"];
const SMALL_DISK: [&str; 4] = ["--backbone-shards", "1", "--max-disk", "16MiB"];

fn code(answer: reqwest::blocking::Response) -> (u16, Value) {
    (answer.status().as_u16(), answer.json::<Value>().unwrap()["error"]["code"].take())
}

#[test]
fn with_the_cluster_down_a_hub_starts_relays_and_evicts_nothing_and_later_drains() {
    let mut nats = Nats::cluster();
    (0..3).for_each(|server| nats.kill(server));
    let hub = hub::start(&nats, &SMALL_DISK);
    hub.run(&["topic", "set", "t", "--when-full", "evict_oldest"]).ok();
    let (site, mut writer) = (Node::start(&["--peer", &hub.link]), Writer::new("t", 1));
    let refusal =
        (0..64).map(|_| writer.try_write(&hub.http, MIB / 4, "")).find(|it| it.status() != 200);
    assert_eq!(code(refusal.unwrap()), (507, json!("storage_full")));
    site.await_samples("t", writer.sizes.len() as u64);
    drop(site);

    let down = hub::until(&hub, "it is down", |now| now["state"] == "down");
    assert!(down["backlog"].as_u64() >= Some(writer.sizes.len() as u64), "{down}");
    assert!(down["error"].as_str().unwrap().contains("cannot connect"), "{down}");
    assert_eq!((&down["shards_down"], &down["shed_samples"]), (&json!(1), &json!(0)));
    let metrics = hub::get(&hub.http, "metrics").text().unwrap();
    let backlog = format!("waystation_backbone_backlog_samples {}\n", down["backlog"]);
    assert!(metrics.contains(&backlog) && metrics.contains("waystation_backbone_up 0\n"));

    (0..3).for_each(|server| nats.revive(server));
    hub::drain(&hub);
    drop(hub);
    hub::serves(&hub::start(&nats, &ONE_SHARD).http, &[&writer]);
}

#[test]
fn what_a_hub_has_shed_is_unavailable_in_an_outage_and_not_called_lost() {
    let mut nats = Nats::lone("");
    // A read waits out an outage for as long as a link would.
    let hub = hub::start(&nats, &[&SMALL_DISK[..], &["--link-timeout", "1s"]].concat());
    let mut writer = Writer::new("t", 1);
    for _ in 0..40 {
        assert_eq!(writer.try_write(&hub.http, MIB / 2, "&replicas=1").status(), 200);
    }
    assert!(hub::drain(&hub)["shed_samples"].as_u64() > Some(0));
    nats.kill(0);
    assert_eq!(code(hub::get(&hub.http, &hub::samples("t"))), (503, json!("backbone_unavailable")));
    nats.revive(0);
    hub::drain(&hub);
    hub::serves(&hub.http, &[&writer]);
}

#[test]
fn the_cluster_counts_as_one_replica_at_the_hub_and_at_a_site() {
    let mut nats = Nats::lone("");
    let hub = hub::start(&nats, &ONE_SHARD);
    let site = Node::start(&["--peer", &hub.link]);
    let (mut near, mut far) = (Writer::new("t", 1), Writer::new("t", 2));
    assert_eq!(far.try_write(&site.http, 9, "&replicas=2").json::<Value>().unwrap()["replicas"], 2);
    drop(site);
    assert_eq!(near.try_write(&hub.http, 9, "&replicas=1").json::<Value>().unwrap()["replicas"], 1);
    nats.kill(0);
    let unconfirmed =
        Writer::new("u", 1).try_write(&hub.http, 9, "&replicas=1&replicas_timeout=500ms");
    assert_eq!(code(unconfirmed), (504, json!("not_replicated")));
    drop(hub);
    nats.revive(0);
    hub::serves(&hub::start(&nats, &ONE_SHARD).http, &[&near, &far]);
}

#[test]
fn acknowledgements_that_time_out_store_nothing_twice() {
    let mut nats = Nats::lone("");
    let (hub, mut writer) = (hub::start(&nats, &ONE_SHARD), Writer::new("t", 1));
    writer.write(&hub.http, 1, 9);
    hub::drain(&hub);
    nats.freeze(0);
    writer.write(&hub.http, 4, 30_000);
    hub::until(&hub, "it has given up", |now| now["state"] == "down");
    nats.thaw(0);
    hub::drain(&hub);
    assert!((120_000..150_000).contains(&nats.total("bytes")));
    drop(hub);
    hub::serves(&hub::start(&nats, &ONE_SHARD).http, &[&writer]);
}

#[test]
fn hubs_put_back_what_a_deleted_or_purged_stream_held() {
    let nats = Nats::lone("");
    let hubs = [0, 1].map(|_| hub::start(&nats, &ONE_SHARD));
    let mut writers = [1, 2].map(|id| Writer::new("t", id));
    for verb in ["DELETE", "PURGE"] {
        for (writer, hub) in writers.iter_mut().zip(&hubs) {
            writer.write(&hub.http, 3, 20_000);
            hub::drain(hub);
        }
        nats.api(&format!("STREAM.{verb}.{FIRST}"), json!({}));
        // The second hub writes nothing, so it must notice by itself.
        writers[0].write(&hubs[0].http, 1, 20_000);
        let written: usize = writers.iter().flat_map(|writer| &writer.sizes).sum();
        let fresh = hub::start(&nats, &ONE_SHARD);
        fresh.await_samples("t", (written / 20_000) as u64);
        hub::serves(&fresh.http, &[&writers[0], &writers[1]]);
    }
}
