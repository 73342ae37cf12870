//! Taking up changed files. The authorities, the revocations and the node's own certificate
//! change apart, so that a flaw in one holds up no other, and a revocation is never undone.

use std::fs::{self, File};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::Credentials;
use super::files::Files;
use super::trust::{Revoked, Trust};

/// In the data directory: every revocation that the node has seen.
const MEMORY: &str = "revoked.txt";
/// Its first line.
const FORMAT: &str = "format 1";

pub(super) struct Loader {
    directory: PathBuf,
    memory: Option<PathBuf>,
    /// How many revocations the memory holds.
    remembered: usize,
    /// The files, if they were last found with nothing wrong.
    sound: Option<Files>,
}

impl Loader {
    /// At the start there is nothing to fall back on, so a file that cannot be used is an error.
    pub fn start(directory: &Path, data: Option<&Path>) -> Result<(Self, Credentials), String> {
        let (files, memory) = (Files::read(directory), data.map(|data| data.join(MEMORY)));
        let (authorities, identity) = (files.authorities()?, files.identity()?.into());
        let mut revoked = memory.as_deref().map(recall).transpose()?.unwrap_or_default();
        let remembered = revoked.len();
        for authority in &authorities {
            revoked.extend(files.revoked_by(authority)?);
        }
        let trust = Trust::new(authorities, revoked).map_err(|e| files.authorities.problem(e))?;
        let loader = Self { directory: directory.to_owned(), memory, remembered, sound: None };
        Ok((loader, Credentials { trust: trust.into(), identity }))
    }

    /// Brings `credentials` up to date, and gives what is wrong with the files.
    pub fn reload(&mut self, credentials: &mut Credentials) -> Vec<String> {
        let (files, mut problems) = (Files::read(&self.directory), Vec::new());
        if self.sound.take().is_none_or(|sound| sound != files) {
            update_trust(&files, &mut credentials.trust, &mut problems);
            problems.extend(update_identity(&files, credentials).err());
            problems.iter_mut().for_each(|problem| *problem += "; what was in force stays so");
            problems.dedup();
            problems.extend(self.remember(&credentials.trust.revoked).err());
        }
        self.sound = problems.is_empty().then_some(files);
        problems
    }

    fn remember(&mut self, revoked: &Revoked) -> Result<(), String> {
        let Some(path) = self.memory.as_ref().filter(|_| revoked.len() > self.remembered) else {
            return Ok(());
        };
        let lines = [FORMAT].into_iter().chain(revoked.iter().map(String::as_str));
        let text: String = lines.flat_map(|line| [line, "\n"]).collect();
        let write = || {
            let draft = path.with_extension("new");
            let mut file = File::create(&draft)?;
            file.write_all(text.as_bytes())?;
            file.sync_all()?;
            fs::rename(draft, path)?;
            File::open(path.with_file_name("."))?.sync_all()
        };
        write().map_err(|error| format!("cannot note revocations in {path:?}: {error}"))?;
        self.remembered = revoked.len();
        Ok(())
    }
}

fn recall(path: &Path) -> Result<Revoked, String> {
    match fs::read_to_string(path) {
        Ok(text) if text.lines().next() == Some(FORMAT) => {
            Ok(text.lines().skip(1).map(str::to_owned).collect())
        }
        Ok(_) => Err(format!(
            "{path:?} does not begin with {FORMAT:?}, so it is damaged or of a newer release (nothing was changed)"
        )),
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(Revoked::new()),
        Err(error) => Err(format!("{path:?}: {error}")),
    }
}

fn update_trust(files: &Files, trust: &mut Arc<Trust>, problems: &mut Vec<String>) {
    let mut authorities = files.authorities().unwrap_or_else(|problem| {
        problems.push(problem);
        trust.authorities.clone()
    });
    let mut revoked = trust.revoked.clone();
    // A new authority is not trusted until its list has come too.
    authorities.retain(|authority| match files.revoked_by(authority) {
        Ok(listed) => {
            problems.extend(rolled_back(files, authority, &listed, &trust.revoked));
            revoked.extend(listed);
            true
        }
        Err(problem) => {
            problems.push(problem);
            trust.authorities.contains(authority)
        }
    });
    if authorities.is_empty() {
        authorities.clone_from(&trust.authorities);
    }
    if (&authorities, &revoked) != (&trust.authorities, &trust.revoked) {
        match Trust::new(authorities, revoked) {
            Ok(new) => {
                let (authorities, revoked) = (names(&new), new.revoked.len());
                tracing::info!(
                    ?authorities,
                    revoked,
                    "the links' authorities or revocations changed"
                );
                *trust = new.into();
            }
            Err(cause) => problems.push(files.authorities.problem(cause)),
        }
    }
}

fn names(trust: &Trust) -> Vec<String> {
    trust.authorities.iter().map(|authority| subject(authority)).collect()
}

fn subject(authority: &[u8]) -> String {
    super::certificate::parse(authority).map(|it| it.subject().to_string()).unwrap_or_default()
}

fn rolled_back(files: &Files, by: &[u8], listed: &Revoked, known: &Revoked) -> Option<String> {
    let issuer = super::trust::revocation("", &subject(by));
    let serial = known
        .difference(listed)
        .find_map(|line| line.strip_suffix(&issuer).filter(|serial| !serial.contains(' ')))?;
    let cause = format!("it is older than a list seen before, which revoked serial {serial}");
    Some(files.lists.problem(cause))
}

fn update_identity(files: &Files, credentials: &mut Credentials) -> Result<(), String> {
    let (new, Credentials { trust, identity }) = (files.identity()?, credentials);
    if new.certificate == identity.certificate {
        return Ok(());
    }
    if let (Err(flaw), Ok(_)) = (trust.check(&new.certificate), trust.check(&identity.certificate))
    {
        return Err(files.certificate.problem(format!("the {}", flaw.words)));
    }
    tracing::info!("links now use the {}", new.info);
    *identity = new.into();
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn revocations_of_a_newer_format_are_refused() {
        let data = tempfile::tempdir().unwrap();
        let path = data.path().join(MEMORY);
        fs::write(&path, "format 1\n07 CN=root\n").unwrap();
        assert_eq!(recall(&path), Ok(Revoked::from(["07 CN=root".to_owned()])));
        fs::write(&path, "format 2\n07 CN=root\n").unwrap();
        assert!(recall(&path).unwrap_err().contains("newer release"));
    }
}
