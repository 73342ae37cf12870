//! Catch-up through a file. A [`Have`] stands in for the join, and a bundle for the transfers.

mod file;
mod have;

pub use file::{BundleDecoder, BundleEncoder, BundleFrame};
pub use have::{Have, Lack, Share, have_of};

/// The newest format of bundles and have-files that this release reads.
const BUNDLE_FORMAT: u32 = 1;

/// Why a bundle or a have-file cannot be used at all.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its variant and fields mean")]
pub enum BundleError {
    #[error(
        "it has format {0} and this release reads up to {BUNDLE_FORMAT}; use a newer release (nothing was changed)"
    )]
    NewerFormat(u32),
    #[error("this is not a Waystation bundle, or nothing of it is intact")]
    NotABundle,
    #[error("it is from domain {theirs} and this node is in domain {ours}")]
    OtherDomain { theirs: u32, ours: u32 },
}
