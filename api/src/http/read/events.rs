//! Drawing events from a reader in batches, for as long as the read lasts.

use std::time::Duration;

use tokio_util::sync::CancellationToken;
use waystation_node::Reader;

use super::encoding::Encoder;
use crate::http::error::ApiError;
use crate::http::stream::{PIECE_BYTES, Piece, Source};

const KEEP_ALIVE: Duration = Duration::from_secs(15);

/// The client's end of any read.
pub(super) struct Outlet {
    pub encoder: Encoder,
    /// How many more envelopes the limit allows.
    pub left: u64,
    pub stop: CancellationToken,
}

impl Outlet {
    /// `None` if it was quiet for so long that a keep-alive has been added instead.
    pub async fn wait<T>(
        &mut self,
        news: impl Future<Output = T>,
        out: &mut Vec<u8>,
    ) -> Result<Option<T>, ApiError> {
        let keep_alive = self.encoder.keep_alive();
        tokio::select! {
            biased;
            () = self.stop.cancelled() => Err(ApiError::stopping()),
            news = news => Ok(Some(news)),
            () = tokio::time::sleep(KEEP_ALIVE), if keep_alive.is_some() => {
                out.extend(keep_alive.unwrap_or_default());
                Ok(None)
            }
        }
    }

    pub fn piece(&mut self, has_more: Result<bool, ApiError>, mut bytes: Vec<u8>) -> Piece {
        match has_more {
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

pub(super) struct Events {
    pub reader: Reader,
    pub outlet: Outlet,
}

impl Events {
    /// Waits for something to send and adds what else is at hand. False at the end of the read.
    async fn fill(&mut self, out: &mut Vec<u8>) -> Result<bool, ApiError> {
        let Self { reader, outlet } = self;
        while outlet.left > 0 && out.len() < PIECE_BYTES {
            let event = match reader.read_ready()? {
                Some(event) => event,
                None if !out.is_empty() => break,
                None => {
                    let Some(read) = outlet.wait(reader.read(), out).await? else { break };
                    let Some(event) = read? else { return Ok(false) };
                    event
                }
            };
            outlet.left -= u64::from(outlet.encoder.event(&event, out)?);
        }
        Ok(outlet.left > 0)
    }
}

impl Source for Events {
    async fn next(&mut self) -> Piece {
        let mut bytes = Vec::new();
        let outcome = self.fill(&mut bytes).await;
        self.outlet.piece(outcome, bytes)
    }
}
