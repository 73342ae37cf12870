//! Gateways, as they are configured and shown.

use serde_json::{Value, json};

use crate::process::{Node, Process, eventually, http_client, waystation};

fn topics(table: &Value) -> Vec<&str> {
    table.as_array().unwrap().iter().map(|row| row["topic"].as_str().unwrap()).collect()
}

fn get(node: &Node, target: &str) -> (Value, Option<String>) {
    let answer =
        http_client().build().unwrap().get(format!("{}{target}", node.url())).send().unwrap();
    let link = answer.headers().get("link").map(|link| link.to_str().unwrap().to_owned());
    (answer.error_for_status().unwrap().json().unwrap(), link)
}

#[test]
fn the_file_limits_a_gateway_even_if_a_flag_names_it_again_and_status_shows_the_tables() {
    let home = tempfile::tempdir().unwrap();
    let file = home.path().join("hub.toml");
    std::fs::write(&file, "domain = 1\n[[accept_domain]]\ndomain = 2\nexport = ['a', 'b,*']\n")
        .unwrap();
    let hub = Node::start(&["--config", file.to_str().unwrap(), "--accept-domain", "2,3"]);
    for topic in ["a", "b,1", "b,2", "private"] {
        hub.pipe(&["pub", topic], r#"{"v":1}"#).ok();
    }
    let site = Node::start(&["--domain", "2", "--gateway", &format!("{}@64kB", hub.link)]);
    assert_eq!(site.run(&["sub", "a", "--once"]).rows(), [json!({"v": 1})]);
    assert_eq!(hub.run(&["status"]).json()["gateways"]["accepted_domains"], json!([2, 3]));

    let _reader = site.spawn(&["sub", "b,2"]);
    let shown = eventually("only one topic is real", || {
        let shown = site.run(&["status"]).json()["gateways"].take();
        let states = shown["remote"].as_array()?.iter().map(|row| &row["state"]);
        states.eq(["virtual", "virtual", "real"].iter()).then_some(shown)
    });
    assert_eq!(topics(&shown["remote"]), ["a", "b,1", "b,2"]);
    assert_eq!(shown["remote"][2]["gateway"], hub.participant);
    let link = &shown["links"][0];
    assert_eq!(
        json!([link["domain"], link["bandwidth"], shown["routes"][0]["address"]]),
        json!([1, 64_000, hub.link])
    );

    let (page, next) = get(&site, "/v1/gateways?limit=2");
    assert_eq!((topics(&page["local"]), topics(&page["remote"])), (vec!["a"], vec!["a", "b,1"]));
    assert_eq!(page["remote_count"], json!({"all": 3, "real": 1}));
    let (page, next) = get(&site, next.unwrap().split(['<', '>']).nth(1).unwrap());
    assert_eq!((topics(&page["remote"]), next), (vec!["b,2"], None));
}

#[test]
fn a_gateway_that_is_written_wrongly_is_refused() {
    let home = tempfile::tempdir().unwrap();
    let cases = [
        ("[[gateway]]\naddress = '127.0.0.1:1'\nexports = ['a']", "unknown field `exports`"),
        ("[[gateway]]\nexport = ['a']", "needs an `address`"),
        ("[[gateway]]\naddress = '127.0.0.1:1'\nbandwidth = 'fast'", "bytes a second"),
        ("accept_domain = ['two']", "a domain is a number"),
        ("accept_domain = [0]", "own domain"),
    ];
    for (text, words) in cases {
        std::fs::write(home.path().join("a.toml"), text).unwrap();
        let mut serve = waystation(&["serve", "--config", "a.toml", "--http", "127.0.0.1:0"]);
        Process::spawn(serve.current_dir(&home)).finish().fails(2, words);
    }
}
