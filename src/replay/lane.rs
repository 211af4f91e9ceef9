//! One cache in a replay, with its measurements and, on request, its verifier.

use std::time::Duration;

use super::meter::{Meter, Totals};
use super::missed::MissCounts;
use super::{InputSummary, Plan, ReplayError, Run};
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
    missed_bytes: u64,
    meter: Meter,
    missed_routes: Option<MissCounts>,
}

impl Lane {
    pub fn new(policy: &PolicyKind, settings: Settings, plan: &Plan) -> Self {
        Self {
            policy: policy.name,
            settings,
            cache: Cache::new(policy, &settings),
            verifier: plan.verify.then(|| Verifier::new(settings.capacity)),
            misses: 0,
            missed_bytes: 0,
            meter: Meter::default(),
            missed_routes: None,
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

    pub fn totals(&self, input: &InputSummary) -> Totals {
        Totals {
            packets: input.packets,
            bytes: input.bytes,
            misses: self.misses,
            missed_bytes: self.missed_bytes,
            writes: self.cache.switch().counts().total(),
            flushes: self.cache.flushes(),
            entries: self.cache.switch().len(),
        }
    }

    pub fn end_warmup(&mut self, input: &InputSummary, count_routes: bool) {
        self.meter.start(self.totals(input));
        self.missed_routes = count_routes.then(MissCounts::default);
    }

    pub fn end_second(&mut self, input: &InputSummary) {
        self.meter.end_second(self.totals(input));
    }

    /// `measured` is the time from the end of the warm-up to the last packet.
    pub fn result(&self, table: &Table, packets: u64, measured: Duration) -> Run {
        let rates = self.meter.rates(measured);
        let writes = self.cache.switch().counts();
        Run {
            policy: self.policy.into(),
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
            missed_bytes: self.missed_bytes,
            miss_rate: rates.miss_rate,
            byte_miss_rate: rates.byte_miss_rate,
            mean_misses_per_second: rates.mean_misses,
            peak_misses_per_second: rates.peak_misses,
            mean_writes_per_second: rates.mean_writes,
            peak_writes_per_second: rates.peak_writes,
            measured_misses: rates.misses,
            most_missed: self.missed_routes.iter().flat_map(|all| all.most_missed(table)).collect(),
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
            if !hit {
                self.misses += 1;
                self.missed_bytes += u64::from(packet.bytes);
                if let Some(counts) = &mut self.missed_routes {
                    counts.count(route.map(|route| table.prefix(route)));
                }
            }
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
