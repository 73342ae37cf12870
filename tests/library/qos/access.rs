//! Read and take, their states, and the ways to wait.

use std::pin::Pin;
use std::sync::{Arc, mpsc};
use std::task::{Context, Poll, Wake};

use futures_util::Stream;
use waystation::{ErrorKind, GuardCondition, SampleState, Status, ViewState, WaitSet};

use super::*;

#[test]
fn read_and_take_follow_sample_view_and_instance_state() {
    let (a, b) = pair("{}");
    let (writer, reader) = (writer(&a, |_| ()), reader(&b, |_| ()));
    matched(&writer, &reader);
    let read = |select: Select| {
        settle(&a, &writer);
        show(&reader.read(&select).unwrap())
    };
    write(&writer, "a=1 a=2 b=1");
    assert_eq!(read(Select::all().at_most(1)), "a=1");
    assert_eq!(read(Select::all().view_state(ViewState::New)), "b=1");
    assert_eq!(read(Select::all().sample_state(SampleState::NotRead)), "a=2");
    assert_eq!(read(Select::all().instance(&key("a"))), "a=1 a=2");

    writer.dispose(&key("a")).unwrap();
    writer.unregister(&key("b")).unwrap();
    write(&writer, "c=1");
    assert_eq!(read(Select::all().instance_state(Life::Alive)), "c=1");
    assert_eq!(read(Select::all().instance_state(Life::Disposed)), "a=1 a=2 -a");
    assert_eq!(take(&reader), "a=1 a=2 b=1 -a ^b c=1");
    assert_eq!(take(&reader), "");

    write(&writer, "a=3 c=2");
    settle(&a, &writer);
    let taken = reader.take(&Select::all()).unwrap();
    let states: Vec<_> =
        taken.iter().map(|it| (it.view_state, it.sample_state, it.writer)).collect();
    assert_eq!(
        states,
        [ViewState::New, ViewState::NotNew].map(|it| (it, SampleState::NotRead, writer.key()))
    );
    drop(writer);
    assert_eq!(next(&reader, 2), "^a ^c");
}

#[test]
fn a_wait_set_names_the_conditions_that_hold() {
    let (a, b) = pair("{}");
    let (reader, guard, mut set) = (reader(&b, |_| ()), GuardCondition::default(), WaitSet::new());
    let conditions = [
        reader.status_condition(&[Status::Matched]),
        reader.read_condition(Select::all()),
        guard.condition(),
    ];
    let [joined, data, stop] = conditions.map(|condition| set.attach(condition));
    assert_eq!(set.wait(Duration::ZERO), [0; 0]);
    let writer = writer(&a, |_| ());
    assert_eq!(set.wait(PATIENCE), [joined]);
    assert!(reader.status().changed.contains(&Status::Matched));
    write(&writer, "a=1");
    assert_eq!(set.wait(PATIENCE), [data]);
    set.detach(data);
    std::thread::spawn(move || guard.set(true));
    assert_eq!(b.block_on(patiently(set.ready())), [stop]);
}

#[test]
fn listeners_hear_of_samples_and_of_matches() {
    let (a, b) = pair("{}");
    let (writer, (tell, told)) = (writer(&a, |_| ()), mpsc::channel());
    let tell_match = tell.clone();
    let _matches =
        writer.listen(move |_, it| _ = tell_match.send(format!("{} matched", it.matched))).unwrap();
    let samples = reader(&b, |_| ()).listen(move |reader, status| {
        if status.changed.contains(&Status::DataAvailable) {
            _ = tell.send(take(reader));
        }
    });
    assert_eq!(told.recv_timeout(PATIENCE).unwrap(), "1 matched");
    write(&writer, "a=1");
    assert_eq!(told.recv_timeout(PATIENCE).unwrap(), "a=1");
    drop(samples);
    assert_eq!(told.recv_timeout(PATIENCE).unwrap(), "0 matched");
}

#[test]
fn a_stream_runs_on_any_executor_and_ends_with_its_participant() {
    struct Bell(mpsc::Sender<()>);
    impl Wake for Bell {
        fn wake(self: Arc<Self>) {
            _ = self.0.send(());
        }
    }
    let (a, b) = pair("{}");
    let (writer, reader, (ring, rung)) = (writer(&a, |_| ()), reader(&b, |_| ()), mpsc::channel());
    let (waker, mut stream) = (Arc::new(Bell(ring)).into(), reader.stream());
    let mut next = || loop {
        match Pin::new(&mut stream).poll_next(&mut Context::from_waker(&waker)) {
            Poll::Ready(sample) => return sample.map(|it| show(&[it])),
            Poll::Pending => rung.recv_timeout(PATIENCE).unwrap(),
        }
    };
    for value in ["a=1", "a=2"] {
        write(&writer, value);
        assert_eq!(next().unwrap(), value);
    }
    b.block_on(b.close()).unwrap();
    assert!(std::iter::from_fn(next).all(|last| last == "^a"));
    assert_eq!(reader.take(&Select::all()).unwrap_err().kind(), ErrorKind::Closed);
}

#[tokio::test]
async fn inside_a_runtime_a_blocking_start_is_refused() {
    assert!(
        Participant::builder().start_blocking().unwrap_err().to_string().contains("start().await")
    );
}

#[test]
fn an_unread_sample_is_found_wherever_it_lies_among_read_ones() {
    let (a, b) = pair(r#"{"destination_order":"by_source_timestamp"}"#);
    let (writer, reader) = (writer(&a, |_| ()), reader(&b, |_| ()));
    matched(&writer, &reader);
    let unread = || Select::all().sample_state(SampleState::NotRead);
    for (text, time) in [("a=1", 5), ("b=1", -5), ("c=1", 9), ("d=1", 7)] {
        writer.write_at(&sample(text), waystation::Timestamp::from_unix_nanos(time)).unwrap();
        settle(&a, &writer);
        assert_eq!(show(&reader.read(&unread()).unwrap()), text);
    }
    write(&writer, "e=1 f=1 g=1");
    settle(&a, &writer);
    assert_eq!(show(&reader.read(&unread().instance(&key("f"))).unwrap()), "f=1");
    assert_eq!(show(&reader.take(&unread().at_most(1)).unwrap()), "e=1");
    assert_eq!(show(&reader.read(&unread()).unwrap()), "g=1");
    assert!(!reader.read_condition(unread()).holds());
}
