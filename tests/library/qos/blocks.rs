//! The service sequences of the PUBLISH and SUBSCRIBE blocks.

use std::sync::mpsc;

use waystation::sifb::{Channel, Output, Publish, Subscribe, Timing};
use waystation::{Durability, FunctionBlock, TopicDefinition, Value, WaitSet};

use super::*;
use crate::support::{eventually, record};

const BLOCK: &str = "FUNCTION_BLOCK B EVENT_INPUT Go WITH Speed, Label; Stop; END_EVENT
    VAR_INPUT Label : STRING[4]; Speed : INT; END_VAR";

fn channel(event: &str) -> Channel {
    Channel::new(FunctionBlock::parse(BLOCK).unwrap().event(event).unwrap())
}

fn keyed() -> Channel {
    Channel::new(&FunctionBlock::parse(BLOCK).unwrap().with_tid().unwrap().events[0])
}

fn nodes() -> (Participant, Participant) {
    let a = start(relay(), &[]);
    let b = start(Participant::builder(), &[&a]);
    (a, b)
}

fn define(node: &Participant, qos: &str) {
    let definition = serde_json::from_str(&format!(r#"{{"qos":{qos}}}"#)).unwrap();
    node.block_on(node.define_topic("Go", definition)).unwrap();
}

/// QO as a sign, then STATUS and the data.
fn text(output: Output) -> String {
    let head = format!("{}{}", if output.qo { '+' } else { '-' }, output.status);
    output.rd.iter().fold(head, |text, value| format!("{text} {}", value.to_text()))
}

fn publish(node: &Participant, channel: Channel) -> Publish {
    let mut block = Publish::new(node, channel);
    assert_eq!(text(block.init(true)), "+OK");
    block
}

fn subscribe(node: &Participant, channel: Channel) -> Subscribe {
    let mut block = Subscribe::new(node, channel);
    assert_eq!(text(block.init(true)), "+OK");
    block
}

fn joined(a: &Participant, b: &Participant, channel: Channel) -> (Publish, Subscribe) {
    let ends = (publish(a, channel.clone()), subscribe(b, channel));
    wait(ends.0.writer().unwrap().matched_condition(1));
    ends
}

fn go(block: &mut Publish, speed: i32) -> String {
    text(block.req(true, &[speed.into(), "x".into()]))
}

#[track_caller]
fn ind(block: &Subscribe) -> Output {
    wait(block.condition());
    block.ind().unwrap()
}

#[test]
fn only_an_open_block_with_qi_and_fitting_data_sends() {
    let (a, b) = nodes();
    let mut sender = Publish::new(&a, channel("Go"));
    assert_eq!(go(&mut sender, 1), "-NO_SOCKET");
    assert_eq!(text(sender.init(true)), "+OK");
    let (receiver, writer) = (subscribe(&b, channel("Go")), sender.writer().unwrap().key());
    assert_eq!(text(sender.init(true)), "+OK");
    assert_eq!(sender.writer().unwrap().key(), writer);
    wait(sender.writer().unwrap().matched_condition(1));

    assert_eq!(text(sender.req(false, &[2.into(), "x".into()])), "-INHIBITED");
    let wrong: [(&[Value], _); 5] = [
        (&[3.into()], "[Speed, Label]"),
        (&[3.into(), "x".into(), 3.into()], "not 3 values"),
        (&["x".into(), 3.into()], "Speed"),
        (&[40_000.into(), "x".into()], "Speed"),
        (&[3.into(), "too long".into()], "Label"),
    ];
    for (sd, cause) in wrong {
        let cnf = sender.req(true, sd);
        assert!(cnf.detail.contains(cause), "{cnf:?}");
        assert_eq!(text(cnf), "-DATA_TYPE_ERROR");
    }
    assert_eq!(go(&mut sender, 4), "+OK");
    assert_eq!(text(ind(&receiver)), "+OK 4 x");
    assert!(receiver.ind().is_none() && !receiver.condition().holds());

    assert_eq!(text(sender.init(false)), "-TERMINATED");
    assert_eq!(go(&mut sender, 5), "-NO_SOCKET");
    assert_eq!(text(ind(&receiver)), "-NO_PUBLISHER");
}

#[test]
fn init_says_what_is_wrong_with_a_channel() {
    let node = start(Participant::builder(), &[]);
    for (channel, expected) in [
        (channel("Go").topic(""), "-INVALID_ID"),
        (channel("Go").topic("DCPSTopic"), "-INVALID_ID"),
        (channel("Go").tid(1), "-INVALID_ID"),
        (keyed().tid("one"), "-INVALID_ID"),
        (channel("Go").timing(Timing::periodic(BRIEF, Duration::ZERO)), "-INCOMPATIBLE_QOS"),
    ] {
        assert_eq!(text(Publish::new(&node, channel.clone()).init(true)), expected);
        assert_eq!(text(Subscribe::new(&node, channel).init(true)), expected);
    }
}

#[test]
fn a_listener_and_a_wait_set_last_through_inits_and_miss_what_came_between() {
    let (a, b) = nodes();
    let (mut go_sender, mut stop_sender) =
        (publish(&a, channel("Go")), publish(&a, channel("Stop")));
    let [mut called, mut awaited] = ["Go", "Stop"].map(|it| Subscribe::new(&b, channel(it)));
    let (heard, mut set) = (mpsc::channel(), WaitSet::new());
    let _listener = called.listen(move |ind| _ = heard.0.send(text(ind))).unwrap();
    let number = set.attach(awaited.condition());
    let _witnesses = ["Go", "Stop"].map(|it| b.block_on(b.data_reader(it).open()).unwrap());
    let writers = [&go_sender, &stop_sender].map(|it| it.writer().unwrap().clone());
    writers.iter().for_each(|writer| wait(writer.matched_condition(1)));
    for round in 1..=2 {
        assert_eq!([go(&mut go_sender, 0), text(stop_sender.req(true, &[]))], ["+OK"; 2]);
        // What is still on its way at INIT counts as new.
        writers.iter().for_each(|writer| settle(&a, writer));
        assert_eq!([text(called.init(true)), text(awaited.init(true))], ["+OK"; 2]);
        assert_eq!([go(&mut go_sender, round), text(stop_sender.req(true, &[]))], ["+OK"; 2]);
        assert_eq!(heard.1.recv_timeout(PATIENCE).unwrap(), format!("+OK {round} x"));
        assert_eq!(set.wait(PATIENCE), [number]);
        assert_eq!([awaited.ind().map(text), awaited.ind().map(text)], [Some("+OK".into()), None]);
        assert_eq!([text(called.init(false)), text(awaited.init(false))], ["-TERMINATED"; 2]);
    }
}

#[test]
fn a_tid_keeps_other_instances_and_their_deadlines_out() {
    let (a, b) = nodes();
    let periodic = keyed().timing(Timing::periodic(Duration::ZERO, BRIEF));
    let (mut first, all) = (publish(&a, periodic.clone().tid(1)), subscribe(&b, periodic.clone()));
    let second = subscribe(&b, periodic.clone().tid(2));
    wait(first.writer().unwrap().matched_condition(2));
    assert!(go(&mut first, 7).starts_with('+'));
    let mut both = [text(ind(&all)), text(ind(&all))];
    both.sort();
    assert_eq!(both, ["+OK 1 7 x", "-DEADLINE_MISSED"]);
    settle(&a, first.writer().unwrap());
    assert_eq!(second.ind(), None);

    let mut any = publish(&a, periodic);
    assert!(any.req(true, &[2.into(), 8.into(), "y".into()]).qo);
    assert!([text(ind(&second)), text(ind(&second))].contains(&"+OK 8 y".into()));
}

#[test]
fn the_papers_timing_is_in_force_and_its_misses_do_not_keep_events_out() {
    let ((a, b), micros) = (nodes(), Duration::from_micros);
    let timing = Timing::periodic(micros(200), micros(200));
    let (mut sender, receiver) = joined(&a, &b, channel("Go").timing(timing));
    let writer = sender.writer().unwrap().clone();
    let WriterQos { transport_priority, deadline, latency_budget, .. } = writer.qos();
    assert_eq!(
        (transport_priority, deadline, latency_budget),
        (i32::MAX - 200, Some(micros(200)), micros(100))
    );
    assert!(go(&mut sender, 1).starts_with('+'));
    let told = writer.status().deadline_missed_total;
    status!(writer, |it| it.deadline_missed_total > told);
    assert_eq!(go(&mut sender, 2), "+DEADLINE_MISSED");
    settle(&a, &writer);
    let slowly = |_| {
        std::thread::sleep(micros(200));
        text(ind(&receiver))
    };
    let missed = "-DEADLINE_MISSED";
    assert_eq!([(); 4].map(slowly), [missed, "+OK 1 x", missed, "+OK 2 x"]);
}

#[test]
fn closing_sends_what_the_budget_holds_back() {
    let (a, b) = nodes();
    let (mut sender, receiver) = joined(&a, &b, channel("Go").timing(Timing::sporadic(NEVER)));
    assert_eq!(go(&mut sender, 1), "+OK");
    assert_eq!(a.topic("Go").unwrap().sample_count, 0);
    assert_eq!(text(sender.init(false)), "-TERMINATED");
    assert_eq!(text(ind(&receiver)), "+OK 1 x");
}

#[test]
fn both_ends_name_the_policy_that_does_not_fit() {
    let (a, b) = nodes();
    let mut sender = publish(&a, channel("Go").timing(Timing::sporadic(NEVER)));
    let receiver = subscribe(&b, channel("Go").timing(Timing::sporadic(BRIEF)));
    status!(sender.writer().unwrap(), |it| it.incompatible_total > 0);
    let outputs = [sender.req(true, &[1.into(), "x".into()]), ind(&receiver)];
    assert!(outputs.iter().all(|it| it.detail.contains("LATENCY_BUDGET")), "{outputs:?}");
    assert_eq!(outputs.map(text), ["+INCOMPATIBLE_QOS", "-INCOMPATIBLE_QOS"]);
    assert_eq!(go(&mut sender, 2), "+OK");
}

#[test]
fn events_that_a_best_effort_cache_drops_are_reported_and_a_full_topic_refuses() {
    let (a, b) = nodes();
    define(&a, r#"{"reliability":"best_effort","resource_limits":{"max_samples":1}}"#);
    let (mut sender, receiver) = joined(&a, &b, channel("Go").timing(Timing::sporadic(NEVER)));
    assert_eq!([go(&mut sender, 1), go(&mut sender, 2)], ["+OK"; 2]);
    // The budget makes them arrive together.
    sender.writer().unwrap().flush().unwrap();
    assert_eq!([text(ind(&receiver)), text(ind(&receiver))], ["-SAMPLE_LOST", "+OK 1 x"]);

    define(&a, r#"{"durability_service":{"max_samples":2,"when_full":"reject"}}"#);
    assert_eq!(go(&mut publish(&a, channel("Go")), 3), "-SEND_FAILED");
}

#[test]
fn samples_of_other_writers_are_put_in_with_order_or_refused() {
    let (a, b) = nodes();
    let receiver = subscribe(&b, channel("Go"));
    a.block_on(eventually(|| a.topic("Go").is_ok()));
    for (json, expected) in [
        (r#"{"Label":"y","Extra":true,"Speed":9}"#, "+OK 9 y"),
        (r#"{"Label":"y","Speed":70000}"#, "-DATA_TYPE_ERROR"),
        (r#"{"Label":"y"}"#, "-DATA_TYPE_ERROR"),
    ] {
        a.block_on(a.writer("Go").unwrap().write(&record(json))).unwrap();
        assert_eq!(text(ind(&receiver)), expected);
    }
}

#[test]
fn a_new_topic_is_volatile_and_one_that_is_known_stays_as_it_is() {
    let (a, b) = nodes();
    a.block_on(a.writer("Go").unwrap().write(&record(r#"{"Speed":1,"Label":"old"}"#))).unwrap();
    let (mut sender, receiver) = (publish(&b, channel("Go")), subscribe(&b, channel("Go")));
    let _stop = publish(&b, channel("Stop"));
    let durability = |topic| b.topic(topic).unwrap().qos.durability;
    assert_eq!(["Go", "Stop"].map(durability), [Durability::Persistent, Durability::Volatile]);
    assert_eq!(go(&mut sender, 2), "+OK");
    assert_eq!(text(ind(&receiver)), "+OK 2 x");
}

#[test]
fn a_definition_that_was_out_of_reach_at_init_still_wins() {
    // Between equal versions the higher participant key would win, so try it both ways round.
    let nodes = [(); 2].map(|()| start(relay(), &[]));
    let _blocks = [(0, "one"), (1, "two")].map(|(at, topic)| {
        let other = &nodes[1 - at];
        other.block_on(other.define_topic(topic, TopicDefinition::default().keep_last(3))).unwrap();
        publish(&nodes[at], channel("Go").topic(topic))
    });
    nodes[0].add_peer(nodes[1].link_address().unwrap()).unwrap();
    for (node, topic) in nodes.iter().zip(["one", "two"]) {
        node.block_on(eventually(|| {
            node.topic(topic).unwrap().qos.durability == Durability::Persistent
        }));
        assert_eq!(node.topic(topic).unwrap().conflicts, []);
    }
}

#[tokio::test]
async fn blocks_work_in_a_task_and_end_with_their_participant() {
    let node = Participant::builder().start().await.unwrap();
    let mut sender = Publish::new(&node, channel("Go"));
    let mut receiver = Subscribe::new(&node, channel("Go"));
    let inits = tokio::spawn(async move {
        assert!(sender.init_async(true).await.qo && receiver.init_async(true).await.qo);
        (sender, receiver)
    });
    let (mut sender, receiver) = inits.await.unwrap();
    assert_eq!(go(&mut sender, 1), "+OK");
    patiently(receiver.condition().ready()).await;
    assert_eq!(text(receiver.ind().unwrap()), "+OK 1 x");
    node.close().await.unwrap();
    patiently(receiver.condition().ready()).await;
    assert_eq!([text(receiver.ind().unwrap()), go(&mut sender, 2)], ["-TERMINATED"; 2]);
    assert!(!receiver.condition().holds());
}
