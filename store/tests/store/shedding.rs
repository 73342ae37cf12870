//! A hub's store, whose old blocks only the cluster has. `model` runs its retention at random.

use waystation_schema::model::{GapReason, SeqRange};
use waystation_store::{Selection, Store, StoreError};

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
