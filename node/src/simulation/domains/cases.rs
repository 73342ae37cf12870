//! What gateways and permits promise, one thing at a time.

use std::time::Duration;

use waystation_schema::{Record, Value};
use waystation_store::Content;

use super::super::wire::State;
use super::{World, permit, plan, topic};

fn world(domains: &[u32], wires: &[(usize, usize)]) -> World {
    plan(1, domains, wires).started()
}

/// A writer, its gateway, the other domain's gateway, and a reader.
fn two_domains() -> World {
    world(&[1, 1, 2, 2], &[(0, 1), (2, 1), (3, 2)])
}

fn row(name: &str, domains: &[u32], is_real: bool) -> (String, Vec<u32>, bool) {
    (name.to_owned(), domains.to_vec(), is_real)
}

#[test]
fn a_topic_crosses_from_the_first_reader_until_the_last_has_left() {
    let mut world = two_domains();
    world.publish(0, "t", 3);
    world.publish(0, "unread", 3);
    world.settle();
    assert_eq!(world.remote(3), [row("t", &[1], false), row("unread", &[1], false)]);
    assert_eq!(world.wires[1].block_bytes, [0, 0]);

    world.subscribe(3, "t");
    world.subscribe(2, "t");
    world.settle();
    assert_eq!(world.remote(2), [row("t", &[1], true), row("unread", &[1], false)]);
    world.unsubscribe(2, "t");
    world.publish(0, "t", 2);
    world.settle();
    assert_eq!(world.counts("t"), [5; 4]);

    world.unsubscribe(3, "t");
    world.settle();
    let before = (world.wires[1].block_bytes, world.wires[1].messages);
    world.publish(0, "t", 4);
    world.publish(0, "unread", 1);
    world.settle();
    assert_eq!((world.wires[1].block_bytes, world.wires[1].messages), before);
    assert_eq!(world.counts("t"), [9, 9, 5, 5]);

    assert_eq!(world.read_once(3, "t"), (9, true));
    assert!(!world.nodes[2].store().has_topic(&topic("unread")));
}

#[test]
fn a_relay_takes_the_topics_that_it_names_and_a_gateway_only_those_that_it_fetches() {
    let mut world = plan(1, &[1, 2, 2], &[(1, 0), (2, 1)]);
    world.nodes[1].patterns = vec!["a*".to_owned()];
    world.nodes[2].gateway.name_topics(vec!["a1".to_owned(), "b*".to_owned()]);
    let mut world = world.started();
    ["a1", "a2", "b1"].into_iter().for_each(|name| world.publish(0, name, 1));
    world.settle();
    assert_eq!(["a1", "a2", "b1"].map(|name| world.count(2, name)), [1, 0, 0]);
}

#[test]
fn a_reader_of_the_history_waits_for_all_of_it_over_slow_hops() {
    // The middle domain has a gateway to each side, and a plain node between them.
    let mut world =
        world(&[1, 1, 2, 2, 2, 3, 3], &[(0, 1), (2, 1), (3, 2), (4, 3), (5, 4), (6, 5)]);
    for wire in &mut world.wires {
        (wire.delay, wire.bytes_per_second) = (Duration::from_millis(300), 64_000);
    }
    for _ in 0..40 {
        let noise = std::iter::repeat_with(|| world.rng.u8(..)).take(20_000).collect();
        let record = Record::new().with("k", 0).with("noise", Value::Bytes(noise));
        world.nodes[0].write(&topic("t"), &[record], &mut world.truth, world.time).unwrap();
    }
    world.settle();
    assert_eq!(world.remote(6), [row("t", &[1, 2], false)]);
    assert_eq!(world.read_once(6, "t"), (40, true));
}

#[test]
fn a_reader_waits_for_its_gateway_to_start() {
    let mut world = two_domains();
    world.publish(1, "t", 3);
    assert_eq!(world.read_once(2, "t"), (3, true));

    let mut world = two_domains();
    world.publish(1, "t", 3);
    assert_eq!(world.read_once(3, "t"), (3, true));
}

#[test]
fn a_reader_is_told_when_a_full_relay_holds_the_history_up() {
    let mut world = two_domains();
    world.define(1, &topic("t"), r#"{"durability_service":{"max_samples":4}}"#);
    world.wait(5);
    world.publish(1, "t", 3);
    world.publish(2, "t", 3);
    world.settle();
    assert_eq!(world.read_once(3, "t"), (4, false));
}

#[test]
fn two_pairs_of_gateways_between_the_same_domains_make_no_loop_and_stand_in_for_each_other() {
    let mut world = world(&[1, 1, 2, 2], &[(0, 1), (2, 3), (2, 0), (1, 3)]);
    (0..4).for_each(|node| world.subscribe(node, "t"));
    for (round, state) in [State::Up, State::Silent, State::Up].into_iter().enumerate() {
        world.wires[2].state = state;
        (0..4).for_each(|node| world.publish(node, "t", 2));
        world.wait(20);
        world.settle();
        for node in &world.nodes {
            assert_eq!(node.followers[&topic("t")].delivered_count(), 8 * (round as u64 + 1));
        }
    }
    (0..4).for_each(|node| world.unsubscribe(node, "t"));
    world.settle();
    assert!((0..4).all(|node| world.remote(node).iter().all(|(.., is_real)| !is_real)));
}

#[test]
fn a_topic_takes_the_shortest_route_and_goes_round_when_that_is_cut() {
    let mut world = world(&[1, 2, 3], &[(1, 0), (2, 1), (2, 0)]);
    world.subscribe(2, "t");
    world.publish(0, "t", 2);
    world.settle();
    assert_eq!(world.counts("t"), [2, 0, 2]);
    world.wires[2].state = State::Cut;
    world.publish(0, "t", 1);
    world.settle();
    assert_eq!(world.counts("t"), [3, 3, 3]);
    assert!(world.remote(2).contains(&row("t", &[1, 2], true)));
}

#[test]
fn sites_that_share_a_domain_number_but_no_link_are_all_read() {
    let mut world = world(&[1, 0, 0, 0], &[(1, 0), (2, 0), (3, 0)]);
    (1..4).for_each(|site| world.publish(site, "t", 2));
    world.settle();
    assert_eq!(world.read_once(0, "t"), (6, true));
    world.settle();
    assert_eq!(world.counts("t"), [6, 2, 2, 2]);
}

#[test]
fn endpoints_go_with_their_gateway_even_round_a_cycle() {
    let mut world =
        world(&[1, 2, 2, 2, 3, 4], &[(1, 0), (1, 2), (2, 3), (3, 1), (4, 2), (5, 3), (4, 5)]);
    world.publish(0, "t", 1);
    world.settle();
    assert!((1..6).all(|node| world.remote(node).len() == 1));
    world.wires[0].state = State::Cut;
    world.settle();
    assert!((1..6).all(|node| world.remote(node).is_empty()));
}

#[test]
fn each_end_limits_what_crosses_and_two_links_may_carry_different_topics() {
    let mut world = plan(1, &[1, 2], &[(1, 0), (1, 0)]);
    world.wires[0].permits = [permit(&["a*", "c"], &[]), permit(&["*"], &["a1", "b", "secret"])];
    world.wires[1].permits[1] = permit(&[], &["b"]);
    world.nodes.iter_mut().for_each(|node| node.gateway.name_topics(vec!["*".to_owned()]));
    let mut world = world.started();
    let names = ["a1", "a2", "b", "c", "secret"];
    names.into_iter().for_each(|name| world.publish(0, name, 1));
    world.publish(1, "back", 1);
    world.settle();
    assert_eq!(names.map(|name| world.count(1, name)), [1, 0, 1, 0, 0]);
    assert_eq!(world.remote(1), [row("a1", &[1], true), row("b", &[1], true)]);
    assert_eq!(world.remote(0), []);
}

#[test]
fn a_permit_within_a_domain_holds_back_samples_schemas_and_definitions_and_leaves_no_lag() {
    let mut world = plan(1, &[0, 0, 0], &[(1, 0), (2, 1)]);
    world.wires[0].permits[1] = permit(&["up"], &["down"]);
    let mut world = world.started();
    for (node, name) in [(0, "down"), (0, "private"), (2, "up"), (1, "up"), (1, "forged")] {
        world.define(node, &topic(name), "{}");
        world.publish(node, name, 1);
    }
    world.publish(0, "up", 5);
    world.publish(1, "down", 7);
    world.settle();
    assert_eq!([world.counts("up"), world.counts("down")], [[7, 2, 2], [1, 8, 8]]);
    assert_eq!(world.nodes[0].store().streams(&topic("forged")), []);
    assert_eq!(world.nodes[1].store().streams(&topic("private")), []);
    world.assert_no_lag();
}

#[test]
fn a_volatile_topic_starts_from_now_for_each_new_match_but_resumes_after_a_cut() {
    let mut world = two_domains();
    world.define(1, &topic("t"), r#"{"durability":"volatile"}"#);
    let mut numbers = Vec::new();
    let mut note = |world: &mut World| {
        numbers.push(world.nodes[2].followers[&topic("t")].delivered_count());
    };
    world.wait(5);
    for _ in 0..2 {
        world.publish(1, "t", 1);
        world.subscribe(2, "t");
        world.wait(1);
        world.publish(1, "t", 1);
        world.wait(1);
        note(&mut world);
        world.unsubscribe(2, "t");
        world.wait(1);
    }
    world.subscribe(2, "t");
    world.wait(1);
    world.wires[1].state = State::Cut;
    world.wait(1);
    world.publish(1, "t", 2);
    world.wires[1].state = State::Up;
    world.wait(4);
    note(&mut world);
    assert_eq!(numbers, [1, 2, 4]);
}

#[test]
fn transient_local_history_crosses_and_goes_with_its_writer() {
    let mut world = two_domains();
    world.define(0, &topic("t"), r#"{"durability":"transient_local"}"#);
    world.publish(0, "t", 3);
    world.settle();

    assert_eq!(world.count(2, "t"), 0);
    world.subscribe(3, "t");
    world.settle();
    assert_eq!(world.count(3, "t"), 3);
    world.cut_power(0);
    world.settle();
    assert_eq!(world.count(3, "t"), 0);
}

#[test]
fn a_hole_is_filled_from_a_domain_that_wants_nothing_back() {
    let mut world = two_domains();
    world.subscribe(2, "t");
    world.wires[2].state = State::Cut;
    let record = Record::new().with("k", 0).with("v", "a mark to find");
    world.nodes[0].write(&topic("t"), &[record], &mut world.truth, world.time).unwrap();
    world.settle();
    world.publish(0, "t", 1);
    world.settle();
    let disk = world.nodes[2].disk.after_kill();
    disk.damage(1, |bytes| {
        let at = bytes.windows(14).position(|window| window == b"a mark to find").unwrap();
        bytes[at] ^= 1;
    });
    world.stop(2, disk);
    world.nodes[2].forget_promises();
    world.start(2);
    let entries = world.nodes[2].read(&topic("t"), false, world.time);
    assert!(entries.iter().any(|entry| matches!(entry.content, Content::Gap { .. })));
    world.settle();
    assert_eq!(world.count(2, "t"), 2);
}
