//! Why a file cannot be read, and where.

use std::{fmt, io};

use super::detect::Kind;

/// A place in a file. Numbers count from 1, and offsets are those after decompression.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Position {
    Line(u64),
    /// The number and byte offset of a record of MRT or JSON.
    Record(u64, u64),
    /// The number and byte offset of a packet in a pcap file.
    Packet(u64, u64),
    /// The number and byte offset of a pcapng block.
    Block(u64, u64),
}

impl fmt::Display for Position {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Line(number) => write!(f, "line {number}"),
            Self::Record(number, offset) => write!(f, "record {number} at byte {offset}"),
            Self::Packet(number, offset) => write!(f, "packet {number} at byte {offset}"),
            Self::Block(number, offset) => write!(f, "block {number} at byte {offset}"),
        }
    }
}

/// A file that cannot be used. Its text names the file, the position, the cause and a remedy.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct InputError(Box<Located>);

impl InputError {
    pub(super) fn new(file: &impl fmt::Display, position: Option<Position>, cause: Cause) -> Self {
        Self(Box::new(Located { file: file.to_string(), position, cause }))
    }
}

#[derive(Debug, thiserror::Error)]
#[error("{file}{}: {cause}", .position.map(|at| format!(", {at}")).unwrap_or_default())]
struct Located {
    file: String,
    position: Option<Position>,
    cause: Cause,
}

#[derive(Debug, thiserror::Error)]
pub(super) enum Cause {
    #[error("cannot open it: {0}; check the path and its permissions")]
    Open(io::Error),
    #[error("cannot read it: {0}")]
    Read(io::Error),
    #[error("it overlaps in time with {0} other files, which is the limit; join some first")]
    TooManyOpen(usize),
    #[error("{0}; check that the file is a routing table, or use a part of it")]
    Excess(crate::rib::Excess),
    #[error("cannot copy it to read it twice: {0}; name a file, or point TMPDIR at more room")]
    Copy(io::Error),
    #[error("this is a folder; name a file in it")]
    Folder,
    #[error("this is a terminal; pipe the data in, or name a file")]
    Terminal,
    #[error("expected {expected}, but this {}", .found.description())]
    WrongKind { expected: &'static str, found: Kind },
    #[error("there are only comments and blank lines; --routes needs at least one route")]
    NoRoutes,
    #[error(
        "this text is in a layout that cannot be read ({0}); rewrite it as `prefix [next-hop]` \
         lines, or give MRT or the output of `bgpdump -m`"
    )]
    UnknownLayout(String),
    #[error("{0}")]
    Refused(String),
    #[error(
        "this text cannot be read as traffic ({0}); write `[time] address` lines or columns under a \
         header that names `dst`, or, if it lists routes, give it to --routes"
    )]
    UnknownTraffic(String),
    #[error("no route in this listing can be used{0}")]
    NoUsableRoutes(String),
    #[error(
        "this is MRT of the obsolete kind {0}; dump the table again as TABLE_DUMP_V2 \
         (`table-v2` in OpenBGPD)"
    )]
    ObsoleteMrt(&'static str),
    #[error("the link type {0} cannot be read; capture on an Ethernet or IP interface instead")]
    UnknownLink(String),
    #[error("{what} exceeds the limit of {} MiB, so the file is damaged; get a new copy", .limit >> 20)]
    TooLong { what: &'static str, limit: usize },
    #[error("{0}; get a sound copy (`routes` and `replay` use what can be read, without --strict)")]
    Strict(String),
    #[error("{0}, and nothing in the file can be used; get a sound copy")]
    NothingUsable(String),
}
