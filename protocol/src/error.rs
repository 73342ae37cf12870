//! Why a link must end.

use std::time::Duration;

use crate::ByeCode;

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
        "one end needs protocol version {needs} and the other speaks up to {speaks}; upgrade the older node"
    )]
    Version { needs: u32, speaks: u32 },
    #[error(
        "the dialling node is in domain {dialler} and the listening node in domain {listener}, and peers of \
         different domains exchange nothing; give both the same --domain, or dial with --gateway and \
         listen with --accept-domain {dialler}"
    )]
    OtherDomain { dialler: u32, listener: u32 },
    #[error("both nodes are in domain {0}, so neither is the other's gateway; dial with --peer")]
    SameDomain(u32),
    #[error(
        "the listening node, in domain {listener}, admits no gateway of domain {dialler}; start it with \
         --accept-domain {dialler}"
    )]
    NotAccepted { dialler: u32, listener: u32 },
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
    #[error("the peer has sent nothing of what it announced or was asked for in {0:?}")]
    Stalled(Duration),
    #[error("the peer ended the link: {text:?}")]
    Ended { code: ByeCode, text: String },
}

impl LinkError {
    pub(crate) fn violation(what: &str) -> Self {
        Self::Violation(what.to_owned())
    }
}
