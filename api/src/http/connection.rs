//! Accepting connections, bounding them, and ending them cleanly.

use std::io::Cursor;
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use hyper::server::conn::http1;
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use percent_encoding::percent_encode_byte;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::error::{ApiError, Code};
use super::server::Front;
use super::{places, routes};

/// How long requests in flight get once the server stops.
const GRACE: Duration = Duration::from_secs(3);
/// How long a client gets to read its answer while it is still sending.
const LINGER: Duration = Duration::from_secs(2);
/// The wait after a failed accept, as when the process has no file descriptor left.
const RETRY: Duration = Duration::from_millis(200);
/// The silence after which the system checks that a follower is still there.
const PROBE_AFTER: Duration = Duration::from_secs(60);
/// The connections past the limit that are being told so. Any more are only closed.
const MAX_REFUSALS: usize = 64;
const MAX_HEAD_BYTES: usize = 128 << 10;
/// The longest that a TLS handshake may take, unless the request time-out is shorter.
const HANDSHAKE: Duration = Duration::from_secs(10);
/// The first byte of every TLS connection, and of no HTTP request.
const TLS_HANDSHAKE_RECORD: u8 = 0x16;

pub(super) async fn accept(listener: TcpListener, front: Arc<Front>) {
    let router = routes::router(front.clone());
    let (open, refusals) = (places(front.settings.max_connections), places(MAX_REFUSALS));
    let mut tasks = JoinSet::new();
    loop {
        let accepted = tokio::select! {
            () = front.stop.cancelled() => break,
            Some(_) = tasks.join_next() => continue,
            accepted = listener.accept() => accepted,
        };
        let mut socket = match accepted {
            Ok((socket, _)) => socket,
            Err(error) => {
                tracing::warn!(%error, "cannot accept an HTTP connection");
                tokio::time::sleep(RETRY).await;
                continue;
            }
        };
        let (place, is_served) = match open.clone().try_acquire_owned() {
            Ok(place) => (Ok(place), true),
            Err(_) => (refusals.clone().try_acquire_owned(), false),
        };
        let Ok(place) = place else { continue };
        let (front, router) = (front.clone(), is_served.then(|| router.clone()));
        tasks.spawn(async move {
            attend(&mut socket, router, &front).await;
            front.stop.run_until_cancelled(timeout(LINGER, drain(&mut socket))).await;
            drop(place);
        });
    }
    drop(listener);
    _ = timeout(GRACE, async { while tasks.join_next().await.is_some() {} }).await;
    tasks.shutdown().await;
}

/// With no router, the connection is past the limit.
async fn attend(socket: &mut TcpStream, router: Option<Router>, front: &Front) {
    // Both only tune the connection, which works without them.
    _ = socket.set_nodelay(true);
    _ = SockRef::from(&*socket).set_tcp_keepalive(&TcpKeepalive::new().with_time(PROBE_AFTER));

    let patience = if router.is_some() { front.settings.request_timeout } else { LINGER };
    let mut first = [0];
    let spoke = front.stop.run_until_cancelled(timeout(patience, socket.peek(&mut first))).await;
    let Some(Ok(Ok(1..))) = spoke else { return };
    match (&front.settings.tls, first == [TLS_HANDSHAKE_RECORD]) {
        (None, false) => converse(socket.split(), router, front).await,
        (Some(tls), true) => {
            let handshake = timeout(patience.min(HANDSHAKE), tls.acceptor().accept(socket));
            let Some(outcome) = front.stop.run_until_cancelled(handshake).await else { return };
            match outcome.unwrap_or_else(|late| Err(late.into())) {
                Ok(mut stream) => {
                    converse(tokio::io::split(&mut stream), router, front).await;
                    // This also sends what TLS still holds of an answer that was cut.
                    _ = timeout(LINGER, stream.shutdown()).await;
                }
                Err(error) => {
                    front.traffic.count_refusal("tls_handshake");
                    tracing::debug!(%error, "a TLS handshake failed");
                }
            }
        }
        (Some(_), false) => {
            let error = Code::TLS_REQUIRED.because("this port speaks HTTPS; use https://");
            refuse(socket, error, front).await;
        }
        (None, true) => {
            let error = Code::TLS_UNAVAILABLE.because("this port speaks plain HTTP; use http://");
            refuse(socket, error, front).await;
        }
    }
}

async fn converse(
    (mut input, output): (impl AsyncRead + Unpin, impl AsyncWrite + Unpin),
    router: Option<Router>,
    front: &Front,
) {
    let Some(router) = router else {
        let limit = front.settings.max_connections;
        let message = format!("the node is at its limit of {limit} connections (max_connections)");
        // A client takes an answer that comes before its request for a broken connection.
        _ = timeout(LINGER, input.read_u8()).await;
        return refuse(output, Code::BUSY.because(message), front).await;
    };
    let patience = front.settings.request_timeout;
    let (mut input, mut line) = (BufReader::with_capacity(1024, input), Vec::new());
    let mut head = (&mut input).take(MAX_HEAD_BYTES as u64);
    let first_line = timeout(patience, head.read_until(b'\n', &mut line));
    let Some(Ok(Ok(1..))) = front.stop.run_until_cancelled(first_line).await else { return };
    let input = Cursor::new(escape_request_line(&line)).chain(input);

    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(patience)
        .max_buf_size(MAX_HEAD_BYTES)
        .writev(true)
        .serve_connection(
            TokioIo::new(tokio::io::join(input, output)),
            TowerToHyperService::new(router),
        );
    let mut connection = pin!(connection);
    let ended = match front.stop.run_until_cancelled(connection.as_mut()).await {
        Some(ended) => ended,
        None => {
            connection.as_mut().graceful_shutdown();
            connection.await
        }
    };
    if let Err(error) = ended {
        tracing::debug!(%error, "an HTTP connection ended early");
    }
}

/// curl sends `?instance=["Seoul"]` and `?where=a>1` as they were typed, and hyper would refuse them
/// without a word. Clients that make many requests on a connection escape these themselves.
fn escape_request_line(line: &[u8]) -> Vec<u8> {
    let mut escaped = Vec::with_capacity(line.len());
    for &byte in line {
        match byte {
            b'"' | b'<' | b'>' | b'`' | 0x80.. => escaped.extend(percent_encode_byte(byte).bytes()),
            _ => escaped.push(byte),
        }
    }
    escaped
}

async fn refuse(mut output: impl AsyncWrite + Unpin, error: ApiError, front: &Front) {
    front.traffic.count_refusal(error.code());
    _ = timeout(LINGER, output.write_all(error.to_http().as_bytes())).await;
}

/// Closing a socket with unread input resets it, and the client may then never see its refusal.
async fn drain(socket: &mut TcpStream) {
    _ = socket.shutdown().await;
    _ = tokio::io::copy(socket, &mut tokio::io::sink()).await;
}
