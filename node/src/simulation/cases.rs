//! Faults that users of brokers meet, one by one.

use std::time::Duration;

use waystation_schema::model::{GapReason, SeqRange};
use waystation_schema::{Record, TopicName, Value};
use waystation_store::{Content, Disk, Options, SimulatedDisk};

use super::follower::sample;
use super::node::{DAY, SECOND};
use super::wire::State;
use super::world::{STEP, World};

const KEEP_LAST_1: &str =
    r#"{"durability_service":{"history_kind":"keep_last","service_cleanup_delay":"1m"}}"#;

fn topic() -> TopicName {
    "t".parse().unwrap()
}

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

/// Nodes, with a wire for each pair given.
fn world(nodes: usize, wires: &[(usize, usize)]) -> World {
    let mut world = World::new(1, None);
    (0..nodes).for_each(|_| _ = world.add_node(Options::default(), &[topic()]));
    wires.iter().for_each(|&(a, b)| _ = world.add_wire(a, b));
    world
}

impl World {
    fn write(&mut self, node: usize, records: impl IntoIterator<Item = Record>) {
        let records: Vec<_> = records.into_iter().collect();
        self.nodes[node].write(&topic(), &records, &mut self.truth, self.time).unwrap();
        self.nodes[node].sync(self.time);
    }

    /// Writes a sample for each value, all to the instance `key`.
    fn write_values(&mut self, node: usize, key: &str, values: impl IntoIterator<Item = i64>) {
        self.write(
            node,
            values.into_iter().map(|value| Record::new().with("k", key).with("v", value)),
        );
    }

    fn write_noise(&mut self, node: usize, bytes: usize) {
        let noise = std::iter::repeat_with(|| self.rng.u8(..)).take(bytes).collect();
        self.write(node, [Record::new().with("k", 0).with("noise", Value::Bytes(noise))]);
    }

    fn dispose(&mut self, node: usize, key: &str) {
        let key = format!("[\"{key}\"]");
        self.nodes[node]
            .with(self.time, |e, now| e.holdings.store.dispose(&topic(), &key, now.wall))
            .unwrap();
        self.nodes[node].sync(self.time);
    }

    fn restart(&mut self, node: usize) {
        self.cut_power(node);
        self.start(node);
    }

    fn replace_disk(&mut self, node: usize, disk: SimulatedDisk) {
        self.stop(node, disk);
        self.nodes[node].forget_promises();
        self.start(node);
    }

    fn lose_first_schema(&mut self, node: usize) {
        let disk = self.nodes[node].disk.after_kill();
        disk.damage(1, |bytes| {
            let at = bytes.windows(10).position(|w| w == b"schema_seq").unwrap();
            bytes[at] ^= 1;
        });
        disk.clear_index().unwrap();
        self.replace_disk(node, disk);
    }

    fn samples(&mut self, node: usize, latest: bool) -> Vec<Record> {
        let entries = self.nodes[node].read(&topic(), latest, self.time);
        entries
            .iter()
            .filter_map(|entry| sample(entry, &topic(), &self.truth))
            .map(|(_, record)| record)
            .collect()
    }

    /// The values that a new reader gets, sorted.
    fn values(&mut self, node: usize, latest: bool) -> Vec<i64> {
        let mut values: Vec<_> = self
            .samples(node, latest)
            .iter()
            .map(|r| r.get("v").unwrap().as_i64().unwrap())
            .collect();
        values.sort_unstable();
        values
    }

    fn gaps(&mut self, node: usize) -> Vec<(u64, u64, GapReason)> {
        let entries = self.nodes[node].read(&topic(), false, self.time).into_iter();
        let gap = |content| match content {
            Content::Gap { range: SeqRange { first, last }, reason } => Some((first, last, reason)),
            Content::Row { .. } => None,
        };
        entries.filter_map(|entry| gap(entry.content)).collect()
    }

    fn followed(&self, node: usize) -> u64 {
        self.nodes[node].followers[&topic()].delivered_count()
    }

    /// The bytes of blocks that have been sent to a node.
    fn payload_to(&self, node: usize) -> u64 {
        let sides = self.wires.iter().flat_map(|wire| wire.nodes.into_iter().zip(wire.block_bytes));
        sides.filter(|&(to, _)| to == node).map(|(_, bytes)| bytes).sum()
    }
}

#[test]
fn both_sides_write_during_a_cut_and_one_restarts() {
    let mut world = world(2, &[(0, 1)]);
    world.write_values(0, "a", [1]);
    world.settle();
    world.wires[0].state = State::Cut;
    world.write_values(0, "a", [2]);
    world.write_values(1, "b", [3]);
    world.restart(0);
    world.write_values(0, "a", [4]);
    world.run(seconds(60));
    assert_eq!(world.followed(1), 2);
    world.wires[0].state = State::Up;
    world.settle();
    assert_eq!([world.values(0, false), world.values(1, false)], [[1, 2, 3, 4]; 2]);
    assert_eq!(world.followed(1), 4);
}

#[test]
fn in_a_ring_that_restarts_payload_crosses_to_each_node_once() {
    let mut world = world(3, &[(0, 1), (1, 2), (2, 0)]);
    for round in 0..6 {
        for turn in 0..30 {
            world.write_noise(turn % 3, 2000);
            world.step();
        }
        if round < 5 {
            world.restart(round % 3);
        }
    }
    world.settle();
    for node in 0..3 {
        assert_eq!((world.samples(node, false).len(), world.followed(node)), (180, 180));
        let (needed, crossed) = (120 * 2000, world.payload_to(node));
        assert!((needed..needed * 11 / 10).contains(&crossed), "{crossed} bytes for {needed}");
    }
    let before = world.wires[0].bytes[0];
    world.run(seconds(60));
    assert_eq!(world.wires[0].bytes[0] - before, 30 * 5, "an idle link has only heartbeats");
}

#[test]
fn three_writers_of_one_key_at_depth_1_leave_and_a_joiner_two_hops_away_gets_all_three() {
    let mut world = world(6, &[(0, 3), (1, 3), (2, 3), (3, 4)]);
    world.define(3, &topic(), KEEP_LAST_1);
    world.settle();
    (0..3).for_each(|writer| world.write_values(writer, "a", [0, 10 + writer as i64]));
    world.settle();
    (0..3).for_each(|writer| world.stop(writer, SimulatedDisk::default()));
    world.add_wire(4, 5);
    world.settle();
    assert_eq!((world.values(5, false), world.gaps(5)), (vec![10, 11, 12], vec![]));
}

#[test]
fn a_long_catch_up_over_a_slow_link_keeps_it_and_resumes_after_a_cut() {
    let mut world = world(2, &[(0, 1)]);
    (world.wires[0].bytes_per_second, world.wires[0].delay) = (64_000, Duration::from_millis(600));
    // The first sample alone takes longer than the link's time-out.
    world.write_noise(0, 1_200_000);
    (0..100).for_each(|_| world.write_noise(0, 68_000));
    world.run(seconds(80));
    assert_eq!(world.wires[0].connections, 1);
    assert!(
        (50..60).contains(&world.followed(1)),
        "the link was not kept full: {}",
        world.followed(1)
    );
    world.restart(1);
    world.run(seconds(60));
    assert_eq!((world.followed(1), world.wires[0].connections), (101, 2));
    assert!(world.payload_to(1) < 8_300_000, "{} bytes crossed for 8,000,000", world.payload_to(1));
}

#[test]
fn a_silent_link_is_given_up_and_its_streams_come_another_way_sooner() {
    let mut world = world(3, &[(0, 1), (1, 2), (2, 0)]);
    world.write_values(0, "a", [1]);
    world.settle();
    world.wires[0].state = State::Silent;
    world.write_values(0, "a", [2]);
    world.run(seconds(3));
    assert_eq!(world.values(1, false), [1, 2]);
    assert!(world.wires[0].ends.iter().all(Option::is_some));
    world.run(seconds(13));
    assert!(world.wires[0].ends.iter().all(Option::is_none));
}

#[test]
fn a_relay_with_a_short_history_gives_a_gap_that_is_filled_through_it_or_round_it() {
    let mut world = world(2, &[]);
    let mut options = Options::default();
    options.retention.keep_samples = Some(2);
    let (short, behind) = (world.add_node(options, &[]), world.add_node(Options::default(), &[]));
    [(0, short), (short, 1), (1, behind)].into_iter().for_each(|(a, b)| _ = world.add_wire(a, b));
    world.write_values(0, "a", 1..=5);
    world.settle();
    assert_eq!(
        (world.values(behind, false), world.gaps(behind)),
        (vec![4, 5], vec![(1, 3, GapReason::Evicted)])
    );
    world.add_wire(0, 1);
    world.settle();
    assert_eq!((world.values(behind, false), world.gaps(behind)), (vec![1, 2, 3, 4, 5], vec![]));
    assert_eq!((world.values(short, false), world.followed(1)), (vec![4, 5], 5));
}

#[test]
fn after_an_outage_past_any_limit_the_link_says_what_was_lost_and_never_fetches_it() {
    let evicting =
        |limit| format!(r#"{{"durability_service":{{"{limit}":2,"when_full":"evict_oldest"}}}}"#);
    for (qos, keys, reason) in [
        (evicting("max_samples"), ["a"; 5], GapReason::Evicted),
        (evicting("max_samples_per_instance"), ["a"; 5], GapReason::Evicted),
        (evicting("max_instances"), ["a", "b", "c", "d", "e"], GapReason::Evicted),
        (r#"{"lifespan":"250s"}"#.to_owned(), ["a"; 5], GapReason::Expired),
    ] {
        let mut world = world(2, &[(0, 1)]);
        world.define(0, &topic(), &qos);
        world.settle();
        world.wires[0].state = State::Cut;
        for (value, key) in (1..).zip(keys) {
            world.write_values(0, key, [value]);
            world.time += seconds(90);
        }
        world.wires[0].state = State::Up;
        world.settle();
        assert_eq!(
            (world.values(1, false), world.gaps(1)),
            (vec![4, 5], vec![(1, 3, reason)]),
            "{qos}"
        );
    }
}

#[test]
fn a_node_never_fetches_what_it_dropped_even_after_a_restart() {
    let mut world = world(2, &[(0, 1)]);
    world.write_values(0, "a", 1..=5);
    world.settle();
    world.nodes[1].with(world.time, |engine, _| engine.holdings.store.purge(&topic())).unwrap();
    world.nodes[1].sync(world.time);
    let crossed = world.payload_to(1);
    world.restart(1);
    world.settle();
    assert_eq!((world.values(1, false), world.payload_to(1)), (vec![], crossed));
}

#[test]
fn a_peer_that_takes_nothing_holds_up_no_other() {
    let mut world = world(3, &[(0, 1), (0, 2)]);
    world.settle();
    world.wires[0].bytes_per_second = 100;
    for _ in 0..40 {
        world.write_noise(0, 200_000);
        world.step();
    }
    world.run(seconds(1));
    assert_eq!((world.followed(1), world.followed(2)), (0, 40));
    assert!(world.payload_to(1) < 500_000, "it was sent {} bytes", world.payload_to(1));
}

#[test]
fn a_wiped_origin_gets_its_samples_back_beside_its_new_ones() {
    let mut world = world(2, &[(0, 1)]);
    world.write_values(0, "a", 1..=5);
    world.settle();
    world.replace_disk(0, SimulatedDisk::default());
    world.write_values(0, "a", 6..=11);
    world.settle();
    (0..2).for_each(|node| assert_eq!(world.values(node, false), Vec::from_iter(1..=11)));
}

#[test]
fn a_restored_or_copied_node_reuses_numbers_and_loses_nothing() {
    for is_copy in [false, true] {
        let mut world = world(3, &[(0, 1)]);
        world.write_values(0, "a", 1..=50);
        let backup = world.nodes[0].disk.after_kill();
        world
            .write(0, (51..=100).map(|v| Record::new().with("k", "a").with("v", v).with("x", 0.5)));
        world.settle();
        let again = if is_copy { 2 } else { 0 };
        world.replace_disk(again, backup);
        world.write(
            again,
            (101..=160).map(|v| Record::new().with("k", "a").with("y", "text").with("v", v)),
        );
        world.add_wire(1, 2);
        world.settle();
        (0..3).for_each(|node| assert_eq!(world.values(node, false), Vec::from_iter(1..=160)));
        let twins = |world: &World| {
            [0, 2].map(|node| world.nodes[node].engine.as_ref().unwrap().holdings.has_twin)
        };
        world.write_values(0, "a", [161]);
        world.settle();
        assert_eq!(twins(&world), [is_copy; 2]);
    }
}

#[test]
fn a_dispose_crosses_before_or_after_the_cleanup_delay_and_the_key_never_returns() {
    for outage in [seconds(5), seconds(30 * 86_400)] {
        let mut world = world(4, &[(0, 1), (0, 2)]);
        world.define(0, &topic(), KEEP_LAST_1);
        world.write_values(0, "gone", [1]);
        world.write_values(0, "kept", [2]);
        world.settle();
        world.wires.iter_mut().for_each(|wire| wire.state = State::Cut);
        world.step();
        world.dispose(0, "gone");
        world.time += outage;
        world.restart(0);
        world.wires[0].state = State::Up;
        world.settle();
        assert_eq!(world.values(1, true), [2]);
        world.restart(1);
        // A new node meets the stale one first, and then one that knows.
        for peer in [2, 1] {
            world.add_wire(3, peer);
            world.settle();
        }
        (0..4).for_each(|node| assert_eq!(world.values(node, true), [2]));
        world.run(seconds(60));
        (0..4).for_each(|node| assert_eq!(world.values(node, false), [2]));
    }
}

#[test]
fn a_writers_newest_sample_wins_whatever_the_clocks_do() {
    for apart in [20 * DAY, -20 * DAY] {
        let mut world = world(2, &[(0, 1)]);
        world.nodes[1].clock += apart;
        world.define(0, &topic(), KEEP_LAST_1);
        for value in 1..=4 {
            world.write_values(0, "a", [value]);
            world.settle();
            assert_eq!([world.values(0, true), world.values(1, true)], [[value]; 2]);
            world.nodes[0].clock -= 3600 * SECOND;
            if value % 2 == 0 {
                world.restart(0);
            }
        }
        assert_eq!((world.followed(1), world.gaps(1)), (4, vec![]));
    }
}

#[test]
fn a_join_of_nodes_in_step_stays_small_after_many_restarts() {
    let mut world = world(2, &[(0, 1)]);
    let join_bytes = |world: &mut World| {
        world.settle();
        world.wires[0].state = State::Cut;
        world.step();
        let before = world.wires[0].bytes[1];
        world.wires[0].state = State::Up;
        world.run(STEP * 10);
        world.wires[0].bytes[1] - before
    };
    let empty = join_bytes(&mut world);
    for value in 0..300 {
        world.restart(0);
        world.write_values(0, "a", [value]);
    }
    let full = join_bytes(&mut world);
    assert!(full > empty && full < empty + 60, "{empty} bytes with no topic, and {full} with one");
    assert_eq!(world.followed(1), 300);
}

#[test]
fn copies_are_counted_over_several_hops_and_only_once_they_are_on_disk() {
    let mut world = world(3, &[(0, 1), (1, 2)]);
    world.nodes[2].disk.set_full(true);
    world.write_values(0, "a", [1]);
    let stored = world.nodes[0].acknowledged[0].clone();
    world.nodes[0].with(world.time, |engine, _| engine.replicator.watch(&stored.stream));
    let copies = |world: &World| {
        world.nodes[0].engine.as_ref().unwrap().replicator.copies(&stored.stream, stored.seqs)
    };
    world.run(seconds(10));
    assert_eq!(copies(&world), 1);
    world.restart(1);
    world.nodes[2].disk.set_full(false);
    world.run(seconds(10));
    assert_eq!(copies(&world), 2);
}

#[test]
fn a_lifted_limit_comes_before_the_samples_written_after_it() {
    let mut world = world(2, &[(0, 1)]);
    world.define(1, &topic(), KEEP_LAST_1);
    world.settle();
    world.write_values(0, "a", [1]);
    world.settle();
    world.define(0, &topic(), "{}");
    world.write_values(0, "a", 2..=5);
    world.settle();
    assert_eq!((world.values(1, false), world.gaps(1)), (world.values(0, false), vec![]));
}

#[test]
fn a_transient_local_definition_from_elsewhere_leaves_samples_on_disk() {
    let mut world = world(2, &[]);
    world.write_values(0, "a", 1..=3);
    world.restart(0);
    world.define(1, &topic(), r#"{"durability":"transient_local"}"#);
    world.add_wire(0, 1);
    world.settle();
    assert_eq!(world.values(0, false), [1, 2, 3]);
}

#[test]
fn a_lost_schema_does_not_stop_its_writer_for_ever() {
    let mut world = world(2, &[]);
    world.write_values(0, "a", [1]);
    world.write(0, [Record::new().with("k", "a").with("v", 2).with("x", 0.5)]);
    world.lose_first_schema(0);
    world.write(0, [Record::new().with("k", "a").with("v", 3).with("x", 0.5)]);
    world.add_wire(0, 1);
    world.run(seconds(120));
    assert_eq!(world.values(0, false), [2, 3]);
    assert_eq!(world.values(1, false), [2, 3]);
}

#[test]
fn a_node_that_kept_one_sample_is_no_copy_of_five() {
    let mut world = world(1, &[]);
    let mut options = Options::default();
    options.retention.keep_samples = Some(1);
    let short = world.add_node(options, &[]);
    world.add_wire(0, short);
    world.write_values(0, "a", 1..=5);
    let stored = world.nodes[0].acknowledged[0].clone();
    world.nodes[0].with(world.time, |engine, _| engine.replicator.watch(&stored.stream));
    world.settle();
    let replicator = &world.nodes[0].engine.as_ref().unwrap().replicator;
    assert_eq!(replicator.copies(&stored.stream, stored.seqs), 0);
}

#[test]
fn samples_that_had_lost_their_schema_cross_once_it_is_back() {
    let mut world = world(2, &[]);
    world.write_values(0, "a", [1]);
    world.write(0, [Record::new().with("k", "a").with("v", 2).with("x", 0.5)]);
    world.lose_first_schema(0);
    world.add_wire(0, 1);
    world.settle();
    assert_eq!(world.gaps(1), [(1, 1, GapReason::Corrupt)]);
    world.write_values(1, "a", [3]);
    world.settle();
    assert_eq!(world.values(1, false), [1, 2, 3]);
}
