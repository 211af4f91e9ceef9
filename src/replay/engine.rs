//! What a lane drives: a whole cache, or for unverified `tc` the tally of several.

use std::net::IpAddr;

use super::Plan;
use crate::policy::{Cache, CacheSet, Controls, Miss, Outcome, PolicyKind, Settings, TcTally};
use crate::switch::{Switch, Verifier, Violation, WriteCounts};
use crate::table::{RouteChange, RouteId, Table};

pub(super) enum Engine {
    Cache(Box<Cache>, Option<Box<Verifier>>),
    Tally(Box<TcTally>),
}

impl Engine {
    /// The engines that run `policy` with each of `caches`, and those that each has taken.
    pub fn all<'a>(
        policy: &PolicyKind,
        caches: &'a [Settings],
        plan: &Plan,
    ) -> impl Iterator<Item = (Self, &'a [Settings])> {
        let is_plain = plan.sample_seed.is_none() && plan.controls == Controls::default();
        let needs_switch = plan.verify || plan.export.is_some();
        let is_tallied = policy.has_tally && is_plain && !needs_switch && !plan.is_sampled;
        caches.chunks(if is_tallied { TcTally::MOST_CACHES } else { 1 }).map(move |caches| {
            if is_tallied {
                return (Self::Tally(Box::new(TcTally::new(caches))), caches);
            }
            let capacity = caches[0].capacity;
            let cache = Cache::on(Switch::new(capacity), policy, &caches[0], &plan.controls);
            let verifier = plan.verify.then(|| Box::new(Verifier::new(capacity)));
            (Self::Cache(Box::new(cache), verifier), caches)
        })
    }

    /// Takes a packet for each of `routes`, and calls `missed` with the index of each that misses,
    /// and the caches in which it does. `packet` gives the destination and the weight.
    pub fn packets(
        &mut self,
        table: &Table,
        routes: &[Option<RouteId>],
        packet: impl Fn(usize) -> (IpAddr, u64),
        mut missed: impl FnMut(usize, CacheSet),
    ) -> Result<(), Violation> {
        match self {
            Self::Tally(tally) => tally.packets(table, routes, missed),
            Self::Cache(cache, verifier) => {
                let at = |index| {
                    let (address, weight) = packet(index);
                    Miss { address, route: routes[index], weight }
                };
                let mut index = 0;
                loop {
                    if verifier.is_none() {
                        index += cache.take_hits((index..routes.len()).map(at));
                    }
                    if index == routes.len() {
                        break;
                    }
                    let packets @ Miss { address, .. } = at(index);
                    let (hit, writes) = cache.packets(table, &packets)?;
                    if !hit {
                        missed(index, 1);
                    }
                    if let Some(verifier) = verifier {
                        verifier.packet(table, address, hit)?;
                        verifier.writes(table, writes, None)?;
                    }
                    index += 1;
                }
            }
        }
        Ok(())
    }

    /// `packets` are for a policy with hindsight.
    pub fn start(&mut self, table: &Table, packets: &[u64]) -> Result<(), Violation> {
        self.event(table, None, |cache| cache.adopt(table))?;
        self.event(table, None, |cache| cache.foresee(table, packets))
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) -> Result<(), Violation> {
        if let Self::Tally(tally) = self {
            tally.route_changed(table, change);
        }
        self.event(table, Some(change), |cache| cache.route_changed(table, change))
    }

    /// Reads the counters, `seconds` after the last time.
    pub fn poll(&mut self, table: &Table, seconds: u64) -> Result<(), Violation> {
        self.event(table, None, |cache| {
            let counts = cache.take_counts();
            cache.poll(table, counts, seconds)
        })
    }

    fn event(
        &mut self,
        table: &Table,
        change: Option<&RouteChange>,
        event: impl FnOnce(&mut Cache) -> Outcome<'_>,
    ) -> Result<(), Violation> {
        let Self::Cache(cache, verifier) = self else { return Ok(()) };
        let writes = event(cache)?;
        verifier.as_mut().map_or(Ok(()), |verifier| verifier.writes(table, writes, change))
    }

    pub fn switch(&self) -> Option<&Switch> {
        if let Self::Cache(cache, _) = self { Some(cache.switch()) } else { None }
    }

    /// The routes that should be pinned but do not fit.
    pub fn unpinned(&self) -> usize {
        if let Self::Cache(cache, _) = self { cache.pinned().1 } else { 0 }
    }

    /// The writes, the entries and the flushes of one cache so far.
    pub fn counts(&self, cache: usize) -> (WriteCounts, usize, u64) {
        match self {
            Self::Cache(cache, _) => {
                (cache.switch().counts(), cache.switch().len(), cache.flushes())
            }
            Self::Tally(tally) => tally.counts(cache),
        }
    }
}
