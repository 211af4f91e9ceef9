//! Lists of prefixes as BGP packs them, with or without path identifiers.

use crate::table::{Family, Prefix};
use crate::wire::cursor::Cursor;

/// A checked list of prefixes. It yields each with its path identifier, 0 without ADD-PATH.
#[derive(Clone, Debug)]
pub struct Nlri<'a> {
    family: Family,
    add_path: bool,
    bytes: Cursor<'a>,
}

impl<'a> Nlri<'a> {
    /// Checks the whole list first, so that no prefix of a malformed one is ever acted on.
    pub(super) fn new(bytes: &'a [u8], family: Family, add_path: bool) -> Option<Self> {
        let bytes = Cursor::new(bytes);
        let mut rest = bytes;
        while !rest.is_empty() {
            rest.take(if add_path { 4 } else { 0 })?;
            packed_prefix(&mut rest, family)?;
        }
        Some(Self { family, add_path, bytes })
    }

    pub(super) fn is_empty(&self) -> bool {
        self.bytes.is_empty()
    }

    pub(super) fn family(&self) -> Family {
        self.family
    }
}

impl Iterator for Nlri<'_> {
    type Item = (Prefix, u32);

    fn next(&mut self) -> Option<Self::Item> {
        let path_id = if self.add_path { self.bytes.u32()? } else { 0 };
        Some((read_prefix(&mut self.bytes, self.family)?, path_id))
    }
}

fn packed_prefix<'a>(bytes: &mut Cursor<'a>, family: Family) -> Option<(&'a [u8], u8)> {
    let length = bytes.u8().filter(|&length| length <= family.bits())?;
    Some((bytes.take(length.div_ceil(8).into())?, length))
}

/// Reads a length and as many bytes as it needs. Bits beyond the length are cleared.
pub fn read_prefix(bytes: &mut Cursor, family: Family) -> Option<Prefix> {
    let (packed, length) = packed_prefix(bytes, family)?;
    let mut padded = [0; 16];
    padded[..packed.len()].copy_from_slice(packed);
    Prefix::new(Cursor::new(&padded).address(family)?, length)
}

/// The family that an address family identifier names, if it is IP.
pub fn address_family(afi: u16) -> Option<Family> {
    match afi {
        1 => Some(Family::V4),
        2 => Some(Family::V6),
        _ => None,
    }
}

/// The family that an AFI and a SAFI name, if it is IP unicast.
pub fn unicast_family(afi: u16, safi: u8) -> Option<Family> {
    address_family(afi).filter(|_| safi == 1)
}
