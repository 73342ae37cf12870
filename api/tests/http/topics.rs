use serde_json::json;

use crate::support::Server;

const DEFINITION: &str = r#"{"key": ["city"], "compatibility": "backward",
    "qos": {"lifespan": "30d", "durability_service": {"history_kind": "keep_last", "history_depth": 2}}}"#;

#[test]
fn what_a_topic_shows_can_be_put_back() {
    let server = Server::start();
    server.send("PUT t", DEFINITION).ok();
    server.send("POST t/samples", "city,c\nSeoul,1\nSeoul,2\nSeoul,3\n").ok();
    let shown = server.call("GET t").ok();
    assert_eq!([&shown["sample_count"], &shown["instance_count"]], [2, 1]);

    let copy = server.send("PUT u", shown.to_string()).ok();
    for member in ["key", "compatibility", "qos"] {
        assert_eq!(copy[member], shown[member]);
    }
}

#[test]
fn a_patch_changes_only_what_it_names_and_null_restores_the_default() {
    let server = Server::start();
    let mut expected = server.send("PUT t", DEFINITION).ok()["qos"].take();
    let patch = r#"{"compatibility": null, "qos": {"lifespan": null, "durability_service": {"max_samples": 9}}}"#;
    let patched = server.send("PATCH t", patch).ok();
    (expected["lifespan"], expected["durability_service"]["max_samples"]) = (json!(null), json!(9));
    assert_eq!(patched["qos"], expected);
    assert_eq!((&patched["key"], &patched["compatibility"]), (&json!(["city"]), &json!("none")));
}

#[test]
fn a_wrong_definition_is_refused_by_its_path_and_makes_no_topic() {
    let server = Server::start();
    for (body, code, words) in [
        (
            r#"{"qos":{"durability_service":{"depth":null}}}"#,
            "invalid_body",
            "qos.durability_service.depth",
        ),
        (r#"{"qos":{"durability":"forever"}}"#, "invalid_body", "qos.durability"),
        (r#"{"qos":{"lifespan":30}}"#, "invalid_body", "qos.lifespan"),
        ("{\n\"key\": [", "invalid_body", "line 2"),
        ("[]", "invalid_body", "object"),
        (
            r#"{"qos":{"durability_service":{"history_depth":2}}}"#,
            "invalid_definition",
            "keep_last",
        ),
    ] {
        server.send("PUT t", body).refused(400, code, words);
        server.send("PATCH t", body).refused(400, code, words);
    }
    server.call("GET t").refused(404, "unknown_topic", "\"t\"");
}

#[test]
fn a_name_may_hold_slashes_spaces_and_any_script() {
    let server = Server::start();
    let path = "a%2Fb+c%20%25%EC%84%9C%EC%9A%B8";
    server.send(&format!("POST {path}/samples"), r#"{"n":1}"#).ok();
    assert_eq!(server.call("GET /v1/topics").ok()[0]["name"], "a/b+c %서울");
    assert_eq!(server.call(&format!("DELETE {path}")).ok(), json!({"purged": 1}));
    assert_eq!(server.data(&format!("{path}/samples")), json!([]));
}

#[test]
fn instances_are_listed_disposed_and_unregistered() {
    let server = Server::start();
    server.send("PUT t", "").ok();
    assert_eq!(server.call("GET t/instances").ok(), json!([]));
    let ids: String = (0..2000).map(|id| format!("{id}\n")).collect();
    server.send("POST t/samples?key=id", format!("id\n{ids}")).ok();
    assert_eq!(server.call("GET t/instances").ok().as_array().unwrap().len(), 2000);

    assert_eq!(
        server.call("DELETE t/instances?instance=[7]").ok(),
        json!({"disposed": ["7"], "replicas": 0})
    );
    assert_eq!(server.call("GET t/instances?instance=[7]").ok()[0]["state"], "disposed");
    server.call("DELETE t/instances?instance=[8]&unregister=true").ok();
    assert_eq!(server.call("GET t/samples?instance=[8]").lines()[1]["kind"], "unregister");

    server.call("DELETE t/instances?instance=[-1]").refused(404, "unknown_instance", "-1");
    server.call("DELETE t/instances").refused(400, "invalid_parameter", "`instance`");
}
