//! Bounds on the table, far above the Internet's, so that a wrong file cannot exhaust memory.

use super::Rib;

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
    #[inline]
    pub fn check_limits(&self) -> Result<(), Excess> {
        let check =
            |count, limit, what| if count > limit { Err(Excess { limit, what }) } else { Ok(()) };
        check(self.table.len(), ROUTES, "routes")?;
        check(self.table.next_hop_count(), NEXT_HOPS, "distinct next hops")?;
        check(self.peer_indices.len(), PEERS, "peers")?;
        check(self.paths.peak(), PATHS, "BGP paths")?;
        check(self.paths.longest_list(), PATHS_OF_ONE_ROUTE, "BGP paths for one prefix")?;
        check(self.table.trie_bytes() >> 20, TRIE_MEBIBYTES, "MiB for its prefixes")
    }
}
