//! The configuration file, and `serve --check`.

use std::fs;
use std::path::Path;

use serde_json::json;

use crate::authority::Authority;
use crate::process::{Node, Outcome, Process, waystation};

const ANNOTATED: &str = include_str!("../../packaging/waystation.toml");

/// Checks this file in `home`, and that nothing appears there.
fn check(home: &Path, text: &str, flags: &[&str]) -> Outcome {
    fs::write(home.join("node.toml"), text).unwrap();
    let count = || home.read_dir().unwrap().count();
    let (before, mut serve) = (count(), waystation(&["serve", "--check", "--config", "node.toml"]));
    let outcome = Process::spawn(serve.args(flags).current_dir(home)).finish();
    assert_eq!(count(), before);
    outcome
}

/// The annotated file with every setting in use.
fn uncommented() -> String {
    let lines = ANNOTATED.lines().map(|line| match line.strip_prefix('#') {
        Some(setting) if !setting.starts_with(' ') => setting,
        _ => line,
    });
    lines.collect::<Vec<_>>().join("\n")
}

#[test]
fn a_flaw_in_the_file_is_refused_with_its_line() {
    let home = tempfile::tempdir().unwrap();
    let gateway =
        |rest| format!("[[gateway]]\naddress = 'a:1'\n[[gateway]]\naddress = 'b:1'\n{rest}");
    let cases = [
        ("\npeers = []", 2, "no setting \"peers\"; did you mean `peer`?"),
        ("max-disk = '1GB'", 1, "did you mean `max_disk`?"),
        ("xyzzy = 1", 1, "there are data, "),
        ("check = true", 1, "no setting"),
        ("[[gateways]]\naddress = 'a:1'", 1, "did you mean `gateway`?"),
        ("name = 'a'\ndomain = 'x'", 2, "`domain` cannot be"),
        ("name = ['a']", 1, "no array"),
        ("max_nesting = 1000", 1, "256"),
        ("log_format = 'xml'", 1, "text or json"),
        ("\nname = ", 2, ""),
        ("peer = [\n'a:1',\n'b:1@fast',\n]", 3, "bytes a second"),
        ("peer = [\n'a:1',\n'b',\n'c:1',\n]", 3, "not a peer's address"),
        ("name = 'a'\nmax_disk = '1MB'\ndomain = 1", 2, "at least 16777216"),
        ("domain = 1\nhttp = '0.0.0.0:0'", 2, "not a loopback address"),
        (&gateway("exprot = []"), 5, "did you mean `export`?"),
        (&gateway("export = 'a'"), 5, "expected a sequence"),
        (&gateway("bandwidth = 'fast'"), 5, "bytes a second"),
        (&gateway("name = 'hub'"), 5, "above the first table"),
        (&gateway("[[gateway]]\nimport = []"), 5, "needs an `address`"),
        (&gateway("[[gateway]]\naddress = 'a:1'"), 5, "given twice"),
    ];
    for (text, line, words) in cases {
        check(home.path(), text, &[])
            .fails(2, &format!("node.toml, line {line}: "))
            .fails(2, words);
    }
}

#[test]
fn the_file_is_not_blamed_for_a_flag() {
    let home = tempfile::tempdir().unwrap();
    let refused = check(home.path(), "max_disk = '1GB'", &["--max-disk", "1MB"]);
    assert!(!refused.fails(2, "at least").stderr.contains("node.toml"));
}

#[test]
fn a_check_refuses_what_a_start_would() {
    let home = tempfile::tempdir().unwrap();
    fs::write(home.path().join("junk"), "junk").unwrap();
    for (flags, code, words) in [
        (&["--listen", "0.0.0.0:0"][..], 2, "--link-tls"),
        (&["--http", "0.0.0.0:0"], 2, "needs TLS"),
        (&["--http", "127.0.0.1"], 1, "cannot listen"),
        (&["--link-tls", "absent"], 2, "ca.pem"),
        (&["--http-cert", "junk", "--http-key", "junk"], 2, "junk"),
        (&["--tokens", "junk"], 2, "junk: line 1"),
        (&["--accept-domain", "0"], 2, "own domain"),
        (&["--discover"], 2, "discovery needs"),
    ] {
        check(home.path(), "", flags).fails(code, words);
    }
}

#[test]
fn a_check_passes_beside_the_node_that_has_the_ports_and_the_directory() {
    let (node, home) = (Node::start(&[]), tempfile::tempdir().unwrap());
    let data = node.data();
    let flags = ["--http", &node.http, "--listen", &node.link, "--data", data.to_str().unwrap()];
    assert_eq!(check(home.path(), "", &flags).json(), json!({"valid": true}));
}

#[test]
fn the_annotated_file_loads_as_it_is_and_with_every_setting_in_use() {
    let authority = Authority::new();
    let home = authority.path("nodes");
    authority.issue("tls", &[]);
    let mut token = waystation(&["token", "new", "ops", "--admin", "*", "--tokens", "tokens.json"]);
    Process::spawn(token.current_dir(&home)).finish().ok();
    fs::write(home.join("partitions.toml"), include_str!("../../examples/partitions.toml"))
        .unwrap();
    check(&home, ANNOTATED, &["--data", "data"]).ok();
    let left_out = [
        (!cfg!(feature = "dds"), "dds_"),
        (!cfg!(feature = "backbone"), "backbone"),
        // A backbone excludes these.
        (cfg!(feature = "backbone"), "keep_"),
        // These exclude `backbone_secret`.
        (true, "backbone_secret_file"),
        (true, "backbone_credentials"),
    ];
    let is_usable =
        |line: &&str| !left_out.iter().any(|(is, start)| *is && line.starts_with(start));
    let all = uncommented().lines().filter(is_usable).collect::<Vec<_>>().join("\n");
    check(&home, &all, &["--data", "data"]).ok();
}

#[test]
fn dds_settings_are_checked_and_a_build_without_the_bridge_says_how_to_get_it() {
    let home = tempfile::tempdir().unwrap();
    check(home.path(), "dds_domain = 233", &[]).fails(2, "232");
    check(home.path(), "dds_representation = ['a=xcdr3']", &[]).fails(2, "xcdr1 or xcdr2");
    check(home.path(), "", &["--dds-topics", "a"]).fails(2, "--dds-domain");
    let outcome = check(home.path(), "dds_domain = 7", &[]);
    if cfg!(feature = "dds") {
        outcome.ok();
    } else {
        outcome.fails(2, "--features dds");
    }
}

#[test]
fn backbone_settings_are_checked_and_no_secret_is_shown() {
    let home = tempfile::tempdir().unwrap();
    let url = "nats://hub:hush@127.0.0.1:1";
    check(home.path(), "", &["--backbone-shards", "2"]).fails(2, "need --backbone");
    check(home.path(), "", &["--backbone", url, "--backbone-key", "k"]).fails(2, "or neither");
    let refused = check(home.path(), "backbone_secret = ['hush']", &[]).fails(2, "no array");
    let mut help = waystation(&["serve", "--help"]);
    help.env("WAYSTATION_BACKBONE", url).env("WAYSTATION_BACKBONE_SECRET", "hush");
    let help = Process::spawn(&mut help).finish().ok();
    assert!(!(refused.stderr + &help.stdout).contains("hush"));
    let outcome = check(home.path(), &format!("backbone = ['{url}']"), &[]);
    if cfg!(feature = "backbone") {
        outcome.ok();
    } else {
        outcome.fails(2, "--features backbone");
    }
}

#[test]
fn the_annotated_file_and_the_manual_mention_every_setting() {
    let help = Process::spawn(&mut waystation(&["serve", "--help"])).finish().ok().stdout;
    let variables =
        help.split("WAYSTATION_").skip(1).filter_map(|rest| rest.split(['=', ']']).next());
    let mut settings: Vec<_> =
        variables.map(str::to_lowercase).filter(|name| name != "config").collect();
    settings.sort();
    let file: toml::Table = uncommented().parse().unwrap();
    assert_eq!(file.keys().cloned().collect::<Vec<_>>(), settings);
    for flag in settings.iter().map(|name| format!("`--{}", name.replace('_', "-"))) {
        assert!(include_str!("../../docs/cli.md").contains(&flag), "cli.md lacks {flag}");
    }
}
