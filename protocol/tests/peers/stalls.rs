//! Peers that keep a link alive and do not deliver.

use waystation_protocol::{LastSampleNumbers, LinkError, Message, Permit, Repository, Stored};
use waystation_schema::Epoch;
use waystation_schema::model::{MAX_SEQ, Origin, SeqRange, StreamId};

use crate::mock::{HOME, Node, numbers, origin, stream, topic, transfer};

#[test]
fn a_peer_that_never_says_what_it_holds_is_given_up_and_an_idle_one_is_not() {
    let mut node = Node::new();
    let mute = node.join(1, HOME, Permit::default());
    node.peer(2, Permit::default());
    node.pass(200, |_| ());
    assert!(matches!(node.ended[..], [(link, LinkError::Stalled(_), 61)] if link == mute));
}

#[test]
fn impossible_numbers_end_the_link_at_once() {
    for (first, last) in [(0, 0), (3, 1), (1, MAX_SEQ + 1), (u64::MAX, u64::MAX)] {
        let mut node = Node::new();
        let link = node.peer(1, Permit::default());
        let outcome = node.hear(link, numbers(&stream("t", 1), first, last));
        assert!(matches!(outcome, Err(LinkError::Violation(_))), "{first} to {last}");
    }
}

#[test]
fn absurd_numbers_end_the_link_whatever_stands_in_for_the_samples() {
    let list = LastSampleNumbers { topic: topic("t"), streams: Vec::new(), ends_list: true };
    let fillers = [
        Message::Heartbeat,
        Message::Digested(1),
        Message::Done(99),
        Message::LastSampleNumbers(list),
        transfer(99, 1),
    ];
    for filler in fillers {
        let mut node = Node::new();
        let link = node.peer(1, Permit::default());
        (1..9).for_each(|key| node.hear(link, numbers(&stream("t", key), 1, MAX_SEQ)).unwrap());
        assert_eq!(node.replicator.link_status(link, &node.shelf).unwrap().to_receive, u64::MAX);
        node.pass(61, |node| node.hear(link, filler.clone()).unwrap());
        assert!(matches!(node.ended[..], [(_, LinkError::Stalled(_), _)]), "{filler:?}");
    }
}

#[test]
fn absurd_numbers_in_a_live_stream_end_the_link_and_delay_the_stream_once() {
    for ticks_a_sample in [1, 15] {
        let (mut node, live) = (Node::new(), stream("t", 1));
        let [writer, liar] = [1, 2].map(|key| node.peer(key, Permit::default()));
        node.hear(writer, numbers(&live, 1, 1)).unwrap();
        node.hear(liar, numbers(&live, 1, MAX_SEQ)).unwrap();
        let (mut open, mut ticks, mut late_ticks) = (None, 0, 0);
        node.pass(80, |node| {
            let written = 1 + ticks / ticks_a_sample;
            ticks += 1;
            for said in node.says(writer) {
                match said {
                    Message::TransferRequest(request) => open = Some(request.handle),
                    Message::Cancel(_) => open = None,
                    _ => {}
                }
            }
            if node.shelf.numbers(&live).is_none_or(|ours| ours.last < written) {
                late_ticks += u64::from(open.is_none());
                let news = open.map_or(numbers(&live, 1, written), |it| transfer(it, written));
                node.hear(writer, news).unwrap();
            }
        });
        assert!(matches!(node.ended[..], [(link, LinkError::Stalled(_), _)] if link == liar));
        assert!(late_ticks <= 30, "{late_ticks}");
    }
}

#[test]
fn a_peer_that_watches_too_much_leaves_room_for_others() {
    const HALF: u32 = 1 << 19;
    let mut node = Node::new();
    let (greedy, first) = (node.peer(1, Permit::default()), stream("open", 1));
    let nth = |n: u32| {
        let epoch = Epoch::from_bytes(u128::from(n).to_be_bytes());
        StreamId { origin: Origin { epoch, ..first.origin }, ..first.clone() }
    };
    node.hear(greedy, Message::Watch((0..=HALF).map(nth).collect())).unwrap();
    let honest = node.peer(2, Permit::default());
    node.hear(honest, Message::Watch(vec![stream("open", 2)])).unwrap();

    let seqs = SeqRange::new(1, 1);
    let is_watched = [nth(HALF - 1), nth(HALF), stream("open", 2)].map(|stream| {
        let holder = origin(3).participant;
        node.replicator.confirm(vec![Stored {
            stream: stream.clone(),
            holder,
            ranges: vec![seqs],
        }]);
        node.replicator.copies(&stream, seqs) == 1
    });
    assert_eq!(is_watched, [true, false, true]);
}
