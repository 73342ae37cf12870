//! A hub's store, whose old blocks only the cluster has. `model` runs its retention at random.

use proptest::prelude::*;
use proptest::test_runner::{RngAlgorithm, TestRng};
use waystation_schema::model::{GapReason, Piece, SeqRange};
use waystation_store::{Selection, SimulatedDisk, Store, StoreError};

use crate::cluster::Cluster;
use crate::rig::{Rig, SECOND, definition, service, show, small, start, topic};

/// A hub that has written each of `writes`, put it in the cluster, and shed it.
fn hub_with(qos: &str, writes: &[&str]) -> Rig {
    let mut rig = Rig::hub(1);
    rig.define(definition(qos));
    for samples in writes {
        rig.write(samples);
        rig.shed();
        rig.now += SECOND;
    }
    rig
}

fn shed_count(rig: &Rig) -> u64 {
    rig.store.shed_count(|_| true)
}

fn trimmed(rig: &Rig) -> Vec<(SeqRange, GapReason)> {
    rig.store.trims(&topic(), |_| 0).into_iter().flat_map(|trim| trim.gaps).collect()
}

#[test]
fn only_what_the_cluster_has_is_shed() {
    let mut rig = hub_with("{}", &["a=1 b=2"]);
    rig.write("a=3");
    rig.make_room();
    assert_eq!((shed_count(&rig), rig.store.uncopied_count()), (2, 1));
    rig.kill();
    assert_eq!((rig.read().as_str(), shed_count(&rig)), ("a=1 b=2 a=3", 2));
    rig.lose_index();
    assert_eq!(rig.read(), "a=1 b=2 a=3");
}

#[test]
fn a_hubs_directory_does_not_open_without_its_backbone() {
    let rig = hub_with("{}", &["a=1 b=2"]);
    let opened =
        Store::open(std::sync::Arc::new(rig.disk.after_kill()), small(), start(1, rig.now));
    let error = opened.err().unwrap().to_string();
    assert!(error.contains("2 of its samples are only in its cluster"), "{error}");
}

#[test]
fn a_reader_of_new_samples_does_not_wait_for_the_retention_of_old_ones() {
    let qos = r#"{"durability_service":{"max_samples":3,"when_full":"evict_oldest"}}"#;
    let mut rig = hub_with(qos, &["a=1 a=2 a=3"]);
    let end = rig.entries(Selection::default()).pop().unwrap().cursor;
    rig.write("a=4");
    let mut plan = |after| {
        let selection = Selection { after, ..Selection::default() };
        let mut reading = rig.store.open_reading(&topic(), selection).unwrap();
        rig.store.plan(&mut reading, rig.now).map(|_| show(&reading.load().unwrap()))
    };
    assert!(matches!(plan(None), Err(StoreError::Unsettled(_))));
    assert_eq!(plan(Some(end)).unwrap(), "a=4");
    assert_eq!(rig.read(), "[1-1 evicted] a=2 a=3 a=4");
}

#[test]
fn the_last_samples_of_an_instance_are_found_among_shed_blocks() {
    let mut rig = hub_with("{}", &["a=1 b=2 a=3", "b=4", "a=5 b=6"]);
    let last = Selection { instance: Some("a".into()), last: Some(2), ..Selection::default() };
    assert_eq!(show(&rig.entries(last)), "a=3 a=5");
}

#[test]
fn an_instance_whose_newest_sample_expires_first_gets_its_shed_one_as_the_latest() {
    let mut rig = hub_with(r#"{"lifespan":"100s"}"#, &["a=1"]);
    rig.now -= 50 * SECOND;
    rig.write("a=2");
    rig.now += 110 * SECOND;
    assert_eq!(rig.latest(), "a=1");
}

#[test]
fn shed_rows_that_the_cluster_has_lost_become_holes_which_a_peer_fills() {
    let mut rig = hub_with("{}", &["a=1 a=2", "a=3 a=4"]);
    let mut site = Rig::new(2);
    let cluster = rig.cluster.as_mut().unwrap();
    for (stream, pieces) in &cluster.messages {
        pieces.iter().for_each(|piece| site.store.receive(stream, 1, piece, site.now).unwrap());
    }
    cluster.messages.pop();
    rig.store.forget_copies(|_| true);
    cluster.attach(&mut rig.store);
    assert_eq!((rig.read().as_str(), rig.count()), ("a=1 a=2 [3-4 unavailable]", 2));
    rig.fetch(&site);
    assert_eq!((rig.read().as_str(), rig.store.uncopied_count()), ("a=1 a=2 a=3~ a=4~", 2));
}

#[test]
fn rows_that_reach_the_cluster_while_they_are_looked_for_are_not_given_up() {
    let mut rig = Rig::hub(1);
    rig.write("a=1 a=2");
    rig.upload();
    rig.write("a=3 a=4");
    rig.shed();
    let cluster = rig.cluster.as_mut().unwrap();
    let last = cluster.messages.pop().unwrap();
    rig.store.forget_copies(|_| true);
    cluster.attach(&mut rig.store);
    let fetched = cluster.fetch(rig.store.arrears(rig.now).pop().unwrap());
    rig.store.note_copy(&last.0, cluster.messages.len() as u64 + 1, &last.1);
    cluster.messages.push(last);
    rig.store.recall(&fetched[0], rig.now).unwrap();
    assert_eq!(rig.read(), "a=1 a=2 a=3 a=4");
}

#[test]
fn what_a_hub_has_forgotten_of_the_cluster_stays_so_without_its_index() {
    let mut rig = hub_with("{}", &["a=1 a=2"]);
    rig.cluster = Some(Cluster::default());
    rig.store.forget_copies(|_| true);
    // This restates the ledger, and not the shed block.
    rig.define(definition(r#"{"lifespan":"100s"}"#));
    rig.lose_index();
    assert_eq!((shed_count(&rig), rig.read().as_str()), (0, "[1-2 unavailable]"));
}

#[test]
fn a_forecast_reads_shed_blocks_and_changes_nothing() {
    let mut rig = hub_with("{}", &["a=1 b=2 a=3", "b=4", "a=5 b=6"]);
    let keep_last = service(r#"{"history_kind":"keep_last","history_depth":1}"#);
    let trial = rig.store.plan_trial(&topic(), &keep_last, rig.now).unwrap();
    let [before, after] = trial.run(|it| Some(rig.cluster.as_ref()?.fetch(it))).unwrap();
    assert_eq!((before.samples, after.samples, shed_count(&rig)), (6, 2, 6));
}

#[test]
fn the_cluster_is_trimmed_for_retention_but_not_for_a_purge_or_an_earlier_definition() {
    let range = SeqRange::new;
    let mut rig = hub_with(r#"{"lifespan":"10s"}"#, &["a=1", "a=2", "a=3", "a=4"]);
    rig.now += 6 * SECOND;
    assert_eq!(rig.read(), "[1-1 expired] a=2 a=3 a=4");
    assert_eq!(trimmed(&rig), [(range(1, 1), GapReason::Expired)]);
    rig.define(definition(r#"{"lifespan":"20s"}"#));
    assert_eq!(trimmed(&rig), []);
    rig.now += 11 * SECOND;
    assert_eq!(rig.read(), "[1-2 expired] a=3 a=4");
    assert_eq!(trimmed(&rig), [(range(1, 2), GapReason::Expired)]);
    rig.store.purge(&topic()).unwrap();
    assert_eq!(trimmed(&rig), []);
}

#[test]
fn what_a_site_could_not_supply_is_no_reason_to_trim() {
    for is_purged in [false, true] {
        let (mut rig, mut site) = (Rig::hub(1), Rig::new(2));
        site.write("a=1 a=2");
        let (stream, _) = site.store.streams(&topic()).pop().unwrap();
        if is_purged {
            rig.fetch(&site);
            rig.upload();
            rig.store.purge(&topic()).unwrap();
        }
        let gap = Piece::Gap { range: SeqRange::new(1, 4), reason: GapReason::Expired };
        rig.store.receive(&stream, 1, &gap, rig.now).unwrap();
        rig.upload();
        assert_eq!(trimmed(&rig), [], "purged: {is_purged}");
    }
}

#[test]
fn a_trim_spares_the_later_numbers_that_reached_the_cluster_before_a_backfill() {
    let (mut rig, mut site) = (Rig::hub(1), Rig::new(2));
    rig.define(service(r#"{"history_kind":"keep_last","history_depth":1}"#));
    site.write("a=1 b=2 a=3 a=4");
    let (stream, _) = site.store.streams(&topic()).pop().unwrap();
    let superseded = waystation_schema::model::superseded(Some(1));
    for (first, last, reason) in [(1, 2, GapReason::Unavailable), (3, 3, superseded)] {
        let gap = Piece::Gap { range: SeqRange::new(first, last), reason };
        rig.store.receive(&stream, 1, &gap, rig.now).unwrap();
    }
    rig.upload();
    rig.fetch(&site);
    rig.upload();
    assert_eq!((rig.read().as_str(), trimmed(&rig)), ("b=2~ a=4", vec![]));
    site.write("b=5");
    rig.fetch(&site);
    rig.upload();
    assert_eq!(trimmed(&rig), [(SeqRange::new(1, 3), superseded)]);
}

#[test]
fn limits_that_waited_for_shed_blocks_apply_once_those_turn_out_to_be_lost() {
    let qos = r#"{"durability_service":{"max_samples":2,"when_full":"evict_oldest"}}"#;
    let mut rig = hub_with(qos, &["a=1 a=2"]);
    rig.write("a=3 a=4 a=5");
    rig.store.forget_copies(|_| true);
    rig.store.drop_uncopied(|_| true);
    assert_eq!(rig.read(), "[1-2 unavailable] [3-3 evicted] a=4 a=5");
}

#[test]
fn retention_goes_on_when_the_block_that_it_waited_for_is_superseded() {
    let qos = r#"{"lifespan":"100s","durability_service":{"history_kind":"keep_last","history_depth":2}}"#;
    let mut rig = hub_with(qos, &["a=1"]);
    rig.now -= 50 * SECOND;
    rig.write("a=2");
    rig.now += 110 * SECOND;
    rig.write("a=3 a=4");
    rig.upload();
    assert_eq!(trimmed(&rig).last(), Some(&(SeqRange::new(2, 2), GapReason::Expired)));
}

/// Blocks of writers that take turns cannot be joined, so each leaves an entry in the log.
#[test]
fn a_hub_holds_ten_times_its_cap_of_single_samples_whose_writers_take_turns() {
    const CAP: usize = 256 << 10;
    let mut hub = Rig::with_options(SimulatedDisk::default(), 1, |options| {
        (options.has_backbone, options.max_disk_bytes) = (true, Some(CAP as u64));
    });
    hub.cluster = Some(Cluster::default());
    let mut sites = [2, 3, 4].map(|id| Rig::with_options(SimulatedDisk::default(), id, |_| ()));
    let (mut count, mut random) = (0, TestRng::from_seed(RngAlgorithm::XorShift, &[7; 16]));
    while sites.iter().map(|site| site.disk.log_bytes()).sum::<usize>() < 10 * CAP {
        for _ in 0..8 {
            let site = &mut sites[random.random_range(0..3)];
            site.now = hub.now + random.random_range(0..SECOND / 100);
            hub.now = site.now + random.random_range(0..SECOND / 100);
            site.write(&format!("{}={count}", random.random_range(0..256)));
            hub.fetch(site);
            count += 1;
        }
        hub.upload();
        hub.maintain();
    }
    assert_eq!(hub.count(), count);
    assert!(hub.disk.log_bytes() <= CAP);
}
