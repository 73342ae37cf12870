//! Shared memory that is overwritten, truncated, foreign or open to others.

use std::fs::{self, File, Permissions};
use std::os::unix::fs::{FileExt, MetadataExt, PermissionsExt, symlink};

use waystation::ErrorKind::{NewerFormat, PortFailed};

use crate::process::watch;
use crate::support::{Setup, System, channels, refused, row, take, write};

const QUEUING: &[(&str, u32, &str)] = &[("a", 4, "r")];
const FIRST_SLOT: u64 = 384;
const SLOT_BYTES: u64 = 128;

fn channel(system: &System) -> File {
    File::options().read(true).write(true).open(system.path("shm/channel-1")).unwrap()
}

#[test]
fn a_message_that_was_begun_and_never_sent_is_not_seen() {
    for list in [QUEUING, &[("a", 1, "r")]] {
        let system = channels(list).system();
        write(&system.writer("a"), [1]);
        // As a writer leaves it that dies just before its last store.
        let begun = [2, 0, 70, u64::MAX].map(u64::to_ne_bytes).concat();
        channel(&system).write_all_at(&begun, FIRST_SLOT + 2 * SLOT_BYTES).unwrap();
        let reader = system.reader("r");
        assert_eq!(take(&reader), [1]);
        write(&system.writer("a"), [2]);
        assert_eq!((take(&reader), reader.ports()[0].refused), (vec![2], 0));
    }
}

#[test]
fn a_damaged_message_is_refused_and_counted() {
    let system = channels(QUEUING).system();
    let (writer, reader) = (system.writer("a"), system.reader("r"));
    write(&writer, 1..=3);
    channel(&system).write_all_at(b"?", FIRST_SLOT + 2 * SLOT_BYTES + 24 + 67).unwrap();
    assert_eq!((take(&reader), reader.status().lost_total), (vec![1, 3], 1));
    let port = reader.ports().remove(0);
    assert_eq!((port.refused, port.error.as_deref()), (1, Some("a message was damaged")));
}

#[test]
fn no_bytes_in_a_channel_make_a_false_sample_or_stop_it_for_good() {
    let mut random = fastrand::Rng::with_seed(653);
    for list in [QUEUING, &[("a", 1, "r")]] {
        let system = channels(list).system();
        let (writer, reader, file) = (system.writer("a"), system.reader("r"), channel(&system));
        let (mut written, mut last) = (0, 0);
        let mut exchange = || {
            written += u64::from(writer.write(&row(written + 1)).is_ok());
            for n in take(&reader) {
                assert!((last + 1..=written).contains(&n), "{n} after {last}");
                last = n;
            }
            last == written
        };
        for _ in 0..1500 {
            let anywhere = random.u64(8..(FIRST_SLOT + 4 * SLOT_BYTES) / 8) * 8;
            let at = [128, 256, anywhere, anywhere][random.usize(..4)];
            let mut old = [0; 8];
            file.read_exact_at(&mut old, at).unwrap();
            let near = u64::from_ne_bytes(old).wrapping_add_signed(random.i64(-5..5));
            let word = [near, random.u64(..), u64::MAX, 0][random.usize(..4)];
            file.write_all_at(&word.to_ne_bytes(), at).unwrap();
            exchange();
        }
        watch("it works again", || (0..10).all(|_| exchange()));
        assert!(last > 500, "{last}");
    }
}

#[test]
fn a_truncated_channel_fails_its_own_ports_and_nothing_else() {
    let system = channels(&[("a", 4, "r"), ("b", 4, "r")]).system();
    let node = system.start("r");
    let reader = crate::support::reader(&node, |_| {}).unwrap();
    let (a, b) = (system.writer("a"), system.writer("b"));
    channel(&system).set_len(0).unwrap();
    refused(a.write(&row(1)), PortFailed, "channel-1 has been truncated");
    write(&b, [2]);
    assert_eq!(take(&reader), [2]);
    assert!(node.info().unwrap().warnings[0].contains("port \"in1\": "));
    drop(a);
    refused(system.try_start("a"), PortFailed, "is damaged");
    fs::remove_file(system.path("shm/channel-2")).unwrap();
    assert!(b.ports()[0].error.as_ref().unwrap().contains("has been removed"));
}

#[test]
fn a_channel_of_another_configuration_or_release_is_left_as_it_is() {
    let (text, system) = (channels(QUEUING).text(), channels(QUEUING).system());
    write(&system.writer("a"), [1]);
    let before = fs::read(system.path("shm/channel-1")).unwrap();
    for (old, new) in [("depth = 4", "depth = 5"), ("uint32", "int32"), ("'t'", "'u'")] {
        fs::write(system.file(), text.replace(old, new)).unwrap();
        refused(system.try_start("r"), PortFailed, "was made for another");
    }
    assert_eq!(fs::read(system.path("shm/channel-1")).unwrap(), before);
    channel(&system).write_all_at(&2u64.to_ne_bytes(), 8).unwrap();
    refused(system.try_start("r"), NewerFormat, "has format 2");
}

#[test]
fn the_files_are_private_unless_a_group_is_let_in() {
    for (line, modes) in [("", [0o700, 0o600]), ("group_access = true", [0o770, 0o660])] {
        let system = Setup { system: line, ..channels(QUEUING) }.system();
        system.start("a");
        let mode = |name| system.path(name).metadata().unwrap().mode() & 0o777;
        assert_eq!(["shm", "shm/channel-1"].map(mode), modes);
    }
    let system = channels(QUEUING).system();
    let (directory, elsewhere) = (system.path("shm"), system.path("elsewhere"));
    fs::create_dir(&elsewhere).unwrap();
    symlink(&elsewhere, &directory).unwrap();
    refused(system.try_start("a"), PortFailed, "it is a link");
    fs::remove_file(&directory).and_then(|()| fs::rename(&elsewhere, &directory)).unwrap();
    symlink(system.file(), directory.join("channel-1")).unwrap();
    for (mode, words) in
        [(0o777, "every user"), (0o770, "set group_access"), (0o700, "channel-1: ")]
    {
        fs::set_permissions(&directory, Permissions::from_mode(mode)).unwrap();
        refused(system.try_start("a"), PortFailed, words);
    }
}
