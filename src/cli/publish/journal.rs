//! What an unfinished publication has stored so far.
//!
//! The file is named for the node, the topic, the partition and the input files. Its first line is
//! its format, and its second the id that the idempotency keys are made from. Each further line is
//! the hash of an acknowledged part and the copies that it had. It is removed at the end, so that
//! publishing the same files again is a new publication.

use std::fs::{self, File};
use std::io::{self, Read, Seek, Write};
use std::path::PathBuf;

use uuid::Uuid;
use xxhash_rust::xxh3::{Xxh3, xxh3_64};

const FORMAT: &str = "format 1";

pub struct Journal {
    id: Uuid,
    /// The parts that earlier runs stored.
    earlier: Vec<Part>,
    /// The number of the part that is being sent.
    part: usize,
    /// Whether an earlier run began it, and so may have stored a part that it got no answer for.
    is_inherited: bool,
    file: Option<(File, PathBuf)>,
}

#[derive(Clone, Copy)]
struct Part {
    hash: u64,
    copies: usize,
}

impl Part {
    fn parse(line: &str) -> Option<Self> {
        let (hash, copies) = line.split_once(' ')?;
        Some(Self { hash: u64::from_str_radix(hash, 16).ok()?, copies: copies.parse().ok()? })
    }

    fn line(self) -> String {
        format!("{:016x} {}\n", self.hash, self.copies)
    }
}

/// How a part compares with what earlier runs stored in its place.
pub enum Earlier {
    Nothing,
    Same { copies: usize },
    Different,
}

impl Journal {
    /// One that is kept nowhere, and so covers only this run's own retries.
    pub fn transient() -> Self {
        Self { id: Uuid::new_v4(), earlier: Vec::new(), part: 0, is_inherited: false, file: None }
    }

    /// Takes up the unfinished publication of these files, or begins one. It fails while another
    /// process is publishing them, and with `InvalidData` if a newer release began it.
    pub fn open(
        [node, topic, partition]: [&str; 3],
        files: &[PathBuf],
        restart: bool,
    ) -> io::Result<Self> {
        let mut name = Xxh3::new();
        name.update(format!("{node}\0{topic}\0{partition}").as_bytes());
        for file in files {
            name.update(b"\0");
            name.update(fs::canonicalize(file)?.as_os_str().as_encoded_bytes());
        }
        let directory =
            directory().ok_or_else(|| io::Error::other("there is no home directory"))?;
        fs::create_dir_all(&directory)?;
        let path = directory.join(format!("{:032x}", name.digest128()));
        let mut file =
            File::options().read(true).write(true).create(true).truncate(false).open(&path)?;
        file.try_lock()?;
        let mut bytes = Vec::new();
        file.read_to_end(&mut bytes)?;

        // A line that was cut short is dropped. Its part is sent again, under the same key.
        let text = String::from_utf8_lossy(&bytes);
        let mut lines = text.split_inclusive('\n').map_while(|line| line.strip_suffix('\n'));
        if lines.next().is_some_and(|line| line.starts_with("format ") && line != FORMAT)
            && !restart
        {
            let cause = format!(
                "a newer release began to publish these files, and left {path:?}; finish with that \
                 release, or begin again with --restart"
            );
            return Err(io::Error::new(io::ErrorKind::InvalidData, cause));
        }
        let mut journal = Self::transient();
        if let Some(id) = lines.next().and_then(|line| line.parse().ok()).filter(|_| !restart) {
            (journal.id, journal.is_inherited) = (id, true);
            journal.earlier = lines.map_while(Part::parse).collect();
        }
        let parts: String = journal.earlier.iter().copied().map(Part::line).collect();
        let kept = format!("{FORMAT}\n{}\n{parts}", journal.id);
        file.rewind()?;
        file.write_all(kept.as_bytes())?;
        file.set_len(kept.len() as u64)?;
        file.sync_data()?;
        journal.file = Some((file, path));
        Ok(journal)
    }

    /// Whether earlier runs stored parts that this one has not come to.
    pub fn is_ahead(&self) -> bool {
        self.part < self.earlier.len()
    }

    pub fn compare(&self, body: &[u8]) -> Earlier {
        match self.earlier.get(self.part) {
            None => Earlier::Nothing,
            Some(&Part { hash, copies }) if hash == xxh3_64(body) => Earlier::Same { copies },
            Some(_) => Earlier::Different,
        }
    }

    pub fn idempotency_key(&self) -> String {
        format!("{}/{}", self.id, self.part)
    }

    /// Moves on from a part that is stored.
    pub fn advance(&mut self, body: &[u8], copies: usize) -> io::Result<()> {
        let is_new = !self.is_ahead();
        self.part += 1;
        match &mut self.file {
            Some((file, _)) if is_new => {
                file.write_all(Part { hash: xxh3_64(body), copies }.line().as_bytes())
            }
            _ => Ok(()),
        }
    }

    /// Whether it began with this run, and no part has been acknowledged.
    pub fn is_empty(&self) -> bool {
        self.part == 0 && !self.is_inherited
    }

    pub fn remove(self) -> io::Result<()> {
        // Emptied first, for a run that has opened it and is about to lock it.
        self.file.map_or(Ok(()), |(file, path)| file.set_len(0).and(fs::remove_file(path)))
    }
}

fn directory() -> Option<PathBuf> {
    let state = std::env::var_os("XDG_STATE_HOME").map(PathBuf::from).filter(|p| p.is_absolute());
    Some(state.or_else(|| Some(std::env::home_dir()?.join(".local/state")))?.join("waystation/pub"))
}
