//! One cache in a replay, with its miss count and, on request, its verifier.

use super::{ReplayError, Run};
use crate::input::Packet;
use crate::policy::{Cache, Outcome, PolicyKind, Settings};
use crate::switch::{Verifier, Violation};
use crate::table::{RouteChange, RouteId, Table};

pub(super) struct Lane {
    policy: &'static str,
    settings: Settings,
    cache: Cache,
    verifier: Option<Verifier>,
    misses: u64,
}

impl Lane {
    pub fn new(policy: &PolicyKind, settings: Settings, verify: bool) -> Self {
        Self {
            policy: policy.name,
            settings,
            cache: Cache::new(policy, &settings),
            verifier: verify.then(|| Verifier::new(settings.capacity)),
            misses: 0,
        }
    }

    /// Takes `packets`, whose routes in `table` are `routes`.
    pub fn packets(
        &mut self,
        table: &Table,
        packets: &[Packet],
        routes: &[Option<RouteId>],
    ) -> Result<(), ReplayError> {
        self.check_packets(table, packets, routes).map_err(|violation| self.blame(violation))
    }

    pub fn foresee(&mut self, table: &Table, packets: &[u64]) -> Result<(), ReplayError> {
        self.event(table, None, |cache| cache.foresee(table, packets))
    }

    pub fn route_changed(
        &mut self,
        table: &Table,
        change: &RouteChange,
    ) -> Result<(), ReplayError> {
        self.event(table, Some(change), |cache| cache.route_changed(table, change))
    }

    /// Reads the counters, `seconds` after the last time.
    pub fn poll(&mut self, table: &Table, seconds: u64) -> Result<(), ReplayError> {
        let mut counts = self.cache.take_counts();
        self.event(table, None, |cache| cache.poll(table, &mut counts, seconds))
    }

    fn event(
        &mut self,
        table: &Table,
        change: Option<&RouteChange>,
        event: impl FnOnce(&mut Cache) -> Outcome<'_>,
    ) -> Result<(), ReplayError> {
        match (event(&mut self.cache), &mut self.verifier) {
            (Ok(writes), Some(verifier)) => verifier.writes(table, writes, change),
            (outcome, _) => outcome.map(drop).map_err(Violation::from),
        }
        .map_err(|violation| self.blame(violation))
    }

    pub fn result(&self, packets: u64) -> Run {
        let writes = self.cache.switch().counts();
        Run {
            policy: self.policy,
            capacity: self.settings.capacity.slots,
            alpha: self.settings.alpha,
            packets,
            misses: self.misses,
            installs: writes.installs,
            evictions: writes.evictions,
            rewrites: writes.rewrites,
            flushes: self.cache.flushes(),
            peak_entries: writes.peak_entries,
            final_entries: self.cache.switch().len(),
            cost: u128::from(self.misses)
                + u128::from(self.settings.alpha) * u128::from(writes.total()),
        }
    }

    fn check_packets(
        &mut self,
        table: &Table,
        packets: &[Packet],
        routes: &[Option<RouteId>],
    ) -> Result<(), Violation> {
        for (packet, &route) in packets.iter().zip(routes) {
            let address = packet.destination;
            let (hit, writes) = self.cache.packet(table, address, route)?;
            self.misses += u64::from(!hit);
            if let Some(verifier) = &mut self.verifier {
                verifier.packet(table, address, hit)?;
                verifier.writes(table, writes, None)?;
            }
        }
        Ok(())
    }

    fn blame(&self, violation: Violation) -> ReplayError {
        ReplayError::Invariant {
            policy: self.policy,
            capacity: self.settings.capacity.slots,
            violation,
        }
    }
}
