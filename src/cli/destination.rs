//! A file that is written at the end of long work.

use std::io::Write;
use std::path::Path;

use anyhow::{Result, ensure};

use super::output;
use crate::whole_file::Staged;

pub struct Destination<'a>(&'a Path);

impl<'a> Destination<'a> {
    /// Fails now if `path` cannot be written later. Leaves nothing behind.
    pub fn check(path: &'a Path) -> Result<Self> {
        // Publishing would replace a device or a pipe instead of writing to it.
        let is_special = path.metadata().is_ok_and(|found| !found.is_file());
        let names_folder = path.to_string_lossy().ends_with(std::path::is_separator);
        ensure!(
            !is_special && !names_folder,
            "cannot write {}: it is not a regular file; give a file name",
            path.display()
        );
        Staged::write(path, |_| Ok(()))?;
        Ok(Self(path))
    }

    pub fn write(self, text: &str) -> Result<()> {
        Staged::write(self.0, |out| out.write_all(text.as_bytes()))?.publish()?;
        output::tell(format_args!("wrote {}", self.0.display()));
        Ok(())
    }
}
