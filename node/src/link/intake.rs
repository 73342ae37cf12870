//! The bounds on what comes in over a link: its size, the memory that it takes, and its pace.

use std::time::Duration;

use bytes::{Bytes, BytesMut};
use tokio::sync::{Semaphore, SemaphorePermit};
use waystation_protocol::{Decoder, LinkError, MAX_OVERTAKING_BYTES, Message};
use waystation_schema::model::Piece;
use waystation_store::{Block, MAX_INSTANCE_BYTES};

use super::Cause;
use crate::engine;

/// A node takes samples up to this size from its peers, even if it writes only smaller ones.
const LEAST_SAMPLE_LIMIT: usize = 16 << 20;
/// What a block holds besides its largest sample.
const BLOCK_SLACK_BYTES: usize = 4 << 20;
/// A frame up to this size needs no share of the node's room for large ones.
const SMALL_FRAME_BYTES: usize = MAX_OVERTAKING_BYTES;
const SHARED_BYTES: usize = 256 << 20;
/// How much is unpacked before it is handed on. Small frames can unpack to a lot.
const BATCH_BYTES: usize = 16 << 20;
/// The slowest that a frame may come, unless the link's cap explains it.
const LEAST_BYTES_PER_SECOND: u64 = 500;
/// The first byte of a TLS handshake.
const TLS_HANDSHAKE: u8 = 0x16;

/// The memory that all of a node's links share for large frames.
pub(crate) struct Room {
    block_bytes: usize,
    free: Semaphore,
}

impl Room {
    pub fn new(max_sample_bytes: usize) -> Self {
        let block_bytes = max_sample_bytes.max(LEAST_SAMPLE_LIMIT) + BLOCK_SLACK_BYTES;
        Self { block_bytes, free: Semaphore::new(SHARED_BYTES.max(2 * block_bytes)) }
    }
}

/// One link's bytes on their way to being messages.
pub(super) struct Intake<'a> {
    pub buffer: BytesMut,
    decoder: Decoder,
    room: &'a Room,
    share: Option<SemaphorePermit<'a>>,
    /// The bytes that have left the buffer.
    taken: u64,
    /// When the pace of the unfinished frame was last judged, and how much had come by then.
    mark: Option<(Duration, u64)>,
}

impl<'a> Intake<'a> {
    pub fn new(room: &'a Room) -> Self {
        let decoder = Decoder::with_transfer_limit(room.block_bytes);
        Self { buffer: BytesMut::new(), decoder, room, share: None, taken: 0, mark: None }
    }

    /// The next messages, and whether more may be waiting.
    pub fn take(&mut self) -> Result<(Vec<Message<Block>>, bool), Cause> {
        let (mut messages, mut weight, before) = (Vec::new(), 0, self.buffer.len());
        let assembled = self.decoder.parted().map(|_| self.decoder.assembled_count());
        while weight < BATCH_BYTES {
            let Some(message) = self.decode()? else { break };
            messages.push(message.map_transfer(|piece| self.check(piece, &mut weight))?);
        }
        self.taken += (before - self.buffer.len()) as u64;
        let has_advanced = match assembled {
            Some(assembled) => self.decoder.assembled_count() > assembled,
            None => self.buffer.len() < before,
        };
        if has_advanced {
            self.mark = None;
            if self.share.take().is_some() {
                // What is left would keep the whole of the large buffer alive.
                self.buffer = BytesMut::from(&self.buffer[..]);
            }
        }
        Ok((messages, weight >= BATCH_BYTES))
    }

    fn decode(&mut self) -> Result<Option<Message<Bytes>>, Cause> {
        self.decoder.decode(&mut self.buffer).map_err(|error| match error {
            LinkError::NotWaystation if self.buffer.first() == Some(&TLS_HANDSHAKE) => {
                "the peer speaks TLS and this node does not; give both --link-tls".into()
            }
            LinkError::FrameTooLarge { bytes, limit } if limit == self.room.block_bytes => {
                self.too_large(bytes)
            }
            error => error.into(),
        })
    }

    fn check(&self, piece: Piece<Bytes>, weight: &mut usize) -> Result<Piece<Block>, Cause> {
        let piece = engine::check(piece)?;
        if let Piece::Block { block, .. } = &piece {
            if block.payload_bytes() > self.room.block_bytes {
                return Err(self.too_large(block.payload_bytes()));
            }
            // An estimate from above: four columns, and keys of the greatest length.
            let keys = (block.instance_count() * MAX_INSTANCE_BYTES).min(BLOCK_SLACK_BYTES / 2);
            *weight += block.payload_bytes() + 24 * block.rows().len() + keys;
        }
        Ok(piece)
    }

    fn too_large(&self, bytes: usize) -> Cause {
        let limit = self.room.block_bytes;
        format!(
            "a block of {bytes} bytes is past the receiver's limit of {limit}; if samples are \
             that large, raise --max-sample-bytes on every node that takes them"
        )
        .into()
    }

    pub fn is_mid_frame(&self) -> bool {
        !self.buffer.is_empty() || self.decoder.parted().is_some()
    }

    /// The size of the unfinished frame, if it must have a share of the room before more is read.
    pub fn lacks_room(&self) -> Option<usize> {
        let parted = self.decoder.parted().map(|(_, bytes)| bytes);
        let bytes = parted.or_else(|| self.decoder.frame_bytes(&self.buffer))?;
        (bytes > SMALL_FRAME_BYTES && self.share.is_none()).then_some(bytes)
    }

    /// Waits its turn for that share. `spare` is what a read may bring beyond the frame.
    pub async fn make_room(&mut self, bytes: usize, spare: usize) -> Result<(), Cause> {
        self.share = Some(self.room.free.acquire_many(bytes.try_into()?).await?);
        if self.decoder.parted().is_none() {
            self.buffer.reserve((bytes + spare).saturating_sub(self.buffer.len()));
        }
        self.mark = None;
        Ok(())
    }

    /// Refuses a frame that has come too slowly for a whole `period`. What comes between its parts
    /// counts, since urgent frames may take most of the line.
    pub fn check_pace(
        &mut self,
        now: Duration,
        period: Duration,
        cap: Option<u64>,
    ) -> Result<(), Cause> {
        let have = self.taken + self.buffer.len() as u64;
        let (since, had) = *self.mark.get_or_insert((now, have));
        if now < since + period {
            return Ok(());
        }
        let least = cap.map_or(LEAST_BYTES_PER_SECOND, |cap| LEAST_BYTES_PER_SECOND.min(cap / 4));
        if have - had < least * period.as_secs() {
            return Err(format!(
                "a frame came at less than {least} bytes a second; if the line is that slow, say \
                 so with --link-bandwidth"
            )
            .into());
        }
        self.mark = Some((now, have));
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use waystation_protocol::{
        Budget, Config, Interest, PART_BYTES, PREAMBLE, encode, encode_part,
    };
    use waystation_schema::model::Origin;
    use waystation_schema::{Epoch, ParticipantKey};
    use waystation_store::{Options, Start, Store};

    use super::*;

    const HEADER_OF_16_MIB: [u8; 5] = [0, 0, 0, 1, 8];

    /// A joined link on which a transfer of 16 MiB has begun.
    fn begun(room: &Room) -> Intake<'_> {
        joined(room, &HEADER_OF_16_MIB)
    }

    fn joined<'a>(room: &'a Room, then: &[u8]) -> Intake<'a> {
        let mut bytes = PREAMBLE.to_vec();
        let origin = Origin {
            participant: ParticipantKey::from_bytes([1; 16]),
            epoch: Epoch::from_bytes([1; 16]),
        };
        let config = Config::new(origin, Interest::default());
        let start = Start { participant: origin.participant, now: 0, random: [0; 2] };
        let mut peer = engine::Engine::new(Store::in_memory(Options::default(), start), config, 0);
        let link = peer.replicator.open(Default::default(), Duration::ZERO);
        let join = peer.poll_transmit(link, Budget::Any(0), Default::default()).0.remove(0);
        encode(&join.map_transfer(|_| Err(())).unwrap(), &mut bytes);
        bytes.extend(then);
        let mut intake = Intake::new(room);
        intake.buffer.extend(bytes);
        assert_eq!(intake.take().unwrap().0.len(), 1);
        intake
    }

    #[tokio::test(start_paused = true)]
    async fn large_frames_past_the_shared_room_wait_for_an_earlier_one() {
        let room = Room::new(1);
        let gets_room = async |intake: &mut Intake<'_>| {
            let bytes = intake.lacks_room().unwrap();
            tokio::time::timeout(Duration::from_secs(1), intake.make_room(bytes, 0)).await.is_ok()
        };
        let mut links: Vec<_> = (0..17).map(|_| begun(&room)).collect();
        for (index, link) in links.iter_mut().enumerate() {
            assert_eq!(gets_room(link).await, index < 16);
        }
        links.remove(0);
        assert!(gets_room(&mut links[15]).await);
    }

    #[test]
    fn a_slow_frame_goes_on_only_under_a_cap_that_explains_it() {
        let (room, period) = (Room::new(1), Duration::from_secs(15));
        for (rate, cap, goes_on) in [(600, None, true), (90, None, false), (90, Some(100), true)] {
            let mut intake = begun(&room);
            let lasted = (0..100).all(|second| {
                intake.buffer.extend(vec![0; rate]);
                intake.check_pace(Duration::from_secs(second), period, cap).is_ok()
            });
            assert_eq!(lasted, goes_on, "{rate} bytes a second under {cap:?}");
        }
    }

    #[tokio::test]
    async fn a_frame_in_parts_is_judged_by_the_pace_of_the_line() {
        let (room, period) = (Room::new(1), Duration::from_secs(15));
        for (rate, cap, overtaking, goes_on) in
            [(90, Some(100), 0, true), (2000, Some(2000), 32 << 10, true), (90, None, 0, false)]
        {
            let (mut first, mut line) = (Vec::new(), Vec::new());
            encode_part(&HEADER_OF_16_MIB, &mut first);
            let mut intake = joined(&room, &first);
            intake.make_room(intake.lacks_room().unwrap(), 0).await.unwrap();
            while line.len() < 100 * rate {
                let end = line.len() + overtaking;
                while line.len() < end {
                    encode(&Message::Heartbeat, &mut line);
                }
                encode_part(&[0; PART_BYTES], &mut line);
            }
            let lasted = (0..100).zip(line.chunks(rate)).all(|(second, bytes)| {
                intake.buffer.extend(bytes);
                intake.take().unwrap();
                intake.check_pace(Duration::from_secs(second), period, cap).is_ok()
            });
            assert_eq!(lasted, goes_on, "{rate} bytes a second under {cap:?}");
        }
    }

    #[tokio::test]
    async fn a_frame_in_parts_does_not_inherit_the_share_of_the_frame_before_it() {
        let (room, unknown_kind) = (Room::new(1), 200);
        let mut intake = joined(&room, &[0, 0, 16, 0, unknown_kind]);
        intake.make_room(intake.lacks_room().unwrap(), 0).await.unwrap();
        let mut rest = vec![0; 1 << 20];
        encode_part(&HEADER_OF_16_MIB, &mut rest);
        intake.buffer.extend(rest);
        intake.take().unwrap();
        assert_eq!(intake.lacks_room(), Some(16 << 20));
    }
}
