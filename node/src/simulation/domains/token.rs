//! The token among gateways that all link to each other, as in the paper.

use std::collections::BTreeMap;
use std::time::Duration;

use waystation_protocol::GatewayMessage;

use super::super::wire::State;
use super::{World, plan};

/// Each gateway's topics.
const TOPICS: usize = 20;

/// Gateways of the domains 0, 1 and so on, whose priorities fall as their numbers rise.
fn mesh(gateways: usize, takes_turns: bool) -> World {
    let domains: Vec<_> = (0..gateways as u32).collect();
    let pairs: Vec<_> = (0..gateways).flat_map(|a| (0..a).map(move |b| (a, b))).collect();
    let mut world = plan(1, &domains, &pairs);
    world.wires.iter_mut().for_each(|wire| wire.delay = Duration::from_millis(100));
    world.nodes.iter_mut().for_each(|node| node.gateway.takes_turns = takes_turns);
    let mut world = world.started();
    for node in 0..gateways {
        (0..TOPICS).for_each(|topic| world.publish(node, &format!("{node}/{topic}"), 1));
    }
    world
}

impl World {
    /// Every message about gateways that has arrived: when, from whom, and at whom.
    fn heard(&self) -> impl Iterator<Item = (Duration, usize, usize, &GatewayMessage)> {
        let ends = self.wires.iter().flat_map(|wire| [(wire, 0), (wire, 1)]);
        ends.flat_map(|(wire, to)| {
            let heard = wire.heard[to].iter();
            heard.map(move |(at, message)| (*at, wire.nodes[1 - to], wire.nodes[to], message))
        })
    }

    /// The gateways in the order of their first announcements, each with when that began to arrive.
    fn turns(&self) -> Vec<(usize, Duration)> {
        let announced = self.heard().filter(|(.., message)| **message == GatewayMessage::Announced);
        let mut turns: Vec<_> = announced.map(|(at, from, ..)| (from, at)).collect();
        turns.sort_by_key(|&(from, at)| (at, from));
        turns.dedup_by_key(|&mut (from, _)| from);
        turns
    }

    /// Runs until each of `nodes` knows the topics of all of the others, and says when that was.
    fn discover(&mut self, nodes: &[usize]) -> Duration {
        let expected = (nodes.len() - 1) * TOPICS;
        while nodes.iter().any(|&node| self.remote(node).len() != expected) {
            assert!(self.time < Duration::from_secs(60), "the gateways never hear of each other");
            self.step();
        }
        self.time
    }

    /// The most endpoints that one gateway has got within one step, and in all.
    fn load(&self) -> (usize, usize) {
        let (mut by_step, mut by_node) = (BTreeMap::new(), BTreeMap::new());
        for (at, _, to, message) in self.heard() {
            if let GatewayMessage::Endpoints(endpoints) = message {
                *by_step.entry((to, at)).or_insert(0) += endpoints.topics.len();
                *by_node.entry(to).or_insert(0) += endpoints.topics.len();
            }
        }
        (by_step.into_values().max().unwrap(), by_node.into_values().max().unwrap())
    }
}

fn order(turns: &[(usize, Duration)]) -> Vec<usize> {
    turns.iter().map(|&(gateway, _)| gateway).collect()
}

/// Prints the table in `docs/gateways.md`.
#[test]
fn with_the_token_the_peak_load_does_not_grow_with_the_gateways() {
    const ROOM: usize = 10_000;
    for gateways in [2, 4, 8, 16, 32] {
        let [(on, on_total, on_time), (off, off_total, off_time)] =
            [true, false].map(|takes_turns| {
                let mut world = mesh(gateways, takes_turns);
                let time = world.discover(&(0..gateways).collect::<Vec<_>>());
                world.wait(1);
                (world.load().0, world.load().1, time.as_secs_f64())
            });
        let [on_most, off_most] = [on, off].map(|peak| ROOM * TOPICS / peak);
        println!(
            "| {gateways} | {on} | {off} | {on_most} | {off_most} | {on_time:.1} s | {off_time:.1} s |"
        );
        assert_eq!((on, on_total), (TOPICS, (gateways - 1) * TOPICS));
        assert_eq!((off, off_total), (on_total, on_total));
    }
}

#[test]
fn gateways_announce_in_the_order_of_their_priorities() {
    let mut world = mesh(4, true);
    for (node, priority) in [7, 5, 9, 1].into_iter().enumerate() {
        world.cut_power(node);
        world.nodes[node].gateway.priority = Some(priority);
        world.start(node);
    }
    world.discover(&[0, 1, 2, 3]);
    assert_eq!(order(&world.turns()), [3, 1, 0, 2]);
}

#[test]
fn the_token_finds_gateways_that_have_no_link_to_each_other() {
    let mut world = plan(1, &[9, 1, 2, 3], &[(1, 0), (2, 0), (3, 0)]).started();
    world.wait(10);
    assert_eq!(order(&world.turns()), [1, 2, 3, 0]);
    let is_token = |message: &GatewayMessage| matches!(message, GatewayMessage::Adv(_));
    assert_eq!(world.heard().filter(|(.., message)| is_token(message)).count(), 5);
}

#[test]
fn a_lost_token_costs_time_but_not_the_order() {
    let [kept, lost] = [false, true].map(|loses_tokens| {
        let mut world = mesh(5, true);
        world.wires.iter_mut().for_each(|wire| wire.loses_tokens = loses_tokens);
        let time = world.discover(&[0, 1, 2, 3, 4]);
        assert_eq!((order(&world.turns()), world.load().0), (vec![0, 1, 2, 3, 4], TOPICS));
        time
    });
    assert!(kept < lost);
}

#[test]
fn a_gateway_that_falls_silent_is_skipped_before_its_links_time_out() {
    let mut world = mesh(4, true);
    world.run(Duration::from_millis(1000));
    let silenced = world.wires.iter_mut().filter(|wire| wire.nodes.contains(&1));
    silenced.for_each(|wire| wire.state = State::Silent);
    assert!(world.discover(&[0, 2, 3]) < Duration::from_secs(15));
    assert_eq!(order(&world.turns()), [0, 2, 3]);
}

#[test]
fn a_late_gateway_is_admitted_during_a_round_and_after_it() {
    for late_by in [2, 20] {
        let mut world = mesh(8, true);
        world.cut_power(0);
        world.wait(late_by);
        world.start(0);
        world.discover(&(0..8).collect::<Vec<_>>());
        let turns = world.turns();
        assert!(turns.windows(2).all(|pair| pair[0].1 < pair[1].1), "{turns:?}");
    }
}
