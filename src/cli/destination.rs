//! A file that is written at the end of long work.

use std::io::Write;
use std::path::Path;

use anyhow::Result;

use super::output;
use crate::whole_file::{self, Staged};

pub struct Destination<'a>(&'a Path);

impl<'a> Destination<'a> {
    /// Fails now if `path` cannot be written later. Leaves nothing behind.
    pub fn check(path: &'a Path) -> Result<Self> {
        whole_file::check(path)?;
        Ok(Self(path))
    }

    pub fn write(self, text: &str) -> Result<()> {
        Staged::write(self.0, |out| out.write_all(text.as_bytes()))?.publish()?;
        output::tell(format_args!("wrote {}", self.0.display()));
        Ok(())
    }
}
