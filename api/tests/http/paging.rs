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

#[test]
fn history_is_paged_backwards_whatever_is_selected_or_kept() {
    let server = Server::start();
    let depth = json!({"history_kind": "keep_last", "history_depth": 6});
    server.send("PUT recent", json!({"qos": {"durability_service": depth}}).to_string()).ok();
    for topic in ["all", "recent"] {
        for batch in 0..4 {
            let rows = (0..10).map(|n| format!("{},{}\n", n % 3, batch * 10 + n));
            server
                .send(
                    &format!("POST {topic}/samples?key=k"),
                    format!("k,n\n{}", rows.collect::<String>()),
                )
                .ok();
        }
        for selection in ["", "instance=[1]", "where=n=23"] {
            let read = format!("GET {topic}/samples?{selection}");
            let (mut before, mut pages) = (Some(String::new()), Vec::new());
            while let Some(place) = before {
                let answer = server.call(&format!("{read}&last=4{place}"));
                let earlier = answer.headers.get("waystation-earlier");
                before = earlier.map(|cursor| format!("&before={}", cursor.to_str().unwrap()));
                pages.insert(0, answer.lines());
            }
            assert!(pages.len() > 1 && pages.iter().all(|page| page.len() <= 4), "{read}");
            assert_eq!(pages.concat(), server.call(&read).lines(), "{read}");
        }
    }
    let third = server.call("GET all/samples").lines()[2]["cursor"].take();
    let before = format!("samples?before={}", third.as_str().unwrap());
    assert_eq!(server.data(&format!("all/{before}")), json!([{"k": 0, "n": 0}, {"k": 1, "n": 1}]));
    server.call(&format!("GET recent/{before}")).refused(410, "stale_cursor", "cursor");
    server.call(&format!("GET all/{before}&follow")).refused(400, "invalid_parameter", "`before`");
}
