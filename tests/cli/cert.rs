//! `waystation cert`, and nodes that use what it makes.

use serde_json::json;

use crate::authority::{Authority, get, put};
use crate::process::{Node, Process, numbered, waystation};

#[test]
fn two_commands_make_what_two_nodes_need_to_link() {
    let authority = Authority::new();
    authority.issue("hub", &[]);
    let config = authority.path("hub.toml");
    std::fs::write(&config, "link_tls = 'nodes/hub'").unwrap();
    let hub = Node::start(&["--config", config.to_str().unwrap()]);
    let site = Node::start(&["--link-tls", &authority.issue("site", &[]), "--peer", &hub.link]);
    site.pipe(&["pub", "t"], numbered(3)).ok();
    hub.await_samples("t", 3);
    assert_eq!(hub.run(&["status"]).json()["peers"][0]["certificate"]["name"], "site");
}

#[test]
fn both_ends_say_why_there_is_no_link() {
    let authority = Authority::new();
    let files = authority.issue("hub", &[]);
    let expired = authority.issue_for_days("old", [-2, -1]);
    let foreign = Authority::new();
    let (mut secure, mut plain) = (Node::start(&["--link-tls", &files]), Node::start(&[]));
    let dial = |hub: &mut Node, flags: &[&str], dialler_says, hub_says| {
        let mut site = Node::start(&[&["--peer", &hub.link], flags].concat());
        site.process.says(dialler_says);
        hub.process.says(hub_says);
    };
    dial(&mut secure, &[], "takes only TLS links", "takes only TLS links");
    dial(&mut plain, &["--link-tls", &files], "does not speak TLS", "the peer speaks TLS");
    dial(&mut secure, &["--link-tls", &expired], "it has expired", "expired at");
    let flags = ["--link-tls", &foreign.issue("other", &[])];
    dial(&mut secure, &flags, "is from an unknown authority", "not in the peer's ca.pem");
}

#[test]
fn a_node_that_could_not_be_safe_does_not_start() {
    let (authority, home) = (Authority::new(), tempfile::tempdir().unwrap());
    let refused = |flags: &[&str], words| {
        let mut serve = waystation(&["serve", "--http", "127.0.0.1:0"]);
        Process::spawn(serve.args(flags).current_dir(&home)).finish().fails(2, words);
        assert_eq!(home.path().read_dir().unwrap().count(), 0);
    };
    refused(&["--listen", "0.0.0.0:0"], "--link-tls");
    let [files, other] = ["hub", "other"].map(|name| authority.issue(name, &[]));
    let flags = ["--listen", "127.0.0.1:0", "--link-tls", &files];
    put(&files, "crl.pem", "");
    refused(&flags, "crl.pem\": it has no revocation list");
    put(&files, "key.pem", get(&other, "key.pem"));
    refused(&flags, "key.pem\": the key does not fit the certificate \"hub\"");
}

#[test]
fn secrets_are_private_and_never_overwritten_unasked() {
    let authority = Authority::new();
    let files = authority.issue("hub", &[]);
    let keys = || (std::fs::read(authority.path("ca.key")).unwrap(), get(&files, "key.pem"));
    let before = keys();
    authority.cert(&["init"]).fails(1, "never overwritten");
    authority.cert(&["issue", "hub"]).fails(1, "--replace");
    assert_eq!(keys(), before);
    authority.issue("hub", &["--replace"]);
    assert_ne!(keys().1, before.1);
    #[cfg(unix)]
    for name in ["ca.key", "nodes/hub/key.pem"] {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(authority.path(name).metadata().unwrap().permissions().mode() & 0o777, 0o600);
    }
    for name in ["../hub", "/tmp/hub", "..", "a/b", "a\nb", ""] {
        authority.cert(&["issue", name]).fails(2, "a name is");
    }
    authority.cert(&["issue", "web", "--host", "hub:8470"]).fails(2, "no port");
}

#[test]
fn a_replacement_keeps_its_limits_and_the_old_one_is_revoked_by_its_serial() {
    let authority = Authority::new();
    let limits = ["--send", "a=b,%2F*", "--domain", "3", "--host", "buoy.example", "--host", "::2"];
    let files = authority.issue("buoy", &limits);
    let old = authority.cert(&["show", "buoy"]).json();
    authority.issue("buoy", &["--replace"]);
    let new = authority.cert(&["show", "--file", &format!("{files}/cert.pem")]).json();
    let hosts = ["buoy.example", "::2", "localhost", "127.0.0.1", "::1"];
    assert_eq!(
        json!([new["send"], new["receive"], new["domains"], new["hosts"]]),
        json!([["a=b,%2F*"], [], [3], hosts])
    );
    let states = || {
        let list = authority.cert(&["list"]).json();
        json!([list[0]["state"], list[1]["state"]])
    };
    authority.cert(&["revoke", "--serial", old["serial"].as_str().unwrap()]).ok();
    assert_eq!(states(), json!(["revoked", "valid"]));
    authority.cert(&["revoke", "nobody"]).fails(1, "no certificate \"nobody\"");
    authority.cert(&["revoke", "buoy"]).ok();
    assert_eq!(states(), json!(["revoked", "revoked"]));

    std::fs::copy(Authority::new().path("crl.pem"), authority.path("crl.pem")).unwrap();
    authority.cert(&["revoke", "buoy"]).fails(1, "did not sign it");
}
