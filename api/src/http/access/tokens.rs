//! The tokens that hold now, as their file has them.

use std::fmt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use tokio::sync::watch;

use super::TokenFile;
use crate::http::watched::{Contents, FileError, Look, Watched};

/// `None` while the file cannot be used.
pub(super) type InForce = watch::Receiver<Option<TokenFile>>;

/// A [`TokenFile`] that a server follows. While the file is missing or broken no token holds,
/// since the edit that broke it may have been meant to revoke one.
#[derive(Clone)]
pub struct Tokens {
    file: Arc<Watched>,
    in_force: watch::Sender<Option<TokenFile>>,
}

impl Tokens {
    /// Reads the file, which must be sound now.
    pub fn open(path: impl Into<PathBuf>) -> Result<Self, FileError> {
        let (file, contents) = Watched::open(vec![path.into()]);
        let in_force = watch::Sender::new(Some(parse(&file.paths[0], &contents)?));
        Ok(Self { file: file.into(), in_force })
    }

    pub(in crate::http) fn refresh(&self, look: Look) {
        self.file.refresh(look, |contents| {
            let tokens = parse(&self.file.paths[0], contents);
            match &tokens {
                Ok(tokens) => tracing::info!(count = tokens.len(), "the tokens have changed"),
                Err(error) => tracing::error!(%error, "no token holds until this is mended"),
            }
            self.in_force.send_replace(tokens.ok());
        });
    }

    pub(super) fn in_force(&self) -> InForce {
        self.refresh(Look::Glance);
        self.in_force.subscribe()
    }
}

fn parse(path: &Path, contents: &Contents) -> Result<TokenFile, FileError> {
    TokenFile::parse(path, &contents.as_ref().map_err(Clone::clone)?[0])
}

impl fmt::Debug for Tokens {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Tokens").field(&self.file.paths).finish()
    }
}
