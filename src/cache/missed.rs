//! The routes that miss most, in bounded memory.

use std::cmp::Reverse;
use std::time::Duration;

use rustc_hash::FxHashMap;

use crate::table::{Prefix, Table, Timestamp};

const MOST_COUNTED: usize = 14_000;
const LISTED: usize = 15;
const HALF_LIFE: Duration = Duration::from_secs(300);

#[derive(Clone, Debug)]
pub struct MissedRoute {
    /// `None` stands for the packets without a route.
    pub prefix: Option<Prefix>,
    /// Too low if the route was once among the rarest, and forgotten.
    pub misses: u64,
    pub more_specifics: usize,
}

/// By prefix, since a route that flaps changes its id.
#[derive(Default)]
pub struct MissCounts {
    counts: FxHashMap<Option<Prefix>, u64>,
    faded: Option<Timestamp>,
}

impl MissCounts {
    /// Halves the counts every few minutes, so that they follow recent traffic.
    pub fn fade(&mut self, now: Timestamp) {
        if now.since(*self.faded.get_or_insert(now)) >= HALF_LIFE {
            self.faded = Some(now);
            self.counts.values_mut().for_each(|count| *count /= 2);
            self.counts.retain(|_, count| *count > 0);
        }
    }

    pub fn count(&mut self, prefix: Option<Prefix>, misses: u64) {
        let count = self.counts.entry(prefix).or_default();
        *count = count.saturating_add(misses);
        if self.counts.len() > MOST_COUNTED {
            let kept = self.highest(MOST_COUNTED / 4);
            self.counts.clear();
            self.counts.extend(kept);
        }
    }

    pub fn most_missed(&self, table: &Table) -> Vec<MissedRoute> {
        let inside = |prefix| match table.find(prefix) {
            Some(route) => table.subtree_size(route) - 1,
            None => table.within(prefix).count(),
        };
        let route = |(prefix, misses): (Option<Prefix>, u64)| MissedRoute {
            prefix,
            misses,
            more_specifics: prefix.map_or(0, inside),
        };
        self.highest(LISTED).into_iter().map(route).collect()
    }

    fn highest(&self, count: usize) -> Vec<(Option<Prefix>, u64)> {
        let mut all: Vec<_> =
            self.counts.iter().map(|(&prefix, &misses)| (prefix, misses)).collect();
        let rank = |&(prefix, misses): &(Option<Prefix>, u64)| (Reverse(misses), prefix);
        if all.len() > count {
            all.select_nth_unstable_by_key(count, rank);
            all.truncate(count);
        }
        all.sort_unstable_by_key(rank);
        all
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn a_miss_before_the_first_tick_lasts_a_whole_half_life() {
        let (mut counts, start) = (MissCounts::default(), Timestamp::new(1_000_000, 0));
        counts.count(None, 2);
        counts.fade(start);
        assert_eq!(counts.highest(1), [(None, 2)]);
        counts.fade(start + HALF_LIFE);
        assert_eq!(counts.highest(1), [(None, 1)]);
    }

    #[test]
    fn a_busy_route_keeps_its_count_through_a_scan() {
        let mut counts = MissCounts::default();
        for n in 0..50_000 {
            counts.count(Some(Prefix::host(Ipv4Addr::from_bits(n).into())), 1);
            counts.count(None, 1);
            assert!(counts.counts.len() <= MOST_COUNTED);
        }
        assert_eq!(counts.highest(1), [(None, 50_000)]);
    }
}
