//! Answers that are sent as they are made, and that cannot end early without the client noticing.

use std::io;

use axum::body::Body;
use bytes::Bytes;
use tokio::sync::oneshot;

use super::error::ApiError;

/// The size at which a piece is sent.
pub(super) const PIECE_BYTES: usize = 64 << 10;

pub(super) enum Piece {
    More(Vec<u8>),
    Last(Vec<u8>),
    /// These bytes go out, and then the connection is cut with the body unfinished.
    Failed(Vec<u8>, ApiError),
}

/// It is asked for a piece only when the client has room, so a slow client costs no memory.
pub(super) trait Source: Send + 'static {
    fn next(&mut self) -> impl Future<Output = Piece> + Send;
}

/// A body whose head can be sent at once.
pub(super) fn body(source: impl Source) -> Body {
    body_from(Step::Ask(source))
}

/// Makes the first piece beforehand, so that a failure in it gets a status of its own.
pub(super) async fn checked_body(mut source: impl Source) -> Result<Body, ApiError> {
    match source.next().await {
        Piece::Failed(_, error) => Err(error),
        Piece::Last(bytes) => Ok(bytes.into()),
        piece => Ok(body_from(Step::Send(piece, source))),
    }
}

enum Step<S> {
    Ask(S),
    Send(Piece, S),
    Cut(oneshot::Receiver<()>),
    End,
}

fn body_from<S: Source>(first: Step<S>) -> Body {
    Body::from_stream(futures_util::stream::unfold(first, |step| async move {
        let (piece, source) = match step {
            Step::Ask(mut source) => (source.next().await, source),
            Step::Send(piece, source) => (piece, source),
            Step::Cut(sent) => {
                _ = sent.await;
                return Some((Err(io::Error::other("the answer failed part-way")), Step::End));
            }
            Step::End => return None,
        };
        Some(match piece {
            Piece::More(bytes) => (Ok(Bytes::from(bytes)), Step::Ask(source)),
            Piece::Last(bytes) => (Ok(bytes.into()), Step::End),
            Piece::Failed(bytes, _) => {
                let (_sent, sent) = oneshot::channel();
                (Ok(Bytes::from_owner(Watched { bytes, _sent })), Step::Cut(sent))
            }
        })
    }))
}

/// Bytes that tell when hyper has written and dropped them. It discards whatever it still holds when
/// a body fails, and these say why it failed.
struct Watched {
    bytes: Vec<u8>,
    _sent: oneshot::Sender<()>,
}

impl AsRef<[u8]> for Watched {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}
