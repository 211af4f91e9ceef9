//! What a lane drives: a whole cache, or for unverified `tc` only its tally.

use std::net::IpAddr;

use crate::policy::{Cache, Outcome, PolicyKind, Settings, TcTally};
use crate::switch::{Verifier, Violation, WriteCounts};
use crate::table::{RouteChange, RouteId, Table};

pub(super) enum Engine {
    Cache(Box<Cache>, Option<Box<Verifier>>),
    Tally(Box<TcTally>),
}

impl Engine {
    pub fn new(policy: &PolicyKind, settings: &Settings, verify: bool) -> Self {
        if policy.has_tally && settings.sample_seed.is_none() && !verify {
            return Self::Tally(Box::new(TcTally::new(settings)));
        }
        let verifier = verify.then(|| Box::new(Verifier::new(settings.capacity)));
        Self::Cache(Box::new(Cache::new(policy, settings)), verifier)
    }

    /// Takes a packet for each of `routes`, and calls `missed` with the index of each miss.
    pub fn packets(
        &mut self,
        table: &Table,
        routes: &[Option<RouteId>],
        destination: impl Fn(usize) -> IpAddr,
        mut missed: impl FnMut(usize),
    ) -> Result<(), Violation> {
        match self {
            Self::Tally(tally) => tally.packets(table, routes, missed),
            Self::Cache(cache, verifier) => {
                for (index, &route) in routes.iter().enumerate() {
                    let (hit, writes) = cache.packet(table, destination(index), route)?;
                    if !hit {
                        missed(index);
                    }
                    if let Some(verifier) = verifier {
                        verifier.packet(table, destination(index), hit)?;
                        verifier.writes(table, writes, None)?;
                    }
                }
            }
        }
        Ok(())
    }

    pub fn foresee(&mut self, table: &Table, packets: &[u64]) -> Result<(), Violation> {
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
            let mut counts = cache.take_counts();
            cache.poll(table, &mut counts, seconds)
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

    /// The writes, the entries and the flushes so far.
    pub fn counts(&self) -> (WriteCounts, usize, u64) {
        match self {
            Self::Cache(cache, _) => {
                (cache.switch().counts(), cache.switch().len(), cache.flushes())
            }
            Self::Tally(tally) => (tally.counts, tally.entries, tally.flushes),
        }
    }
}
