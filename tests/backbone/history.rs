//! What one hub takes, another serves.

use serde_json::json;

use crate::authority::Authority;
use crate::hub::{self, MIB, Writer};
use crate::nats::Nats;
use crate::process::{Node, eventually, numbered};

#[test]
fn samples_beyond_max_payload_and_topics_of_any_name_reach_other_hubs() {
    let nats = Nats::lone("max_payload: 65536");
    let (first, follower) = (hub::start(&nats, &[]), hub::start(&nats, &[]));
    let long = "é".repeat(128);
    let names = ["a.b", "a.*", "a.>", ">", "a b", "a..b", "$JS.API.INFO", "조수/🌊", "A.B", &long];
    let mut writers = names.map(|name| Writer::new(name, 1));
    for (index, writer) in writers.iter_mut().enumerate() {
        writer.write(&first.http, 1 + index, 9);
    }
    for bytes in [65_000, 65_536, 3 * MIB, 9] {
        writers[0].write(&first.http, 1, bytes);
    }
    hub::drain(&first);
    drop(first);
    for hub in [follower, hub::start(&nats, &[])] {
        hub::serves(&hub.http, &writers.each_ref());
    }
}

#[test]
fn a_read_on_a_fresh_hub_waits_for_the_cluster() {
    let mut nats = Nats::lone("");
    let first = hub::start(&nats, &[]);
    first.pipe(&["pub", "t", "--replicas", "1"], numbered(3)).ok();
    drop(first);
    nats.kill(0);
    let fresh = hub::start(&nats, &["--link-timeout", "2m"]);
    let mut reading = fresh.spawn(&["sub", "t", "--once"]);
    let early = hub::get(&fresh.http, "v1/topics/t/samples?wait=300ms").text().unwrap();
    assert!(early.contains("may have it"), "{early}");
    nats.revive(0);
    assert_eq!(reading.finish().ok().stdout, numbered(3));
    assert_eq!(hub::get(&fresh.http, "v1/topics/absent/samples").status(), 404);
}

#[test]
fn the_cluster_is_trimmed_to_a_topics_retention_and_a_fresh_hub_sees_the_same() {
    let nats = Nats::lone("max_payload: 65536");
    let flags = ["--backbone-shards", "1", "--backbone-trim-delay", "100ms"];
    let (first, mut writer) = (hub::start(&nats, &flags), Writer::new("t", 1));
    for _ in 0..20 {
        assert_eq!(writer.try_write(&first.http, 100_000, "&replicas=1").status(), 200);
    }
    assert!(nats.total("bytes") > 2_000_000);
    first.run(&["topic", "set", "t", "--max-samples", "3", "--when-full", "evict_oldest"]).ok();
    eventually("it is trimmed", || (nats.total("bytes") < 400_000).then_some(()));
    let read = |hub: &Node| hub.run(&["sub", "t", "--once"]);
    let before = read(&first);
    drop(first);
    let after = read(&hub::start(&nats, &flags));
    assert!(
        after.stderr.contains("samples 1 to 17") && after.stderr.contains("evicted"),
        "{}",
        after.stderr
    );
    assert!((&after.stdout, &after.stderr) == (&before.stdout, &before.stderr));
    assert_eq!(Vec::from_iter(after.rows().iter().map(|row| row["n"].clone())), [17, 18, 19]);
}

#[test]
fn every_flag_reaches_the_cluster_and_a_refusal_is_shown_without_the_secret() {
    let authority = Authority::new();
    let tls = authority.issue("both", &["--host", "127.0.0.1"]);
    let [ca, cert, key] = ["ca", "cert", "key"].map(|name| format!("{tls}/{name}.pem"));
    let nats = Nats::lone(&format!(
        "authorization {{ user: hub, password: hush, timeout: 30 }}\n\
         tls {{ cert_file: '{cert}', key_file: '{key}', ca_file: '{ca}', verify: true, timeout: 30 }}"
    ));
    let start = |login: &str, flags: &[&str]| {
        let url = format!("tls://{login}@{}", nats.address(0));
        let tls = ["--backbone-ca", &ca, "--backbone-cert", &cert, "--backbone-key", &key];
        Node::start(
            &[&["--log", "info,async_nats=trace", "--backbone", &url], &tls[..], flags].concat(),
        )
    };
    let first = start("hub", &["--backbone-secret-file", &nats.file("secret", "hush\n")]);
    first.pipe(&["pub", "t", "--replicas", "1"], numbered(1)).ok();
    let shown = first.run(&["status"]).json()["backbone"].take();
    assert_eq!(
        (&shown["address"], &shown["shard_count"]),
        (&json!(format!("tls://{}", nats.address(0))), &json!(8))
    );
    let apart = start("hub:hush", &["--backbone-name", "apart", "--backbone-shards", "1"]);
    hub::drain(&apart);
    assert_eq!(hub::get(&apart.http, &hub::samples("t")).status(), 404);

    let refused = [
        ("hub:hush-hush", &[][..], "authorization"),
        ("hub", &["--backbone-secret", "hush", "--backbone-shards", "2"], "has 8 shards"),
        ("hub:hush", &["--backbone-replicas", "3"], "replicas are 1, not 3"),
    ];
    for (login, flags, words) in refused {
        let mut hub = start(login, flags);
        hub::until(&hub, words, |now| now["error"].as_str().is_some_and(|why| why.contains(words)));
        let status = hub.run(&["status"]).ok().stdout;
        assert!(status.contains(words), "{status}");
        let log = hub.process.kill().stderr;
        assert!(log.contains(words) && log.contains("DEBUG async_nats"), "{log}");
        assert!(!(log + &status).contains("hush"));
    }
}
