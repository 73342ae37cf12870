//! The integrator's file, which is checked whole before any port is made.

use waystation::ErrorKind::{InvalidSetting, NewerFormat};
use waystation::{LocatorKind, Participant, PortDirection, PortMode, Ports};

use crate::support::{Setup, System, channels, refused};

const TWO: &[(&str, u32, &str)] = &[("a", 4, "r"), ("b", 1, "s")];

#[test]
fn a_flaw_in_any_partitions_part_is_refused_with_its_line() {
    let sound = channels(TWO).text();
    let (fourth, second) = ("port = 'in1'}", "port = 'in1'}, {partition = 's', port = 'more'}");
    // What is replaced, by what, something on the line that is named, and what is said.
    for (old, new, line, words) in [
        ("name = 'test'", "name = '../x'", "../x", "the system's name must be"),
        ("name = 'test'", "name = 'test'\ndiscovery = 'dynamic'", "dynamic", "`quasi_static`"),
        ("name = 'b'", "name = 'b'\nblocks = true", "blocks", "unknown field `blocks`"),
        ("name = 'a'", "name = 'a'\npoll_period = '0s'", "[[partition", "\"a\": poll_period"),
        (
            "string<8>",
            "string",
            "[[topic",
            "topic \"t\": a port needs a largest message: field `k`",
        ),
        ("uint32", "unit32", "[[topic", "topic \"t\": schema: field `n`"),
        ("name = 't'", "name = 'DCPSTopic'", "[[topic", "built-in"),
        ("qos = {}", "qos = {dead_line = '1s'}", "[[topic", "qos has no \"dead_line\""),
        ("qos = {}", "qos = {deadline = 'soon'}", "[[topic", "qos.deadline: "),
        ("bytes<1>", "bytes<99999999>", "[[channel", "channel 1: its largest message has"),
        ("topic = 't'", "topic = 'u'", "[[channel", "no topic \"u\"; the configuration has \"t\""),
        ("history_depth = 4", "", "[[channel", "it needs a history_depth"),
        ("history_depth = 4", "history_depth = 0", "[[channel", "it needs a history_depth"),
        ("id = 1", "id = 1\nmax_message_bytes = 81", "[[channel", "largest message has 82"),
        (fourth, second, "[[channel", "a queuing channel has one destination"),
        ("[{partition = 'r', port = 'in1'}]", "[]", "[[channel", "no destination"),
        (
            "partition = 's'",
            "partition = 'z'",
            "'z'",
            "channel 2, port \"in2\": there is no partition",
        ),
        ("'b', port = 'out2'", "'a', port = 'OUT1'", "OUT1", "has this port already"),
        ("'in2'", "'a_name_of_33_bytes_is_far_too_big'", "a_name", "1 to 32 ASCII"),
        (", refresh_period = '1h'", "", "in2", "needs a refresh_period"),
        ("'in1'", "'in1', refresh_period = '1s'", "in1", "only a sampling destination"),
        ("'in2'", "'in2', qos.deadline = '1s'", "in2", "requests a DEADLINE that the source"),
        (
            "'in2'",
            "'in2', qos.durability = 'transient'",
            "in2",
            "durability cannot hold over ports",
        ),
        ("qos = {}", "qos = {ownership = 'exclusive'}", "out1", "without a deadline"),
        ("key = []", "key = ['k']", "out2", "a topic with a key must be best_effort"),
    ] {
        let text = sound.replacen(old, new, 1);
        let line = 1 + text.lines().position(|it| it.contains(line)).unwrap();
        refused(Ports::parse(&text, "r"), InvalidSetting, words);
        refused(Ports::parse(&text, "r"), InvalidSetting, &format!("line {line}: "));
    }
    refused(Ports::parse(&sound.replace("id = 2", "id = 1"), "r"), InvalidSetting, "has this id");
    refused(
        Ports::parse(&sound.replace("name = 'b'", "name = 'a'"), "r"),
        InvalidSetting,
        "has this name",
    );
    refused(Ports::parse(&sound, "q"), InvalidSetting, "no partition \"q\"");
    let float = sound.replace("key = []", "key = ['n']").replace("uint32", "float64");
    refused(Ports::parse(&float, "r"), InvalidSetting, "the key field `n` must be");
}

#[test]
fn a_newer_or_absent_file_is_refused_by_its_path() {
    let system = System::new("version = 2\nunheard_of = true");
    refused(system.try_start("a"), NewerFormat, "system.toml: it has version 2");
    refused(Ports::read(system.path("absent"), "a"), InvalidSetting, "absent: ");
}

#[test]
fn history_and_the_schema_give_each_port_its_attributes() {
    let text = Setup { pad: 199, ..channels(TWO) }.text();
    let [source, queuing, sampling] =
        ["a", "r", "s"].map(|name| Ports::parse(&text, name).unwrap().list().remove(0));
    assert_eq!((queuing.mode, queuing.history_depth), (PortMode::Queuing, 4));
    assert_eq!((sampling.mode, sampling.history_depth), (PortMode::Sampling, 1));
    assert_eq!(
        [source.direction, queuing.direction],
        [PortDirection::Source, PortDirection::Destination]
    );
    // The header, and then k, n and pad with their lengths.
    assert_eq!(queuing.max_message_bytes, 66 + 9 + 5 + 202);
    let locator = queuing.locator;
    assert_eq!(
        (locator.kind, locator.channel, &*locator.port_name),
        (LocatorKind::Arinc653, 1, "out1")
    );
    assert_eq!(source.locator, locator);

    let of_topic = Setup { qos: "history = {kind = 'keep_last', depth = 9}", ..channels(TWO) };
    let text = of_topic.text().replace("history_depth = 4", "max_message_bytes = 512");
    let port = Ports::parse(&text, "r").unwrap().list().remove(0);
    assert_eq!((port.history_depth, port.max_message_bytes), (9, 512));
}

#[test]
fn a_participant_refuses_a_topic_that_is_past_its_own_limit() {
    let ports = Ports::parse(&channels(TWO).text(), "r").unwrap();
    let started = Participant::builder().max_sample_bytes(15).ports(ports).start_blocking();
    refused(started, InvalidSetting, "has 16 bytes, and max_sample_bytes is 15");
}

#[test]
fn no_change_to_a_file_makes_the_parser_panic() {
    let sound = include_bytes!("../../examples/partitions.toml");
    let (mut random, mut accepted) = (fastrand::Rng::with_seed(653), 0);
    for _ in 0..400 {
        let mut text = sound.to_vec();
        let from = random.usize(..text.len() - 12);
        let at = random.usize(..text.len() - 12);
        text.splice(at..at + random.usize(..4), sound[from..from + random.usize(..12)].to_vec());
        accepted += usize::from(Ports::parse(&String::from_utf8_lossy(&text), "display").is_ok());
    }
    assert!((1..400).contains(&accepted), "{accepted}");
}
