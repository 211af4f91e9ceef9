//! `tc` where only its counters are wanted: no model of a switch, and no order of writes.

use super::algorithm::TreeCaching;
use crate::policy::Settings;
use crate::switch::WriteCounts;
use crate::table::{ChangeKind, RouteChange, RouteId, Table};

/// The packets that are tested for misses at a time, one bit each.
const WORD: usize = u64::BITS as usize;

pub struct TcTally {
    algorithm: TreeCaching,
    pub counts: WriteCounts,
    pub entries: usize,
    pub flushes: u64,
}

impl TcTally {
    pub fn new(settings: &Settings) -> Self {
        let algorithm = TreeCaching::new(settings);
        Self { algorithm, counts: WriteCounts::default(), entries: 0, flushes: 0 }
    }

    /// Takes a packet for each of `routes`, and calls `missed` with the index of each miss.
    pub fn packets(
        &mut self,
        table: &Table,
        routes: &[Option<RouteId>],
        mut missed: impl FnMut(usize),
    ) {
        for (number, routes) in routes.chunks(WORD).enumerate() {
            // Hits and misses alternate at random, so a branch for each packet would be slow.
            let mut suspects = self.algorithm.uncached_among(routes);
            self.algorithm.prefetch(table, routes, suspects);
            while suspects != 0 {
                let index = suspects.trailing_zeros() as usize;
                suspects &= suspects - 1;
                match routes[index] {
                    Some(route) if self.algorithm.is_cached(route) => continue,
                    Some(route) => {
                        let moves = self.algorithm.request(table, route, 1);
                        if moves.flushed {
                            suspects =
                                self.algorithm.uncached_among(routes) & (u64::MAX << index << 1);
                            self.count_moves();
                        } else if !moves.fetched.is_empty() {
                            self.count_moves();
                        }
                    }
                    None => {}
                }
                missed(number * WORD + index);
            }
        }
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) {
        self.algorithm.route_changed(table, change);
        self.count_moves();
        let is_rewritten =
            change.kind == ChangeKind::Rerouted && self.algorithm.is_cached(change.route);
        self.counts.rewrites += u64::from(is_rewritten);
    }

    fn count_moves(&mut self) {
        let moves = self.algorithm.moves();
        self.flushes += u64::from(moves.flushed);
        self.counts.installs += moves.fetched.len() as u64;
        self.counts.evictions += moves.evicted.len() as u64;
        self.entries = self.entries + moves.fetched.len() - moves.evicted.len();
        self.counts.peak_entries = self.counts.peak_entries.max(self.entries);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::policy::Cache;
    use crate::switch::Capacity;
    use crate::table::Rib;
    use crate::testing::{Step, apply, property, scenario};

    proptest! {
        #![proptest_config(property(500))]

        #[test]
        fn it_counts_what_a_cache_does(
            steps in scenario(200), slots in 0..20usize, ipv6_slots in 1..3usize, alpha in 1..5u64,
        ) {
            let settings = Settings::new(Capacity { slots, ipv6_slots }, alpha);
            let (mut tally, mut rib) = (TcTally::new(&settings), Rib::default());
            let mut cache = Cache::new(&"tc".parse().unwrap(), &settings);
            let mut addresses = Vec::new();
            for step in steps {
                if let Step::Packets(address, count) = step {
                    addresses.extend((0..count).map(|_| address));
                    continue;
                }
                let (table, batch) = (rib.table(), std::mem::take(&mut addresses).repeat(5));
                let routes: Vec<_> = batch.iter().map(|&address| table.lookup(address)).collect();
                let mut misses = Vec::new();
                tally.packets(table, &routes, |index| misses.push(index));
                let is_miss = |&n: &usize| !cache.packet(table, batch[n], routes[n]).unwrap().0;
                prop_assert_eq!(misses, (0..batch.len()).filter(is_miss).collect::<Vec<_>>());
                apply(&mut rib, &step, |table, change| {
                    tally.route_changed(table, change);
                    cache.route_changed(table, change).unwrap();
                });
                let expected = (cache.switch().counts(), cache.switch().len(), cache.flushes());
                prop_assert_eq!((tally.counts, tally.entries, tally.flushes), expected);
            }
        }
    }
}
