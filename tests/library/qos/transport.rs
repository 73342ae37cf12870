//! TRANSPORT_PRIORITY and BEST_EFFORT on a link that is too slow for all that is written.

use waystation::{Durability, Reliability};

use super::*;
use crate::support::{eventually, noise};

/// The 4 MiB sample would take a minute.
const RATE: u64 = 64_000;

#[test]
fn an_urgent_topic_or_writer_overtakes_a_sample_that_is_part_way_across() {
    for (topic, priority) in [(r#"{"transport_priority":1}"#, 1), ("{}", i32::MAX)] {
        let a = start(relay().link_bandwidth(RATE), &[]);
        a.block_on(a.define_topic("t", definition(topic))).unwrap();
        let urgent = writer(&a, move |qos| qos.transport_priority = priority);
        let urgent = Some(urgent).filter(|_| priority > 1);
        a.block_on(a.writer("bulk").unwrap().write(&noise(1, 4 << 20))).unwrap();
        let b = start(relay(), &[&a]);
        let reader = reader(&b, |_| ());
        b.block_on(eventually(|| b.peers().unwrap()[0].bytes_in > 20_000));
        for value in ["a=1", "a=2"] {
            match &urgent {
                Some(urgent) => write(urgent, value),
                None => a.block_on(crate::support::write(&a, value)),
            }
            assert_eq!(next(&reader, 1), value);
        }
        assert_eq!(b.topic("bulk").unwrap().sample_count, 0);
    }
}

#[test]
fn samples_that_go_in_parts_come_whole_and_in_order_at_three_priorities() {
    let a = start(relay().link_bandwidth(8 << 20), &[]);
    let b = start(Participant::builder(), &[&a]);
    let sizes = [10, 5_000, 100_000, 700_000, 20, 300_000];
    let ends = [-1, 0, 7].map(|priority| {
        let topic = format!("at {priority}");
        let writer = a.data_writer(&topic).qos(move |qos| qos.transport_priority = priority);
        (a.block_on(writer.open()).unwrap(), b.block_on(b.data_reader(&topic).open()).unwrap())
    });
    for (seed, bytes) in (0..).zip(sizes) {
        ends.iter().for_each(|(writer, _)| writer.write(&noise(seed, bytes)).unwrap());
    }
    for (_, reader) in &ends {
        for (seed, bytes) in (0..).zip(sizes) {
            wait(reader.read_condition(Select::all()));
            let taken = reader.take(&Select::all().at_most(1)).unwrap().remove(0);
            assert!(taken.data == Some(noise(seed, bytes)), "sample {seed} of {}", reader.topic());
        }
    }
    assert_eq!(b.peers().unwrap()[0].error, None);
}

#[test]
fn a_slow_link_drops_the_backlog_of_a_best_effort_topic() {
    let a = start(relay().link_bandwidth(RATE), &[]);
    let mut topic = definition("{}");
    (topic.qos.durability, topic.qos.reliability) = (Durability::Volatile, Reliability::BestEffort);
    a.block_on(a.define_topic("t", topic)).unwrap();
    let b = start(Participant::builder(), &[&a]);
    let (writer, reader) = (writer(&a, |_| ()), reader(&b, |_| ()));
    matched(&writer, &reader);
    // Without the policy these would all cross, in less time than a volatile sample lingers.
    (0..60).for_each(|seed| writer.write(&noise(seed, 5_000)).unwrap());
    let accounted =
        || reader.read(&Select::all()).unwrap().len() as u64 + reader.status().lost_total;
    b.block_on(eventually(|| accounted() == 60));
    assert!(reader.status().lost_total > 0);
}
