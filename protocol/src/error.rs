//! Why a link must end.

use std::time::Duration;

/// Why a link cannot go on.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant and fields mean")]
pub enum LinkError {
    #[error(
        "the other end is not a Waystation link; is this its HTTP port rather than its link port?"
    )]
    NotWaystation,
    #[error(
        "the peer needs protocol version {needs} and this release speaks up to {speaks}; upgrade this node"
    )]
    Version { needs: u32, speaks: u32 },
    #[error(
        "the peer is in domain {theirs} and this node is in domain {ours}; give both the same --domain"
    )]
    OtherDomain { theirs: u32, ours: u32 },
    #[error("the peer is this node itself")]
    Itself,
    #[error("the peer sent a frame of {bytes} bytes, past the limit of {limit}")]
    FrameTooLarge { bytes: usize, limit: usize },
    #[error("the peer sent a malformed message: {0:?}")]
    Malformed(String),
    #[error("the peer broke the protocol: {0}")]
    Violation(String),
    #[error("nothing came from the peer for {0:?}")]
    Silent(Duration),
    #[error("the peer ended the link: {0:?}")]
    Ended(String),
}

impl LinkError {
    pub(crate) fn violation(what: &str) -> Self {
        Self::Violation(what.to_owned())
    }
}
