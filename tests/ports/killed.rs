//! Writers that are real processes, and are killed or stopped wherever they happen to be.

use std::collections::BTreeMap;
use std::process::Command;

use rustix::process::Signal;
use waystation::{DataReader, EntityKey, ErrorKind, Participant, Ports, Select};

use crate::process::{Process, watch};
use crate::support::{Setup, System, channels, number, padded, refused, take, write, writer};

/// Large, so that a writer spends much of its time in the middle of a message.
const PAD: usize = 200_000;
const ORDERS: &str = "PORTS_TEST_WRITER";

/// The body of the processes that [`spawn`] starts. It writes `n` from 1 on, as fast as it can.
#[test]
#[ignore = "the other tests run it as a process"]
fn writer_process() {
    let Ok(orders) = std::env::var(ORDERS) else { return };
    let [partition, pad, file] = orders.splitn(3, ' ').collect::<Vec<_>>()[..] else { panic!() };
    let node = Participant::builder().ports(Ports::read(file, partition).unwrap());
    let writer = writer(&node.start_blocking().unwrap(), |_| {}).unwrap();
    std::thread::spawn(|| {
        _ = std::io::stdin().read_line(&mut String::new());
        std::process::exit(0);
    });
    eprintln!("writing");
    for n in 1.. {
        let record = padded(partition, n, pad.parse().unwrap());
        while let Err(error) = writer.write(&record) {
            assert_eq!(error.kind(), ErrorKind::OutOfResources);
            std::thread::yield_now();
        }
    }
}

fn spawn(system: &System, partition: &str, pad: usize) -> Process {
    let mut command = Command::new(std::env::current_exe().unwrap());
    command.args(["--exact", "killed::writer_process", "--ignored", "--nocapture"]);
    let mut process =
        Process::spawn(command.env(ORDERS, format!("{partition} {pad} {}", system.file())));
    process.says("writing");
    process
}

/// Checks each sample that there is, and gives how many there were.
fn check(reader: &DataReader, last: &mut BTreeMap<EntityKey, u64>, skips: bool) -> usize {
    let taken = reader.take(&Select::all()).unwrap();
    for sample in taken.iter().filter(|sample| sample.data.is_some()) {
        let n = number(sample).unwrap();
        assert!(sample.data == Some(padded("a", n, PAD)), "sample {n} is torn");
        let before = last.insert(sample.writer, n).unwrap_or(0);
        assert!(n == before + 1 || (skips && n > before), "{n} follows {before}");
    }
    taken.len()
}

#[test]
fn a_writer_that_is_killed_or_stopped_neither_blocks_nor_corrupts_its_reader() {
    for list in [&[("a", 64, "r")], &[("a", 1, "r")]] {
        let system = Setup { pad: PAD, ..channels(list) }.system();
        let (reader, skips, mut last) = (system.reader("r"), list[0].1 == 1, BTreeMap::new());
        for run in 1..=8 {
            let mut writer = spawn(&system, "a", PAD);
            watch("the new writer is heard", || {
                check(&reader, &mut last, skips);
                last.len() == run
            });
            for _ in 0..4 {
                writer.nudge(Signal::STOP);
                watch("its port is empty", || check(&reader, &mut last, skips) == 0);
                writer.nudge(Signal::CONT);
                watch("it goes on", || check(&reader, &mut last, skips) > 0);
            }
            refused(system.try_start("a"), ErrorKind::PortInUse, "another process");
            assert_eq!(writer.kill().code, None);
        }
        assert_eq!((reader.ports()[0].refused, reader.status().alive_writers), (0, 1));
        assert!(skips || reader.status().lost_total == 0);
    }
}

#[test]
fn a_standby_takes_over_from_a_killed_owner_and_gives_way_when_that_is_back() {
    let (qos, qos_of_a) = ("ownership = 'exclusive', deadline = '300ms'", "ownership_strength = 1");
    let system = Setup { qos, qos_of_a, ..channels(&[("a", 1, "r"), ("b", 1, "r")]) }.system();
    let (standby, reader) = (system.writer("b"), system.reader("r"));
    let is_standbys = || {
        write(&standby, [0]);
        take(&reader).last().map(|&n| n == 0)
    };
    for _ in 0..2 {
        let mut owner = spawn(&system, "a", 0);
        watch("the owner shuts the standby out", || (0..20).all(|_| is_standbys() != Some(true)));
        owner.kill();
        watch("the standby takes over", || is_standbys() == Some(true));
    }
}
