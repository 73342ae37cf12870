//! Connections that misbehave are dropped, and the node's other links go on.

use std::time::Duration;

use bytes::Bytes;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use waystation::{Epoch, Participant, ParticipantBuilder, ParticipantKey};
use waystation_protocol::{LastSampleNumbers, Message, PREAMBLE, StreamNumbers, Transfer, encode};
use waystation_schema::model::{Lane, Origin, Piece, SeqRange};

use crate::authority::Authority;
use crate::support::{eventually, history, patiently, relay, sample_count, start, write};

const TIMEOUT: Duration = Duration::from_secs(1);
/// The start of a TLS record that is to hold a handshake of 512 bytes.
const HALF_A_HELLO: &[u8] = &[0x16, 3, 1, 2, 0, 1];

fn stranger() -> Origin {
    Origin { participant: ParticipantKey::from_bytes([7; 16]), epoch: Epoch::from_bytes([7; 16]) }
}

/// A proper opening, and then these messages.
fn joined(messages: &[Message<Bytes>]) -> Vec<u8> {
    let mut bytes = PREAMBLE.to_vec();
    let Origin { participant, epoch } = stranger();
    let join = serde_json::json!({
        "version": 1, "min_version": 1, "participant": participant, "epoch": epoch,
        "name": "stranger", "domain": 0, "topics": [], "window": 0, "timeout_ms": 15_000,
    });
    encode(&Message::Join(serde_json::from_value(join).unwrap()), &mut bytes);
    messages.iter().for_each(|message| encode(message, &mut bytes));
    bytes
}

fn transfer_header(bytes: u32) -> Vec<u8> {
    [&bytes.to_le_bytes()[..], &[8]].concat()
}

fn varint(value: usize) -> Vec<u8> {
    match value {
        ..0x80 => vec![value as u8],
        _ => [vec![value as u8 | 0x80], varint(value >> 7)].concat(),
    }
}

/// A transfer of one sample that is said to take `claimed` bytes, and unpacks to `real` zeros.
fn bomb(claimed: usize, real: usize) -> Message<Bytes> {
    // A zstd frame that states its size, of blocks that each repeat a byte 128 Ki times.
    let mut packed = [&[0x28, 0xb5, 0x2f, 0xfd, 0xa0][..], &(real as u32).to_le_bytes()].concat();
    for left in (0..real >> 17).rev() {
        packed.extend([2 | u8::from(left == 0), 0, 0x10, 0]);
    }
    let columns = [&[1, 0, 0, 1, 2][..], b"[]", &varint(claimed)].concat();
    let section = |raw, stored: &[u8]| [&varint(raw), &varint(stored.len()), stored].concat();
    let head = [1, 0, 1, 1, 0, 0, 0, 0, 0, 0, 0, 0];
    let mut block =
        [&head[..], &section(columns.len(), &columns), &[0], &section(claimed, &packed)].concat();
    block.extend(crc32fast::hash(&block).to_le_bytes());
    let piece = Piece::Block { range: SeqRange::new(1, 1), depth: None, block: block.into() };
    Message::Transfer(Transfer { handle: 0, last: 1, cost: 0, piece })
}

async fn connect(node: &Participant, bytes: &[u8]) -> TcpStream {
    let mut socket = TcpStream::connect(node.link_address().unwrap()).await.unwrap();
    socket.write_all(bytes).await.unwrap();
    socket
}

/// Whatever the node says until it closes the connection.
async fn last_words(mut socket: impl AsyncReadExt + Unpin) -> String {
    let mut answer = Vec::new();
    _ = patiently(socket.read_to_end(&mut answer)).await;
    String::from_utf8_lossy(&answer).into_owned()
}

/// A node, and a good peer with its link up.
async fn pair(hub: ParticipantBuilder, site: ParticipantBuilder) -> (Participant, Participant) {
    let hub = start(hub, &[]).await;
    let site = start(site, &[&hub]).await;
    write(&hub, "a=1").await;
    eventually(|| sample_count(&site) == 1).await;
    (hub, site)
}

/// Checks that the good peer still has its first link, and that the link works.
async fn assert_untouched(hub: &Participant, site: &Participant, from: &str) {
    write(hub, "a=2").await;
    eventually(|| sample_count(site) == 2).await;
    assert_eq!(hub.peers().unwrap()[0].address, from);
}

#[tokio::test(flavor = "multi_thread")]
async fn each_kind_of_bad_input_ends_its_own_link_with_the_reason() {
    let (hub, site) = pair(relay().link_timeout(TIMEOUT), relay()).await;
    let from = hub.peers().unwrap().remove(0).address;
    let Origin { participant, epoch } = stranger();
    let absurd = Message::LastSampleNumbers(LastSampleNumbers {
        topic: "t".parse().unwrap(),
        streams: vec![StreamNumbers {
            lane: Lane::Data,
            participant,
            epoch,
            first: 1,
            last: u64::MAX,
            refilled: false,
        }],
        ends_list: false,
    });
    let cases = [
        (vec![0xff; 4096], "not a Waystation link"),
        ([&PREAMBLE[..], &transfer_header(1 << 20)].concat(), "past the limit of 262144"),
        ([joined(&[]), transfer_header(21 << 20)].concat(), "--max-sample-bytes"),
        ([joined(&[]), vec![0, 0, 0, 1, 2]].concat(), "past the limit of 8388608"),
        ([joined(&[]), vec![1, 0, 0, 0, 2, 0xc1]].concat(), "malformed"),
        (joined(&[bomb(200 << 20, 200 << 20)]), "a block of 209715200 bytes is past"),
        (joined(&[bomb(1 << 20, 1 << 30)]), "does not unpack to the size"),
        (joined(&[absurd]), "impossible sample numbers"),
        // The rest wait for the time-out.
        (Vec::new(), "nothing came from the peer for 1s"),
        (joined(&[bomb(1 << 20, 1 << 20)]), "nothing came from the peer for 1s"),
        ([joined(&[]), transfer_header(16 << 20)].concat(), "nothing came from the peer for 1s"),
    ];
    let mut sockets = Vec::new();
    for (bytes, words) in cases {
        sockets.push((connect(&hub, &bytes).await, words));
    }
    for (socket, words) in sockets {
        let said = last_words(socket).await;
        assert!(said.contains(words), "{words:?} is not in {said:?}");
    }
    assert_untouched(&hub, &site, &from).await;
}

#[tokio::test]
async fn a_frame_that_trickles_is_given_up() {
    let hub = start(relay().link_timeout(TIMEOUT), &[]).await;
    let opening = [joined(&[]), transfer_header(16 << 20)].concat();
    let (input, mut output) = connect(&hub, &opening).await.into_split();
    tokio::spawn(async move {
        let mut drip = tokio::time::interval(TIMEOUT / 20);
        while output.write_all(&[0]).await.is_ok() {
            drip.tick().await;
        }
    });
    assert!(last_words(input).await.contains("less than 500 bytes a second"));
}

#[tokio::test]
async fn a_tls_handshake_that_stalls_or_is_garbage_is_given_up() {
    let authority = Authority::new();
    let [hub, site] = ["hub", "site"].map(|name| relay().link_tls(authority.issue(name, &[])));
    let (hub, site) = pair(hub.link_timeout(TIMEOUT), site).await;
    let from = hub.peers().unwrap().remove(0).address;
    let mut sockets = Vec::new();
    for bytes in [&[], HALF_A_HELLO, &[0xff; 4096]] {
        sockets.push(connect(&hub, bytes).await);
    }
    for socket in sockets {
        assert!(!last_words(socket).await.contains("WAYSTN"));
    }
    assert_untouched(&hub, &site, &from).await;
}

#[tokio::test]
async fn connections_that_never_join_take_no_place_from_a_good_peer() {
    let authority = Authority::new();
    let secured = ["hub", "site"].map(|name| relay().link_tls(authority.issue(name, &[])));
    for ([hub, site], opening) in [(secured, HALF_A_HELLO), ([relay(), relay()], PREAMBLE)] {
        let hub = start(hub.max_links(1).link_timeout(Duration::from_secs(3600)), &[]).await;
        write(&hub, "a=1").await;
        let mut crowd = Vec::new();
        for _ in 0..270 {
            crowd.push(connect(&hub, opening).await);
        }
        last_words(crowd.remove(0)).await;
        assert_eq!(history(&start(site, &[&hub]).await).await, "a=1");
    }
}
