//! Files that appear whole or not at all.

use std::fs::File;
use std::io::{self, BufWriter};
use std::path::{Path, PathBuf};

use tempfile::NamedTempFile;

#[derive(Debug, thiserror::Error)]
#[error("cannot write {}: {cause}; check the folder, its permissions and its free space", .path.display())]
pub struct WriteError {
    path: PathBuf,
    cause: io::Error,
}

/// A finished file that is not yet under its name. Dropping it deletes it.
pub struct Staged {
    file: NamedTempFile,
    path: PathBuf,
}

impl Staged {
    /// Writes the file beside `path`, leaving any file at `path` as it is.
    pub fn write(
        path: &Path,
        fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>,
    ) -> Result<Self, WriteError> {
        let write = || {
            let folder = path
                .parent()
                .filter(|folder| !folder.as_os_str().is_empty())
                .unwrap_or(Path::new("."));
            // Unlike a plain temporary file, this one gets the permissions of any new file.
            let file = tempfile::Builder::new()
                .prefix(".rulecache-")
                .make_in(folder, |name| File::create_new(name))?;
            let mut out = BufWriter::with_capacity(1 << 18, file.as_file());
            fill(&mut out)?;
            out.into_inner()?.sync_all()?;
            Ok(file)
        };
        match write() {
            Ok(file) => Ok(Self { file, path: path.into() }),
            Err(cause) => Err(WriteError { path: path.into(), cause }),
        }
    }

    /// Puts the file under its name in one step.
    pub fn publish(self) -> Result<(), WriteError> {
        match self.file.persist(&self.path) {
            Ok(_) => Ok(()),
            Err(failure) => Err(WriteError { path: self.path, cause: failure.error }),
        }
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
}
