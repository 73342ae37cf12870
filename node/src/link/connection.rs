//! From a new connection to a session, in the clear or through TLS.

use std::net::SocketAddr;
use std::time::Duration;

use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio_rustls::TlsStream;
use tokio_util::sync::CancellationToken;
use waystation_protocol::{Bye, ByeCode, LinkStatus, Message, PREAMBLE, encode};

use super::door::Visitor;
use super::socket::{Haste, Socket};
use super::{Dial, session};
use crate::shared::Shared;
use crate::tls::{Pass, Tls};

/// How long the last words may take.
const FAREWELL: Duration = Duration::from_millis(250);
const ONLY_TLS: &str = "the node that was dialled takes only TLS links, and the one that dialled \
                        has no certificate; give both --link-tls";

/// How a connection came about.
#[derive(Clone, Copy)]
pub(super) enum Side<'a> {
    Dialled(&'a Dial),
    Accepted(&'a Visitor),
}

impl<'a> Side<'a> {
    pub fn dial(self) -> Option<&'a Dial> {
        if let Self::Dialled(dial) = self { Some(dial) } else { None }
    }

    pub fn visitor(self) -> Option<&'a Visitor> {
        if let Self::Accepted(visitor) = self { Some(visitor) } else { None }
    }

    /// Cancelled when the connection is no longer wanted.
    pub fn stop(self) -> &'a CancellationToken {
        match self {
            Self::Dialled(dial) => &dial.stop,
            Self::Accepted(visitor) => &visitor.stop,
        }
    }

    /// Why that was.
    pub fn stop_cause(self, shared: &Shared) -> &'static str {
        match self {
            _ if shared.stop.is_cancelled() => "the node is stopping",
            Self::Dialled(_) => "the peer is no longer dialled",
            Self::Accepted(_) => "too many connections are waiting to join",
        }
    }

    /// What the other end is told when the connection ends.
    pub fn bye_code(self, shared: &Shared, has_joined: bool) -> ByeCode {
        match self {
            _ if shared.stop.is_cancelled() => ByeCode::Stopping,
            Self::Dialled(dial) if dial.stop.is_cancelled() => ByeCode::Leaving,
            _ if has_joined => ByeCode::Failed,
            _ => ByeCode::Refused,
        }
    }
}

pub(super) struct Ended {
    pub cause: String,
    /// `None` if the peer never joined.
    pub peer: Option<LinkStatus>,
}

impl Ended {
    pub fn early(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), peer: None }
    }
}

pub(super) async fn run(
    shared: &Shared,
    mut socket: TcpStream,
    remote: SocketAddr,
    side: Side<'_>,
) -> Ended {
    _ = socket.set_nodelay(true);
    let haste = Haste::default();
    let Some(tls) = &shared.tls else {
        let (input, output) = socket.split();
        let output = Socket::new(output, &haste);
        return session::run(shared, input, output, remote, side, None, &haste).await;
    };
    let timeout = shared.settings.link_timeout;
    let secured = tokio::select! {
        // Boxed, as a handshake's state would otherwise be a part of every link's.
        secured = Box::pin(secure(tls, &mut socket, side, &haste)) => secured,
        () = tokio::time::sleep(timeout) => {
            return Ended::early(format!("the TLS handshake took more than {timeout:?}"));
        }
        () = side.stop().cancelled() => return Ended::early(side.stop_cause(shared)),
    };
    let cause = match secured {
        Ok((stream, pass)) => {
            let (input, output) = tokio::io::split(stream);
            return session::run(shared, input, output, remote, side, Some(pass), &haste).await;
        }
        Err(cause) => cause,
    };
    // Any other peer has had a TLS alert.
    let words = if cause == ONLY_TLS { refusal(&cause) } else { Vec::new() };
    let (input, output) = socket.split();
    part(shared, input, output, &words, side).await;
    Ended::early(cause)
}

async fn secure<'a>(
    tls: &Tls,
    socket: &'a mut TcpStream,
    side: Side<'_>,
    haste: &'a Haste,
) -> Result<(TlsStream<Socket<'a, &'a mut TcpStream>>, Pass), String> {
    let (is_dialled, mut first) = (side.dial().is_some(), [0]);
    if !is_dialled && socket.peek(&mut first).await.is_ok() && first[0] == PREAMBLE[0] {
        return Err(ONLY_TLS.to_owned());
    }
    tls.secure(Socket::new(socket, haste), is_dialled).await
}

/// All that is said to a peer which is turned away.
pub(super) fn refusal(reason: &str) -> Vec<u8> {
    let mut bytes = PREAMBLE.to_vec();
    encode(&Message::Bye(Bye { code: ByeCode::Refused, text: reason.to_owned() }), &mut bytes);
    bytes
}

/// Sends the last bytes, and gives the peer a moment to read them.
pub(super) async fn part(
    shared: &Shared,
    mut input: impl AsyncRead + Unpin,
    mut output: impl AsyncWrite + Unpin,
    last: &[u8],
    side: Side<'_>,
) {
    let farewell = async {
        output.write_all(last).await?;
        output.shutdown().await?;
        // Closing with input unread resets the connection, and may lose what was just sent.
        tokio::io::copy(&mut input, &mut tokio::io::sink()).await
    };
    // One that was pushed out of the lobby is not waited for, or a flood would pile up here.
    let pushed_out = async {
        side.visitor()?.stop.cancelled().await;
        (!shared.stop.is_cancelled()).then_some(())
    };
    tokio::select! {
        biased;
        _ = tokio::time::timeout(FAREWELL, farewell) => {}
        Some(()) = pushed_out => {}
    }
}
