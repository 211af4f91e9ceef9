//! The routes that miss most, in bounded memory.

use std::cmp::Reverse;

use rustc_hash::FxHashMap;

use crate::table::{Prefix, Table};

const MOST_COUNTED: usize = 14_000;
const LISTED: usize = 15;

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
pub(super) struct MissCounts(FxHashMap<Option<Prefix>, u64>);

impl MissCounts {
    pub fn count(&mut self, prefix: Option<Prefix>) {
        *self.0.entry(prefix).or_default() += 1;
        if self.0.len() > MOST_COUNTED {
            let kept = self.highest(MOST_COUNTED / 4);
            self.0.clear();
            self.0.extend(kept);
        }
    }

    pub fn most_missed(&self, table: &Table) -> Vec<MissedRoute> {
        let inside = |prefix| table.within(prefix).filter(|&(inner, _)| inner != prefix).count();
        let route = |(prefix, misses): (Option<Prefix>, u64)| MissedRoute {
            prefix,
            misses,
            more_specifics: prefix.map_or(0, inside),
        };
        self.highest(LISTED).into_iter().map(route).collect()
    }

    fn highest(&self, count: usize) -> Vec<(Option<Prefix>, u64)> {
        let mut all: Vec<_> = self.0.iter().map(|(&prefix, &misses)| (prefix, misses)).collect();
        all.sort_unstable_by_key(|&(prefix, misses)| (Reverse(misses), prefix));
        all.truncate(count);
        all
    }
}

#[cfg(test)]
mod tests {
    use std::net::Ipv4Addr;

    use super::*;

    #[test]
    fn a_busy_route_keeps_its_count_through_a_scan() {
        let mut counts = MissCounts::default();
        for n in 0..50_000 {
            counts.count(Some(Prefix::host(Ipv4Addr::from_bits(n).into())));
            counts.count(None);
            assert!(counts.0.len() <= MOST_COUNTED);
        }
        assert_eq!(counts.highest(1), [(None, 50_000)]);
    }
}
