use serde_json::{Value, json};
use waystation_node::{NodeRetention, Participant};
use waystation_schema::{Record, Schema, Timestamp};

use crate::support::Server;

#[test]
fn a_dry_write_shows_what_the_real_one_stores_and_stores_nothing() {
    let server = Server::start();
    let first = server.send("POST t/samples?dry_run=true&key=id", "id,c\n1,2\n").ok();
    assert_eq!([&first["schema"]["key"], &first["current_schema"]], [&json!(["id"]), &Value::Null]);
    assert_eq!(server.call("GET /v1/topics").ok(), json!([]));

    server.send("POST t/samples?key=id", "id,c\n0,2.5\n").ok();
    let rows = (1..=30).map(|id| format!("{id},3,x\n"));
    let table = format!("id,c,note\n{}1,2,3,4\n", rows.collect::<String>());
    let before = server.call("GET t").ok();
    let dry = server.send("POST t/samples?dry_run=true&on_error=skip", table.clone()).ok();
    assert_eq!(server.call("GET t").ok(), before);

    let real = server.send("POST t/samples?on_error=skip", table).ok();
    assert_eq!([&dry["accepted"], &real["accepted"]], [30, 30]);
    assert_eq!([&dry["skipped"], &dry["warnings"]], [&real["skipped"], &real["warnings"]]);
    assert_eq!(dry["rows"], server.data("t/samples?where=id>0&limit=20"));
    assert_eq!(dry["changes"], server.call("GET t/schemas/2/diff").ok()["changes"]);
    assert_eq!(dry["schema"]["fields"], server.call("GET t/schemas/2").ok()["fields"]);
}

#[test]
fn a_dry_run_is_refused_as_the_real_request_is() {
    let server = Server::start();
    let rules = json!({"compatibility": "full", "qos": {"durability_service": {"max_samples": 2}}});
    server.send("PUT t", rules.to_string()).ok();
    server.send("POST t/samples", r#"{"a":1}"#).ok();
    for (line, body, status) in [
        ("POST t/samples", r#"{"a":"text"}"#, 409),
        ("POST t/samples", r#"[{"a":2},{"a":3}]"#, 409),
        ("POST t/samples", r#"{"a":"#, 400),
        ("PATCH t", r#"{"qos":{"durability":"transient"}}"#, 409),
        ("PUT t", r#"{"qos":{"lifespan":"0s"}}"#, 400),
        ("PUT DCPSTopic", "", 403),
    ] {
        let (dry, real) =
            (server.send(&format!("{line}?dry_run=true"), body), server.send(line, body));
        assert_eq!((dry.status, dry.text), (status, real.text));
    }
}

/// Samples of a few instances in many blocks, each 30 minutes more than some hours old.
fn fill(server: &Server, topic: &str, random: &mut fastrand::Rng) {
    let schema = json!({"key": ["k"], "fields": [{"name": "k", "type": "uint8"}]});
    let schema: Schema = serde_json::from_value(schema).unwrap();
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos() as i64;
    let writer = server.node.writer(topic).unwrap();
    for _ in 0..random.usize(1..8) {
        let mut batch = writer.batch(&schema);
        for _ in 0..random.usize(1..20) {
            let age = (random.i64(0..6) * 60 + 30) * 60_000_000_000;
            let record = Record::new().with("k", random.u64(0..12));
            batch.push_at(&record, Timestamp::from_unix_nanos(now - age)).unwrap();
        }
        drop(writer.submit(batch).unwrap());
        server.call(&format!("DELETE {topic}/instances?instance=[{}]", random.u8(0..40)));
    }
}

fn some_retention(random: &mut fastrand::Rng) -> String {
    let mut maybe = |range| random.bool().then(|| random.u64(range));
    let (depth, hours) = (maybe(1..4), maybe(1..9));
    let service = json!({
        "history_kind": if depth.is_some() { "keep_last" } else { "keep_all" },
        "history_depth": depth,
        "max_samples_per_instance": maybe(3..6),
        "max_samples": maybe(5..40),
        "max_instances": maybe(1..12),
        "service_cleanup_delay": if random.bool() { "0s" } else { "1d" },
        "when_full": if random.u8(0..4) == 0 { "reject" } else { "evict_oldest" },
    });
    let lifespan = hours.map(|hours| format!("{hours}h"));
    json!({"qos": {"lifespan": lifespan, "durability_service": service}}).to_string()
}

#[test]
fn the_forecast_of_a_definition_is_what_then_happens() {
    let (home, mut tight) = (tempfile::tempdir().unwrap(), NodeRetention::default());
    (tight.keep_last, tight.keep_samples) = (Some(2), Some(18));
    let nodes =
        [Participant::builder().directory(home.path()), Participant::builder().retention(tight)];
    let mut deleted = [0, 0];
    for server in nodes.map(|node| Server::with(node, |_| {})) {
        for seed in 0..40 {
            let (topic, mut random) = (format!("t{seed}"), fastrand::Rng::with_seed(seed));
            fill(&server, &topic, &mut random);
            for definition in [(); 2].map(|()| some_retention(&mut random)) {
                let before = server.call(&format!("GET {topic}")).ok();
                let forecast =
                    server.send(&format!("PUT {topic}?dry_run=true"), definition.clone()).ok();
                assert_eq!(server.call(&format!("GET {topic}")).ok(), before);
                let after = server.send(&format!("PUT {topic}"), definition.clone()).ok();
                for (total, what) in deleted.iter_mut().zip(["sample", "instance"]) {
                    let [had, has] =
                        [&before, &after].map(|t| t[format!("{what}_count")].as_u64().unwrap());
                    let told = ["deleted", "kept"].map(|fate| &forecast[format!("{fate}_{what}s")]);
                    assert_eq!(told, [had - has, has], "seed {seed}: {what}s under {definition}");
                    *total += had - has;
                }
            }
        }
    }
    assert!(deleted[0] > 500 && deleted[1] > 50, "the cases delete too little: {deleted:?}");
}
