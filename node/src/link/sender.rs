//! The sending half of a link. Once the node knows of anything urgent, a large transfer goes in
//! parts, and control messages and transfers of a higher priority go between them.

use std::convert::Infallible;
use std::sync::atomic::Ordering::Relaxed;

use tokio::io::{AsyncWrite, AsyncWriteExt};
use waystation_protocol::{
    Budget, LinkId, MAX_OVERTAKING_BYTES, Message, PART_BYTES, PREAMBLE, encode, encode_part,
};
use waystation_schema::model::Piece;
use waystation_store::{Parcel, Ticket};

use super::pace::Pacer;
use super::session::SMALL_READ_BYTES;
use super::socket::Haste;
use super::{Cause, LinkHandle};
use crate::engine;
use crate::shared::Shared;

/// The transfers taken in one turn. Control messages wait for at most this much.
const TURN_BYTES: u64 = 256 << 10;
/// What may overtake between two parts, so that the transfer which is overtaken still ends.
const OVERTAKING_TURN_BYTES: u64 = 8 * PART_BYTES as u64;
/// A TLS record holds this much, and adds that much, which counts against a link's cap.
const RECORD_BYTES: usize = 16 << 10;
const RECORD_OVERHEAD_BYTES: usize = 22;

pub(super) struct Sender<'a> {
    shared: &'a Shared,
    id: LinkId,
    link: &'a LinkHandle,
    haste: &'a Haste,
    pacer: Pacer,
    /// Frames on their way into the socket, and how much of them is in.
    unsent: Vec<u8>,
    written: usize,
}

impl<'a> Sender<'a> {
    pub fn new(shared: &'a Shared, id: LinkId, link: &'a LinkHandle, haste: &'a Haste) -> Self {
        let (pacer, unsent) = (Pacer::default(), PREAMBLE.to_vec());
        Self { shared, id, link, haste, pacer, unsent, written: 0 }
    }

    /// What must be sent before a last frame can be.
    pub fn into_unsent(mut self) -> Vec<u8> {
        self.unsent.split_off(self.written)
    }

    pub async fn run(
        &mut self,
        output: &mut (impl AsyncWrite + Unpin),
    ) -> Result<Infallible, Cause> {
        let mut has_more = true;
        loop {
            if !has_more {
                self.link.wake.notified().await;
            }
            let most = self.link.cap.get().map_or(TURN_BYTES, |rate| TURN_BYTES.min(rate / 4));
            let ((messages, ticket), budget, is_hurried) = self.shared.with(|engine, now| {
                let is_hurried = engine.replicator.is_hurried();
                let budget = if is_hurried { most.min(PART_BYTES as u64) } else { most };
                (engine.poll_transmit(self.id, Budget::Any(budget), now), budget, is_hurried)
            })?;
            has_more = messages.iter().map(Message::cost).sum::<u64>() >= budget;
            if let [Message::Heartbeat] = messages[..] {
                self.unsent.shrink_to(SMALL_READ_BYTES);
            }
            let last_block = self.queue(messages, ticket).await?;
            if is_hurried {
                self.haste.begin();
                if let Some(start) =
                    last_block.filter(|start| self.unsent.len() - start > PART_BYTES)
                {
                    let frame = self.unsent.split_off(start);
                    self.send_in_parts(&frame, output).await?;
                    has_more = true;
                }
            }
            self.write(output).await?;
        }
    }

    async fn send_in_parts(
        &mut self,
        frame: &[u8],
        output: &mut (impl AsyncWrite + Unpin),
    ) -> Result<(), Cause> {
        // A piece's size is only an estimate until it is loaded, so it may have to wait after all.
        let mut too_large = Vec::new();
        for (index, part) in frame.chunks(PART_BYTES).enumerate() {
            if index > 0 && too_large.is_empty() {
                self.pacer.allowance(&self.link.cap).await;
                let (messages, ticket) = self.shared.with(|engine, now| {
                    engine.poll_transmit(self.id, Budget::Overtaking(OVERTAKING_TURN_BYTES), now)
                })?;
                self.queue(messages, ticket).await?;
                if self.unsent.len() > MAX_OVERTAKING_BYTES {
                    too_large = std::mem::take(&mut self.unsent);
                }
            }
            encode_part(part, &mut self.unsent);
            self.write(output).await?;
        }
        self.unsent.extend(too_large);
        Ok(())
    }

    /// Loads and encodes messages. If the last is a block, this says where its frame starts.
    async fn queue(
        &mut self,
        messages: Vec<Message<Parcel>>,
        ticket: Ticket,
    ) -> Result<Option<usize>, Cause> {
        // After a failed sync, what is here is better sent than held back.
        _ = self.shared.durable.reach(ticket).await;
        let (mut damage, mut last_block) = (Vec::new(), None);
        for message in messages {
            let message = message.map_transfer(|piece| engine::load(piece, &mut damage))?;
            let is_block = matches!(&message, Message::Transfer(it) if matches!(it.piece, Piece::Block { .. }));
            last_block = is_block.then_some(self.unsent.len());
            encode(&message, &mut self.unsent);
        }
        for damage in damage {
            self.shared.with(|engine, _| engine.holdings.store.report(&damage))?;
        }
        Ok(last_block)
    }

    async fn write(&mut self, output: &mut (impl AsyncWrite + Unpin)) -> Result<(), Cause> {
        let cap = &self.link.cap;
        let overhead = if self.link.certificate.is_some() { RECORD_OVERHEAD_BYTES } else { 0 };
        while self.written < self.unsent.len() {
            let rest = &self.unsent[self.written..];
            let written =
                output.write(&rest[..rest.len().min(self.pacer.allowance(cap).await)]).await?;
            self.pacer.spend(written + written.div_ceil(RECORD_BYTES) * overhead, cap);
            if written == 0 {
                return Err("the connection takes no more".into());
            }
            self.written += written;
            self.link.bytes_out.fetch_add(written as u64, Relaxed);
        }
        output.flush().await?;
        self.unsent.clear();
        self.written = 0;
        Ok(())
    }
}
