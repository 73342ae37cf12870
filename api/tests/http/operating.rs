use serde_json::json;
use waystation_api::http::{self, Settings};
use waystation_node::Participant;

use crate::support::{Answer, Server, client, filled};

#[test]
fn only_healthz_and_the_console_succeed_until_there_is_a_participant() {
    let runtime = tokio::runtime::Runtime::new().unwrap();
    let listener = runtime.block_on(tokio::net::TcpListener::bind("127.0.0.1:0")).unwrap();
    let address = listener.local_addr().unwrap();
    let server = runtime.block_on(async { http::Server::start(listener, Settings::default()) });
    let call = |method: &str, path: &str| {
        Answer::to(client(None).request(method.parse().unwrap(), format!("http://{address}{path}")))
    };
    call("GET", "/healthz").ok();
    for (method, path, _) in Server::start().operations() {
        if ["/", "/console/{file}", "/healthz"].contains(&path.as_str()) {
            assert_eq!(call(&method, &filled(&path, "t")).status, 200, "{path}");
        } else {
            call(&method, &filled(&path, "t")).refused(503, "starting", "recovering");
        }
    }
    server.open(runtime.block_on(Participant::builder().start()).unwrap());
    assert_eq!(call("GET", "/readyz").ok(), json!({"status": "ready"}));
    runtime.block_on(server.stop());
}

#[test]
fn a_peer_is_added_and_removed_while_running() {
    let source = Server::with(Participant::builder().listen("127.0.0.1:0"), |_| {});
    source.send("POST t/samples", r#"{"a":1}"#).ok();
    let (server, address) = (Server::start(), source.node.link_address().unwrap());
    server.send("POST /v1/peers", json!({"address": address}).to_string()).ok();
    assert_eq!(server.data("t/samples"), json!([{"a": 1}]));
    let metrics = server.call("GET /metrics").text;
    assert!(
        metrics.contains(&format!("waystation_peer_up{{peer=\"{address}\"}} 1\n")),
        "{metrics}"
    );
    assert!(metrics.contains("waystation_samples_received_total 1\n"), "{metrics}");

    let remove = format!("DELETE /v1/peers/{address}");
    assert_eq!(server.call(&remove).ok(), json!({"removed": address}));
    server.call(&remove).refused(404, "unknown_peer", "dials no peer");
    server.send("POST /v1/peers", r#"{"address":"no port"}"#).refused(
        400,
        "invalid_setting",
        "port",
    );
    server.send("POST /v1/peers", r#"{"adress":""}"#).refused(400, "invalid_body", "adress");
}

#[test]
fn metrics_count_what_happened_and_have_no_label_from_a_request() {
    let home = tempfile::tempdir().unwrap();
    let server = Server::with(Participant::builder().directory(home.path()), |_| {});
    let limit = json!({"max_samples": 1, "when_full": "evict_oldest"});
    server.send("PUT chosen", json!({"qos": {"durability_service": limit}}).to_string()).ok();
    server.send("POST chosen/samples", "a\n1\n2\n3\n").ok();
    assert_eq!(server.call("GET /chosen").status, 404);
    let text = server.call("GET /metrics").text;
    let value = |series: &str| {
        let found =
            text.lines().find_map(|line| line.strip_prefix(&format!("waystation_{series} ")));
        found.unwrap_or_else(|| panic!("{series} is not in {text}")).parse::<u64>().unwrap()
    };
    assert_eq!(
        ["samples_written_total", "samples_evicted_total", "samples_held"].map(value),
        [3, 2, 1]
    );
    assert_eq!(value("http_requests_total{status=\"200\"}"), 2);
    assert_eq!(value("http_refusals_total{code=\"unknown_route\"}"), 1);
    assert_eq!(
        value("sync_duration_seconds_bucket{le=\"+Inf\"}"),
        value("sync_duration_seconds_count")
    );
    assert!(value("sync_duration_seconds_count") > 0 && value("disk_bytes") > 0);
    assert!(
        text.contains("# TYPE waystation_samples_written_total counter\n")
            && !text.contains("chosen")
    );
}
