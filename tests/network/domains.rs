//! Three domains in a row, each on its own LAN, joined over TLS.

use serde_json::{Value, json};

use crate::authority::Authority;
use crate::namespace::{Host, Lan};
use crate::process::eventually;
use crate::site::Site;

fn publish(site: &Site, topic: &str, numbers: std::ops::Range<u64>) {
    site.publish(topic, &numbers.map(|n| format!("{{\"n\":{n}}}\n")).collect::<String>());
}

fn rows(numbers: std::ops::Range<u64>) -> Vec<Value> {
    numbers.map(|n| json!({"n": n})).collect()
}

/// Waits until the site's remote table has these rows: the topic, its domain, and its state.
fn await_remote(site: &Site, expected: &[&str]) {
    eventually(&format!("the remote topics are {expected:?}"), || {
        let status = site.run(&["status"]).json();
        let show = |row: &Value| {
            format!("{} {} {}", row["topic"], row["domain"], row["state"]).replace('"', "")
        };
        let mut found: Vec<_> = status["gateways"]["remote"].as_array()?.iter().map(show).collect();
        found.sort();
        (found == expected).then_some(())
    });
}

#[test]
fn every_matched_sample_crosses_once_through_an_outage_and_no_unmatched_one() {
    let (authority, lans) = (Authority::new(), [1, 2, 3, 4].map(Lan::new));
    let [plant_lan, west, east, office_lan] = &lans;
    let start = |name: &str, domain: &str, ports: &[(&Lan, u8)], flags: &[&str]| {
        let (host, files) = (Host::new(), authority.issue(name, &["--domain", domain]));
        ports.iter().for_each(|(lan, port)| _ = lan.plug(&host, *port));
        let common = ["--link-tls", &files, "--domain", domain, "--link-timeout", "2s"];
        Site::start(host, &[&common, flags].concat())
    };
    let accept = ["--accept-domain", "1", "--accept-domain", "3"];
    let hub = start("hub", "2", &[(west, 2), (east, 2)], &accept);
    let plant = start("plant", "1", &[(plant_lan, 1), (west, 1)], &["--gateway", "10.0.2.2:8471"]);
    let office =
        start("office", "3", &[(east, 3), (office_lan, 3)], &["--gateway", "10.0.3.2:8471"]);
    let sensor = start("sensor", "1", &[(plant_lan, 9)], &["--peer", "10.0.1.1:8471"]);
    let desk = start("desk", "3", &[(office_lan, 9)], &["--peer", "10.0.4.3:8471"]);

    publish(&sensor, "tides", 0..100);
    publish(&sensor, "private", 0..100);
    publish(&desk, "orders", 0..10);
    await_remote(&desk, &["private 1 virtual", "tides 1 virtual"]);
    await_remote(&sensor, &["orders 3 virtual"]);
    assert_eq!(["tides", "private", "orders"].map(|topic| hub.samples(topic)), [None; 3]);

    assert_eq!(desk.run(&["sub", "tides", "--once"]).rows(), rows(0..100));
    let (mut tides, mut orders) = (desk.spawn(&["sub", "tides"]), sensor.spawn(&["sub", "orders"]));
    publish(&sensor, "tides", 100..200);
    assert_eq!((tides.rows(200), orders.rows(10)), (rows(0..200), rows(0..10)));

    west.cut(1);
    publish(&sensor, "tides", 200..300);
    publish(&desk, "orders", 10..20);
    await_remote(&desk, &["orders 2 virtual", "tides 2 real"]);
    assert_eq!(desk.samples("tides"), Some(200));
    west.heal(1);
    assert_eq!((tides.rows(100), orders.rows(10)), (rows(200..300), rows(10..20)));

    // A sample that came twice would be ahead of these last ones.
    publish(&sensor, "tides", 300..301);
    publish(&desk, "orders", 20..21);
    assert_eq!((tides.rows(1), orders.rows(1)), (rows(300..301), rows(20..21)));
    for site in [&sensor, &plant, &hub, &office, &desk] {
        assert_eq!([site.samples("tides"), site.samples("orders")], [Some(301), Some(21)]);
        assert!(site.peers().iter().all(|peer| peer["certificate"].is_object()));
    }
    assert_eq!([&hub, &office, &desk].map(|site| site.samples("private")), [None; 3]);
}
