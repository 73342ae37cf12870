//! Participants on ports that the program supplies itself, through the traits of `a653rs`.

#![expect(unsafe_code, reason = "the traits declare their two receiving calls unsafe")]

use std::collections::{BTreeMap, VecDeque};
use std::sync::mpsc::channel;
use std::time::Duration;

use a653rs::bindings::ErrorReturnCode::{self, InvalidConfig, NoAction, NotAvailable, TimedOut};
use a653rs::bindings::{
    ApexName, ApexQueuingPortP4, ApexSamplingPortP4, PortDirection, QueuingDiscipline,
    QueuingPortStatus, Validity,
};
use parking_lot::{Condvar, Mutex};
use waystation_node::{DataReader, DataWriter, Error, ErrorKind, Participant, Ports, Select};
use waystation_schema::Record;

type Returned<T> = Result<T, ErrorReturnCode>;

const PATIENCE: Duration = Duration::from_secs(120);

/// Its ports are named `o` or `i` and then their channel's id, which is also theirs.
struct Mock;

#[derive(Default)]
struct Channel {
    messages: VecDeque<Vec<u8>>,
    /// Each port's direction, largest message, and depth or refresh period.
    created: Vec<(PortDirection, u32, i64)>,
    depth: usize,
    is_stale: bool,
    blocking_calls: usize,
}

static CHANNELS: Mutex<BTreeMap<i64, Channel>> = Mutex::new(BTreeMap::new());
static SENT: Condvar = Condvar::new();

fn with<R>(id: i64, work: impl FnOnce(&mut Channel) -> R) -> R {
    work(CHANNELS.lock().entry(id).or_default())
}

fn create(name: ApexName, direction: PortDirection, bytes: u32, more: i64) -> Returned<i64> {
    let name = str::from_utf8(&name[1..]).unwrap().trim_end_matches('\0');
    let id = name.parse().ok().filter(|&id| id > 0).ok_or(InvalidConfig)?;
    with(id, |channel| channel.created.push((direction, bytes, more)));
    Ok(id)
}

fn copy(message: &[u8], buffer: &mut [u8]) -> u32 {
    buffer[..message.len()].copy_from_slice(message);
    message.len() as u32
}

impl ApexSamplingPortP4 for Mock {
    fn create_sampling_port(
        name: ApexName,
        bytes: u32,
        to: PortDirection,
        period: i64,
    ) -> Returned<i64> {
        create(name, to, bytes, period)
    }

    fn write_sampling_message(id: i64, message: &[u8]) -> Returned<()> {
        with(id, |channel| channel.messages = [message.to_vec()].into());
        Ok(())
    }

    unsafe fn read_sampling_message(id: i64, buffer: &mut [u8]) -> Returned<(Validity, u32)> {
        with(id, |channel| {
            let validity = if channel.is_stale { Validity::Invalid } else { Validity::Valid };
            Ok((validity, copy(channel.messages.front().ok_or(NoAction)?, buffer)))
        })
    }
}

impl ApexQueuingPortP4 for Mock {
    fn create_queuing_port(
        name: ApexName,
        bytes: u32,
        depth: u32,
        to: PortDirection,
        _: QueuingDiscipline,
    ) -> Returned<i64> {
        create(name, to, bytes, depth.into())
            .inspect(|&id| with(id, |it| it.depth = depth as usize))
    }

    fn send_queuing_message(id: i64, message: &[u8], time_out: i64) -> Returned<()> {
        with(id, |channel| {
            channel.blocking_calls += usize::from(time_out != 0);
            (channel.messages.len() < channel.depth).then_some(()).ok_or(NotAvailable)?;
            channel.messages.push_back(message.to_vec());
            SENT.notify_all();
            Ok(())
        })
    }

    unsafe fn receive_queuing_message(
        id: i64,
        time_out: i64,
        buffer: &mut [u8],
    ) -> Returned<(u32, bool)> {
        with(id, |channel| channel.blocking_calls += usize::from(time_out != 0));
        let (mut channels, longest) = (CHANNELS.lock(), Duration::from_nanos(time_out as u64));
        SENT.wait_while_for(&mut channels, |all| all[&id].messages.is_empty(), longest);
        let message = channels.get_mut(&id).unwrap().messages.pop_front();
        Ok((
            copy(&message.ok_or(if time_out == 0 { NotAvailable } else { TimedOut })?, buffer),
            false,
        ))
    }

    fn get_queuing_port_status(id: i64) -> Returned<QueuingPortStatus> {
        with(id, |channel| {
            Ok(QueuingPortStatus {
                nb_message: channel.messages.len() as u32,
                max_nb_message: channel.depth as u32,
                max_message_size: channel.created[0].1,
                port_direction: channel.created[0].0,
                waiting_processes: 0,
            })
        })
    }

    fn clear_queuing_port(id: i64) -> Returned<()> {
        with(id, |channel| channel.messages.clear());
        Ok(())
    }
}

/// Starts the partition `o` or `i` of a system with one channel.
fn start(
    partition: &str,
    id: i64,
    depth: u32,
    blocking: bool,
    field: &str,
) -> Result<Participant, Error> {
    let refresh = if depth == 1 { ", refresh_period = '3ms'" } else { "" };
    let text = format!(
        "version = 1\nname = 'mock'\ndirectory = '/absent/and/unused'
         partition = [{{name = 'o'}}, {{name = 'i'{}}}]
         topic = [{{name = 't', schema.fields = [{{name = '{field}', type = 'uint8'}}]}}]
         [[channel]]\nid = {id}\ntopic = 't'\nhistory_depth = {depth}
         source = {{partition = 'o', port = 'o{id}'}}
         destinations = [{{partition = 'i', port = 'i{id}'{refresh}}}]",
        if blocking { ", blocking = true" } else { "" },
    );
    Participant::builder().ports(Ports::parse(&text, partition)?.apex::<Mock>()).start_blocking()
}

fn writer(id: i64, depth: u32) -> DataWriter {
    let node = start("o", id, depth, false, "n").unwrap();
    node.block_on(node.data_writer("t").ports([format!("o{id}")]).open()).unwrap()
}

fn reader(id: i64, depth: u32, blocking: bool, field: &str) -> DataReader {
    let node = start("i", id, depth, blocking, field).unwrap();
    node.block_on(node.data_reader("t").ports([format!("i{id}")]).open()).unwrap()
}

fn row(n: u32) -> Record {
    Record::new().with("n", n)
}

fn until(mut has_come: impl FnMut() -> bool) {
    let began = std::time::Instant::now();
    while !has_come() {
        assert!(began.elapsed() < PATIENCE, "it never happened");
        std::thread::yield_now();
    }
}

#[test]
fn a_listener_hears_a_queuing_port_and_no_call_blocks_unless_that_is_allowed() {
    for (id, blocking) in [(1, false), (2, true)] {
        let (writer, reader) = (writer(id, 2), reader(id, 2, blocking, "n"));
        let created = [(PortDirection::Source, 67, 2), (PortDirection::Destination, 67, 2)];
        assert_eq!(with(id, |it| (it.created.clone(), it.messages.len())), (created.into(), 0));
        (1..=2).for_each(|n| writer.write(&row(n)).unwrap());
        assert_eq!(writer.write(&row(3)).unwrap_err().kind(), ErrorKind::OutOfResources);
        let (heard, hearing) = channel();
        let _listener = reader.listen(move |reader, _| {
            reader.take(&Select::all()).unwrap().into_iter().for_each(|it| _ = heard.send(it.data));
        });
        for n in 1..=50 {
            assert_eq!(hearing.recv_timeout(PATIENCE), Ok(Some(row(n))));
            until(|| writer.write(&row(n + 2)).is_ok());
        }
        until(|| with(id, |it| it.blocking_calls > 0) == blocking);
    }
}

#[test]
fn a_samples_validity_is_what_its_port_says() {
    let (writer, reader) = (writer(3, 1), reader(3, 1, false, "n"));
    assert_eq!(with(3, |it| it.created[1]), (PortDirection::Destination, 67, 3_000_000));
    assert!(reader.read(&Select::all()).unwrap().is_empty());
    writer.write(&row(1)).unwrap();
    for is_stale in [false, true] {
        with(3, |it| it.is_stale = is_stale);
        assert_eq!(reader.read(&Select::all()).unwrap()[0].is_valid, Some(!is_stale));
    }
}

#[test]
fn a_source_with_another_schema_is_never_misread() {
    let (writer, reader) = (writer(4, 2), reader(4, 2, false, "m"));
    writer.write(&row(1)).unwrap();
    assert!(reader.take(&Select::all()).unwrap().is_empty());
    assert!(reader.ports()[0].error.as_ref().unwrap().contains("another topic, schema"));
}

#[test]
fn a_relay_stores_what_comes_without_a_blocking_call() {
    let (writer, node) = (writer(5, 2), start("i", 5, 2, false, "n").unwrap());
    let _relay = node.relay_ports().unwrap();
    (1..=9).for_each(|n| until(|| writer.write(&row(n)).is_ok()));
    until(|| node.topic("t").is_ok_and(|topic| topic.sample_count == 9));
    assert_eq!(with(5, |it| it.blocking_calls), 0);
}

#[test]
fn a_port_that_the_system_refuses_is_named_with_what_it_must_be() {
    let error = start("o", 0, 2, false, "n").unwrap_err();
    assert_eq!(error.kind(), ErrorKind::PortFailed);
    assert_eq!(
        error.to_string(),
        "port \"o0\": the system answers InvalidConfig; its own configuration must have it as a \
         Source queuing port of 2 messages, for messages of 67 bytes"
    );
}
