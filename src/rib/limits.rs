//! Keeps memory bounded: unused next hops are freed, and a table far larger than the Internet's is
//! refused.

use super::Rib;
use crate::table::NextHopId;

const ROUTES: usize = 5_000_000;
const NEXT_HOPS: usize = 1_000_000;
const PEERS: usize = 65_536;
const PATHS: usize = 200_000_000;
const PATHS_OF_ONE_ROUTE: usize = 10_000;
/// Reserved, of which about half is in use. Scattered IPv6 routes take some hundred bytes each.
const TRIE_MEBIBYTES: usize = 768;

/// A limit that the table has passed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("the table exceeds the limit of {limit} {what}")]
pub struct Excess {
    limit: usize,
    what: &'static str,
}

impl Rib {
    /// Frees the next hops that no route, path or `held` entry uses. That takes a pass over them
    /// all, so it does nothing until enough new next hops have come to pay for one.
    #[inline]
    pub fn free_next_hops<I: Iterator<Item = NextHopId>>(&mut self, held: impl FnOnce() -> I) {
        let due = 2 * self.used_next_hops + (self.table.len() + self.paths.peak()) / 64 + 64;
        if self.table.next_hops().len() > due {
            self.table.free_next_hops(self.paths.next_hops().chain(held()));
            self.sets.clear();
            self.used_next_hops = self.table.next_hops().len();
        }
    }

    #[inline]
    pub fn check_limits(&self) -> Result<(), Excess> {
        let check =
            |count, limit, what| if count > limit { Err(Excess { limit, what }) } else { Ok(()) };
        check(self.table.len(), ROUTES, "routes")?;
        check(self.table.next_hops().len(), NEXT_HOPS, "distinct next hops")?;
        check(self.peers.len() - 1, PEERS, "peers")?;
        check(self.paths.peak(), PATHS, "BGP paths")?;
        check(self.paths.longest_list(), PATHS_OF_ONE_ROUTE, "BGP paths for one prefix")?;
        check(self.table.trie_bytes() >> 20, TRIE_MEBIBYTES, "MiB for its prefixes")
    }
}
