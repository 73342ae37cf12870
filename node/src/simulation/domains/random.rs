//! Seeded runs of readers that come and go among domains whose links and nodes fail.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use fastrand::Rng;
use waystation_schema::model::{Lane, SeqRange};

use super::super::random::seeds;
use super::super::wire::State;
use super::{World, plan, topic};

const READ: [&str; 3] = ["a", "b", "c"];

/// Two to five domains of one to three nodes, all connected, with cycles within and between them.
fn draw(seed: u64) -> World {
    let (mut rng, mut domains, mut wires) = (Rng::with_seed(seed), Vec::new(), Vec::new());
    for domain in 0..rng.u32(2..=5) {
        let first = domains.len();
        for node in first..first + rng.usize(1..=3) {
            domains.push(domain);
            (0..rng.usize(1..=2).min(node - first))
                .for_each(|_| wires.push((node, rng.usize(first..node))));
        }
        for _ in 0..rng.usize(1..=3).min(first) {
            wires.push((rng.usize(first..domains.len()), rng.usize(..first)));
        }
    }
    let mut world = plan(seed, &domains, &wires);
    for wire in &mut world.wires {
        wire.delay = Duration::from_millis([0, 0, 100, 600][rng.usize(..4)]);
        wire.bytes_per_second = [8000, 64_000, 1 << 30][rng.usize(..3)];
        wire.loses_tokens = rng.u8(..4) == 0;
    }
    world.started()
}

fn act(world: &mut World) {
    let (node, wire) = (world.rng.usize(..world.nodes.len()), world.rng.usize(..world.wires.len()));
    let name = READ[world.rng.usize(..READ.len())];
    if world.nodes[node].engine.is_none() {
        return world.start(node);
    }
    match world.rng.u8(..100) {
        0..25 => world.publish(node, name, 2),
        25..30 => world.publish(node, "unread", 1),
        30..55 if world.nodes[node].readers.contains(&topic(name)) => world.unsubscribe(node, name),
        30..40 => world.subscribe(node, name),
        55..58 => world.wires[wire].state = [State::Cut, State::Silent][world.rng.usize(..2)],
        58..75 => world.wires[wire].state = State::Up,
        75..77 => world.cut_power(node),
        _ => {}
    }
}

fn run(seed: u64) {
    let mut world = draw(seed);
    let nodes = 0..world.nodes.len();
    for _ in 0..400 {
        act(&mut world);
        world.step();
    }
    world.wires.iter_mut().for_each(|wire| wire.state = State::Up);
    for node in nodes.clone() {
        if world.nodes[node].engine.is_none() {
            world.start(node);
        }
    }
    world.wait(60);
    world.settle();
    world.assert_no_lag();

    let written = |world: &World, name: &str| {
        world.truth.keys().filter(|(topic, ..)| topic.as_str() == name).count() as u64
    };
    for node in &world.nodes {
        for read in &node.readers {
            assert_eq!(
                node.followers[read].delivered_count(),
                written(&world, read.as_str()),
                "a reader of {read}"
            );
        }
        for (stream, numbers) in node.store().streams(&topic("unread")) {
            let wrote = |other: &&super::Node| {
                other.store().origin().participant == stream.origin.participant
            };
            assert_eq!(
                world.nodes.iter().find(wrote).unwrap().domain,
                node.domain,
                "an unread topic crossed"
            );
            let all = SeqRange::new(numbers.first, numbers.last);
            assert!(
                stream.lane != Lane::Data || node.store().holes(&stream).within(all).count() == 0
            );
        }
    }

    for node in nodes.clone() {
        world.nodes[node]
            .readers
            .clone()
            .iter()
            .for_each(|read| world.unsubscribe(node, read.as_str()));
    }
    world.settle();
    for node in nodes.clone() {
        assert!(
            world.remote(node).iter().all(|(.., is_real)| !is_real),
            "a match outlived its readers"
        );
    }
    let (writer, reader) = (world.rng.usize(nodes.clone()), world.rng.usize(nodes));
    let crossed = |world: &World| -> Vec<_> {
        let domain = |node: usize| world.nodes[node].domain;
        let borders =
            world.wires.iter().filter(|wire| domain(wire.nodes[0]) != domain(wire.nodes[1]));
        borders.map(|wire| wire.block_bytes).collect()
    };
    let before = crossed(&world);
    world.publish(writer, READ[0], 3);
    world.settle();
    assert_eq!(crossed(&world), before, "samples crossed with no reader");
    world.assert_no_lag();
    assert_eq!(world.read_once(reader, READ[0]), (written(&world, READ[0]), true));
}

#[test]
fn readers_get_all_and_only_matched_topics_cross_under_random_faults() {
    let fails = |&seed: &u64| catch_unwind(AssertUnwindSafe(|| run(seed))).is_err();
    assert_eq!(seeds().filter(fails).collect::<Vec<_>>(), [0; 0]);
}
