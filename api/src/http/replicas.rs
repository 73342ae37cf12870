//! Waiting until other nodes have a write on disk.

use std::time::Duration;

use waystation_node::Writer;
use waystation_schema::model::{format_duration, parse_duration};

use super::Api;
use super::error::{ApiError, Code};
use super::params::{Params, invalid};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(30);

/// The copies that a request asks for.
#[derive(Clone, Copy)]
pub(super) struct Replicas {
    pub count: usize,
    timeout: Duration,
}

impl Replicas {
    pub const NAMES: [&str; 2] = ["replicas", "replicas_timeout"];

    pub fn parse(params: &Params) -> Result<Self, ApiError> {
        let count = params.get("replicas")?;
        match params.get_with("replicas_timeout", parse_duration)? {
            Some(_) if count.is_none() => Err(invalid("replicas_timeout", "it needs `replicas`")),
            timeout => {
                Ok(Self { count: count.unwrap_or(0), timeout: timeout.unwrap_or(DEFAULT_TIMEOUT) })
            }
        }
    }

    pub fn writer(self, api: &Api, topic: &str) -> Result<Writer, ApiError> {
        Ok(api.node.writer(topic)?.with_replicas(self.count, self.timeout))
    }

    /// A wait for the disk alone fits in the time that a stopping server gives. One for peers may not.
    pub async fn wait<T>(self, api: &Api, write: impl Future<Output = T>) -> Result<T, ApiError> {
        if self.count == 0 {
            return Ok(write.await);
        }
        let stopping = || ApiError::stopping().and("the write may be stored here");
        api.stop.run_until_cancelled(write).await.ok_or_else(stopping)
    }

    /// For a write that is on this node's disk, and on too few others.
    pub fn timed_out(self, what_is: &str, copies: usize, how_to_retry: &str) -> ApiError {
        let message = format!(
            "{what_is} stored here and will go on replicating, but after {} only {copies} of the \
             {} copies asked for were on other nodes' disks; {how_to_retry}",
            format_duration(self.timeout),
            self.count
        );
        Code::NOT_REPLICATED
            .because(message)
            .with(serde_json::json!({"stored": true, "replicas": copies}))
    }
}
