//! Bundles: the catch-up of a link, through a file.

mod export;
mod import;

use waystation_protocol::BundleError;

use crate::{Error, ErrorKind};
pub use export::BundleExport;
pub use import::{BundleImport, Missing};

fn unusable(what: &str, error: &BundleError) -> Error {
    let kind = if matches!(error, BundleError::NewerFormat(_)) {
        ErrorKind::NewerFormat
    } else {
        ErrorKind::InvalidBundle
    };
    Error::new(kind, format!("cannot use the {what}: {error}"))
}

fn failed(action: &str, error: &std::io::Error) -> Error {
    Error::new(ErrorKind::Io, format!("cannot {action} the bundle: {error}"))
}
