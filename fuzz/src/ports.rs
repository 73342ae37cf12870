//! A message from a port, or the integrator's file.

use waystation_node::Ports;
use waystation_ports::{Message, MessageKind, Terms, decode_key, encode_key};
use waystation_schema::model::Origin;
use waystation_schema::{Epoch, ParticipantKey};

/// A message starts with its version, which no TOML does.
pub fn run(input: &[u8]) -> bool {
    match input.first() {
        Some(1) => message(input.to_vec()),
        _ => configuration(&String::from_utf8_lossy(input)),
    }
}

/// Whatever is accepted encodes to the same bytes, and so does its key.
fn message(mut bytes: Vec<u8>) -> bool {
    if let Some((head, rest)) = bytes.split_at_mut_checked(5) {
        head[1..].copy_from_slice(&crc32fast::hash(rest).to_le_bytes());
    }
    let (Ok(message), mut again) = (Message::parse(&bytes), Vec::new()) else { return false };
    message.encode(&mut again);
    assert_eq!(again, bytes);
    for fields in 0..4 {
        if let Some(key) = decode_key(message.body, fields) {
            assert_eq!(encode_key(&key, fields).as_deref(), Some(message.body));
        }
    }
    true
}

/// Every port of a file that is accepted is within the limits.
fn configuration(text: &str) -> bool {
    let Ok(ports) = Ports::parse(text, "display") else { return false };
    for port in ports.list() {
        assert!((1..=32).contains(&port.name.len()) && port.history_depth > 0, "{port:?}");
        let bytes = u64::from(port.max_message_bytes) * u64::from(port.history_depth);
        assert!((66..=256 << 20).contains(&bytes), "{port:?}");
    }
    true
}

/// A marker with and without terms, and the example's file.
pub fn seeds() -> Vec<Vec<u8>> {
    let marker = |terms| {
        let participant = ParticipantKey::from_bytes([7; 16]);
        let (origin, mut bytes) = (Origin { participant, epoch: Epoch::default() }, Vec::new());
        let (kind, body) = (MessageKind::Dispose, &b"\x02\x00ab\xff\xff"[..]);
        Message { kind, origin, writer: 1, number: 2, time: 3, agreement: 4, terms, body }
            .encode(&mut bytes);
        bytes
    };
    let file = include_bytes!("../../examples/partitions.toml");
    vec![marker(None), marker(Some(Terms::default())), file.to_vec()]
}
