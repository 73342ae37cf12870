use std::process::Command;

use serde_json::json;
use tempfile::TempDir;

use crate::process::{Node, Outcome, Process, waystation};

/// A directory with `cert.pem` and `key.pem` for 127.0.0.1, and in time `tokens.json`.
pub struct Secrets {
    pub home: TempDir,
}

impl Secrets {
    pub fn new() -> Self {
        let home = tempfile::tempdir().unwrap();
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".to_owned()]).unwrap();
        std::fs::write(home.path().join("cert.pem"), made.cert.pem()).unwrap();
        std::fs::write(home.path().join("key.pem"), made.signing_key.serialize_pem()).unwrap();
        Self { home }
    }

    fn path(&self, name: &str) -> String {
        self.home.path().join(name).to_str().unwrap().to_owned()
    }

    fn spawn(&self, args: &[&str]) -> Process {
        let mut command = waystation(&["token"]);
        Process::spawn(command.args(args).args(["--tokens", "tokens.json"]).current_dir(&self.home))
    }

    pub fn token(&self, name: &str, roles: &[&str]) -> String {
        self.spawn(&[&["new", name], roles].concat()).finish().ok().stdout.trim().to_owned()
    }

    fn node(&self) -> Node {
        let [cert, key, tokens] =
            ["cert.pem", "key.pem", "tokens.json"].map(|name| self.path(name));
        Node::start(&[
            "--http-cert",
            &cert,
            "--http-key",
            &key,
            "--tokens",
            &tokens,
            "--log",
            "trace",
        ])
    }

    fn client(&self, node: &Node, token: &str, args: &[&str]) -> Command {
        let mut command = waystation(args);
        command.env("WAYSTATION_NODE", format!("https://{}", node.http));
        command.env("WAYSTATION_CA", self.path("cert.pem")).env("WAYSTATION_TOKEN", token);
        command
    }
}

fn run(command: &mut Command) -> Outcome {
    Process::spawn(command).finish()
}

#[test]
fn the_file_holds_no_token_and_only_its_owner_reads_it() {
    let secrets = Secrets::new();
    let token = secrets.token("line", &["--write", "plant/*", "--read", "a,b"]);
    let text = std::fs::read_to_string(secrets.path("tokens.json")).unwrap();
    assert!(!text.contains(&token["wst_".len()..]));
    #[cfg(unix)]
    {
        use std::os::unix::fs::MetadataExt;
        assert_eq!(std::fs::metadata(secrets.path("tokens.json")).unwrap().mode() & 0o777, 0o600);
    }
    let listed = secrets.spawn(&["list"]).finish().json();
    assert_eq!(listed[0]["grants"], json!({"read": ["a", "b"], "write": ["plant/*"], "admin": []}));
    secrets.spawn(&["new", "line", "--read", "*"]).finish().fails(1, "is taken");
    secrets.spawn(&["new", "idle"]).finish().fails(2, "--read");
    let mistaken = secrets.spawn(&["revoke", &token]).finish().fails(1, "no token has that name");
    assert!(!mistaken.stderr.contains(&token));
}

#[test]
fn tokens_that_are_made_at_once_are_all_kept() {
    let secrets = Secrets::new();
    let making: Vec<_> =
        (0..8).map(|n| secrets.spawn(&["new", &n.to_string(), "--read", "*"])).collect();
    making.into_iter().for_each(|mut process| drop(process.finish().ok()));
    assert_eq!(secrets.spawn(&["list"]).finish().json().as_array().unwrap().len(), 8);
}

#[test]
fn a_follower_over_tls_ends_when_its_token_is_revoked_and_no_token_is_logged() {
    let secrets = Secrets::new();
    let writer = secrets.token("writer", &["--write", "t"]);
    let mut node = secrets.node();
    let reader = secrets.token("reader", &["--read", "t"]);
    let mut publisher = Process::spawn(&mut secrets.client(&node, &writer, &["pub", "t"]));
    publisher.feed("{\"n\":1}\n");
    publisher.finish().ok();
    let mut follower = Process::spawn(&mut secrets.client(&node, &reader, &["sub", "t"]));
    assert_eq!(follower.rows(1), [json!({"n": 1})]);
    assert_eq!(run(&mut secrets.client(&node, &reader, &["status"])).json()["topic_count"], 1);

    secrets.spawn(&["revoke", "reader"]).finish().ok();
    let said = follower.finish().fails(1, "revoked").stderr;
    let help = run(&mut secrets.client(&node, &reader, &["sub", "--help"])).ok().stdout;
    let log = node.process.kill().stderr;
    for text in [said, help, log] {
        assert!(!text.contains(&reader[4..]) && !text.contains(&writer[4..]), "{text}");
    }
}

#[test]
fn each_failure_to_get_in_says_what_to_do() {
    let secrets = Secrets::new();
    let token = secrets.token("reader", &["--read", "t"]);
    let (node, plain) = (secrets.node(), Node::start(&[]));
    let list = |token: &str| secrets.client(&node, token, &["topic", "list"]);
    run(&mut list("")).fails(1, "set WAYSTATION_TOKEN");
    run(&mut list("wst_0")).fails(1, "check WAYSTATION_TOKEN");
    run(&mut list("a\u{1}b")).fails(2, "characters");
    run(&mut secrets.client(&node, &token, &["topic", "purge", "t"])).fails(1, "the role admin");
    run(list(&token).env_remove("WAYSTATION_CA")).fails(1, "--ca FILE");
    run(list(&token).args(["--ca", &secrets.path("key.pem")])).fails(1, "no certificate");
    let stranger = Secrets::new();
    run(list(&token).args(["--ca", &stranger.path("cert.pem")])).fails(1, "--ca FILE");
    let by_name = format!("https://{}", node.http.replace("127.0.0.1", "localhost"));
    run(list(&token).args(["--node", &by_name])).fails(1, "the certificate's names");
    run(list(&token).args(["--node", &node.url()])).fails(1, "use https://");
    run(list(&token).args(["--node", &format!("https://{}", plain.http)])).fails(1, "use http://");
}

#[test]
fn a_certificate_that_is_marked_as_an_authority_is_explained() {
    let (secrets, key) = (Secrets::new(), rcgen::KeyPair::generate().unwrap());
    let mut params = rcgen::CertificateParams::new(["127.0.0.1".to_owned()]).unwrap();
    params.is_ca = rcgen::IsCa::Ca(rcgen::BasicConstraints::Unconstrained);
    std::fs::write(secrets.path("cert.pem"), params.self_signed(&key).unwrap().pem()).unwrap();
    std::fs::write(secrets.path("key.pem"), key.serialize_pem()).unwrap();
    let token = secrets.token("reader", &["--read", "*"]);
    run(&mut secrets.client(&secrets.node(), &token, &["status"])).fails(1, "CA:FALSE");
}

#[test]
fn a_machine_with_no_authorities_of_its_own_still_works() {
    let secrets = Secrets::new();
    let token = secrets.token("reader", &["--read", "*"]);
    let (node, plain, empty) = (secrets.node(), Node::start(&[]), tempfile::tempdir().unwrap());
    let bare =
        [("SSL_CERT_FILE", empty.path().join("none")), ("SSL_CERT_DIR", empty.path().into())];
    run(secrets.client(&node, &token, &["status"]).envs(bare.clone())).ok();
    run(plain.command(&["status"]).envs(bare)).ok();
}

#[test]
fn a_token_goes_in_the_clear_to_another_machine_only_when_that_is_allowed() {
    // A node of the test's own stands in as the proxy, so nothing leaves loopback either way.
    let secrets = Secrets::new();
    let token = secrets.token("reader", &["--read", "*"]);
    let proxy = Node::start(&["--tokens", &secrets.path("tokens.json")]);
    let list = || {
        let mut command = waystation(&["topic", "list", "--node", "http://relay.invalid"]);
        command.env("WAYSTATION_TOKEN", &token).env_remove("NO_PROXY").env_remove("no_proxy");
        command.env("HTTP_PROXY", proxy.url()).env("http_proxy", proxy.url());
        command
    };
    run(&mut list()).fails(2, "--insecure-token");
    assert_eq!(run(list().arg("--insecure-token")).json(), json!([]));
}

#[test]
fn a_file_of_a_newer_format_is_refused_untouched() {
    let secrets = Secrets::new();
    let path = secrets.path("tokens.json");
    secrets.token("first", &["--read", "t"]);
    let written = std::fs::read_to_string(&path).unwrap();
    let newer = written.replace(r#""format": 1"#, r#""format": 2, "groups": []"#);
    std::fs::write(&path, &newer).unwrap();
    secrets.spawn(&["new", "second", "--read", "t"]).finish().fails(1, "it has format 2");
    assert_eq!(std::fs::read_to_string(&path).unwrap(), newer);
}
