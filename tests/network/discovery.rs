//! `--discover`, which is run only here, so that no multicast reaches a real network.

use rustix::process::Signal;

use crate::authority::Authority;
use crate::namespace::{Host, Lan};
use crate::process::{eventually, numbered};
use crate::site::Site;

fn site(lan: &Lan, port: u8, flags: &[&str]) -> Site {
    let host = Host::new();
    lan.plug(&host, port);
    Site::start(host, flags)
}

/// Waits until a site lists one live link to each of the others, and nothing else.
fn await_links(site: &Site, others: &[&Site]) {
    let mut expected: Vec<_> = others.iter().map(|it| format!("live {}", it.participant)).collect();
    expected.sort();
    eventually(&format!("the links are {expected:?}"), || {
        let show = |peer: &serde_json::Value| format!("{} {}", peer["state"], peer["participant"]);
        let mut found: Vec<_> = site.peers().iter().map(|it| show(it).replace('"', "")).collect();
        found.sort();
        (found == expected).then_some(())
    });
}

#[test]
fn nodes_of_one_domain_find_each_other_with_one_link_a_pair_and_forget_one_that_leaves() {
    let (lan, authority) = (Lan::new(1), Authority::new());
    let start = |port: u8, flags: &[&str]| {
        let files = authority.issue(&format!("site-{port}"), &[]);
        site(&lan, port, &[&["--link-tls", &files], flags].concat())
    };
    let bystanders = [start(8, &["--discover", "--domain", "1"]), start(9, &[])];
    let mut sites = [
        start(1, &["--discover"]),
        start(2, &["--discover"]),
        start(3, &["--discover", "--peer", "10.0.1.1:8471"]),
    ];
    // The one with the highest key is dialled by the others.
    sites.sort_by(|a, b| a.participant.cmp(&b.participant));
    let [a, b, c] = &mut sites;
    a.publish("t", &numbered(3));
    c.await_samples("t", 3);
    await_links(a, &[b, c]);
    await_links(b, &[a, c]);
    await_links(c, &[a, b]);
    for bystander in &bystanders {
        await_links(bystander, &[]);
        assert_eq!(bystander.samples("t"), None);
    }

    let discovered =
        |site: &Site| site.peers().iter().filter(|it| it["discovered"] == true).count();
    assert_eq!(discovered(a) + discovered(b) + discovered(c), 2);
    c.process.signal(Signal::TERM).ok();
    b.process.signal(Signal::TERM).ok();
    eventually("those that left are forgotten", || (discovered(a) == 0).then_some(()));
}

#[test]
fn a_peer_that_is_cut_off_is_forgotten_and_then_found_again() {
    let lan = Lan::new(1);
    let flags = ["--discover", "--insecure", "--link-timeout", "2s"];
    let mut sites = [1, 2].map(|port| site(&lan, port, &flags));
    sites.sort_by(|a, b| a.participant.cmp(&b.participant));
    let [a, b] = &mut sites;
    await_links(a, &[b]);
    lan.cut(2);
    a.publish("t", &numbered(3));
    a.process.says("forgot a discovered peer");
    await_links(a, &[]);
    assert_eq!(b.samples("t"), None);
    lan.heal(2);
    b.await_samples("t", 3);
}

#[test]
fn discovery_is_refused_on_loopback_and_without_security() {
    let (host, home) = (Host::new(), tempfile::tempdir().unwrap());
    let serve = ["serve", "--discover", "--data", home.path().to_str().unwrap(), "--listen"];
    for (address, words) in [("127.0.0.1:0", "discovery needs"), ("0.0.0.0:0", "--link-tls")] {
        host.spawn(&[&serve[..], &[address]].concat()).finish().fails(2, words);
    }
}
