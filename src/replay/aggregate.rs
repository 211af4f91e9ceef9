//! The size of a table after lossless aggregation, by ORTC (Draves et al., 1999).
//!
//! `prefix-trie` can aggregate, but only a whole second trie. The size alone takes one pass over a
//! sorted list of the routes.

use std::iter::Peekable;
use std::net::IpAddr;

use crate::table::{NextHopId, Prefix};

/// Numbers of routes, by family.
pub struct TableSizes {
    pub given: [usize; 2],
    /// The fewest that forward alike, and cover no other address.
    pub aggregated: [usize; 2],
}

pub fn table_sizes(routes: Vec<(Prefix, NextHopId)>) -> TableSizes {
    // IPv4 routes sort several times as fast as plain numbers.
    let (mut v4, mut v6) = (Vec::with_capacity(routes.len()), Vec::new());
    for (prefix, hop) in routes {
        match prefix.first() {
            IpAddr::V4(first) => v4.push((first.to_bits(), prefix.length(), hop)),
            IpAddr::V6(first) => v6.push((first.to_bits(), prefix.length(), hop)),
        }
    }
    // A table is loaded in sorted batches, which the stable sort only has to merge.
    v4.sort_by_key(|&(first, length, _)| u64::from(first) << 8 | u64::from(length));
    v6.sort_unstable();
    let given = [v4.len(), v6.len()];
    let v4 = v4.into_iter().map(|(first, length, hop)| (u128::from(first) << 96, length, hop));
    TableSizes { given, aggregated: [fewest_routes(v4), fewest_routes(v6.into_iter())] }
}

/// `routes` are of one family, and sorted. Each has its address in the highest bits, and its length.
fn fewest_routes<T: Copy + Ord>(routes: impl Iterator<Item = (u128, u8, T)>) -> usize {
    Walk { routes: routes.peekable(), hops: Vec::new(), shared: Vec::new() }.block(0, 0, None)
}

struct Walk<I: Iterator, T> {
    routes: Peekable<I>,
    /// A stack of sorted sets, one for each finished block: the next hops with which a cover
    /// would save the block one route. None can if the block has an unrouted address.
    hops: Vec<T>,
    shared: Vec<T>,
}

impl<T: Copy + Ord, I: Iterator<Item = (u128, u8, T)>> Walk<I, T> {
    /// The fewest routes for a block that has no cover. Pushes the block's set.
    fn block(&mut self, first: u128, length: u8, inherited: Option<T>) -> usize {
        let own = self.routes.next_if(|route| (route.0, route.1) == (first, length));
        let hop = own.map(|route| route.2).or(inherited);
        let host_bits = u128::MAX.checked_shr(length.into()).unwrap_or(0);
        if self.routes.peek().is_none_or(|route| route.0 > first | host_bits) {
            self.hops.extend(hop);
            return usize::from(hop.is_some());
        }
        let start = self.hops.len();
        let low = self.block(first, length + 1, hop);
        let middle = self.hops.len();
        let apart = low + self.block(first | (host_bits ^ (host_bits >> 1)), length + 1, hop);

        let (low, high) = self.hops[start..].split_at(middle - start);
        if low.is_empty() || high.is_empty() {
            self.hops.truncate(start);
            return apart;
        }
        let (few, many) = if low.len() < high.len() { (low, high) } else { (high, low) };
        self.shared.extend(few.iter().filter(|hop| many.binary_search(hop).is_ok()));
        if self.shared.is_empty() {
            self.hops[start..].sort();
            return apart;
        }
        self.hops.truncate(start);
        self.hops.append(&mut self.shared);
        apart - 1
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;
    use std::net::Ipv4Addr;

    use proptest::prelude::*;

    use super::*;

    fn size_of_table(lines: &[impl AsRef<str>]) -> usize {
        let lines: Vec<_> = lines.iter().map(AsRef::as_ref).collect();
        table_sizes(crate::testing::rib(&lines).table().snapshot()).aggregated.iter().sum()
    }

    /// Tries every next hop, and none, at every prefix.
    fn by_search(addresses: &[Option<u8>], cover: Option<u8>) -> usize {
        let below = |cover| match addresses {
            [wanted] => 1000 * usize::from(*wanted != cover),
            _ => addresses.chunks(addresses.len() / 2).map(|half| by_search(half, cover)).sum(),
        };
        (0..3).map(|hop| 1 + below(Some(hop))).fold(below(cover), usize::min)
    }

    proptest! {
        #[test]
        fn no_table_that_forwards_alike_is_smaller(
            routes in prop::collection::vec((0..16u8, 28..=32u8, 0..3u8), 0..14),
        ) {
            let address = |last| IpAddr::from(Ipv4Addr::new(255, 255, 255, 240 + last));
            let table: BTreeMap<_, _> = routes
                .into_iter()
                .map(|(last, length, hop)| (Prefix::truncate(address(last), length), hop))
                .collect();
            let lookup = |last| table.iter().rfind(|(prefix, _)| prefix.contains(address(last)));
            let wanted: Vec<_> = (0..16).map(|last| lookup(last).map(|(_, &hop)| hop)).collect();
            let lines: Vec<_> = table.iter().rev().map(|(prefix, hop)| format!("{prefix} hop{hop}")).collect();
            prop_assert_eq!(size_of_table(&lines), by_search(&wanted, None));
        }
    }

    #[test]
    fn ipv6_host_routes_merge() {
        assert_eq!(size_of_table(&["::/0 a", "::2/128 b", "::3/128 b", "2001:db8::/32 a"]), 2);
    }
}
