//! Keeping the kernel's send queue short. Nothing can overtake what lies in it, and on a slow line
//! it holds seconds' worth.

use std::io;
use std::pin::Pin;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::task::{Context, Poll};

use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;

/// Tells a socket, through any TLS above it, that its link now carries something urgent. Until
/// then it keeps the long queue, which is faster.
#[derive(Default)]
pub(super) struct Haste(AtomicBool);

impl Haste {
    pub fn begin(&self) {
        self.0.store(true, Relaxed);
    }
}

pub(super) struct Socket<'a, S> {
    inner: S,
    /// `None` once the queue is short.
    haste: Option<&'a Haste>,
}

impl<'a, S> Socket<'a, S> {
    pub fn new(inner: S, haste: &'a Haste) -> Self {
        Self { inner, haste: Some(haste) }
    }
}

#[cfg(any(target_os = "linux", target_os = "android"))]
fn shorten_queue(socket: &TcpStream) -> io::Result<()> {
    socket2::SockRef::from(socket).set_tcp_notsent_lowat(2 * waystation_protocol::PART_BYTES as u32)
}

/// This limits what is in flight as well, so it cannot be as short.
#[cfg(not(any(target_os = "linux", target_os = "android")))]
fn shorten_queue(socket: &TcpStream) -> io::Result<()> {
    socket2::SockRef::from(socket).set_send_buffer_size(64 << 10)
}

impl<S: AsyncWrite + AsRef<TcpStream> + Unpin> AsyncWrite for Socket<'_, S> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        if self.haste.take_if(|haste| haste.0.load(Relaxed)).is_some()
            && let Err(error) = shorten_queue(self.inner.as_ref())
        {
            tracing::warn!(%error, "urgent samples will wait behind the socket's queue");
        }
        Pin::new(&mut self.inner).poll_write(cx, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_flush(cx)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, cx: &mut Context) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_shutdown(cx)
    }
}

impl<S: AsRef<TcpStream>> AsRef<TcpStream> for Socket<'_, S> {
    fn as_ref(&self) -> &TcpStream {
        self.inner.as_ref()
    }
}

impl<S: AsyncRead + Unpin> AsyncRead for Socket<'_, S> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        cx: &mut Context,
        to: &mut ReadBuf,
    ) -> Poll<io::Result<()>> {
        Pin::new(&mut self.inner).poll_read(cx, to)
    }
}
