//! Files that appear whole or not at all.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use tempfile::TempPath;

#[derive(Debug, thiserror::Error)]
pub enum WriteError {
    #[error("cannot write {}: {cause}; check the folder, its permissions and its free space", .path.display())]
    System { path: PathBuf, cause: io::Error },
    #[error("cannot write {}: it is not a regular file; give a file name", .0.display())]
    NotRegular(PathBuf),
}

/// A finished file that is not yet under its name. Dropping it deletes it.
pub struct Staged {
    file: File,
    /// `None` if the file has no name yet (`O_TMPFILE`), so that a kill leaves nothing behind.
    temporary_name: Option<TempPath>,
    path: PathBuf,
}

impl Staged {
    /// Writes the file beside `path`, leaving any file at `path` as it is.
    pub fn write(
        path: &Path,
        fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
    ) -> Result<Self, WriteError> {
        let write = || {
            let (file, temporary_name) = match nameless::create(folder_of(path)) {
                Some(file) => (file, None),
                None => {
                    beside(path, |name| File::create_new(name)).map(|(f, name)| (f, Some(name)))?
                }
            };
            let mut out = BufWriter::with_capacity(1 << 18, &file);
            fill(&mut out)?;
            out.into_inner()?.sync_all()?;
            Ok(Self { file, temporary_name, path: path.into() })
        };
        write().map_err(|cause| WriteError::System { path: path.into(), cause })
    }

    /// Puts the file under its name in one step.
    pub fn publish(self) -> Result<(), WriteError> {
        let Self { file, temporary_name, path } = self;
        let name_it = || beside(&path, |name| nameless::link(&file, name)).map(|((), name)| name);
        let renamed =
            temporary_name.map_or_else(name_it, Ok).and_then(|name| Ok(name.persist(&path)?));
        renamed.map_err(|cause| WriteError::System { path, cause })
    }
}

/// Fails now if `path` cannot be written later. Leaves nothing behind.
pub fn check(path: &Path) -> Result<(), WriteError> {
    // Publishing would replace a device or a pipe instead of writing to it.
    let is_special = path.metadata().is_ok_and(|found| !found.is_file());
    if is_special || path.to_string_lossy().ends_with(std::path::is_separator) {
        return Err(WriteError::NotRegular(path.into()));
    }
    Staged::write(path, |_| Ok(())).map(drop)
}

/// Whether both name one file that exists.
pub fn is_same(one: &Path, other: &Path) -> bool {
    one.canonicalize().is_ok_and(|one| other.canonicalize().is_ok_and(|other| one == other))
}

fn folder_of(path: &Path) -> &Path {
    path.parent().filter(|folder| !folder.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// Has `make` create a file under a fresh name, so that it gets the permissions of any new file.
fn beside<T>(path: &Path, make: impl FnMut(&Path) -> io::Result<T>) -> io::Result<(T, TempPath)> {
    Ok(tempfile::Builder::new().prefix(".rulecache-").make_in(folder_of(path), make)?.into_parts())
}

#[cfg(target_os = "linux")]
mod nameless {
    use std::os::fd::AsRawFd;

    use rustix::fs::{AtFlags, CWD, Mode, OFlags, linkat, open};

    use super::{File, Path, PathBuf, io};

    fn handle(file: &File) -> PathBuf {
        format!("/proc/self/fd/{}", file.as_raw_fd()).into()
    }

    pub fn create(folder: &Path) -> Option<File> {
        let flags = OFlags::TMPFILE | OFlags::WRONLY | OFlags::CLOEXEC;
        let file = File::from(open(folder, flags, Mode::from_raw_mode(0o666)).ok()?);
        handle(&file).exists().then_some(file)
    }

    pub fn link(file: &File, name: &Path) -> io::Result<()> {
        Ok(linkat(CWD, handle(file), CWD, name, AtFlags::SYMLINK_FOLLOW)?)
    }
}

#[cfg(not(target_os = "linux"))]
mod nameless {
    use super::{File, Path, io};

    pub fn create(_: &Path) -> Option<File> {
        None
    }

    pub fn link(_: &File, _: &Path) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[cfg(test)]
mod tests {
    use std::fs;
    use std::io::Write;

    use super::*;

    #[test]
    fn a_failed_write_leaves_the_old_file_and_nothing_else() {
        let folder = tempfile::tempdir().unwrap();
        let path = folder.path().join("out.txt");
        Staged::write(&path, |out| out.write_all(b"old")).unwrap().publish().unwrap();
        let failed = Staged::write(&path, |out| {
            out.write_all(b"new").and(Err(io::ErrorKind::StorageFull.into()))
        });
        assert!(failed.err().unwrap().to_string().contains("out.txt"));
        assert_eq!(fs::read_to_string(&path).unwrap(), "old");
        assert_eq!(fs::read_dir(folder.path()).unwrap().count(), 1);
    }

    #[test]
    #[cfg(target_os = "linux")]
    fn there_is_nothing_for_an_interrupt_to_leave_behind() {
        let folder = tempfile::tempdir().unwrap();
        let files = || fs::read_dir(folder.path()).unwrap().count();
        let staged = Staged::write(&folder.path().join("out"), |out| out.write_all(b"x")).unwrap();
        assert_eq!(files(), 0);
        staged.publish().unwrap();
        assert_eq!(files(), 1);
    }
}
