//! A channel's files: who may have them, how they are made, and the lock on each end.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions, TryLockError};
use std::io::{self, ErrorKind, Read, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use rustix::process::{getegid, geteuid, getgroups};

use super::channel::{Layout, MAGIC, VERSION};
use super::mapping::Mapping;
use crate::{Place, PortError};

pub struct Files {
    pub path: PathBuf,
    channel: File,
    /// The kernel lets go of it however the process ends.
    lock: File,
}

fn at(path: &Path) -> impl Fn(io::Error) -> PortError {
    move |cause| PortError::Failed(format!("{}: {cause}", path.display()))
}

impl Files {
    pub fn open(place: Place, layout: &Layout) -> Result<(Self, Mapping), PortError> {
        let Place { directory, group_access, channel, end, .. } = place;
        prepare(directory, group_access).map_err(at(directory))?;
        let mode = if group_access { 0o660 } else { 0o600 };
        let [path, lock_path, draft] =
            [String::new(), format!(".{end}.lock"), format!(".{end}.new")]
                .map(|suffix| directory.join(format!("channel-{channel}{suffix}")));
        let lock = match create(&lock_path, mode) {
            Err(cause) if cause.kind() == ErrorKind::AlreadyExists => open(&lock_path),
            created => created,
        };
        let lock = lock.map_err(at(&lock_path))?;
        lock.try_lock().map_err(|refusal| match refusal {
            TryLockError::WouldBlock => PortError::InUse,
            TryLockError::Error(cause) => at(&lock_path)(cause),
        })?;
        let channel = match open(&path) {
            Err(cause) if cause.kind() == ErrorKind::NotFound => {
                make(&path, &draft, mode, layout).and_then(|()| open(&path))
            }
            opened => opened,
        };
        let files = Self { channel: channel.map_err(at(&path))?, path, lock };
        files.check(layout)?;
        let mapping = Mapping::new(&files.channel, layout.bytes()).map_err(at(&files.path))?;
        Ok((files, mapping))
    }

    fn check(&self, layout: &Layout) -> Result<(), PortError> {
        let (path, mut header) = (self.path.display(), [[0; 8]; 5]);
        let bytes = self.channel.metadata().map_err(at(&self.path))?.len();
        let is_read = (&self.channel).read_exact(header.as_flattened_mut()).is_ok();
        let header = header.map(u64::from_ne_bytes);
        let what = match header {
            [MAGIC, version, ..] if version > VERSION => {
                return Err(PortError::Newer(format!(
                    "{path} has format {version}, and this release reads up to {VERSION}"
                )));
            }
            _ if header == layout.header && bytes == layout.bytes() as u64 => return Ok(()),
            [MAGIC, ..] if is_read && header != layout.header => {
                "was made for another topic, schema, depth, size or kind of discovery"
            }
            _ => "is damaged, or is no channel",
        };
        Err(PortError::Failed(format!(
            "{path} {what}; stop the partitions at its ends, and remove it"
        )))
    }

    pub fn is_removed(&self) -> bool {
        self.channel.metadata().is_ok_and(|metadata| metadata.nlink() == 0)
    }

    pub fn unlock(&self) {
        // Closing the file would do it too, but a child that has yet to exec may have a copy.
        _ = self.lock.unlock();
    }
}

impl Drop for Files {
    fn drop(&mut self) {
        self.unlock();
    }
}

/// Anyone can make a directory in /dev/shm, so one that is found there has to prove itself.
fn prepare(directory: &Path, group_access: bool) -> io::Result<()> {
    let mode = if group_access { 0o2770 } else { 0o700 };
    match DirBuilder::new().mode(mode).create(directory) {
        // The umask may have taken the group's part.
        Ok(()) => fs::set_permissions(directory, Permissions::from_mode(mode))?,
        Err(cause) if cause.kind() == ErrorKind::AlreadyExists => {}
        Err(cause) => return Err(cause),
    }
    // With a slash at its end, a link would be followed.
    let found = fs::symlink_metadata(directory.components().as_path())?;
    let is_our_group =
        getgroups()?.into_iter().chain([getegid()]).any(|it| it.as_raw() == found.gid());
    let fault = if !found.is_dir() {
        "it is a link or a file, and must be a directory"
    } else if found.mode() & 0o002 != 0 {
        "every user may write to it; give the ports a directory of their own"
    } else if found.mode() & 0o020 != 0 && !group_access {
        "its group may write to it; change its mode, or set group_access"
    } else if found.uid() != geteuid().as_raw() && !(group_access && is_our_group) {
        "it is another user's; share it by one of this user's groups, and set group_access"
    } else {
        return Ok(());
    };
    Err(io::Error::other(fault))
}

fn options() -> OpenOptions {
    let mut options = OpenOptions::new();
    options.read(true).write(true).custom_flags(libc::O_NOFOLLOW | libc::O_NONBLOCK);
    options
}

fn open(path: &Path) -> io::Result<File> {
    let file = options().open(path)?;
    let found = file.metadata()?;
    match found.is_file() && found.mode() & 0o002 == 0 {
        true => Ok(file),
        false => Err(io::Error::other("it must be a plain file that not every user may write to")),
    }
}

fn create(path: &Path, mode: u32) -> io::Result<File> {
    let file = options().create_new(true).mode(mode).open(path)?;
    file.set_permissions(Permissions::from_mode(mode)).map(|()| file)
}

/// The file gets its name only once it is whole. Of two ends that race, the first wins.
fn make(path: &Path, draft: &Path, mode: u32, layout: &Layout) -> io::Result<()> {
    _ = fs::remove_file(draft);
    let made = create(draft, mode).and_then(|mut file| {
        let header = layout.header.map(u64::to_ne_bytes);
        file.write_all(header.as_flattened())?;
        // A hole would take its memory at the first message, and could find none.
        let rest = layout.bytes() - size_of_val(&header);
        io::copy(&mut io::repeat(0).take(rest as u64), &mut file)?;
        fs::hard_link(draft, path)
    });
    _ = fs::remove_file(draft);
    made.or_else(|cause| if cause.kind() == ErrorKind::AlreadyExists { Ok(()) } else { Err(cause) })
}
