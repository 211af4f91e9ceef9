//! Reduces an AS path to its length, and its first, next and origin AS.

use crate::wire::cursor::Cursor;

const SET: u8 = 1;
const SEQUENCE: u8 = 2;
const CONFEDERATION_SET: u8 = 4;

/// Splits off a segment: its type and its members. `None` if it is malformed (RFC 7606,
/// section 7.2).
fn segment<'a>(
    segments: &mut Cursor<'a>,
    four_bytes: bool,
) -> Option<(u8, impl Iterator<Item = u32> + use<'a>)> {
    let kind = segments.u8().filter(|kind| (SET..=CONFEDERATION_SET).contains(kind))?;
    let count = usize::from(segments.u8().filter(|&count| count > 0)?);
    let mut members = Cursor::new(segments.take(count * if four_bytes { 4 } else { 2 })?);
    Some((kind, std::iter::from_fn(move || members.asn(four_bytes))))
}

/// Whether `asn` is anywhere on the path.
pub(super) fn contains(value: &[u8], four_bytes: bool, asn: u32) -> bool {
    let mut segments = Cursor::new(value);
    std::iter::from_fn(|| segment(&mut segments, four_bytes))
        .any(|(_, mut members)| members.any(|member| member == asn))
}

/// What a [`Path`](crate::table::Path) keeps of an AS path, gathered from left to right.
/// Confederation segments are left out.
#[derive(Clone, Copy, Debug)]
pub struct AsPathSummary {
    peer_asn: u32,
    pub length: u16,
    /// The AS that it begins with, unless that is in a set.
    pub first_as: Option<u32>,
    /// The first AS other than the peer's.
    pub next_as: Option<u32>,
    /// The last AS.
    pub origin_as: Option<u32>,
}

impl AsPathSummary {
    /// An empty path, heard from `peer_asn`.
    pub fn new(peer_asn: u32) -> Self {
        Self { peer_asn, length: 0, first_as: None, next_as: None, origin_as: None }
    }

    /// Adds an AS of a sequence.
    pub fn push(&mut self, asn: u32) {
        if self.length == 0 {
            self.first_as = Some(asn);
        }
        self.push_set(asn);
    }

    /// Adds a set, which is one hop, by its lowest AS.
    pub fn push_set(&mut self, asn: u32) {
        self.length = self.length.saturating_add(1);
        self.origin_as = Some(asn);
        if self.next_as.is_none() && asn != self.peer_asn {
            self.next_as = Some(asn);
        }
    }

    /// Adds the segments of an attribute until the path has `limit` hops. `None` if they are
    /// malformed.
    pub(super) fn extended(mut self, value: &[u8], four_bytes: bool, limit: u16) -> Option<Self> {
        let mut segments = Cursor::new(value);
        while !segments.is_empty() {
            let (kind, members) = segment(&mut segments, four_bytes)?;
            let room = usize::from(limit.saturating_sub(self.length));
            match kind {
                SET if room > 0 => self.push_set(members.min()?),
                SEQUENCE => members.take(room).for_each(|asn| self.push(asn)),
                _ => {}
            }
        }
        Some(self)
    }

    /// Replaces the end of this summary of the two-byte `as_path` with `as4_path` (RFC 6793,
    /// section 4.2.3). `None` if that is malformed.
    pub(super) fn merged(self, as_path: &[u8], as4_path: &[u8]) -> Option<Self> {
        let empty = Self::new(self.peer_asn);
        let tail = empty.extended(as4_path, true, u16::MAX)?;
        match self.length.checked_sub(tail.length) {
            Some(head) => empty.extended(as_path, false, head)?.extended(as4_path, true, u16::MAX),
            None => Some(self),
        }
    }
}
