//! Files that may be replaced while the server runs.

use std::fmt::Display;
use std::fs::{self, File};
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::time::SystemTime;

use parking_lot::Mutex;

const MAX_FILE_BYTES: u64 = 16 << 20;

/// Why a certificate, a key or a file of tokens cannot be used. It never quotes the file.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{}: {cause}", path.display())]
pub struct FileError {
    path: PathBuf,
    cause: String,
}

impl FileError {
    pub(super) fn new(path: &Path, cause: impl Display) -> Self {
        Self { path: path.to_owned(), cause: cause.to_string() }
    }
}

/// Refuses a pipe or a device, whose reading might never end.
pub(super) fn read(path: &Path) -> Result<Vec<u8>, FileError> {
    let whole = || match fs::metadata(path)? {
        found if !found.is_file() => Err(io::Error::other("it is not a regular file")),
        found if found.len() > MAX_FILE_BYTES => Err(io::Error::other("it is larger than 16 MiB")),
        _ => {
            let mut bytes = Vec::new();
            File::open(path)?.take(MAX_FILE_BYTES).read_to_end(&mut bytes).map(|_| bytes)
        }
    };
    whole().map_err(|cause| FileError::new(path, cause))
}

/// How closely to look for a change.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Look {
    /// At sizes and times, which is cheap enough for every request.
    Glance,
    /// At the bytes, since an edit can leave the size and the time as they were.
    Read,
}

pub(super) type Contents = Result<Vec<Vec<u8>>, FileError>;
type Stamp = Option<(u64, Option<SystemTime>)>;

pub(super) struct Watched {
    pub paths: Vec<PathBuf>,
    seen: Mutex<(Vec<Stamp>, Contents)>,
}

impl Watched {
    pub fn open(paths: Vec<PathBuf>) -> (Self, Contents) {
        let (stamps, contents) = (stamps(&paths), contents(&paths));
        (Self { paths, seen: Mutex::new((stamps, contents.clone())) }, contents)
    }

    /// Calls `apply` if the contents have changed. Calls never overlap, so the newest one wins.
    pub fn refresh(&self, look: Look, apply: impl FnOnce(&Contents)) {
        let stamps = stamps(&self.paths);
        let mut seen = self.seen.lock();
        if look == Look::Glance && stamps == seen.0 {
            return;
        }
        let contents = contents(&self.paths);
        if contents != seen.1 {
            apply(&contents);
        }
        *seen = (stamps, contents);
    }
}

fn stamps(paths: &[PathBuf]) -> Vec<Stamp> {
    let stamp = |path| fs::metadata(path).ok().map(|found| (found.len(), found.modified().ok()));
    paths.iter().map(stamp).collect()
}

fn contents(paths: &[PathBuf]) -> Contents {
    paths.iter().map(|path| read(path)).collect()
}
