//! One link, from its first frame to its last.

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use bytes::{BufMut, BytesMut};
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite};
use tracing::field::debug;
use waystation_protocol::{
    Bye, ByeCode, Join, LinkError, LinkId, LinkStatus, Message, Permit, Role, Terms, encode,
};
use waystation_store::Block;

use super::connection::{Ended, Side, part, refusal};
use super::door::Visitor;
use super::intake::Intake;
use super::pace::Cap;
use super::sender::Sender;
use super::socket::Haste;
use super::{Absence, Cause, LinkHandle};
use crate::engine::Engine;
use crate::shared::Shared;
use crate::tls::{self, CertificateInfo, Pass};

/// The buffers of a link that is not busy. Most single samples fit in one read.
pub(super) const SMALL_READ_BYTES: usize = 32 << 10;
const LARGE_READ_BYTES: usize = 256 << 10;
/// How much the last words may take on a capped link.
const FAREWELL_BYTES: usize = 4 << 10;
/// How often a link that waits for room says that its silence is not the peer's.
const WAITING: Duration = Duration::from_millis(200);

pub(super) async fn run(
    shared: &Shared,
    mut input: impl AsyncRead + Unpin,
    mut output: impl AsyncWrite + Unpin,
    remote: SocketAddr,
    side: Side<'_>,
    pass: Option<Pass>,
    haste: &Haste,
) -> Ended {
    let (dial, visitor) = (side.dial(), side.visitor());
    if let Some(Err(cause)) = visitor.map(Visitor::check_room) {
        part(shared, input, output, &refusal(&cause), side).await;
        return Ended::early(cause);
    }
    let certificate = pass.as_ref().map(|pass| pass.peer().clone());
    let bandwidth = dial.and_then(|dial| dial.bandwidth).or(shared.settings.link_bandwidth);
    let permit = certificate.as_ref().map(|it| Permit::new(it.send.clone(), it.receive.clone()));
    let (mut permit, gateway) =
        (permit.unwrap_or_default(), dial.and_then(|dial| dial.gateway.clone()));
    let role = match (dial, gateway) {
        (None, _) => Role::Listener,
        (Some(_), None) => Role::Peer,
        (Some(_), Some(limits)) => {
            permit.narrow(limits);
            Role::Gateway
        }
    };
    let returns =
        shared.settings.directory.is_some() && dial.is_some_and(|dial| !dial.is_discovered);
    let terms = Terms { role, permit, bandwidth, returns };
    let opened = shared.with(|engine, now| engine.replicator.open(terms, now.steady));
    let id = match opened {
        Ok(id) => id,
        Err(error) => return Ended::early(error),
    };
    let link = Arc::new(LinkHandle {
        remote,
        address: dial.map_or_else(|| remote.to_string(), |dial| dial.address.clone()),
        is_dialled: dial.is_some(),
        is_discovered: dial.is_some_and(|dial| dial.is_discovered),
        certificate,
        participant: Default::default(),
        wake: Default::default(),
        cap: Cap::new(bandwidth),
        bytes_in: Default::default(),
        bytes_out: Default::default(),
        ended: side.stop().child_token(),
        cause: Default::default(),
    });
    shared.links.insert(id, link.clone());
    dial.inspect(|dial| dial.state.lock().link = Some(id));

    let session = Session { shared, id, link: &link, visitor };
    let lapsed = async { Some(pass?.lapsed().await) };
    let mut sender = Sender::new(shared, id, &link, haste);
    let mut has_left = false;
    tokio::select! {
        // The sender goes first, so that a dialler's Join leaves before anything is read.
        biased;
        Err(cause) = sender.run(&mut output) => link.end(&words(&cause)),
        Err(cause) = session.receive(&mut input) => {
            let error = cause.downcast_ref();
            has_left = matches!(error, Some(LinkError::Ended { code: ByeCode::Leaving, .. }));
            link.end(&words(&cause));
        }
        Some(cause) = lapsed => link.end(&cause),
        () = link.ended.cancelled() => link.end(&side.stop_cause(shared)),
    }
    let cause = link.cause.get().cloned().unwrap_or_default();
    let peer = session.close();
    if let Some(peer) = &peer {
        tracing::info!(peer = ?peer.name, %remote, %cause, "link down");
    }
    let bytes = [&link.bytes_in, &link.bytes_out].map(|count| count.load(Relaxed));
    if let Some(dial) = dial {
        let total = &mut dial.state.lock().bytes;
        *total = [total[0] + bytes[0], total[1] + bytes[1]];
    } else if let Some(status) = peer.clone() {
        let absence =
            Absence { address: link.address.clone(), status, bytes, cause: cause.clone() };
        shared.absences.lock().note(absence, has_left, shared.settings.max_links);
    }
    let mut unsent = sender.into_unsent();
    let code = side.bye_code(shared, peer.is_some());
    encode(&Message::Bye(Bye { code, text: cause.clone() }), &mut unsent);
    if link.bandwidth().is_some() {
        unsent.truncate(FAREWELL_BYTES);
    }
    part(shared, input, output, &unsent, side).await;
    Ended { cause, peer }
}

fn words(cause: &Cause) -> String {
    cause.downcast_ref().map_or_else(|| cause.to_string(), tls::explain)
}

struct Session<'a> {
    shared: &'a Shared,
    id: LinkId,
    link: &'a LinkHandle,
    visitor: Option<&'a Visitor>,
}

impl Session<'_> {
    async fn receive(&self, input: &mut (impl AsyncRead + Unpin)) -> Result<Infallible, Cause> {
        let (mut intake, mut read) = (Intake::new(&self.shared.room), 0);
        loop {
            let (is_bulk, buffer) = (read >= SMALL_READ_BYTES, &mut intake.buffer);
            if buffer.is_empty() && !is_bulk && buffer.capacity() > 4 * SMALL_READ_BYTES {
                *buffer = BytesMut::new();
            }
            buffer.reserve(if is_bulk { LARGE_READ_BYTES } else { SMALL_READ_BYTES });
            read = input.read_buf(&mut buffer.limit(LARGE_READ_BYTES)).await?;
            if read == 0 {
                return Err("the peer closed the connection".into());
            }
            self.link.bytes_in.fetch_add(read as u64, Relaxed);
            let now = loop {
                let (messages, has_more) = intake.take()?;
                let now = self.handle(messages, intake.is_mid_frame())?;
                if is_bulk || has_more {
                    tokio::task::yield_now().await;
                }
                if !has_more {
                    break now;
                }
            };
            if intake.is_mid_frame() {
                intake.check_pace(now, self.shared.settings.link_timeout, self.link.bandwidth())?;
                self.await_room(&mut intake).await?;
            }
        }
    }

    /// Gives messages to the protocol, and says what the time was.
    fn handle(&self, messages: Vec<Message<Block>>, is_mid_frame: bool) -> Result<Duration, Cause> {
        let now = self.shared.with(|Engine { holdings, replicator, .. }, now| {
            replicator.handle_bytes(self.id, is_mid_frame, now.steady);
            for message in messages {
                let joining = match &message {
                    Message::Join(join) if self.link.participant.get().is_none() => {
                        self.admit(join)?;
                        Some((join.participant, join.name.chars().take(256).collect::<String>()))
                    }
                    _ => None,
                };
                replicator.handle_message(self.id, message, holdings, now.steady)?;
                if let Some((key, name)) = joining {
                    self.link.participant.get_or_init(|| key);
                    let certificate = self.link.certificate.as_ref().map(|it| debug(&it.name));
                    tracing::info!(peer = ?name, remote = %self.link.remote, certificate, "link up");
                }
            }
            Ok::<_, Cause>(now.steady)
        })??;
        self.shared.progress.notify_waiters();
        Ok(now)
    }

    fn admit(&self, join: &Join) -> Result<(), Cause> {
        if let Some(certificate @ CertificateInfo { domains, .. }) = &self.link.certificate
            && !domains.is_empty()
            && !domains.contains(&join.domain)
        {
            let claimed = join.domain;
            return Err(
                format!("the {certificate} is for domains {domains:?}, not {claimed}").into()
            );
        }
        self.link.cap.lower_to(join.bandwidth);
        Ok(self.visitor.map_or(Ok(()), Visitor::admit)?)
    }

    async fn await_room(&self, intake: &mut Intake<'_>) -> Result<(), Cause> {
        let Some(bytes) = intake.lacks_room() else { return Ok(()) };
        let mut made = std::pin::pin!(intake.make_room(bytes, LARGE_READ_BYTES));
        loop {
            match tokio::time::timeout(WAITING, &mut made).await {
                Ok(made) => return made,
                Err(_) => self.handle(Vec::new(), true)?,
            };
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
