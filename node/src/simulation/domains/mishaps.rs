//! Honest gateways in awkward places: on slow lines, across cuts, and with only a part of a topic.

use waystation_schema::{Record, Value};

use super::super::wire::State;
use super::{World, permit, plan, topic};

fn delivered(world: &World, node: usize) -> u64 {
    world.nodes[node].followers[&topic("t")].delivered_count()
}

#[test]
fn a_request_that_waits_behind_a_large_sample_does_not_end_the_link() {
    let mut world = plan(1, &[1, 2], &[(1, 0)]).started();
    world.wires[0].bytes_per_second = 1000;
    world.subscribe(1, "t");
    let noise = std::iter::repeat_with(|| world.rng.u8(..)).take(120_000).collect();
    let record = Record::new().with("k", 0).with("noise", Value::Bytes(noise));
    world.nodes[0].write(&topic("t"), &[record], &mut world.truth, world.time).unwrap();
    world.publish(1, "back", 1);
    world.wait(20);
    world.subscribe(0, "back");
    world.wait(130);
    assert_eq!((delivered(&world, 1), world.count(0, "back")), (1, 1));
    assert_eq!(world.wires[0].connections, 1);
}

#[test]
fn a_volatile_topic_resumes_after_a_cut_for_a_reader_far_behind_the_gateway() {
    let mut world = plan(1, &[1, 2, 3, 3], &[(1, 0), (2, 1), (3, 2)]).started();
    world.define(0, &topic("t"), r#"{"durability":"volatile"}"#);
    world.subscribe(3, "t");
    world.settle();
    world.publish(0, "t", 1);
    for wire in 0..3 {
        world.wait(2);
        world.wires[wire].state = State::Cut;
        world.wait(1);
        world.publish(0, "t", 1);
        world.wires[wire].state = State::Up;
        world.wait(6);
        assert_eq!(delivered(&world, 3), 2 + wire as u64, "after a cut of wire {wire}");
    }
}

#[test]
fn a_volatile_topic_loses_nothing_to_a_second_gateway_that_comes_while_the_first_is_silent() {
    let mut world = plan(1, &[1, 1, 2], &[(0, 1), (2, 0), (2, 1)]).started();
    world.wires[2].state = State::Cut;
    world.define(0, &topic("t"), r#"{"durability":"volatile"}"#);
    world.subscribe(2, "t");
    world.settle();
    world.publish(0, "t", 1);
    world.wait(1);
    world.wires[1].state = State::Silent;
    world.publish(0, "t", 1);
    world.wires[2].state = State::Up;
    world.wait(10);
    assert_eq!(delivered(&world, 2), 2);
}

#[test]
fn a_reader_is_told_when_the_gateway_holds_only_its_own_part_of_a_topic() {
    for (peer, answer) in [(State::Cut, (1, true)), (State::Up, (1, false))] {
        let mut world = plan(1, &[1, 1, 2], &[(0, 1), (2, 1)]);
        (world.nodes[1].patterns, world.wires[0].state) = (Vec::new(), peer);
        let mut world = world.started();
        (0..2).for_each(|node| world.publish(node, "t", 1));
        world.settle();
        assert_eq!(world.read_once(2, "t"), answer);
    }
}

#[test]
fn transient_local_history_comes_again_for_each_reader() {
    let mut world = plan(1, &[1, 1, 2, 3, 3], &[(0, 1), (2, 1), (3, 2), (4, 3)]).started();
    world.define(0, &topic("t"), r#"{"durability":"transient_local"}"#);
    for (round, written) in [3, 0, 2].into_iter().enumerate() {
        (0..written).for_each(|_| world.publish(0, "t", 1));
        world.settle();
        assert_eq!(world.read_once(4, "t"), ([3, 3, 5][round], true), "round {round}");
    }
}

#[test]
fn links_with_different_limits_in_the_middle_of_a_chain_each_carry_their_topics() {
    let mut world = plan(1, &[1, 2, 3, 4], &[(1, 0), (2, 1), (1, 2), (3, 2)]);
    world.wires[1].permits[1] = permit(&[], &["a"]);
    world.wires[2].permits[0] = permit(&[], &["b"]);
    let mut world = world.started();
    ["a", "b", "c"].into_iter().for_each(|name| world.publish(0, name, 2));
    world.settle();
    assert_eq!(["a", "b", "c"].map(|name| world.read_once(3, name).0), [2, 2, 0]);
    world.settle();
    world.assert_no_lag();
}
