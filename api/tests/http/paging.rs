use serde_json::{Value, json};
use waystation_node::Participant;

use crate::support::Server;

/// Follows the links from a first page, and gives each page's items.
fn pages(server: &Server, first: &str) -> Vec<Vec<Value>> {
    let (mut next, mut pages) = (Some(first.to_owned()), Vec::new());
    while let Some(target) = next {
        let answer = server.call(&format!("GET {target}"));
        next = answer.headers.get("link").map(|link| {
            link.to_str().unwrap()[1..].strip_suffix(">; rel=\"next\"").unwrap().to_owned()
        });
        pages.push(serde_json::from_value(answer.ok()).unwrap());
    }
    pages
}

#[test]
fn the_pages_of_each_list_make_up_the_whole() {
    let server = Server::start();
    let topic = "a%2F%EC%84%9C%20%26%3E";
    for n in 0..5 {
        server
            .send(&format!("POST {topic}/samples?key=k"), format!(r#"{{"k":{n},"f{n}":1}}"#))
            .ok();
        server.send(&format!("POST t+{n}%26/samples"), r#"{"k":1}"#).ok();
    }
    let cursor =
        json!({"cursor": server.call(&format!("GET {topic}/samples")).lines()[0]["cursor"]});
    for n in 0..4 {
        server.send(&format!("PUT {topic}/subscribers/s%3B{n}"), cursor.to_string()).ok();
    }
    let under = |rest| format!("/v1/topics/{topic}/{rest}");
    for (list, sizes) in [
        ("/v1/topics".to_owned(), &[2, 2, 2][..]),
        ("/v1/schemas".to_owned(), &[2, 2, 2, 2, 2]),
        (under("schemas"), &[2, 2, 1]),
        (under("instances"), &[2, 2, 1]),
        (under("subscribers"), &[2, 2]),
    ] {
        let pages = pages(&server, &format!("{list}?limit=2"));
        assert_eq!(pages.iter().map(Vec::len).collect::<Vec<_>>(), sizes, "{list}");
        assert_eq!(json!(pages.concat()), server.call(&format!("GET {list}")).ok(), "{list}");
        server.call(&format!("GET {list}?limit=0")).refused(400, "invalid_parameter", "1 to 10000");
    }
    server.call("GET /v1/schemas?limit=1&after=x").refused(400, "invalid_parameter", "Link");
    server.call("GET /v1/topics?after=x").refused(400, "invalid_parameter", "needs `limit`");
}

#[test]
fn peers_are_paged_by_address() {
    let others =
        [(); 3].map(|()| Server::with(Participant::builder().listen("127.0.0.1:0"), |_| {}));
    let server = Server::start();
    let mut addresses =
        others.each_ref().map(|other| other.node.link_address().unwrap().to_string());
    addresses.iter().for_each(|address| server.add_peer(address.parse().unwrap()));
    addresses.sort();
    let peers = pages(&server, "/v1/peers?limit=1");
    assert_eq!(
        peers.iter().map(|page| page[0]["address"].clone()).collect::<Value>(),
        json!(addresses)
    );
}
