//! A disk in memory that can lose power, fill up and fail, for tests.

use std::collections::BTreeMap;
use std::io;
use std::sync::Arc;

use parking_lot::Mutex;

use super::{Disk, IndexChange, IndexRow, SegmentFile};

const SECTOR_BYTES: usize = 64;

/// A disk that keeps only what was synced when its power is cut. Clones share their contents.
#[derive(Clone, Default)]
pub struct SimulatedDisk {
    state: Arc<Mutex<State>>,
    faults: Arc<Mutex<Faults>>,
}

#[derive(Default)]
struct State {
    identity: Option<Vec<u8>>,
    listed: BTreeMap<u64, Arc<File>>,
    /// The directory as it was last synced.
    listed_durably: BTreeMap<u64, Arc<File>>,
    index: BTreeMap<Vec<u8>, Vec<u8>>,
    index_before: BTreeMap<Vec<u8>, Vec<u8>>,
}

#[derive(Default)]
struct Faults {
    full: bool,
    /// Whether it is full exactly while the reserve is held.
    has_only_the_reserve: bool,
    failing_syncs: bool,
}

struct File {
    contents: Mutex<Contents>,
    faults: Arc<Mutex<Faults>>,
}

#[derive(Default)]
struct Contents {
    written: Vec<u8>,
    synced: Vec<u8>,
}

impl SimulatedDisk {
    /// The disk as a killed process leaves it, which is also what a copy of it holds.
    pub fn after_kill(&self) -> Self {
        let state = self.state.lock();
        let copy = Self::default();
        let clone_all = |files: &BTreeMap<u64, Arc<File>>| -> BTreeMap<_, _> {
            let clone = |file: &File| {
                let Contents { written, synced } = &*file.contents.lock();
                copy.file(Contents { written: written.clone(), synced: synced.clone() })
            };
            files.iter().map(|(id, file)| (*id, clone(file))).collect()
        };
        let listed = clone_all(&state.listed);
        let mut listed_durably = clone_all(&state.listed_durably);
        for (id, file) in &mut listed_durably {
            listed.get(id).inspect(|same| file.clone_from(same));
        }
        let (index, index_before) = (state.index.clone(), state.index_before.clone());
        let identity = state.identity.clone();
        *copy.state.lock() = State { identity, listed, listed_durably, index, index_before };
        copy
    }

    /// The disk after a power cut. Each unsynced sector, length, directory entry and index row
    /// survives or not, as `random` says.
    pub fn after_power_cut(&self, mut random: impl FnMut() -> u64) -> Self {
        let copy = self.after_kill();
        let mut state = copy.state.lock();
        let State { listed, listed_durably, index, index_before, .. } = &mut *state;
        mix(listed, listed_durably, &mut random);
        listed_durably.clone_from(listed);
        if random().is_multiple_of(4) {
            mix(index, index_before, &mut random);
        }
        for file in listed.values() {
            let Contents { written, synced } = &mut *file.contents.lock();
            let (short, long) = (written.len().min(synced.len()), written.len().max(synced.len()));
            let size = [short, long, short + random() as usize % (long - short + 1)];
            let size = size[random() as usize % 3];
            written.extend_from_slice(synced.get(written.len()..).unwrap_or_default());
            written.truncate(size);
            synced.resize(size, 0);
            let sectors = synced.chunks_mut(SECTOR_BYTES).zip(written.chunks(SECTOR_BYTES));
            for (old, new) in sectors.filter(|(old, new)| old != new) {
                if !random().is_multiple_of(8) {
                    old.copy_from_slice(new);
                }
            }
            written.clone_from(synced);
        }
        drop(state);
        copy
    }

    /// Makes writes stop half-way for lack of space, or work again.
    pub fn set_full(&self, full: bool) {
        self.faults.lock().full = full;
    }

    /// Leaves no room but the reserve, until a segment with records is removed.
    pub fn fill_up_to_the_reserve(&self) {
        let faults = &mut *self.faults.lock();
        (faults.full, faults.has_only_the_reserve) = (true, true);
    }

    /// Makes syncs fail, or work again.
    pub fn set_failing_syncs(&self, failing: bool) {
        self.faults.lock().failing_syncs = failing;
    }

    /// Changes a segment's bytes behind the store's back.
    pub fn damage(&self, segment: u64, edit: impl FnOnce(&mut Vec<u8>)) {
        if let Some(file) = self.state.lock().listed.get(&segment) {
            let Contents { written, synced } = &mut *file.contents.lock();
            edit(written);
            synced.clone_from(written);
        }
    }

    /// The size of all segments.
    pub fn log_bytes(&self) -> usize {
        self.state.lock().listed.values().map(|file| file.contents.lock().written.len()).sum()
    }

    fn file(&self, contents: Contents) -> Arc<File> {
        Arc::new(File { contents: Mutex::new(contents), faults: self.faults.clone() })
    }
}

/// Undoes a random part of what turned `old` into `new`.
fn mix<K: Ord + Clone, V: Clone>(
    new: &mut BTreeMap<K, V>,
    old: &BTreeMap<K, V>,
    random: &mut impl FnMut() -> u64,
) {
    new.retain(|key, _| old.contains_key(key) || random().is_multiple_of(2));
    let undone = old.iter().filter(|_| random().is_multiple_of(2));
    new.extend(undone.map(|(key, value)| (key.clone(), value.clone())));
}

impl Faults {
    fn check_sync(&self) -> io::Result<()> {
        if self.failing_syncs { Err(io::Error::other("simulated sync failure")) } else { Ok(()) }
    }
}

impl Disk for SimulatedDisk {
    fn read_identity(&self) -> io::Result<Option<Vec<u8>>> {
        Ok(self.state.lock().identity.clone())
    }

    fn write_identity(&self, bytes: &[u8]) -> io::Result<()> {
        if self.faults.lock().full {
            return Err(io::ErrorKind::StorageFull.into());
        }
        self.state.lock().identity = Some(bytes.to_vec());
        Ok(())
    }

    fn segments(&self) -> io::Result<Vec<u64>> {
        Ok(self.state.lock().listed.keys().copied().collect())
    }

    fn open_segment(&self, id: u64, create: bool) -> io::Result<Arc<dyn SegmentFile>> {
        let listed = &mut self.state.lock().listed;
        if create {
            listed.insert(id, self.file(Contents::default()));
        }
        Ok(listed.get(&id).ok_or(io::ErrorKind::NotFound)?.clone())
    }

    fn remove_segment(&self, id: u64) -> io::Result<()> {
        let removed = self.state.lock().listed.remove(&id);
        if removed.is_some_and(|file| file.contents.lock().written.len() > SECTOR_BYTES) {
            let faults = &mut *self.faults.lock();
            faults.full &= !std::mem::take(&mut faults.has_only_the_reserve);
        }
        Ok(())
    }

    fn sync_segments(&self) -> io::Result<()> {
        self.faults.lock().check_sync()?;
        let state = &mut *self.state.lock();
        state.listed_durably.clone_from(&state.listed);
        Ok(())
    }

    fn set_reserve(&self, bytes: u64) -> io::Result<()> {
        let faults = &mut *self.faults.lock();
        if faults.has_only_the_reserve {
            faults.full = bytes > 0;
            Ok(())
        } else if bytes > 0 && faults.full {
            Err(io::ErrorKind::StorageFull.into())
        } else {
            Ok(())
        }
    }

    fn read_index(&self) -> io::Result<Vec<IndexRow>> {
        Ok(self.state.lock().index.clone().into_iter().collect())
    }

    fn write_index(&self, changes: Vec<IndexChange>) -> io::Result<()> {
        if self.faults.lock().full {
            return Err(io::ErrorKind::StorageFull.into());
        }
        let state = &mut *self.state.lock();
        state.index_before.clone_from(&state.index);
        for (key, value) in changes {
            match value {
                Some(value) => state.index.insert(key, value),
                None => state.index.remove(&key),
            };
        }
        Ok(())
    }

    fn index_bytes(&self) -> u64 {
        self.state.lock().index.iter().map(|(key, value)| (key.len() + value.len()) as u64).sum()
    }

    fn clear_index(&self) -> io::Result<()> {
        let state = &mut *self.state.lock();
        state.index.clear();
        state.index_before.clear();
        Ok(())
    }
}

impl SegmentFile for File {
    fn size(&self) -> io::Result<u64> {
        Ok(self.contents.lock().written.len() as u64)
    }

    fn read_at(&self, offset: u64, buffer: &mut [u8]) -> io::Result<()> {
        let written = &self.contents.lock().written;
        let range = offset as usize..offset as usize + buffer.len();
        buffer.copy_from_slice(written.get(range).ok_or(io::ErrorKind::UnexpectedEof)?);
        Ok(())
    }

    fn write_at(&self, offset: u64, bytes: &[u8]) -> io::Result<()> {
        let full = self.faults.lock().full;
        let bytes = if full { &bytes[..bytes.len() / 2] } else { bytes };
        let written = &mut self.contents.lock().written;
        let range = offset as usize..offset as usize + bytes.len();
        written.resize(written.len().max(range.end), 0);
        written[range].copy_from_slice(bytes);
        if full { Err(io::ErrorKind::StorageFull.into()) } else { Ok(()) }
    }

    fn truncate(&self, size: u64) -> io::Result<()> {
        self.contents.lock().written.resize(size as usize, 0);
        Ok(())
    }

    fn sync(&self) -> io::Result<()> {
        self.faults.lock().check_sync()?;
        let Contents { written, synced } = &mut *self.contents.lock();
        synced.clone_from(written);
        Ok(())
    }
}
