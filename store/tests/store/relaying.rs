//! What one store serves and another receives.

use waystation_schema::model::{GapReason, Lane, Piece, SeqRange};
use waystation_store::{Selection, SimulatedDisk, StoreError};

use crate::rig::{DAY, Rig, SECOND, definition, drain, service, show, topic};

const ALL: [Lane; 3] = [Lane::Definition, Lane::Schema, Lane::Data];

#[test]
fn a_short_history_gives_a_gap_that_a_fuller_relay_fills() {
    let (mut origin, mut joiner) = (Rig::new(2), Rig::new(3));
    let mut short = Rig::with(service(r#"{"max_samples":2,"when_full":"evict_oldest"}"#));
    origin.write("a=1 a=2 a=3 a=4");
    short.fetch(&origin);
    joiner.fetch(&short);
    let mut reading = joiner
        .store
        .open_reading(&topic(), Selection { follow: true, ..Selection::default() })
        .unwrap();
    assert_eq!(show(&drain(&mut joiner.store, &mut reading, 0)), "[1-2 evicted] a=3 a=4");
    joiner.fetch(&origin);
    assert_eq!(show(&drain(&mut joiner.store, &mut reading, 0)), "a=1~ a=2~");
    assert_eq!((joiner.read(), joiner.latest()), ("a=3 a=4 a=1~ a=2~".into(), "a=4".into()));
}

#[test]
fn superseded_samples_are_a_gap_only_to_a_node_that_keeps_more() {
    let mut origin = Rig::with(service(r#"{"history_kind":"keep_last"}"#));
    origin.write("a=1 b=1 a=2 a=3");
    let (mut alike, mut deeper) = (Rig::new(2), Rig::new(3));
    alike.fetch_lanes(&origin, &ALL).unwrap();
    deeper.fetch(&origin);
    assert_eq!(alike.read(), "b=1 a=3");
    assert_eq!(deeper.read(), "[1-1 superseded] b=1 [3-3 superseded] a=3");
}

#[test]
fn what_a_node_dropped_itself_is_never_wanted_again() {
    let mut origin = Rig::new(2);
    let mut relay = Rig::with(service(r#"{"max_samples":1,"when_full":"evict_oldest"}"#));
    origin.write("a=1 a=2 a=3");
    relay.fetch(&origin);
    relay.lose_index();
    relay.fetch(&origin);
    assert_eq!(relay.read(), "[1-2 evicted] a=3");
    assert_eq!(relay.store.topic_status(&topic(), relay.now).unwrap().missing_count, 0);
}

#[test]
fn a_full_relay_stores_what_fits_and_goes_on_from_there() {
    let (mut origin, mut relay) = (Rig::new(2), Rig::with(service(r#"{"max_samples":2}"#)));
    origin.write("a=1 a=2 a=3");
    let refused = relay.fetch_lanes(&origin, &ALL);
    assert!(matches!(refused, Err(StoreError::Full { .. })), "{refused:?}");
    assert_eq!(relay.read(), "a=1 a=2");
    relay.define(service("{}"));
    relay.fetch(&origin);
    assert_eq!(relay.read(), "a=1 a=2 a=3");
}

#[test]
fn samples_are_refused_until_their_schema_has_come() {
    let (mut origin, mut relay) = (Rig::new(1), Rig::new(2));
    origin.write("a=1");
    let refused = relay.fetch_lanes(&origin, &[Lane::Data]);
    assert!(matches!(refused, Err(StoreError::SchemaMissing(_))), "{refused:?}");
    assert_eq!(relay.read(), "");
}

#[test]
fn a_dispose_ends_samples_that_arrive_after_it() {
    let (mut writer, mut disposer, mut late) = (Rig::new(1), Rig::new(2), Rig::new(3));
    writer.write("a=1 b=1");
    disposer.fetch(&writer);
    disposer.dispose("a");
    let (marker, _) = disposer.store.streams(&topic()).pop().unwrap();
    let Some(Piece::Block { range, depth, block }) =
        disposer.store.serve(&marker, SeqRange::new(1, 1)).unwrap()
    else {
        panic!("the marker is not served");
    };
    let block = waystation_store::Block::parse(block.load(&mut Vec::new()).unwrap()).unwrap();
    late.now += 2 * DAY;
    late.store.receive(&marker, 1, &Piece::Block { range, depth, block }, late.now).unwrap();
    late.fetch(&writer);
    assert_eq!((late.read(), late.latest()), ("-a a=1! b=1".into(), "b=1".into()));
    late.now += DAY;
    assert_eq!(late.read(), "-a b=1");
}

#[test]
fn of_two_definitions_made_apart_one_wins_everywhere_and_the_conflict_shows() {
    let (mut one, mut two) = (Rig::new(1), Rig::new(2));
    one.define(service(r#"{"max_samples":1}"#));
    two.define(service(r#"{"max_samples":2}"#));
    let settle = |one: &mut Rig, two: &mut Rig| {
        one.fetch_lanes(two, &ALL).unwrap();
        two.fetch_lanes(one, &ALL).unwrap();
        [one, two].map(|rig| {
            let status = rig.store.topic_status(&topic(), 0).unwrap();
            (status.definition.qos.durability_service.max_samples, status.rivals.len())
        })
    };
    assert_eq!(settle(&mut one, &mut two), [(Some(2), 1); 2]);
    one.define(service(r#"{"max_samples":1}"#));
    assert_eq!(settle(&mut one, &mut two), [(Some(1), 0); 2]);
}

#[test]
fn a_piece_that_cannot_belong_to_its_stream_is_refused() {
    let (mut origin, mut relay) = (Rig::new(1), Rig::new(2));
    origin.write("a=1");
    relay.fetch(&origin);
    let (stream, _) = origin.store.streams(&topic()).pop().unwrap();
    let gap =
        |first, last| Piece::Gap { range: SeqRange::new(first, last), reason: GapReason::Evicted };
    for (first, piece) in
        [(1, gap(3, 3)), (2, gap(2, 2)), (1, gap(2, u64::MAX)), (0, gap(2, 2)), (1, gap(2, 1))]
    {
        assert!(matches!(
            relay.store.receive(&stream, first, &piece, 0),
            Err(StoreError::BadPiece(_))
        ));
    }
    assert!(matches!(
        origin.store.receive(&stream, 1, &gap(2, 9), 0),
        Err(StoreError::BadPiece(_))
    ));
}

#[test]
fn small_blocks_are_served_as_one_but_never_across_a_loss() {
    let mut rig =
        Rig::with(service(r#"{"max_samples_per_instance":1,"when_full":"evict_oldest"}"#));
    ["a=1", "b=1", "c=1", "d=1", "c=2"].iter().for_each(|sample| _ = rig.write(sample));
    let (stream, _) = rig.store.streams(&topic()).pop().unwrap();
    let served = |from| {
        rig.store.serve_merged(&stream, SeqRange::new(from, 99)).unwrap().unwrap().range().last
    };
    assert_eq!([1, 3, 4].map(served), [2, 3, 5]);
}

#[test]
fn a_late_relay_keeps_the_history_of_a_revived_instance() {
    let mut a = Rig::new(1);
    a.write("a=1");
    a.dispose("a");
    a.write("a=2");
    a.now += 2 * DAY;
    a.maintain();
    let mut b = Rig::on(SimulatedDisk::default(), 2, a.now);
    b.fetch(&a);
    assert_eq!(b.read(), a.read());
}

#[test]
fn a_volatile_definition_from_elsewhere_leaves_samples_on_disk() {
    let (mut a, mut b) = (Rig::new(1), Rig::new(2));
    a.write("a=1 b=2");
    a.sync();
    b.define(definition(r#"{"durability":"volatile"}"#));
    a.fetch_lanes(&b, &ALL).unwrap();
    a.now += 11 * SECOND;
    a.maintain();
    assert_eq!(a.read(), "a=1 b=2");
    a.store.purge(&topic()).unwrap();
    a.write("a=3");
    assert_eq!(a.read(), "");
}

#[test]
fn a_once_reader_gets_a_hole_that_is_filled_meanwhile() {
    let mut a = Rig::new(1);
    a.write("a=1 a=2 a=3 a=4 a=5");
    let mut short =
        Rig::with_options(SimulatedDisk::default(), 2, |o| o.retention.keep_samples = Some(2));
    short.fetch(&a);
    let mut c = Rig::new(3);
    c.fetch(&short);
    let mut reading = c.store.open_reading(&topic(), Selection::default()).unwrap();
    c.fetch(&a);
    assert_eq!(show(&drain(&mut c.store, &mut reading, c.now)), "a=4 a=5 a=1~ a=2~ a=3~");
}

#[test]
fn backfill_from_a_stale_peer_does_not_evict_the_newest() {
    let mut a = Rig::with(service(r#"{"max_samples":2,"when_full":"evict_oldest"}"#));
    let (mut stale, mut c) = (Rig::new(2), Rig::new(3));
    a.write("a=1 a=2");
    stale.fetch_lanes(&a, &ALL).unwrap();
    a.write("a=3 a=4 a=5");
    c.fetch_lanes(&a, &ALL).unwrap();
    c.fetch_lanes(&stale, &ALL).unwrap();
    c.fetch_lanes(&a, &ALL).unwrap();
    assert_eq!(c.latest(), "a=5");
}

#[test]
fn a_dispose_ends_samples_that_its_node_has_evicted() {
    let mut a = Rig::new(1);
    let mut b =
        Rig::with_options(SimulatedDisk::default(), 2, |o| o.retention.keep_samples = Some(1));
    a.write("a=1");
    b.fetch(&a);
    b.write("a=2");
    b.dispose("a");
    a.fetch(&b);
    assert_eq!(a.latest(), "");
}

#[test]
fn after_a_failed_sync_no_reader_passes_a_hole_whose_filling_may_be_lost() {
    let (mut a, mut c) = (Rig::new(1), Rig::new(3));
    let mut short =
        Rig::with_options(SimulatedDisk::default(), 2, |o| o.retention.keep_samples = Some(1));
    a.write("a=1 a=2");
    short.fetch(&a);
    c.fetch(&short);
    c.sync();
    c.fetch_lanes(&a, &ALL).unwrap();
    c.disk.set_failing_syncs(true);
    assert!(c.store.syncer().unwrap().sync().is_err());
    let mut reading = c.store.open_reading(&topic(), Default::default()).unwrap();
    assert!(matches!(c.store.plan(&mut reading, c.now), Err(StoreError::DiskFailed(_))));
}
