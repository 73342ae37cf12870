//! What sampling and queuing ports do with samples, between participants of one process.

use std::sync::mpsc::channel;
use std::time::Duration;

use futures_util::{FutureExt, StreamExt};
use waystation::ErrorKind::{Closed, InvalidSample, InvalidSetting, OutOfResources, PortInUse};
use waystation::{Life, Participant, Ports, SampleState, Select, Timestamp, ViewState, WaitSet};

use crate::process::eventually;
use crate::support::{
    PATIENCE, Setup, System, channels, instance, number, padded, reader, refused, row, take, wait,
    write, writer,
};

const QUEUING: &[(&str, u32, &str)] = &[("a", 3, "r")];
const SAMPLING: &[(&str, u32, &str)] = &[("a", 1, "r")];

#[test]
fn a_queuing_port_holds_its_depth_and_then_refuses_a_reliable_write() {
    let system = channels(QUEUING).system();
    let (node, reader) = (system.start("a"), system.reader("r"));
    let writer = writer(&node, |_| {}).unwrap();
    write(&writer, 1..=3);
    refused(writer.write(&row(4)), OutOfResources, "\"out1\" is full, with 3 messages");
    refused(node.block_on(writer.write_async(&row(4))), OutOfResources, "is full");
    assert_eq!(writer.ports()[0].waiting, 3);
    assert!(writer.acknowledged().now_or_never().is_none());
    assert_eq!(take(&reader), [1, 2, 3]);
    node.block_on(writer.acknowledged()).unwrap();
    write(&writer, [4]);
    assert_eq!((take(&reader), reader.status().lost_total), (vec![4], 0));
    assert!(node.topics().unwrap().is_empty(), "the store was used");
}

#[test]
fn a_best_effort_writer_drops_and_both_ends_count_it() {
    let system = Setup { qos: "reliability = 'best_effort'", ..channels(QUEUING) }.system();
    let (writer, reader) = (system.writer("a"), system.reader("r"));
    write(&writer, 1..=5);
    assert_eq!(take(&reader), [1, 2, 3]);
    write(&writer, [6]);
    assert_eq!(take(&reader), [6]);
    assert_eq!([writer.status().lost_total, reader.status().lost_total], [2, 2]);
    assert_eq!([writer.ports()[0].lost, reader.ports()[0].lost], [2, 2]);
}

#[test]
fn a_reliable_reader_never_replaces_a_sample_that_it_has_not_shown() {
    let system = channels(QUEUING).system();
    let (writer, reader) = (system.writer("a"), system.reader("r"));
    let is_written = |n: &u64| {
        reader.status();
        writer.write(&row(*n)).is_ok()
    };
    // The cache, one at its gate, and the port.
    assert_eq!((1..100).take_while(is_written).count(), 3 + 1 + 3);
    assert_eq!([take(&reader), take(&reader), take(&reader)].concat(), [1, 2, 3, 4, 5, 6, 7]);
}

#[test]
fn writers_that_share_a_full_instance_take_turns() {
    let system = channels(&[("a", 2, "r"), ("b", 2, "r")]).system();
    let (a, b, reader) = (system.writer("a"), system.writer("b"), system.reader("r"));
    let one = |_| {
        _ = [a.write(&row(1)), a.write(&row(1)), b.write(&row(2)), b.write(&row(2))];
        number(&reader.take(&Select::all().at_most(1)).unwrap()[0])
    };
    let of_b = (0..40).filter_map(one).filter(|&n| n == 2).count();
    assert!((10..=30).contains(&of_b), "{of_b}");
}

#[test]
fn a_sampling_port_has_the_newest_for_each_of_its_destinations_until_that_is_stale() {
    let more = "'1h'}, {partition = 's', port = 'hasty', refresh_period = '20ms'}";
    let system = System::new(&channels(SAMPLING).text().replace("'1h'}", more));
    let (writer, patient, hasty) = (system.writer("a"), system.reader("r"), system.reader("s"));
    assert_eq!((writer.status().matched, take(&patient)), (2, vec![]));
    write(&writer, [1]);
    assert_eq!(take(&patient), [1]);
    write(&writer, 2..=9);
    let read = |reader: &waystation::DataReader| {
        let [sample] = &reader.read(&Select::all()).unwrap()[..] else { panic!("not one") };
        (number(sample), sample.is_valid)
    };
    eventually("it is stale", || (read(&hasty) == (Some(9), Some(false))).then_some(()));
    assert_eq!(read(&patient), (Some(9), Some(true)));
    assert_eq!([take(&patient), take(&patient)], [vec![9], vec![]]);
    assert_eq!(patient.status().lost_total, 7);
    eventually("it is fresh", || {
        write(&writer, [10]);
        (read(&hasty) == (Some(10), Some(true))).then_some(())
    });
}

#[test]
fn a_sample_that_another_instance_has_overwritten_is_no_longer_valid() {
    let setup = Setup { qos: "reliability = 'best_effort'", is_keyed: true, ..channels(SAMPLING) };
    let system = setup.system();
    let (writer, reader) = (system.writer("a"), system.reader("r"));
    let validity_after = |k| {
        writer.write(&padded(k, 1, 0)).unwrap();
        reader.read(&Select::all()).unwrap().iter().map(|it| it.is_valid).collect::<Vec<_>>()
    };
    assert_eq!(validity_after("x"), [Some(true)]);
    assert_eq!(validity_after("y"), [Some(false), Some(true)]);
}

#[test]
fn samples_keep_their_writer_time_and_states() {
    let system = Setup { is_keyed: true, ..channels(QUEUING) }.system();
    let (writer, reader) = (system.writer("a"), system.reader("r"));
    let (time, record) =
        (Timestamp::from_unix_nanos(1_700_000_000_123_456_789), padded("é\"", 7, 1));
    writer.write_at(&record, time).unwrap();
    let first = reader.read(&Select::all()).unwrap().remove(0);
    assert_eq!((first.data, first.source_time, first.writer), (Some(record), time, writer.key()));
    assert_eq!((first.instance, first.seq, first.is_valid), (instance("é\""), 1, None));
    assert_eq!((first.sample_state, first.view_state), (SampleState::NotRead, ViewState::New));
    assert_eq!(reader.take(&Select::all()).unwrap()[0].sample_state, SampleState::Read);

    write(&writer, [8]);
    writer.dispose(&instance("é\"")).unwrap();
    writer.unregister(&instance("x")).unwrap();
    let taken = reader.take(&Select::all()).unwrap();
    let states: Vec<_> = taken.iter().map(|it| (number(it), it.instance_state)).collect();
    assert_eq!(
        states,
        [(Some(8), Life::NoWriters), (None, Life::Disposed), (None, Life::NoWriters)]
    );
}

#[test]
fn the_largest_sample_fits_and_a_larger_one_is_refused() {
    let system = Setup { is_keyed: true, pad: 99, ..channels(QUEUING) }.system();
    let (writer, reader) = (system.writer("a"), system.reader("r"));
    let largest = padded("12345678", u32::MAX.into(), 100);
    writer.write(&largest).unwrap();
    refused(writer.write(&padded("x", 1, 101)), InvalidSample, "past the bound of 100");
    refused(writer.dispose(&instance(&"k".repeat(200))), InvalidSample, "this instance's values");
    let taken = reader.take(&Select::all()).unwrap();
    assert_eq!(taken.into_iter().map(|it| it.data).collect::<Vec<_>>(), [Some(largest)]);
}

#[test]
fn a_reliable_write_goes_to_all_its_ports_or_to_none() {
    let system = channels(&[("a", 2, "r"), ("a", 2, "s")]).system();
    let (writer, quick, slow) = (system.writer("a"), system.reader("r"), system.reader("s"));
    write(&writer, 1..=2);
    assert_eq!(take(&quick), [1, 2]);
    refused(writer.write(&row(3)), OutOfResources, "\"out2\" is full");
    assert_eq!([take(&quick), take(&slow)], [vec![], vec![1, 2]]);
    write(&writer, [3]);
    assert_eq!([take(&quick), take(&slow)], [[3], [3]]);
}

#[test]
fn listeners_wait_sets_and_streams_work_by_polling_and_by_blocking() {
    for partition in ["", "blocking = true"] {
        for channel_list in [QUEUING, SAMPLING] {
            let system = Setup { partition, ..channels(channel_list) }.system();
            let (writer, node) = (system.writer("a"), system.start("r"));
            let reader = reader(&node, |_| {}).unwrap();
            let (heard, hearing) = channel();
            let listener =
                reader.listen(move |it, _| take(it).into_iter().for_each(|n| _ = heard.send(n)));
            for n in 1..=20 {
                write(&writer, [n]);
                assert_eq!(hearing.recv_timeout(PATIENCE), Ok(n));
            }
            drop(listener.unwrap());

            let mut set = WaitSet::new();
            let data = set.attach(reader.read_condition(Select::all()));
            assert!(set.wait(Duration::from_millis(1)).is_empty());
            write(&writer, [21]);
            assert_eq!(set.wait(PATIENCE), [data]);
            let mut stream = reader.stream();
            assert_eq!(number(&node.block_on(stream.next()).unwrap()), Some(21));
            node.block_on(node.close()).unwrap();
            assert!(node.block_on(stream.next()).is_none());
        }
    }
}

#[test]
fn a_writer_that_may_block_waits_for_room() {
    for channel_list in [QUEUING, &[("a", 3, "r"), ("a", 3, "s")]] {
        let system = Setup { partition: "blocking = true", ..channels(channel_list) }.system();
        let node = system.start("a");
        let readers: Vec<_> = channel_list.iter().map(|(.., name)| system.reader(name)).collect();
        let brief = writer(&node, |qos| qos.max_blocking_time = Duration::from_millis(5)).unwrap();
        write(&brief, 1..=3);
        refused(brief.write(&row(4)), OutOfResources, "after 5ms");
        drop(brief);
        let patient = writer(&node, |qos| qos.max_blocking_time = PATIENCE).unwrap();
        std::thread::scope(|scope| {
            scope.spawn(|| {
                write(&patient, 4..=50);
                (51..=60).for_each(|n| node.block_on(patient.write_async(&row(n))).unwrap());
            });
            let check = |reader: &waystation::DataReader| {
                for n in 1..=60 {
                    wait(reader.read_condition(Select::all()));
                    assert_eq!(
                        number(&reader.take(&Select::all().at_most(1)).unwrap()[0]),
                        Some(n)
                    );
                }
            };
            readers.iter().for_each(|reader| _ = scope.spawn(move || check(reader)));
        });
    }
}

#[test]
fn a_port_has_one_user_and_goes_to_the_next_with_its_messages() {
    let system = channels(QUEUING).system();
    let (a, r) = (system.start("a"), system.start("r"));
    let (first, early) = (writer(&a, |_| {}).unwrap(), reader(&r, |_| {}).unwrap());
    refused(writer(&a, |_| {}), PortInUse, "\"out1\" has a writer already");
    refused(reader(&r, |_| {}), PortInUse, "\"in1\" has a reader already");
    refused(system.try_start("a"), PortInUse, "\"out1\": another process");
    refused(system.try_start("r"), PortInUse, "\"in1\": another process");
    write(&first, [1]);
    assert_eq!(take(&early), [1]);
    r.block_on(r.close()).unwrap();
    write(&first, [2]);
    a.block_on(a.close()).unwrap();
    refused(first.write(&row(3)), Closed, "closed");
    refused(early.take(&Select::all()), Closed, "closed");
    write(&system.writer("a"), [3]);
    let late = system.reader("r");
    assert_eq!((take(&late), late.status().lost_total), (vec![2, 3], 0));
}

#[test]
fn a_port_is_refused_to_what_it_was_not_configured_for() {
    let system = channels(&[("a", 3, "r"), ("a", 2, "s"), ("b", 3, "a")]).system();
    let (node, plain) = (system.start("a"), Participant::builder().start_blocking().unwrap());
    for (node, topic, ports, words) in [
        (&node, "t", &["in1"][..], "\"in1\"; the configuration has \"out1\", \"out2\", \"in3\""),
        (&node, "t", &["in3"], "is a destination"),
        (&node, "u", &["out1"], "carries topic \"t\""),
        (&node, "t", &["out1", "out2"], "differ in their history_depth"),
        (&node, "t", &[], "at least one"),
        (&plain, "t", &["out1"], "has no ports"),
    ] {
        let opened = node.block_on(node.data_writer(topic).ports(ports.to_vec()).open());
        refused(opened, InvalidSetting, words);
    }
    assert!(node.ports().iter().all(|port| !port.in_use));
}

#[test]
fn static_discovery_sends_nothing_on_a_port_or_a_link() {
    let system = channels(&[("a", 3, "r")]).system();
    let hub = Participant::builder().listen("127.0.0.1:0").start_blocking().unwrap();
    let node = Participant::builder().peer(hub.link_address().unwrap());
    let node = node.ports(Ports::read(system.file(), "a").unwrap()).start_blocking().unwrap();
    let (writer, reader) = (writer(&node, |_| {}).unwrap(), system.reader("r"));
    assert_eq!((writer.ports()[0].waiting, writer.status().matched), (0, 1));
    assert_eq!((reader.status().matched, reader.status().alive_writers), (1, 0));
    let on_links = hub.block_on(hub.data_reader("t").open()).unwrap();
    let _listed = node.block_on(node.data_writer("t").open()).unwrap();
    wait(on_links.matched_condition(1));
    assert_eq!(hub.publications().unwrap().len(), 1);
    assert_eq!(writer.status().matched, 1);
}
