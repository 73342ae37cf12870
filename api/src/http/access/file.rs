//! The file of tokens, which holds their hashes and never the tokens themselves.

use std::collections::HashSet;
use std::fs::{self, File};
use std::io::{self, Write};
use std::path::Path;
use std::time::UNIX_EPOCH;

use ring::digest::{SHA256, digest};
use ring::rand::{SecureRandom, SystemRandom};
use serde::{Deserialize, Serialize};
use subtle::ConstantTimeEq;
use waystation_schema::Timestamp;

use super::Grants;
use crate::http::watched::{self, FileError};

/// Lets people and secret scanners tell a token when they see one.
const PREFIX: &str = "wst_";
const MAX_NAME_BYTES: usize = 64;
const FORMAT: u32 = 1;

/// What is known of a token, apart from its secret.
#[derive(Debug, Clone, Serialize)]
#[non_exhaustive]
pub struct TokenInfo {
    /// Its name, for people.
    pub name: String,
    /// When it was made.
    pub created_at: Option<Timestamp>,
    /// What it may do.
    pub grants: Grants,
}

#[derive(Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Entry {
    pub name: String,
    sha256: String,
    created_at: Option<Timestamp>,
    pub grants: Grants,
}

/// The operations on a file of tokens. A change replaces the file in one step, with mode 0600.
#[derive(Default, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct TokenFile {
    #[serde(default)]
    format: Format,
    tokens: Vec<Entry>,
}

#[derive(Serialize, Deserialize)]
struct Format(u32);

impl Default for Format {
    fn default() -> Self {
        Self(FORMAT)
    }
}

/// What a file of any format has.
#[derive(Deserialize)]
struct Versioned {
    format: u32,
}

/// A token has 256 random bits, so a fast hash with no salt is as good as any.
pub(super) fn hash(token: &[u8]) -> String {
    hex(digest(&SHA256, token).as_ref())
}

fn hex(bytes: &[u8]) -> String {
    let digits = bytes.iter().flat_map(|byte| [byte >> 4, byte & 15]);
    digits.filter_map(|digit| char::from_digit(digit.into(), 16)).collect()
}

impl TokenFile {
    /// The tokens of a file, oldest first.
    pub fn list(path: &Path) -> Result<Vec<TokenInfo>, FileError> {
        let describe =
            |Entry { name, created_at, grants, .. }| TokenInfo { name, created_at, grants };
        Ok(Self::parse(path, &watched::read(path)?)?.tokens.into_iter().map(describe).collect())
    }

    /// Adds a token, making the file if need be, and gives its secret. That is kept nowhere.
    pub fn add(path: &Path, name: &str, grants: Grants) -> Result<String, FileError> {
        let mut secret = [0; 32];
        let filled = SystemRandom::new().fill(&mut secret);
        filled.map_err(|_| FileError::new(path, "the system gives no random numbers"))?;
        let token = format!("{PREFIX}{}", hex(&secret));
        let now = UNIX_EPOCH.elapsed().ok().and_then(|age| i64::try_from(age.as_nanos()).ok());
        let created_at = now.map(|now| Timestamp::from_unix_nanos(now - now % 1_000_000_000));
        let entry = Entry { name: name.into(), sha256: hash(token.as_bytes()), created_at, grants };
        Self::edit(path, |tokens| {
            tokens.push(entry);
            Ok(())
        })?;
        Ok(token)
    }

    /// Removes a token.
    pub fn revoke(path: &Path, name: &str) -> Result<(), FileError> {
        fs::metadata(path).map_err(|cause| FileError::new(path, cause))?;
        Self::edit(path, |tokens| {
            let place = tokens.iter().position(|entry| entry.name == name);
            // The name is not repeated, since it may be the token itself, given by mistake.
            tokens.remove(place.ok_or("no token has that name; `token list` shows the names")?);
            Ok(())
        })
    }

    /// The parser's own message is left out, as it may quote a token that was pasted in.
    pub(super) fn parse(path: &Path, bytes: &[u8]) -> Result<Self, FileError> {
        if let Ok(Versioned { format }) = serde_json::from_slice(bytes)
            && format > FORMAT
        {
            let cause = format!(
                "it has format {format} and this release reads up to {FORMAT}; use a newer release (nothing was changed)"
            );
            return Err(FileError::new(path, cause));
        }
        let file: Self = serde_json::from_slice(bytes).map_err(|cause| {
            let (line, column) = (cause.line(), cause.column());
            let fault = if cause.is_data() { "a wrong or missing member" } else { "invalid JSON" };
            let advice = "`waystation token new` writes a file of tokens";
            FileError::new(path, format!("line {line}, column {column}: {fault}; {advice}"))
        })?;
        file.check().map_err(|cause| FileError::new(path, cause))?;
        Ok(file)
    }

    fn check(&self) -> Result<(), String> {
        let (mut names, mut hashes) = (HashSet::new(), HashSet::new());
        for Entry { name, sha256, .. } in &self.tokens {
            let is_digit = |byte| matches!(byte, b'0'..=b'9' | b'a'..=b'f');
            if !(1..=MAX_NAME_BYTES).contains(&name.len()) || name.contains(char::is_control) {
                return Err(format!(
                    "a token's name is 1 to {MAX_NAME_BYTES} bytes, with no control characters"
                ));
            } else if !names.insert(name) {
                return Err(format!(
                    "the name {name:?} is taken; revoke that token or use another"
                ));
            } else if sha256.len() != 64 || !sha256.bytes().all(is_digit) {
                return Err(format!("the sha256 of {name:?} is not 64 lower-case hex digits"));
            } else if !hashes.insert(sha256) {
                return Err(format!("{name:?} has the sha256 of an earlier token"));
            }
        }
        Ok(())
    }

    pub(super) fn len(&self) -> usize {
        self.tokens.len()
    }

    /// Compares with every entry, each in constant time.
    pub(super) fn find(&self, hash: &str) -> Option<&Entry> {
        self.tokens.iter().fold(None, |found, entry| {
            let is_same = entry.sha256.as_bytes().ct_eq(hash.as_bytes());
            if is_same.into() { Some(entry) } else { found }
        })
    }

    fn edit(
        path: &Path,
        change: impl FnOnce(&mut Vec<Entry>) -> Result<(), &'static str>,
    ) -> Result<(), FileError> {
        let failed = |cause: io::Error| FileError::new(path, cause);
        // A symbolic link stays one.
        let real = fs::canonicalize(path).or_else(|_| std::path::absolute(path)).map_err(failed)?;
        let _turn = lock(&real).map_err(failed)?;
        let mut file = match real.try_exists().map_err(failed)? {
            true => Self::parse(path, &watched::read(path)?)?,
            false => Self::default(),
        };
        change(&mut file.tokens).map_err(|cause| FileError::new(path, cause))?;
        file.check().map_err(|cause| FileError::new(path, cause))?;
        file.replace(&real).map_err(failed)
    }

    fn replace(&self, path: &Path) -> io::Result<()> {
        let directory = path.parent().unwrap_or(path);
        // It has mode 0600 from its creation.
        let mut new = tempfile::NamedTempFile::new_in(directory)?;
        writeln!(new, "{}", serde_json::to_string_pretty(self)?)?;
        // Otherwise root would take the file from the user that the node runs as.
        #[cfg(unix)]
        if let Ok(old) = fs::metadata(path) {
            use std::os::unix::fs::{MetadataExt, fchown};
            fchown(new.as_file(), Some(old.uid()), None)?;
        }
        new.as_file().sync_all()?;
        new.persist(path)?;
        // A revoked token must not come back after a power cut.
        #[cfg(unix)]
        File::open(directory)?.sync_all()?;
        Ok(())
    }
}

/// Keeps two edits from undoing each other. The file itself is replaced, so it cannot hold the lock.
fn lock(path: &Path) -> io::Result<File> {
    #[cfg(unix)]
    let holder = File::open(path.parent().unwrap_or(path))?;
    #[cfg(not(unix))]
    let holder = File::create(path.with_added_extension("lock"))?;
    holder.lock().map(|()| holder)
}
