//! One connection, from its first byte to its last.

use std::convert::Infallible;
use std::io::Write;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::BytesMut;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use waystation_protocol::{Decoder, LinkError, LinkId, LinkStatus, Message, PREAMBLE, encode};

use super::pace::{Cap, Pacer};
use super::{Dial, LinkHandle};
use crate::engine::{self, Engine};
use crate::shared::Shared;

/// The transfers taken in one turn. Control messages wait for at most this much.
const TURN_BYTES: u64 = 256 << 10;
/// The buffers of a link that is not busy. Most single samples fit in one read.
const SMALL_READ_BYTES: usize = 32 << 10;
const LARGE_READ_BYTES: usize = 256 << 10;
/// How much the last words may take on a capped link, and how long on any.
const FAREWELL_BYTES: usize = 4 << 10;
const FAREWELL: Duration = Duration::from_millis(250);

type Cause = Box<dyn std::error::Error + Send + Sync>;

pub(super) struct Ended {
    pub cause: String,
    /// `None` if the peer never joined.
    pub peer: Option<LinkStatus>,
}

/// Turns a connection away without waiting for it.
pub(super) fn refuse(socket: TcpStream, reason: String) {
    let mut bytes = PREAMBLE.to_vec();
    encode(&Message::Bye(reason), &mut bytes);
    _ = socket.into_std().and_then(|mut socket| socket.write(&bytes));
}

pub(super) async fn run(
    shared: &Shared,
    mut socket: TcpStream,
    remote: SocketAddr,
    dial: Option<&Dial>,
) -> Ended {
    _ = socket.set_nodelay(true);
    let bandwidth = dial.and_then(|dial| dial.bandwidth).or(shared.settings.link_bandwidth);
    let id = match shared.with(|engine, now| engine.replicator.open(bandwidth, now.steady)) {
        Ok(id) => id,
        Err(error) => return Ended { cause: error.to_string(), peer: None },
    };
    let link = Arc::new(LinkHandle {
        remote,
        is_dialled: dial.is_some(),
        wake: Default::default(),
        cap: Cap::new(bandwidth),
        bytes_in: Default::default(),
        bytes_out: Default::default(),
        ended: dial.map_or(&shared.stop, |dial| &dial.stop).child_token(),
        cause: Default::default(),
    });
    shared.links.insert(id, link.clone());
    dial.inspect(|dial| dial.state.lock().link = Some(id));

    let (mut input, mut output) = socket.split();
    let session = Session { shared, id, link: &link };
    let mut unsent = Unsent { bytes: PREAMBLE.to_vec(), written: 0 };
    tokio::select! {
        // The sender goes first, so that a peer about to be refused still gets our Join.
        biased;
        Err(cause) = session.send(&mut output, &mut unsent) => link.end(&cause),
        Err(cause) = session.receive(&mut input) => link.end(&cause),
        () = link.ended.cancelled() => link.end(&match shared.stop.is_cancelled() {
            true => "the node is stopping",
            false => "the peer is no longer dialled",
        }),
    }
    let cause = link.cause.get().cloned().unwrap_or_default();
    let peer = session.close();
    if let Some(peer) = &peer {
        tracing::info!(peer = ?peer.name, %remote, %cause, "link down");
    }
    if let Some(dial) = dial {
        let bytes = &mut dial.state.lock().bytes;
        *bytes = [bytes[0] + link.bytes_in.load(Relaxed), bytes[1] + link.bytes_out.load(Relaxed)];
    }
    encode(&Message::Bye(cause.clone()), &mut unsent.bytes);
    if link.bandwidth().is_some() {
        unsent.bytes.truncate(unsent.written + FAREWELL_BYTES);
    }
    let farewell = async {
        output.write_all(&unsent.bytes[unsent.written..]).await?;
        output.shutdown().await?;
        // Closing with input unread resets the connection, and may lose what was just sent.
        tokio::io::copy(&mut input, &mut tokio::io::sink()).await
    };
    _ = tokio::time::timeout(FAREWELL, farewell).await;
    Ended { cause, peer }
}

/// Frames on their way into the socket. They outlive the sender, so that a last one can follow.
struct Unsent {
    bytes: Vec<u8>,
    written: usize,
}

struct Session<'a> {
    shared: &'a Shared,
    id: LinkId,
    link: &'a LinkHandle,
}

impl Session<'_> {
    async fn send(
        &self,
        output: &mut (impl AsyncWrite + Unpin),
        unsent: &mut Unsent,
    ) -> Result<Infallible, Cause> {
        let (cap, mut pacer) = (&self.link.cap, Pacer::default());
        let mut has_more = true;
        loop {
            if !has_more {
                self.link.wake.notified().await;
            }
            let budget = cap.get().map_or(TURN_BYTES, |rate| TURN_BYTES.min(rate / 4));
            let (messages, ticket) =
                self.shared.with(|engine, now| engine.poll_transmit(self.id, budget, now))?;
            // After a failed sync, what is here is better sent than held back.
            _ = self.shared.durable.reach(ticket).await;
            has_more = messages.iter().map(Message::cost).sum::<u64>() >= budget;
            if let [Message::Heartbeat] = messages[..] {
                unsent.bytes.shrink_to(SMALL_READ_BYTES);
            }
            let mut damage = Vec::new();
            for message in messages {
                encode(
                    &message.map_transfer(|piece| engine::load(piece, &mut damage))?,
                    &mut unsent.bytes,
                );
            }
            for damage in damage {
                self.shared.with(|engine, _| engine.holdings.store.report(&damage))?;
            }
            while unsent.written < unsent.bytes.len() {
                let rest = &unsent.bytes[unsent.written..];
                let written =
                    output.write(&rest[..rest.len().min(pacer.allowance(cap).await)]).await?;
                pacer.spend(written, cap);
                if written == 0 {
                    return Err("the connection takes no more".into());
                }
                unsent.written += written;
                self.link.bytes_out.fetch_add(written as u64, Relaxed);
            }
            unsent.bytes.clear();
            unsent.written = 0;
        }
    }

    async fn receive(&self, input: &mut (impl AsyncRead + Unpin)) -> Result<Infallible, Cause> {
        let (mut decoder, mut buffer, mut read) = (Decoder::default(), BytesMut::new(), 0);
        loop {
            let is_bulk = read >= SMALL_READ_BYTES;
            if buffer.is_empty() && !is_bulk && buffer.capacity() > 4 * SMALL_READ_BYTES {
                buffer = BytesMut::new();
            }
            buffer.reserve(if is_bulk { LARGE_READ_BYTES } else { SMALL_READ_BYTES });
            read = input.read_buf(&mut buffer).await?;
            if read == 0 {
                return Err("the peer closed the connection".into());
            }
            self.link.bytes_in.fetch_add(read as u64, Relaxed);
            let mut messages = Vec::new();
            while let Some(message) = decoder.decode(&mut buffer)? {
                messages.push(message.map_transfer(engine::check)?);
            }
            self.shared.with(|Engine { holdings, replicator, .. }, now| {
                replicator.handle_bytes(self.id, !buffer.is_empty(), now.steady);
                messages.into_iter().try_for_each(|message| {
                    let name = if let Message::Join(join) = &message {
                        self.link.cap.lower_to(join.bandwidth);
                        Some(join.name.clone())
                    } else {
                        None
                    };
                    replicator.handle_message(self.id, message, holdings, now.steady)?;
                    name.inspect(
                        |name| tracing::info!(peer = ?name, remote = %self.link.remote, "link up"),
                    );
                    Ok::<_, LinkError>(())
                })
            })??;
            self.shared.progress.notify_waiters();
            if is_bulk {
                tokio::task::yield_now().await;
            }
        }
    }

    fn close(&self) -> Option<LinkStatus> {
        self.shared.links.remove(&self.id);
        let status = self.shared.with(|Engine { holdings, replicator, .. }, now| {
            let status = replicator.link_status(self.id, holdings);
            replicator.close(self.id, holdings, now.steady);
            status
        });
        self.shared.progress.notify_waiters();
        status.ok().flatten()
    }
}
