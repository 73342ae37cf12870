//! Messages through their framing.

use bytes::{Bytes, BytesMut};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use serde_json::json;
use waystation_protocol::{
    About, Adv, Bye, ByeCode, Decoder, Digest, Endpoints, Entity, EntityId, EntityKind,
    EntityMessage, GatewayMessage, Join, LastSampleNumbers, LinkError, Listing, Match, Message,
    PREAMBLE, Path, Pulse, Reach, Ready, Scope, Stored, StreamNumbers, Transfer, TransferRequest,
    Turn, Want, Withdrawal, encode, encode_part,
};
use waystation_schema::model::{GapReason, Lane, Origin, Piece, SeqRange, StreamId, superseded};
use waystation_schema::{Epoch, ParticipantKey, TopicName};

fn topics() -> impl Strategy<Value = TopicName> {
    "[a-z기/ ]{1,8}".prop_map(|name| name.parse().unwrap())
}

fn origins() -> impl Strategy<Value = Origin> {
    any::<[[u8; 16]; 2]>().prop_map(|[key, epoch]| Origin {
        participant: ParticipantKey::from_bytes(key),
        epoch: Epoch::from_bytes(epoch),
    })
}

fn ranges() -> impl Strategy<Value = SeqRange> {
    any::<(u64, u64)>().prop_map(|(first, last)| SeqRange::new(first, last))
}

fn pieces() -> impl Strategy<Value = Piece<Bytes>> {
    let depths = || option::of(1..u32::MAX);
    let reasons = prop_oneof![
        depths().prop_map(superseded),
        Just(GapReason::Evicted),
        Just(GapReason::Expired),
        Just(GapReason::Corrupt),
        Just(GapReason::Unavailable),
    ];
    prop_oneof![
        (ranges(), reasons).prop_map(|(range, reason)| Piece::Gap { range, reason }),
        (ranges(), depths(), vec(any::<u8>(), 0..300))
            .prop_map(|(range, depth, block)| Piece::Block { range, depth, block: block.into() }),
    ]
}

fn gateway_messages() -> impl Strategy<Value = GatewayMessage> {
    let keys = || origins().prop_map(|origin| origin.participant);
    let turns = prop_oneof![Just(Turn::Waiting), Just(Turn::Announcing), Just(Turn::Done)];
    let about = (".{0,9}", any::<u32>(), turns, any::<bool>()).prop_map(
        |(name, priority, turn, is_starting)| About { name, priority, turn, is_starting },
    );
    let paths = (keys(), vec(any::<u32>(), 0..3), vec(keys(), 0..3), option::of(about))
        .prop_map(|(gateway, domains, nodes, about)| Path { gateway, domains, nodes, about });
    prop_oneof![
        (paths, vec(topics(), 0..3))
            .prop_map(|(path, topics)| GatewayMessage::Endpoints(Endpoints { path, topics })),
        (keys(), vec(option::of(topics()), 0..3))
            .prop_map(|(gateway, topics)| GatewayMessage::Withdraw(Withdrawal { gateway, topics })),
        (topics(), keys(), any::<Option<u64>>()).prop_map(|(topic, gateway, serial)| {
            GatewayMessage::Match(vec![Match { topic, gateway, serial, resumes: serial.is_some() }])
        }),
        (topics(), keys(), any::<(u64, bool)>()).prop_map(
            |(topic, gateway, (serial, is_complete))| GatewayMessage::Ready(vec![Ready {
                topic,
                gateway,
                serial,
                is_complete
            }])
        ),
        Just(GatewayMessage::Announced),
        Just(GatewayMessage::Heard),
        (keys(), any::<u8>()).prop_map(|(to, hops)| GatewayMessage::Adv(Adv { to, hops })),
    ]
}

fn entity_messages() -> impl Strategy<Value = EntityMessage> {
    let kinds = prop::sample::select(
        &[EntityKind::Participant, EntityKind::Publication, EntityKind::Subscription][..],
    );
    let ids = (option::of(topics()), kinds, origins(), any::<u32>())
        .prop_map(|(topic, kind, origin, number)| EntityId { topic, kind, origin, number });
    let pulses = (any::<(u64, bool)>(), vec((origins(), any::<u64>()), 0..3))
        .prop_map(|((count, has_lapsed), acks)| Pulse { count, has_lapsed, acks });
    let entities =
        any::<(u64, i32, bool, Vec<u8>)>().prop_map(|(version, priority, is_timed, bytes)| {
            Entity { version, priority, is_timed, description: bytes.into() }
        });
    (ids, entities, pulses, vec(any::<u64>(), 0..3)).prop_map(
        |(id, entity, pulse, path)| match path.len() {
            0 => EntityMessage::Unlisted(vec![id]),
            1 => EntityMessage::Pulses(vec![(id, pulse)]),
            _ => EntityMessage::Listed(vec![Listing { id, entity, pulse, path }]),
        },
    )
}

/// A link on which a peer has joined.
fn joined() -> Vec<u8> {
    let participant = ParticipantKey::from_bytes([1; 16]);
    wire(&[Message::Join(Join {
        version: 1,
        min_version: 1,
        participant,
        epoch: Epoch::default(),
        name: String::new(),
        domain: 0,
        topics: Vec::new(),
        window: 0,
        timeout_ms: 0,
        bandwidth: None,
        takes_only: Vec::new(),
        sends_only: Vec::new(),
        gateway: false,
        returns: false,
    })])
}

fn messages() -> impl Strategy<Value = Message<Bytes>> {
    let lanes = || prop_oneof![Just(Lane::Definition), Just(Lane::Schema), Just(Lane::Data)];
    let join = (origins(), ".{0,9}", any::<[u32; 3]>(), vec(".{0,5}", 0..3), any::<u64>())
        .prop_map(
            |(
                Origin { participant, epoch },
                name,
                [version, min_version, domain],
                topics,
                window,
            )| {
                Join {
                    version,
                    min_version,
                    participant,
                    epoch,
                    name,
                    domain,
                    takes_only: vec![topics.clone(); domain as usize % 3],
                    sends_only: vec![topics.clone(); version as usize % 3],
                    gateway: window % 2 == 0,
                    returns: window % 3 == 0,
                    topics,
                    window,
                    timeout_ms: window / 2,
                    bandwidth: window.checked_sub(1 << 63),
                }
            },
        );
    let numbers =
        (lanes(), origins(), ranges(), any::<bool>()).prop_map(
            |(lane, Origin { participant, epoch }, SeqRange { first, last }, refilled)| {
                StreamNumbers { lane, participant, epoch, first, last, refilled }
            },
        );
    let streams = || {
        (topics(), lanes(), origins()).prop_map(|(topic, lane, origin)| StreamId {
            topic,
            lane,
            origin,
        })
    };
    let scopes = prop_oneof![Just(Scope::All), Just(Scope::Catalog)];
    prop_oneof![
        join.prop_map(Message::Join),
        vec((topics(), scopes).prop_map(|(topic, scope)| Want { topic, scope }), 0..3)
            .prop_map(Message::Want),
        vec((topics(), any::<u64>()).prop_map(|(topic, hash)| Digest { topic, hash }), 0..3)
            .prop_map(Message::Digests),
        any::<u64>().prop_map(Message::Digested),
        vec(topics(), 0..3).prop_map(Message::ListRequest),
        (topics(), vec(numbers, 0..3), any::<bool>()).prop_map(|(topic, streams, ends_list)| {
            Message::LastSampleNumbers(LastSampleNumbers { topic, streams, ends_list })
        }),
        (any::<u32>(), streams(), option::of(any::<u64>()), vec(ranges(), 0..3)).prop_map(
            |(handle, stream, from, holes)| Message::TransferRequest(TransferRequest {
                handle,
                stream,
                from,
                holes,
                afresh: handle % 2 == 0
            })
        ),
        (any::<(u32, u64, u32)>(), pieces()).prop_map(|((handle, last, cost), piece)| {
            Message::Transfer(Transfer { handle, last, cost, piece })
        }),
        any::<u32>().prop_map(Message::Cancel),
        any::<u32>().prop_map(Message::Done),
        any::<u64>().prop_map(Message::Credit),
        vec((origins(), any::<u8>()).prop_map(|(origin, hops)| Reach { origin, hops }), 0..3)
            .prop_map(Message::Presence),
        vec(streams(), 0..3).prop_map(Message::Watch),
        (streams(), origins(), vec(ranges(), 0..3)).prop_map(|(stream, origin, ranges)| {
            Message::Stored(vec![Stored { stream, holder: origin.participant, ranges }])
        }),
        vec(topics(), 0..3).prop_map(Message::Unwant),
        gateway_messages().prop_map(Message::Gateway),
        entity_messages().prop_map(Message::Entities),
        Just(Message::Heartbeat),
        (
            prop::sample::select(
                &[ByeCode::Stopping, ByeCode::Leaving, ByeCode::Refused, ByeCode::Failed][..]
            ),
            ".{0,20}"
        )
            .prop_map(|(code, text)| Message::Bye(Bye { code, text })),
    ]
}

fn wire(messages: &[Message<Bytes>]) -> Vec<u8> {
    let mut bytes = PREAMBLE.to_vec();
    messages.iter().for_each(|message| encode(message, &mut bytes));
    bytes
}

fn decode(bytes: &[u8], step: usize) -> Result<Vec<Message<Bytes>>, LinkError> {
    let (mut decoder, mut buffer, mut messages) = (Decoder::default(), BytesMut::new(), Vec::new());
    for chunk in bytes.chunks(step) {
        buffer.extend_from_slice(chunk);
        while let Some(message) = decoder.decode(&mut buffer)? {
            messages.push(message);
        }
    }
    Ok(messages)
}

fn frame(kind: u8, body: &[u8]) -> Vec<u8> {
    [&(body.len() as u32).to_le_bytes()[..], &[kind], body].concat()
}

proptest! {
    #![proptest_config(Config {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Config::default()
    })]

    #[test]
    fn messages_come_back_however_the_bytes_are_cut(messages in vec(messages(), 0..8), step in 1..200usize) {
        let bytes = wire(&messages);
        prop_assert_eq!(&decode(&bytes, 1)?, &messages);
        prop_assert_eq!(&decode(&bytes, step)?, &messages);
    }

    #[test]
    fn other_messages_overtake_a_transfer_that_goes_in_parts(
        block in vec(any::<u8>(), 0..300),
        between in vec(messages(), 1..4),
        part_bytes in 1..40usize,
    ) {
        let piece = Piece::Block { range: SeqRange::new(1, 1), depth: None, block: block.into() };
        let transfer = Message::Transfer(Transfer { handle: 1, last: 1, cost: 1, piece });
        let (mut bytes, mut frame, mut expected) = (joined(), Vec::new(), Vec::new());
        encode(&transfer, &mut frame);
        for (part, other) in frame.chunks(part_bytes).zip(between.iter().cycle()) {
            encode(other, &mut bytes);
            expected.push(other.clone());
            encode_part(part, &mut bytes);
        }
        expected.push(transfer);
        prop_assert_eq!(&decode(&bytes, 7)?[1..], expected);
    }

    #[test]
    fn damage_spares_the_frames_before_it(
        sound in vec(messages(), 0..3),
        rest in vec(messages(), 1..4),
        flips in vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let start = wire(&sound).len();
        let mut bytes = wire(&[sound.clone(), rest].concat());
        for (at, mask) in flips {
            *at.get_mut(&mut bytes[start..]) ^= mask;
        }
        let (mut decoder, mut buffer) = (Decoder::default(), BytesMut::from(&bytes[..]));
        let decoded: Vec<_> = std::iter::from_fn(|| decoder.decode(&mut buffer).ok()?).collect();
        prop_assert_eq!(&decoded[..sound.len()], &sound[..]);
    }
}

#[test]
fn unknown_kinds_and_fields_are_skipped() {
    let credit = b"\x82\xa3new\x92\x01\x02\xa5value\x07";
    let bytes = [&PREAMBLE[..], &frame(200, b"later"), &frame(12, credit)].concat();
    assert_eq!(decode(&bytes, 3), Ok(vec![Message::Credit(7)]));
}

#[test]
fn unknown_values_are_read_as_the_most_cautious_known_one() {
    let read = |kind, body: serde_json::Value| {
        let frame = frame(kind, &rmp_serde::to_vec_named(&body).unwrap());
        decode(&[&PREAMBLE[..], &frame].concat(), 3).unwrap().remove(0)
    };
    let bye = Bye { code: ByeCode::Failed, text: "why".to_owned() };
    assert_eq!(read(15, json!({"code": "moved", "text": "why", "to": 1})), Message::Bye(bye));

    let want = Want { topic: "t".parse().unwrap(), scope: Scope::All };
    let wants = json!({"value": [{"topic": "t", "scope": "latest"}]});
    assert_eq!(read(2, wants), Message::Want(vec![want]));

    let (range, reason) = (SeqRange::new(1, 2), json!({"kind": "withheld", "by": [1, 2]}));
    let gap = json!({"handle": 1, "last": 2, "cost": 3, "range": range, "reason": reason});
    let piece = Piece::Gap { range, reason: GapReason::Unavailable };
    assert_eq!(read(9, gap), Message::Transfer(Transfer { handle: 1, last: 2, cost: 3, piece }));

    let origin = json!({"participant": vec![0; 16], "epoch": [0, 0]});
    let id = json!({"topic": "t", "kind": "service", "origin": origin, "number": 1});
    let mut body = rmp_serde::to_vec_named(&json!({"value": [id]})).unwrap();
    // A key is 16 bytes of binary, which JSON can spell only as an array.
    let array = body.windows(3).position(|bytes| bytes == [0xdc, 0, 16]).unwrap();
    body.splice(array..array + 3, [0xc4, 16]);
    let decoded = decode(&[&PREAMBLE[..], &frame(27, &body)].concat(), 3).unwrap();
    let [Message::Entities(EntityMessage::Unlisted(ids))] = &decoded[..] else { panic!() };
    assert_eq!(ids[0].kind, EntityKind::Unknown);
}

#[test]
fn other_protocols_and_huge_or_deep_frames_are_refused_at_once() {
    assert_eq!(decode(b"GET", 1), Err(LinkError::NotWaystation));
    let huge = [&PREAMBLE[..], &(9u32 << 20).to_le_bytes(), &[8]].concat();
    assert_eq!(
        decode(&huge, 1),
        Err(LinkError::FrameTooLarge { bytes: 9 << 20, limit: 256 << 10 })
    );
    let deep = [&b"\x81\xa3new"[..], &[0x91; 100_000]].concat();
    let decoded = decode(&[&PREAMBLE[..], &frame(12, &deep)].concat(), 4096);
    assert!(matches!(decoded, Err(LinkError::Malformed(_))), "{decoded:?}");
}

#[test]
fn parts_must_make_one_transfer_and_nothing_large_may_come_between_them() {
    let after_part =
        |part: &[u8], then: &[u8]| decode(&[&joined(), &frame(29, part), then].concat(), 64);
    for part in [frame(12, b""), frame(29, b""), [frame(8, &[0; 36]), vec![0]].concat()] {
        assert!(matches!(after_part(&part, &[]), Err(LinkError::Malformed(_))));
    }
    assert!(matches!(
        after_part(&[255, 255, 255, 255, 8], &[]),
        Err(LinkError::FrameTooLarge { .. })
    ));
    let refusal = LinkError::FrameTooLarge { bytes: 1 << 20, limit: 512 << 10 };
    assert_eq!(after_part(&[0, 1, 0, 0, 8], &[0, 0, 16, 0, 8]), Err(refusal));
}
