//! A direct index in front of the trie, which answers most IPv4 lookups in two reads.
//!
//! There is a cell for each /16. Once a /16 has a longer route, its cell points to a chunk with a
//! cell for each /24. A cell names the longest route that covers all of it. A /24 with longer
//! routes inside is marked, and its addresses go to the trie. That bounds the index at 64 MiB.

use std::hint::select_unpredictable;
use std::iter::from_fn;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::Ipv4Net;

use super::memo::Small;
use super::{Divided, Prefix, RouteId};

/// In a /16's cell: the rest is the number of its chunk. In a /24's: it has longer routes.
const DEEPER: u32 = 1 << 31;
/// The longest route that a cell can name.
pub(super) const CELL_LENGTH: u8 = 24;

pub(super) struct DirectIndex {
    sixteens: Box<[u32]>,
    chunks: Vec<[u32; 256]>,
}

impl Default for DirectIndex {
    fn default() -> Self {
        Self { sixteens: vec![0; 1 << 16].into(), chunks: vec![[0; 256]] }
    }
}

impl DirectIndex {
    #[inline]
    pub fn lookup(&self, address: Ipv4Addr) -> Result<Option<RouteId>, Divided> {
        let (sixteen, twenty_four) = split(address);
        // A branch here would often be mispredicted, and keep the reads of many packets from
        // overlapping. So a /16 without a chunk reads the first one, which is nobody's.
        let outer = self.sixteens[sixteen];
        let has_chunk = outer & DEEPER != 0;
        let inner =
            self.chunks[select_unpredictable(has_chunk, outer & !DEEPER, 0) as usize][twenty_four];
        let cell = select_unpredictable(has_chunk, inner, outer);
        if cell & DEEPER == 0 { Ok(RouteId::from_bits(cell)) } else { Err(Divided) }
    }

    /// The answers for the addresses of `area`, each at least once, with an address that has it.
    pub fn answers(
        &self,
        area: Ipv4Net,
    ) -> impl Iterator<Item = (Ipv4Addr, Result<Option<RouteId>, Divided>)> {
        let (mut next, last) = (Some(area.addr().to_bits()), area.broadcast().to_bits());
        from_fn(move || {
            let address = Ipv4Addr::from_bits(next.filter(|&bits| bits <= last)?);
            let (sixteen, twenty_four) = split(address);
            let outer = self.sixteens[sixteen];
            let alike = if outer & DEEPER == 0 {
                256 - twenty_four
            } else {
                let cells = &self.chunks[(outer & !DEEPER) as usize][twenty_four..];
                let reach = ((last - address.to_bits()) >> 8) as usize;
                let same = |&&cell: &&u32| cell == cells[0] && cell & DEEPER == 0;
                1 + cells[1..].iter().take(reach).take_while(same).count()
            };
            next = (address.to_bits() & !0xff).checked_add((alike as u32) << 8);
            Some((address, self.lookup(address)))
        })
    }

    /// Hands the cells of `prefix` that name `old` to `new`. It must be no longer than a cell.
    pub fn replace(&mut self, prefix: Prefix, old: Option<RouteId>, new: Option<RouteId>) {
        let (IpAddr::V4(first), IpAddr::V4(last)) = (prefix.first(), prefix.last()) else { return };
        let (old, new) = (RouteId::to_bits(old), RouteId::to_bits(new));
        let replace = |cells: &mut [u32]| {
            for cell in cells {
                *cell = if *cell & !DEEPER == old { *cell & DEEPER | new } else { *cell };
            }
        };
        let (first, last) = (split(first), split(last));
        if prefix.length() > 16 {
            return replace(&mut self.chunk(first.0)[first.1..=last.1]);
        }
        for cell in &mut self.sixteens[first.0..=last.0] {
            if *cell & DEEPER == 0 {
                replace(std::slice::from_mut(cell));
            } else {
                replace(&mut self.chunks[(*cell & !DEEPER) as usize]);
            }
        }
    }

    /// Notes whether the /24 of `address` has longer routes.
    pub fn mark(&mut self, address: Ipv4Addr, has_longer: bool) {
        let (sixteen, twenty_four) = split(address);
        let cell = &mut self.chunk(sixteen)[twenty_four];
        *cell = if has_longer { *cell | DEEPER } else { *cell & !DEEPER };
    }

    fn chunk(&mut self, sixteen: usize) -> &mut [u32; 256] {
        let cell = &mut self.sixteens[sixteen];
        if *cell & DEEPER == 0 {
            self.chunks.push([*cell; 256]);
            *cell = DEEPER | (self.chunks.len() - 1) as u32;
        }
        &mut self.chunks[(*cell & !DEEPER) as usize]
    }
}

/// The number of the address's /16, and of its /24 in that.
#[inline]
fn split(address: Ipv4Addr) -> (usize, usize) {
    let [a, b, c, _] = address.octets();
    (u16::from_be_bytes([a, b]).into(), c.into())
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;
    use crate::rib::Rib;
    use crate::table::{Memo, NextHop};
    use crate::testing::{Step, apply, edge_addresses, property};

    /// Prefixes on both sides of the lengths at which the index changes level.
    fn straddling() -> impl Strategy<Value = Prefix> {
        let length = prop::sample::select(vec![0, 15, 16, 17, 23, 24, 25, 32]);
        (any::<u32>(), length).prop_map(|(bits, length)| {
            Prefix::truncate(Ipv4Addr::from(bits & 0x0001_8181).into(), length)
        })
    }

    proptest! {
        #![proptest_config(property(200))]

        #[test]
        fn lookups_agree_with_a_linear_scan_at_every_level(toggled in prop::collection::vec(straddling(), 0..60)) {
            let mut rib = Rib::default();
            let (mut present, mut memo) = (BTreeSet::new(), Memo::default());
            let addresses = edge_addresses(toggled.iter().copied());
            for prefix in toggled {
                let step = if present.insert(prefix) {
                    Step::Announce(prefix, NextHop::parse(["a", "b"][present.len() % 2]))
                } else {
                    present.remove(&prefix);
                    Step::Withdraw(prefix)
                };
                apply(&mut rib, &step, |_, change| memo.forget(change.prefix));
                let table = rib.table();
                for &address in &addresses {
                    let longest = present.iter().copied().filter(|p| p.contains(address)).max_by_key(|p| p.length());
                    prop_assert_eq!(table.lookup(address).map(|route| table.prefix(route)), longest);
                    prop_assert_eq!(memo.get(address, table), table.lookup(address));
                }
                let hop = |address| table.lookup(address).map(|route| table.next_hop(route));
                let widest = (0..=32).map(|length| Prefix::truncate(prefix.last(), length)).find(|area| {
                    let edges = addresses.iter().copied().filter(|&edge| area.contains(edge));
                    edges.chain([area.first()]).all(|edge| hop(edge) == hop(prefix.last()))
                });
                prop_assert_eq!(Some(table.uniform_block(prefix.last(), table.lookup(prefix.last()))), widest);
            }
        }
    }
}
