//! OWNERSHIP and OWNERSHIP_STRENGTH: hot standby.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use waystation::{Liveliness, LivelinessKind};

use super::*;

/// A primary and a standby on nodes of their own, and a reader, all linked through one relay.
struct Plant {
    _hub: Participant,
    nodes: [Participant; 3],
    primary: DataWriter,
    standby: DataWriter,
    reader: DataReader,
    /// While it is set, nothing passes between the primary's node and the relay.
    is_frozen: Arc<AtomicBool>,
}

impl Plant {
    fn new(qos: fn(&mut WriterQos)) -> Self {
        let (hub, first) = pair(r#"{"ownership":"exclusive"}"#);
        let is_frozen = Arc::<AtomicBool>::default();
        let through = Participant::builder().peer(line_to(&hub, is_frozen.clone()));
        let nodes = [start(through, &[]), start(Participant::builder(), &[&hub]), first];
        let primary = writer(&nodes[0], move |it| {
            it.ownership_strength = 10;
            qos(it);
        });
        let (standby, reader) =
            (writer(&nodes[1], |it| it.ownership_strength = 5), reader(&nodes[2], |_| ()));
        [primary.matched_condition(1), standby.matched_condition(1), reader.matched_condition(2)]
            .into_iter()
            .for_each(wait);
        Self { _hub: hub, nodes, primary, standby, reader, is_frozen }
    }

    fn primary(&self, samples: &str) {
        write(&self.primary, samples);
        settle(&self.nodes[0], &self.primary);
    }

    fn standby(&self, samples: &str) {
        write(&self.standby, samples);
        settle(&self.nodes[1], &self.standby);
    }
}

fn line_to(node: &Participant, is_frozen: Arc<AtomicBool>) -> std::net::SocketAddr {
    let (listener, target) =
        (TcpListener::bind("127.0.0.1:0").unwrap(), node.link_address().unwrap());
    let address = listener.local_addr().unwrap();
    std::thread::spawn(move || {
        let (near, far) = (listener.accept().unwrap().0, TcpStream::connect(target).unwrap());
        for (mut from, mut to) in
            [(near.try_clone().unwrap(), far.try_clone().unwrap()), (far, near)]
        {
            let is_frozen = is_frozen.clone();
            to.set_nodelay(true).unwrap();
            std::thread::spawn(move || {
                let mut bytes = [0; 4096];
                while let Ok(count @ 1..) = from.read(&mut bytes) {
                    _ = is_frozen.load(SeqCst) || to.write_all(&bytes[..count]).is_ok();
                }
                _ = to.shutdown(std::net::Shutdown::Both);
            });
        }
    });
    address
}

#[test]
fn the_strongest_writer_owns_each_instance_that_it_writes() {
    let plant = Plant::new(|_| ());
    plant.standby("a=s1");
    plant.primary("a=p1");
    plant.standby("a=s2 b=s1");
    plant.standby.dispose(&key("a")).unwrap();
    plant.standby("b=s2");
    assert_eq!(take(&plant.reader), "a=s1 a=p1 b=s1 b=s2");

    plant.standby.change_qos(|qos| qos.ownership_strength = 11).unwrap();
    plant.standby("a=s3");
    plant.primary("a=p2");
    assert_eq!(take(&plant.reader), "a=s3");
    plant.standby.unregister(&key("a")).unwrap();
    settle(&plant.nodes[1], &plant.standby);
    plant.primary("a=p3");
    assert_eq!(take(&plant.reader), "a=p3");
}

#[test]
fn the_standby_takes_over_when_the_owners_node_dies() {
    let plant = Plant::new(|_| ());
    plant.primary("a=p1");
    plant.standby("a=s1");
    let Plant { nodes: [primarys, standbys, _readers], primary, standby, reader, _hub, .. } = plant;
    primarys.block_on(primarys.close()).unwrap();
    status!(reader, |it| it.alive_writers == 1);
    write(&standby, "a=s2");
    settle(&standbys, &standby);
    assert_eq!(take(&reader), "a=p1 a=s2");
    drop(primary);
}

#[test]
fn the_standby_takes_over_when_the_owner_falls_silent_with_its_link_still_up() {
    let plant =
        Plant::new(|qos| qos.liveliness = Liveliness::new(LivelinessKind::Automatic, 10 * BRIEF));
    plant.primary("a=p1");
    plant.is_frozen.store(true, SeqCst);
    let status = status!(plant.reader, |it| it.alive_writers == 1);
    assert_eq!((status.matched, status.liveliness_lost_total > 0), (2, true));
    plant.standby("a=s1");
    assert!(take(&plant.reader).ends_with("a=s1"));
}

#[test]
fn the_standby_takes_over_when_the_owner_misses_its_deadline_until_that_writes_again() {
    let plant = Plant::new(|qos| qos.deadline = Some(NEVER));
    plant.primary("a=p1");
    plant.standby("a=s1");
    plant.primary.change_qos(|qos| qos.deadline = Some(BRIEF)).unwrap();
    plant.primary("a=p2");
    let missed = plant.primary.status().deadline_missed_total;
    status!(plant.primary, |it| it.deadline_missed_total > missed + 1);
    plant.standby("a=s2");
    plant.primary.change_qos(|qos| qos.deadline = Some(NEVER)).unwrap();
    plant.primary("a=p3");
    plant.standby("a=s3");
    assert_eq!(take(&plant.reader), "a=p1 a=p2 a=s2 a=p3");
}

#[test]
fn readers_agree_between_writers_of_equal_strength() {
    let plant = Plant::new(|qos| qos.ownership_strength = 5);
    plant.primary("a=p1");
    plant.standby("a=s1 b=s1");
    plant.primary("b=p1");
    take(&plant.reader);
    plant.primary("a=p b=p");
    plant.standby("a=s b=s");
    let is_primarys = plant.primary.key() < plant.standby.key();
    assert_eq!(take(&plant.reader), if is_primarys { "a=p b=p" } else { "a=s b=s" });
}

#[test]
fn a_reader_that_is_full_of_samples_remembers_who_owns_its_other_instances() {
    let (a, b) = pair(r#"{"ownership":"exclusive"}"#);
    let (primary, standby) = (writer(&a, |qos| qos.ownership_strength = 1), writer(&a, |_| ()));
    let reader = reader(&b, |qos| qos.max_memory_bytes = 64 << 10);
    [primary.matched_condition(1), standby.matched_condition(1), reader.matched_condition(2)]
        .into_iter()
        .for_each(wait);
    write(&primary, "a=p b=p c=p d=p");
    next(&reader, 4);
    write(&primary, &format!("large={} new=p", "x".repeat(64 << 10)));
    status!(reader, |it| it.rejected_total > 0);
    next(&reader, 2);
    write(&standby, "a=s");
    settle(&a, &standby);
    assert_eq!(take(&reader), "");
}
