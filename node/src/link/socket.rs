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
    socket2::SockRef::from(socket).set_tcp_notsent_lowat(waystation_protocol::PART_BYTES as u32)
}

/// Waits until the queue is under its limit. A write does not: it adds to the kernel's last buffer,
/// up to 64 KiB, whatever the limit is.
#[cfg(any(target_os = "linux", target_os = "android"))]
fn poll_drained(socket: &TcpStream, cx: &mut Context) -> Poll<io::Result<()>> {
    use rustix::event::{PollFd, PollFlags, Timespec, poll};

    // Tokio knows only whether the last write was refused, so the kernel is asked.
    let has_room = || {
        let ask = || poll(&mut [PollFd::new(socket, PollFlags::OUT)], Some(&Timespec::default()));
        match rustix::io::retry_on_intr(ask)? {
            0 => Err(io::ErrorKind::WouldBlock.into()),
            _ => Ok(()),
        }
    };
    loop {
        std::task::ready!(socket.poll_write_ready(cx))?;
        match socket.try_io(tokio::io::Interest::WRITABLE, has_room) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => {}
            outcome => return Poll::Ready(outcome),
        }
    }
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
        // What to send next is then chosen as late as it can be.
        #[cfg(any(target_os = "linux", target_os = "android"))]
        if self.haste.is_none() {
            std::task::ready!(poll_drained(self.inner.as_ref(), cx))?;
        }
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

#[cfg(all(test, target_os = "linux"))]
mod tests {
    use std::io::Read;

    use futures_util::FutureExt;
    use tokio::io::AsyncWriteExt;
    use waystation_protocol::PART_BYTES;

    use super::*;

    #[tokio::test]
    async fn a_hurried_socket_holds_at_most_two_parts_that_it_cannot_send() {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        let mut stream = TcpStream::connect(listener.local_addr().unwrap()).await.unwrap();
        let (mut peer, haste) = (listener.accept().unwrap().0, Haste::default());
        haste.begin();
        stream.set_nodelay(true).unwrap();
        stream.writable().await.unwrap();
        let (mut socket, mut written) = (Socket::new(stream.split().1, &haste), 0);
        while socket.flush().now_or_never().is_some()
            && let Some(bytes) = socket.write(&[0; PART_BYTES]).now_or_never()
        {
            written += bytes.unwrap();
        }
        // A reset drops what was never sent, and leaves the peer what it has been given.
        socket2::SockRef::from(&stream).set_linger(Some(std::time::Duration::ZERO)).unwrap();
        drop(stream);
        let mut arrived = Vec::new();
        _ = peer.read_to_end(&mut arrived);
        assert!(written - arrived.len() <= 2 * PART_BYTES, "{} of {written}", arrived.len());
    }
}
