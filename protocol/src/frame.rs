//! Messages as bytes: a length, a kind and a body. A kind that is unknown is skipped, and so is
//! an unknown field, so a newer release can add either.

use bytes::{Buf, BufMut, Bytes};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use waystation_schema::model::{GapReason, Piece, SeqRange};

use crate::{EntityMessage, GatewayMessage, LinkError, Message, Transfer};

/// What each end sends before its first frame.
pub const PREAMBLE: &[u8; 8] = b"WAYSTN\r\n";
/// How much of a frame goes in one part: 3 ms of a 10 Mbit/s line.
pub const PART_BYTES: usize = 4 << 10;
pub(crate) const HEADER_BYTES: usize = 5;
const TRANSFER_HEADER_BYTES: usize = 36;
/// How deep a control message may nest. Ours need five levels.
const MAX_DEPTH: usize = 32;

pub(crate) mod kind {
    pub const JOIN: u8 = 1;
    pub const WANT: u8 = 2;
    pub const DIGESTS: u8 = 3;
    pub const DIGESTED: u8 = 4;
    pub const LIST_REQUEST: u8 = 5;
    pub const LAST_SAMPLE_NUMBERS: u8 = 6;
    pub const TRANSFER_REQUEST: u8 = 7;
    pub const TRANSFER: u8 = 8;
    pub const GAP: u8 = 9;
    pub const CANCEL: u8 = 10;
    pub const DONE: u8 = 11;
    pub const CREDIT: u8 = 12;
    pub const PRESENCE: u8 = 13;
    pub const HEARTBEAT: u8 = 14;
    pub const BYE: u8 = 15;
    pub const WATCH: u8 = 16;
    pub const STORED: u8 = 17;
    pub const UNWANT: u8 = 18;
    pub const ENDPOINTS: u8 = 19;
    pub const WITHDRAW: u8 = 20;
    pub const MATCH: u8 = 21;
    pub const READY: u8 = 22;
    pub const ANNOUNCED: u8 = 23;
    pub const HEARD: u8 = 24;
    pub const ADV: u8 = 25;
    pub const LISTED: u8 = 26;
    pub const UNLISTED: u8 = 27;
    pub const PULSES: u8 = 28;
    pub const PART: u8 = 29;
}

/// The body of a message that has one thing to say. It is a map, so that more can be added.
#[derive(Serialize, Deserialize)]
struct One<T> {
    value: T,
}

#[derive(Serialize, Deserialize)]
struct Gap {
    handle: u32,
    last: u64,
    cost: u32,
    range: SeqRange,
    #[serde(with = "crate::reason")]
    reason: GapReason,
}

/// Appends one frame to `out`.
pub fn encode(message: &Message<Bytes>, out: &mut Vec<u8>) {
    fn put(out: &mut Vec<u8>, kind: u8, body: &impl Serialize) -> u8 {
        rmp_serde::encode::write_named(out, body).expect("plain data encodes into memory");
        kind
    }
    let start = out.len();
    out.put_bytes(0, HEADER_BYTES);
    let kind = match message {
        Message::Join(join) => put(out, kind::JOIN, join),
        Message::Want(value) => put(out, kind::WANT, &One { value }),
        Message::Digests(value) => put(out, kind::DIGESTS, &One { value }),
        Message::Digested(value) => put(out, kind::DIGESTED, &One { value }),
        Message::ListRequest(value) => put(out, kind::LIST_REQUEST, &One { value }),
        Message::LastSampleNumbers(numbers) => put(out, kind::LAST_SAMPLE_NUMBERS, numbers),
        Message::TransferRequest(request) => put(out, kind::TRANSFER_REQUEST, request),
        Message::Cancel(value) => put(out, kind::CANCEL, &One { value }),
        Message::Done(value) => put(out, kind::DONE, &One { value }),
        Message::Credit(value) => put(out, kind::CREDIT, &One { value }),
        Message::Presence(value) => put(out, kind::PRESENCE, &One { value }),
        Message::Bye(bye) => put(out, kind::BYE, bye),
        Message::Watch(value) => put(out, kind::WATCH, &One { value }),
        Message::Stored(value) => put(out, kind::STORED, &One { value }),
        Message::Unwant(value) => put(out, kind::UNWANT, &One { value }),
        Message::Gateway(message) => match message {
            GatewayMessage::Endpoints(endpoints) => put(out, kind::ENDPOINTS, endpoints),
            GatewayMessage::Withdraw(withdrawal) => put(out, kind::WITHDRAW, withdrawal),
            GatewayMessage::Match(value) => put(out, kind::MATCH, &One { value }),
            GatewayMessage::Ready(value) => put(out, kind::READY, &One { value }),
            GatewayMessage::Announced => kind::ANNOUNCED,
            GatewayMessage::Heard => kind::HEARD,
            GatewayMessage::Adv(adv) => put(out, kind::ADV, adv),
        },
        Message::Entities(message) => match message {
            EntityMessage::Listed(value) => put(out, kind::LISTED, &One { value }),
            EntityMessage::Unlisted(value) => put(out, kind::UNLISTED, &One { value }),
            EntityMessage::Pulses(value) => put(out, kind::PULSES, &One { value }),
        },
        Message::Heartbeat => kind::HEARTBEAT,
        &Message::Transfer(Transfer { handle, last, cost, ref piece }) => match piece {
            &Piece::Gap { range, reason } => {
                put(out, kind::GAP, &Gap { handle, last, cost, range, reason })
            }
            Piece::Block { range, depth, block } => {
                [handle, cost, depth.unwrap_or(0)]
                    .into_iter()
                    .for_each(|word| out.put_u32_le(word));
                [range.first, range.last, last].into_iter().for_each(|word| out.put_u64_le(word));
                out.put_slice(block);
                kind::TRANSFER
            }
        },
    };
    let length = (out.len() - start - HEADER_BYTES) as u32;
    out[start..start + 4].copy_from_slice(&length.to_le_bytes());
    out[start + 4] = kind;
}

/// Appends a frame that carries the next bytes of an encoded transfer. Other frames may go between
/// its parts, up to [`MAX_OVERTAKING_BYTES`](crate::MAX_OVERTAKING_BYTES) each.
pub fn encode_part(part: &[u8], out: &mut Vec<u8>) {
    out.put_u32_le(part.len() as u32);
    out.put_u8(kind::PART);
    out.put_slice(part);
}

pub(crate) fn take<T: DeserializeOwned>(body: &[u8]) -> Result<T, LinkError> {
    let mut deserializer = rmp_serde::Deserializer::from_read_ref(body);
    deserializer.set_max_depth(MAX_DEPTH);
    let brief = |error: rmp_serde::decode::Error| error.to_string().chars().take(200).collect();
    T::deserialize(&mut deserializer).map_err(|error| LinkError::Malformed(brief(error)))
}

pub(crate) fn parse(kind: u8, mut body: Bytes) -> Result<Option<Message<Bytes>>, LinkError> {
    fn one<T: DeserializeOwned>(body: &[u8]) -> Result<T, LinkError> {
        take(body).map(|One { value }| value)
    }
    Ok(Some(match kind {
        kind::JOIN => Message::Join(take(&body)?),
        kind::WANT => Message::Want(one(&body)?),
        kind::DIGESTS => Message::Digests(one(&body)?),
        kind::DIGESTED => Message::Digested(one(&body)?),
        kind::LIST_REQUEST => Message::ListRequest(one(&body)?),
        kind::LAST_SAMPLE_NUMBERS => Message::LastSampleNumbers(take(&body)?),
        kind::TRANSFER_REQUEST => Message::TransferRequest(take(&body)?),
        kind::CANCEL => Message::Cancel(one(&body)?),
        kind::DONE => Message::Done(one(&body)?),
        kind::CREDIT => Message::Credit(one(&body)?),
        kind::PRESENCE => Message::Presence(one(&body)?),
        kind::BYE => Message::Bye(take(&body)?),
        kind::WATCH => Message::Watch(one(&body)?),
        kind::STORED => Message::Stored(one(&body)?),
        kind::UNWANT => Message::Unwant(one(&body)?),
        kind::ENDPOINTS => Message::Gateway(GatewayMessage::Endpoints(take(&body)?)),
        kind::WITHDRAW => Message::Gateway(GatewayMessage::Withdraw(take(&body)?)),
        kind::MATCH => Message::Gateway(GatewayMessage::Match(one(&body)?)),
        kind::READY => Message::Gateway(GatewayMessage::Ready(one(&body)?)),
        kind::ANNOUNCED => Message::Gateway(GatewayMessage::Announced),
        kind::HEARD => Message::Gateway(GatewayMessage::Heard),
        kind::ADV => Message::Gateway(GatewayMessage::Adv(take(&body)?)),
        kind::LISTED => Message::Entities(EntityMessage::Listed(one(&body)?)),
        kind::UNLISTED => Message::Entities(EntityMessage::Unlisted(one(&body)?)),
        kind::PULSES => Message::Entities(EntityMessage::Pulses(one(&body)?)),
        kind::HEARTBEAT => Message::Heartbeat,
        kind::GAP => {
            let Gap { handle, last, cost, range, reason } = take(&body)?;
            Message::Transfer(Transfer { handle, last, cost, piece: Piece::Gap { range, reason } })
        }
        kind::TRANSFER if body.len() < TRANSFER_HEADER_BYTES => {
            return Err(LinkError::Malformed("a transfer is cut short".to_owned()));
        }
        kind::TRANSFER => {
            let [handle, cost, depth] = [(); 3].map(|()| body.get_u32_le());
            let [first, range_last, last] = [(); 3].map(|()| body.get_u64_le());
            let (range, depth) = (SeqRange::new(first, range_last), (depth > 0).then_some(depth));
            Message::Transfer(Transfer {
                handle,
                last,
                cost,
                piece: Piece::Block { range, depth, block: body },
            })
        }
        _ => return Ok(None),
    }))
}
