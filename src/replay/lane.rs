//! One cache in a replay, with its miss count and, on request, its verifier.

use super::{ReplayError, Run};
use crate::input::Packet;
use crate::policy::{Cache, Miss, PolicyKind, Settings};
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

    pub fn route_changed(
        &mut self,
        table: &Table,
        change: &RouteChange,
    ) -> Result<(), ReplayError> {
        match (self.cache.route_changed(table, change), &mut self.verifier) {
            (Ok(writes), Some(verifier)) => verifier.writes(table, writes, Some(change)),
            (outcome, _) => outcome.map(drop).map_err(Violation::from),
        }
        .map_err(|violation| self.blame(violation))
    }

    /// Reads the counters, `seconds` after the last time.
    pub fn poll(&mut self, table: &Table, seconds: u64) -> Result<(), ReplayError> {
        let mut counts = self.cache.take_counts();
        match (self.cache.poll(table, &mut counts, seconds), &mut self.verifier) {
            (Ok(writes), Some(verifier)) => verifier.writes(table, writes, None),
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
            let hit = self.cache.take_packet(address, route);
            if let Some(verifier) = &self.verifier {
                verifier.packet(table, address, hit)?;
            }
            if !hit {
                self.misses += 1;
                let writes = self.cache.miss(table, &Miss { address, route, weight: 1 })?;
                if let Some(verifier) = &mut self.verifier {
                    verifier.writes(table, writes, None)?;
                }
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
