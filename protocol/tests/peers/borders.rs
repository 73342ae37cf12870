//! Announcements that no honest gateway makes.

use waystation_protocol::{
    About, GatewayMessage, LinkError, Match, Message, Path, Permit, RemoteWait, Turn, Withdrawal,
};
use waystation_schema::TopicName;

use crate::mock::{
    ABROAD, HOME, Node, OWN, Said, endpoints, numbers, only, origin, path, stream, topic,
};

/// So many of the longest names that they take a little over `mebibytes` in a table.
fn long_names(mebibytes: usize) -> Vec<TopicName> {
    let count = (mebibytes << 20) / (TopicName::MAX_BYTES + 256) + 1;
    (0..count).map(|n| topic(&format!("{n:x<0$}", TopicName::MAX_BYTES))).collect()
}

fn about(is_starting: bool) -> Option<About> {
    Some(About { name: String::new(), priority: 0, turn: Turn::Done, is_starting })
}

#[test]
fn an_impossible_path_ends_the_link() {
    let key = |key| origin(key).participant;
    let cases = [
        (ABROAD, Path { domains: vec![], ..path(1) }),
        (ABROAD, Path { domains: vec![ABROAD, 3], ..path(1) }),
        (ABROAD, Path { domains: vec![ABROAD; 33], ..path(1) }),
        (ABROAD, Path { nodes: vec![key(1)], ..path(1) }),
        (ABROAD, Path { about: about(false), ..path(1) }),
        (HOME, path(1)),
        (HOME, Path { nodes: vec![key(1), key(9)], ..path(1) }),
        (HOME, Path { nodes: vec![key(1); 65], ..path(1) }),
        (HOME, Path { nodes: vec![key(1)], domains: vec![], ..path(1) }),
    ];
    for (domain, path) in cases {
        let mut node = Node::new();
        let link = node.join(1, domain, Permit::default());
        let outcome = node.hear(link, endpoints(path.clone(), vec![topic("t")]));
        assert!(matches!(outcome, Err(LinkError::Violation(_))), "{path:?}");
    }
}

#[test]
fn a_path_that_has_been_here_is_dropped() {
    let mut node = Node::new();
    let link = node.gateway(1, Permit::default());
    let round = Path { domains: vec![HOME, ABROAD], ..path(1) };
    for (name, path) in [("own", path(OWN)), ("round", round), ("sound", path(1))] {
        node.hear(link, endpoints(path, vec![topic(name)])).unwrap();
    }
    assert_eq!(node.remote(), ["sound"]);
}

#[test]
fn a_link_can_withdraw_only_its_own_offers() {
    let mut node = Node::new();
    let [honest, other] = [1, 2].map(|key| node.gateway(key, Permit::default()));
    node.hear(honest, endpoints(path(1), vec![topic("t")])).unwrap();
    for (link, left) in [(other, 1), (honest, 0)] {
        let (gateway, topics) = (origin(1).participant, vec![Some(topic("t"))]);
        let withdrawal = GatewayMessage::Withdraw(Withdrawal { gateway, topics });
        node.hear(link, Message::Gateway(withdrawal)).unwrap();
        assert_eq!(node.remote().len(), left);
    }
}

#[test]
fn too_many_announcements_end_the_link_and_leave_nothing() {
    let mut node = Node::new();
    let link = node.gateway(1, Permit::default());
    let outcome = node.hear(link, endpoints(path(1), long_names(64)));
    assert!(matches!(outcome, Err(LinkError::Violation(_))));
    node.replicator.close(link, &mut node.shelf, node.now);
    assert_eq!(node.remote().len(), 0);
}

#[test]
fn a_node_passes_on_no_more_than_its_peer_takes_and_the_rest_when_there_is_room() {
    let (mut hub, mut next, names) = (Node::new(), Node::new(), long_names(33));
    let sites = [1, 2].map(|key| hub.gateway(key, Permit::default()));
    let (down, up) = (hub.peer(3, Permit::default()), next.peer(9, Permit::default()));
    let mut pass_on = |hub: &mut Node| {
        for mut said in hub.says(down) {
            // Both mock nodes have one key, so the hub goes by another here.
            match &mut said {
                Said::Gateway(GatewayMessage::Endpoints(it)) => {
                    it.path.nodes = vec![origin(9).participant];
                }
                Said::Gateway(_) => {}
                _ => continue,
            }
            next.hear(up, said).unwrap();
        }
        next.replicator.endpoints().filter(|row| row.path.gateway == path(2).gateway).count()
    };
    for (site, key) in sites.into_iter().zip([1, 2]) {
        hub.hear(site, endpoints(path(key), names.clone())).unwrap();
    }
    assert!((1..names.len()).contains(&pass_on(&mut hub)));
    hub.replicator.close(sites[0], &mut hub.shelf, hub.now);
    assert_eq!(pass_on(&mut hub), names.len());
}

#[test]
fn a_gateway_that_never_announces_is_given_up() {
    let mut node = Node::new();
    let link = node.join(1, ABROAD, Permit::default());
    node.hear(link, Message::Digested(1)).unwrap();
    node.pass(130, |_| ());
    assert!(matches!(node.ended[..], [(_, LinkError::Stalled(_), 120..)]), "{:?}", node.ended);
}

#[test]
fn no_reader_waits_for_ever_for_a_match_that_is_never_answered() {
    let mut node = Node::new();
    let (link, behind) = (node.gateway(1, Permit::default()), node.peer(2, Permit::default()));
    node.replicator.add_reader(&topic("t"));
    node.hear(link, endpoints(path(1), vec![topic("t")])).unwrap();
    node.hear(link, Message::Digested(2)).unwrap();
    node.says(behind);
    let ask =
        Match { topic: topic("t"), gateway: path(1).gateway, serial: Some(1), resumes: false };
    node.hear(behind, Message::Gateway(GatewayMessage::Match(vec![ask]))).unwrap();
    let mut wait = RemoteWait::new(topic("t"), node.now);
    for (seconds, answer) in [(59, None), (1, Some(false))] {
        node.pass(seconds, |_| ());
        let passed_on = node.says(behind).into_iter().find_map(|said| match said {
            Said::Gateway(GatewayMessage::Ready(readies)) => Some(readies[0].is_complete),
            _ => None,
        });
        assert_eq!([node.replicator.poll_remote(&mut wait, node.now), passed_on], [answer; 2]);
    }
}

#[test]
fn a_peer_that_poses_as_a_starting_gateway_holds_up_only_its_own_topics() {
    let mut node = Node::new();
    let link = node.peer(1, only("open"));
    let nodes = vec![origin(1).participant];
    let route = Path { domains: vec![], nodes, about: about(true), ..path(1) };
    node.hear(link, endpoints(route, Vec::new())).unwrap();
    assert_eq!(["open", "barred"].map(|name| node.knows_all_of(name)), [false, true]);
}

#[test]
fn a_question_about_one_topic_holds_up_no_other() {
    let mut node = Node::new();
    let link = node.gateway(1, Permit::default());
    node.hear(link, endpoints(path(1), vec![topic("a"), topic("b")])).unwrap();
    for name in ["a", "b"] {
        node.replicator.add_reader(&topic(name));
        node.pass(1, |node| _ = node.says(link));
    }
    // The answer about `a` comes while that about `b` is still on its way.
    node.hear(link, Message::Digested(2)).unwrap();
    node.hear(link, numbers(&stream("a", 1), 1, 1)).unwrap();
    assert_eq!(node.requests(link).len(), 1);
    let is_listed = |name| node.replicator.backlog(&topic(name), &node.shelf).is_some();
    assert_eq!(["a", "b", "open"].map(is_listed), [true, false, true]);
}
