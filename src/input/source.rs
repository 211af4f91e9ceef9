//! Where input comes from, and how it is to be read.

use std::fmt;
use std::fs::File;
use std::io::{self, IsTerminal, Read, Seek};
use std::num::NonZeroU32;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use super::InputError;
use super::error::Cause;
use crate::table::Community;

/// A file or standard input.
#[derive(Clone, Debug)]
pub enum Source {
    /// A file, or a named pipe.
    File(PathBuf),
    Stdin,
    /// A temporary copy of a pipe, under the pipe's name. One reader at a time may use it.
    Copy(Box<Self>, Arc<File>),
    #[cfg(any(test, feature = "fuzzing"))]
    Bytes(Arc<[u8]>),
}

impl Source {
    /// The source that a command-line argument names: `-` is standard input.
    pub fn from_arg(argument: &Path) -> Self {
        if argument.as_os_str() == "-" { Self::Stdin } else { Self::File(argument.into()) }
    }

    pub(super) fn is_rereadable(&self) -> bool {
        match self {
            Self::File(path) => path.is_file(),
            other => !matches!(other, Self::Stdin),
        }
    }

    /// The same data, in a form that can be read more than once.
    pub fn rereadable(&self) -> Result<Self, InputError> {
        if self.is_rereadable() {
            return Ok(self.clone());
        }
        let failed = |error| InputError::new(self, None, Cause::Copy(error));
        let mut pipe = self.open()?;
        let mut copy = tempfile::tempfile().map_err(failed)?;
        io::copy(&mut pipe, &mut copy).map_err(failed)?;
        Ok(Self::Copy(Box::new(self.clone()), Arc::new(copy)))
    }

    pub(super) fn open(&self) -> Result<Box<dyn Read + Send>, InputError> {
        let fail = |cause| InputError::new(self, None, cause);
        match self {
            Self::File(path) if path.is_dir() => Err(fail(Cause::Folder)),
            Self::File(path) => Ok(Box::new(File::open(path).map_err(Cause::Open).map_err(fail)?)),
            Self::Stdin if io::stdin().is_terminal() => Err(fail(Cause::Terminal)),
            Self::Stdin => Ok(Box::new(io::stdin())),
            #[cfg(any(test, feature = "fuzzing"))]
            Self::Bytes(bytes) => Ok(Box::new(io::Cursor::new(bytes.clone()))),
            Self::Copy(_, copy) => {
                (&**copy).rewind().map_err(Cause::Read).map_err(fail)?;
                Ok(Box::new(copy.clone()))
            }
        }
    }
}

impl fmt::Display for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::File(path) => path.display().fmt(f),
            Self::Stdin => f.write_str("standard input"),
            Self::Copy(pipe, _) => pipe.fmt(f),
            #[cfg(any(test, feature = "fuzzing"))]
            Self::Bytes(_) => f.write_str("memory"),
        }
    }
}

/// How to take the frames of a capture.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum TrafficKind {
    /// Samples if at least half of its first 256 IP packets carry some, BGP and BMP aside
    #[default]
    Auto,
    /// The traffic itself
    Packets,
    /// sFlow, IPFIX or NetFlow datagrams
    Samples,
}

/// What a packet's label tells.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Label {
    #[default]
    None,
    /// The index of its file.
    File,
    /// A hash of its addresses, protocol and ports, or of its destination where only that is read.
    Flow,
}

/// Settings that all readers share.
#[derive(Clone, Debug, Default)]
pub struct ReadOptions {
    /// Makes damage an error instead of a warning.
    pub strict: bool,
    /// The table to take from a listing of several.
    pub vrf: Option<String>,
    /// The communities that pin a path.
    pub pinned: Vec<Community>,
    pub traffic: TrafficKind,
    pub label: Label,
    /// Counts the packet inside a tunnel.
    pub decapsulate: bool,
    /// For flow samples, in place of the rate that their sender gives.
    pub sampling_rate: Option<NonZeroU32>,
    /// Grows by the bytes taken from the source, before decompression.
    pub bytes_read: Arc<AtomicU64>,
}
