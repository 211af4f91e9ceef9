//! A file that is written at the end of long work.

use std::fs::File;
use std::io::{self, BufWriter, Write};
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
        self.fill(|out| out.write_all(text.as_bytes()))
    }

    pub fn fill(self, fill: impl FnOnce(&mut BufWriter<&File>) -> io::Result<()>) -> Result<()> {
        Staged::write(self.0, fill)?.publish()?;
        output::tell(format_args!("wrote {}", self.0.display()));
        Ok(())
    }
}
