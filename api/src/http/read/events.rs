//! Drawing events from a reader in batches, for as long as the read lasts.

use std::time::Duration;

use tokio_util::sync::CancellationToken;
use waystation_node::Reader;

use super::encoding::Encoder;
use crate::http::error::ApiError;
use crate::http::stream::{PIECE_BYTES, Piece, Source};

const KEEP_ALIVE: Duration = Duration::from_secs(15);

pub(super) struct Events {
    reader: Reader,
    encoder: Encoder,
    /// How many more envelopes the limit allows.
    left: u64,
    stop: CancellationToken,
}

impl Events {
    pub fn new(
        reader: Reader,
        encoder: Encoder,
        limit: Option<u64>,
        stop: CancellationToken,
    ) -> Self {
        Self { reader, encoder, left: limit.unwrap_or(u64::MAX), stop }
    }

    /// Waits for something to send and adds what else is at hand. False at the end of the read.
    async fn fill(&mut self, out: &mut Vec<u8>) -> Result<bool, ApiError> {
        while self.left > 0 && out.len() < PIECE_BYTES {
            let event = match self.reader.read_ready()? {
                Some(event) => event,
                None if !out.is_empty() => break,
                None => {
                    let keep_alive = self.encoder.keep_alive();
                    let event = tokio::select! {
                        biased;
                        () = self.stop.cancelled() => return Err(ApiError::stopping()),
                        event = self.reader.read() => event?,
                        () = tokio::time::sleep(KEEP_ALIVE), if keep_alive.is_some() => {
                            out.extend(keep_alive.unwrap_or_default());
                            break;
                        }
                    };
                    let Some(event) = event else { return Ok(false) };
                    event
                }
            };
            self.left -= u64::from(self.encoder.event(&event, out)?);
        }
        Ok(self.left > 0)
    }
}

impl Source for Events {
    async fn next(&mut self) -> Piece {
        let mut bytes = Vec::new();
        match self.fill(&mut bytes).await {
            Ok(true) => Piece::More(bytes),
            Ok(false) => {
                self.encoder.end(&mut bytes);
                Piece::Last(bytes)
            }
            Err(error) => {
                self.encoder.failure(&error, &mut bytes);
                Piece::Failed(bytes, error)
            }
        }
    }
}
