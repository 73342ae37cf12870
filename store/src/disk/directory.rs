//! A data directory on a real file system.

use std::fs::{self, File, OpenOptions, TryLockError};
use std::io::{self, Write};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use super::sled_index::SledIndex;
use super::{Disk, IndexChange, IndexRow, SegmentFile};
use crate::error::{During, StoreError};

const IDENTITY: &str = "participant.json";
const LOG: &str = "log";
const INDEX: &str = "index";
const RESERVE: &str = "reserve";

/// A data directory, locked against other processes for as long as this value lives.
pub struct Directory {
    root: PathBuf,
    index: SledIndex,
    /// Declared after the index, so that it is released after the index has closed.
    handle: File,
}

impl Directory {
    /// Locks the directory, making it if need be. Nothing in it is touched yet.
    pub fn open(root: &Path) -> Result<Self, StoreError> {
        create_durably(root).during(format_args!("create {}", root.display()))?;
        let handle = File::open(root).during(format_args!("open {}", root.display()))?;
        // A lock on the directory itself cannot be defeated by deleting a lock file.
        match handle.try_lock() {
            Ok(()) => {}
            Err(TryLockError::WouldBlock) => return Err(StoreError::Locked(root.to_owned())),
            Err(TryLockError::Error(error)) => {
                return Err(error).during(format_args!("lock {}", root.display()));
            }
        }
        // The index is deleted when it is damaged, so it must not be someone else's.
        let is_ours = root.join(IDENTITY).exists();
        if let Some(name) =
            [LOG, INDEX, RESERVE].iter().find(|name| !is_ours && root.join(name).exists())
        {
            return Err(StoreError::BadDirectory(format!(
                "{} has `{name}` but no {IDENTITY}; restore that file or choose an empty directory",
                root.display()
            )));
        }
        Ok(Self { root: root.to_owned(), index: SledIndex::new(root.join(INDEX)), handle })
    }

    fn segment_path(&self, id: u64) -> PathBuf {
        self.root.join(LOG).join(format!("{id:012}.seg"))
    }
}

/// Makes a directory and its missing parents so that a power cut cannot undo it.
fn create_durably(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    let parent = path.parent().filter(|parent| !parent.as_os_str().is_empty());
    let parent = parent.unwrap_or(Path::new("."));
    create_durably(parent)?;
    fs::create_dir_all(path)?;
    File::open(parent)?.sync_all()
}

fn tree_bytes(path: &Path) -> u64 {
    let size = |entry: fs::DirEntry| match entry.metadata() {
        Ok(metadata) if metadata.is_dir() => tree_bytes(&entry.path()),
        metadata => metadata.map_or(0, |metadata| metadata.len()),
    };
    fs::read_dir(path).into_iter().flatten().flatten().map(size).sum()
}

fn unless_missing<T>(result: io::Result<T>) -> io::Result<Option<T>> {
    match result {
        Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
        other => other.map(Some),
    }
}

impl Disk for Directory {
    fn read_identity(&self) -> io::Result<Option<Vec<u8>>> {
        unless_missing(fs::read(self.root.join(IDENTITY)))
    }

    fn write_identity(&self, bytes: &[u8]) -> io::Result<()> {
        let draft = self.root.join(format!("{IDENTITY}.new"));
        let mut file = File::create(&draft)?;
        file.write_all(bytes)?;
        file.sync_all()?;
        fs::rename(draft, self.root.join(IDENTITY))?;
        self.handle.sync_all()
    }

    fn segments(&self) -> io::Result<Vec<u64>> {
        let mut ids = Vec::new();
        for entry in unless_missing(fs::read_dir(self.root.join(LOG)))?.into_iter().flatten() {
            let name = entry?.file_name();
            ids.extend(name.to_str().and_then(|n| n.strip_suffix(".seg")?.parse::<u64>().ok()));
        }
        Ok(ids)
    }

    fn open_segment(&self, id: u64, create: bool) -> io::Result<Arc<dyn SegmentFile>> {
        if create {
            create_durably(&self.root.join(LOG))?;
        }
        let mut options = OpenOptions::new();
        options.read(true).write(true).create(create).truncate(create);
        Ok(Arc::new(options.open(self.segment_path(id))?))
    }

    fn remove_segment(&self, id: u64) -> io::Result<()> {
        unless_missing(fs::remove_file(self.segment_path(id))).map(drop)
    }

    fn sync_segments(&self) -> io::Result<()> {
        File::open(self.root.join(LOG))?.sync_all()
    }

    fn set_reserve(&self, bytes: u64) -> io::Result<()> {
        let path = self.root.join(RESERVE);
        if bytes == 0 {
            return unless_missing(fs::remove_file(path)).map(drop);
        } else if fs::metadata(&path).is_ok_and(|metadata| metadata.len() == bytes) {
            return Ok(());
        }
        fs::write(&path, vec![0xff; bytes as usize]).inspect_err(|_| drop(fs::remove_file(&path)))
    }

    fn read_index(&self) -> io::Result<Vec<IndexRow>> {
        if self.root.join(INDEX).exists() { self.index.read() } else { Ok(Vec::new()) }
    }

    fn write_index(&self, changes: Vec<IndexChange>) -> io::Result<()> {
        self.index.write(changes)
    }

    fn index_bytes(&self) -> u64 {
        tree_bytes(&self.root.join(INDEX))
    }

    fn clear_index(&self) -> io::Result<()> {
        self.index.close();
        unless_missing(fs::remove_dir_all(self.root.join(INDEX))).map(drop)
    }
}

impl SegmentFile for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.metadata()?.len())
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        self.read_exact_at(buffer, offset)
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        self.write_all_at(bytes, offset)
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.set_len(size)
    }

    fn sync(&self) -> io::Result<()> {
        self.sync_data()
    }
}
