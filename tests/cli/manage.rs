use serde_json::json;

use crate::process::{Node, Process, waystation};

#[test]
fn set_changes_only_what_is_named() {
    let node = Node::start(&[]);
    let set = |flags: &[&str]| node.run(&[&["topic", "set", "a/b 서울"], flags].concat());
    set(&["--key", "city", "--history-depth", "2", "--lifespan", "7d"]).ok();
    let file = node.file("topic.json", r#"{"compatibility":"full","qos":{"lifespan":"1d"}}"#);
    let shown = set(&["--file", &file, "--lifespan", "none"]).json();
    let service = &shown["qos"]["durability_service"];
    assert_eq!(
        json!([
            shown["key"],
            shown["compatibility"],
            shown["qos"]["lifespan"],
            service["history_depth"]
        ]),
        json!([["city"], "full", null, 2])
    );
    let shown = set(&["--history-kind", "keep_all"]).json();
    assert_eq!(shown["qos"]["durability_service"]["history_depth"], json!(null));
    assert_eq!(node.run(&["topic", "list"]).json(), json!([shown]));

    set(&[]).fails(2, "required");
    set(&["--max-samples", "0"]).fails(1, "max_samples must be at least 1");
    set(&["--file", &node.file("bad.json", r#"{"qos":1}"#), "--lifespan", "1d"]).fails(1, "qos");
}

#[test]
fn purge_empties_a_topic_and_its_repository() {
    let node = Node::start(&[]);
    node.pipe(&["pub", "t", "--key", "id"], "id\n1\n1\n").ok();
    assert_eq!(node.run(&["topic", "instances", "t"]).json()[0]["sample_count"], 2);
    assert_eq!(node.run(&["topic", "purge", "t"]).json(), json!({"purged": 2}));
    assert_eq!(node.run(&["topic", "instances", "t"]).json(), json!([]));
}

#[test]
fn schemas_are_listed_compared_and_exported() {
    let node = Node::start(&[]);
    node.pipe(&["pub", "t"], "a\n1\n").ok();
    node.pipe(&["pub", "t"], "a,b\n1,x\n").ok();
    assert_eq!(node.run(&["schema", "list"]).json(), node.run(&["schema", "list", "t"]).json());
    assert_eq!(node.run(&["schema", "show", "t", "1"]).json()["field_names"], json!(["a"]));
    assert_eq!(node.run(&["schema", "diff", "t"]).json()["changes"][0]["change"], "added");
    assert_eq!(
        node.run(&["schema", "diff", "t", "2", "1"]).json()["changes"][0]["change"],
        "removed"
    );

    let idl = node.file("t.idl", node.run(&["schema", "export", "t"]).ok().stdout);
    let declared = node.run(&["schema", "import", &idl, "--topic", "u"]).json();
    assert_eq!(declared["fingerprint"], node.run(&["schema", "show", "t"]).json()["fingerprint"]);
}

#[test]
fn import_declares_a_topic_for_each_struct_or_for_none() {
    let node = Node::start(&[]);
    let idl = node.file("two.idl", "struct A { long id; }; struct B { long other; };");
    assert_eq!(node.run(&["schema", "import", &idl, "--dry-run"]).rows().len(), 2);
    node.run(&["schema", "import", &idl, "--key", "id"]).fails(1, "id");
    assert_eq!(node.run(&["topic", "list"]).json(), json!([]));

    let declared = node.run(&["schema", "import", &idl]).rows();
    assert_eq!([&declared[0]["topic_name"], &declared[1]["topic_name"]], ["A", "B"]);
    let nameless = node.file("form.json", r#"{"fields":[{"name":"a","type":"bool"}]}"#);
    node.run(&["schema", "import", &nameless]).fails(2, "--topic");
}

const BLOCK: &str = "FUNCTION_BLOCK Pump
    EVENT_INPUT Start WITH Rate, Note; Stop; END_EVENT EVENT_OUTPUT Done WITH Report; END_EVENT
    VAR_INPUT Rate : INT; Note : STRING[4]; END_VAR VAR_OUTPUT Report : Summary; END_VAR";

#[test]
fn import_declares_a_topic_for_each_event_of_a_function_block() {
    let node = Node::start(&[]);
    let utf16 =
        format!("\u{feff}{BLOCK}").encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>();
    let file = node.file("pump.txt", utf16);
    let import = |flags: &[&str]| node.run(&[&["schema", "import", &file], flags].concat());
    let topics = |flags: &[&str]| {
        json!(Vec::from_iter(import(flags).rows().iter().map(|row| &row["topic_name"])))
    };
    assert_eq!(topics(&["--dry-run", "--prefix", "p/"]), json!(["p/Start", "p/Stop", "p/Done"]));
    import(&["--key", "Rate"]).fails(1, "Rate");
    import(&["--topic", "t"]).fails(2, "Give --event");
    import(&["--event", "Pause"]).fails(2, "Start");
    assert_eq!(node.run(&["topic", "list"]).json(), json!([]));

    assert_eq!(import(&[]).ok().stderr.matches("`Summary` is not defined").count(), 1);
    node.pipe(&["pub", "Stop"], "{}\n{}\n").ok();
    assert_eq!(node.run(&["sub", "Stop", "--once"]).rows(), [json!({}), json!({})]);
    node.pipe(&["pub", "Start"], "Rate,Note\n1,0070\n").ok();
    assert_eq!(node.run(&["sub", "Start", "--once"]).json(), json!({"Rate": 1, "Note": "0070"}));
    node.pipe(&["pub", "Start"], "Rate,Note\n1,00700\n").fails(1, "bound of 4");

    for flags in [
        &["--topic", "t", "--event", "start", "--tid"][..],
        &["--topic", "a/Start", "--key", "tID"],
    ] {
        let keyed = import(flags).json();
        assert_eq!(keyed["field_names"], json!(["tID", "Rate", "Note"]));
        assert_eq!(keyed["key_fields"], json!(["tID"]));
    }
    let idl = node.file("a.idl", "struct A { long id; };");
    node.run(&["schema", "import", &idl, "--tid"]).fails(2, "function block");
    assert_eq!(node.run(&["schema", "import", &idl, "--prefix", "p/"]).json()["topic_name"], "p/A");
}

#[test]
fn with_no_node_each_command_says_what_to_do() {
    // Bound but not listening: it refuses connections, and no other test can take its port.
    let socket = tokio::net::TcpSocket::new_v4().unwrap();
    socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = socket.local_addr().unwrap().to_string();
    for command in [
        "status",
        "topic list",
        "sub t",
        "pub t",
        "schema list",
        "peer list",
        "bundle export -o -",
        "bundle import -",
    ] {
        let command = &command.split(' ').collect::<Vec<_>>();
        let outcome = Process::spawn(waystation(command).args(["--node", &address])).finish();
        outcome.fails(1, "waystation serve");
    }
}

#[test]
fn a_link_address_in_place_of_the_http_one_is_recognised() {
    let node = Node::start(&[]);
    Process::spawn(&mut waystation(&["status", "--node", &node.link]))
        .finish()
        .fails(1, "link port");
}

#[test]
fn the_node_may_come_from_a_variable_and_loopback_needs_no_proxy() {
    let (node, not_a_proxy) = (Node::start(&[]), Node::start(&[]));
    let mut status = waystation(&["status"]);
    status.env("WAYSTATION_NODE", node.url()).env("http_proxy", not_a_proxy.url());
    let shown =
        Process::spawn(status.env_remove("no_proxy").env_remove("NO_PROXY")).finish().json();
    assert_eq!((&shown["participant"], &shown["peers"]), (&json!(node.participant), &json!([])));
}

#[test]
fn a_dry_run_of_set_counts_and_changes_nothing() {
    let node = Node::start(&[]);
    node.pipe(&["pub", "t", "--key", "id"], "id\n1\n1\n1\n2\n").ok();
    let forecast = node.run(&["topic", "set", "t", "--history-depth", "1", "--dry-run"]).json();
    assert_eq!([&forecast["deleted_samples"], &forecast["kept_samples"]], [2, 2]);
    assert_eq!(node.run(&["topic", "show", "t"]).json()["sample_count"], 4);
}

#[test]
fn a_peer_is_added_and_removed_and_does_not_outlast_a_restart() {
    let (source, mut node) = (Node::start(&[]), Node::start(&[]));
    source.pipe(&["pub", "t"], "id\n1\n").ok();
    node.run(&["peer", "add", &source.link, "--bandwidth", "1MB"]).ok();
    node.await_samples("t", 1);
    assert_eq!(node.run(&["peer", "list"]).json()[0]["bandwidth"], 1_000_000);
    node.run(&["peer", "remove", &source.link]).ok();
    node.run(&["peer", "remove", &source.link]).fails(1, "dials no peer");

    node.run(&["peer", "add", &source.link]).ok();
    node.restart();
    assert_eq!(node.run(&["peer", "list"]).json(), json!([]));
}
