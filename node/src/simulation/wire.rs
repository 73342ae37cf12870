//! A connection between two nodes: bytes, with a delay and a rate.

use std::collections::VecDeque;
use std::time::Duration;

use bytes::BytesMut;
use waystation_protocol::{Decoder, GatewayMessage, LinkId, PREAMBLE, Permit};

/// What a sender's socket takes before it blocks.
const SOCKET_BYTES: usize = 64 << 10;
const PACKET_BYTES: usize = 1400;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum State {
    Up,
    /// Both ends see the connection close.
    Cut,
    /// Bytes vanish, and nobody is told.
    Silent,
}

/// One end of a connection, with the bytes on their way to it.
pub struct End {
    pub link: LinkId,
    pub is_awake: bool,
    pub decoder: Decoder,
    pub buffer: BytesMut,
    packets: VecDeque<(Duration, Vec<u8>)>,
    free_at: Duration,
}

pub struct Wire {
    pub nodes: [usize; 2],
    /// What each end allows the other. The first end dials.
    pub permits: [Permit; 2],
    pub state: State,
    pub delay: Duration,
    pub bytes_per_second: u64,
    pub ends: [Option<End>; 2],
    pub connections: u32,
    /// What has been sent towards each end.
    pub bytes: [u64; 2],
    pub block_bytes: [u64; 2],
    /// The messages other than heartbeats.
    pub messages: u64,
    /// What each end has been told of gateways, and when.
    pub heard: [Vec<(Duration, GatewayMessage)>; 2],
    pub loses_tokens: bool,
}

impl Wire {
    pub fn new(nodes: [usize; 2]) -> Self {
        let (delay, ends, bytes, block_bytes) = Default::default();
        Self {
            nodes,
            permits: Default::default(),
            heard: Default::default(),
            loses_tokens: false,
            state: State::Up,
            delay,
            bytes_per_second: 1 << 30,
            ends,
            connections: 0,
            bytes,
            block_bytes,
            messages: 0,
        }
    }

    pub fn connect(&mut self, links: [LinkId; 2], now: Duration) {
        self.connections += 1;
        self.ends = links.map(|link| {
            let (decoder, buffer, packets) = Default::default();
            Some(End { link, is_awake: true, decoder, buffer, packets, free_at: now })
        });
        (0..2).for_each(|to| self.send(to, PREAMBLE, now));
    }

    fn time_for(&self, bytes: usize) -> Duration {
        Duration::from_secs_f64(bytes as f64 / self.bytes_per_second as f64)
    }

    pub fn has_room(&self, to: usize, now: Duration) -> bool {
        self.ends[to].as_ref().is_none_or(|end| end.free_at <= now + self.time_for(SOCKET_BYTES))
    }

    pub fn send(&mut self, to: usize, bytes: &[u8], now: Duration) {
        self.bytes[to] += bytes.len() as u64;
        for packet in bytes.chunks(PACKET_BYTES) {
            let time = self.time_for(packet.len());
            let Some(end) = &mut self.ends[to] else { return };
            end.free_at = end.free_at.max(now) + time;
            end.packets.push_back((end.free_at + self.delay, packet.to_vec()));
        }
    }

    /// Moves what has arrived into the end's buffer, and says whether anything has.
    pub fn deliver(&mut self, to: usize, now: Duration) -> bool {
        let Some(end) = self.ends[to].as_mut().filter(|_| self.state == State::Up) else {
            return false;
        };
        let before = end.buffer.len();
        while let Some((_, packet)) = end.packets.pop_front_if(|(at, _)| *at <= now) {
            end.buffer.extend_from_slice(&packet);
        }
        end.buffer.len() > before
    }
}
