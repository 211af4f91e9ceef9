//! One cache in a replay, with its measurements.

use std::time::Duration;

use super::batch::Packets;
use super::engine::Engine;
use super::meter::{Meter, Totals};
use super::missed::MissCounts;
use super::{InputSummary, Plan, ReplayError, Run};
use crate::policy::{PolicyKind, Settings};
use crate::switch::Violation;
use crate::table::{RouteId, Table};

pub(super) struct Lane {
    policy: &'static str,
    settings: Settings,
    engine: Engine,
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
            engine: Engine::new(policy, &settings, plan.verify),
            misses: 0,
            missed_bytes: 0,
            meter: Meter::default(),
            missed_routes: None,
        }
    }

    /// Takes a packet from `start` on for each of `routes`, which are theirs in `table`.
    pub fn packets(
        &mut self,
        table: &Table,
        batch: &Packets,
        start: usize,
        routes: &[Option<RouteId>],
    ) -> Result<(), ReplayError> {
        let missed = |index: usize| {
            self.misses += 1;
            self.missed_bytes += u64::from(batch.bytes[start + index]);
            if let Some(counts) = &mut self.missed_routes {
                counts.count(routes[index].map(|route| table.prefix(route)));
            }
        };
        self.engine
            .packets(table, routes, |index| batch.destination(start + index), missed)
            .map_err(|violation| self.blame(violation))
    }

    pub fn event(
        &mut self,
        event: impl FnOnce(&mut Engine) -> Result<(), Violation>,
    ) -> Result<(), ReplayError> {
        event(&mut self.engine).map_err(|violation| self.blame(violation))
    }

    pub fn totals(&self, input: &InputSummary) -> Totals {
        let (writes, entries, flushes) = self.engine.counts();
        Totals {
            packets: input.packets,
            bytes: input.bytes,
            misses: self.misses,
            missed_bytes: self.missed_bytes,
            writes: writes.total(),
            flushes,
            entries,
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
        let (writes, final_entries, flushes) = self.engine.counts();
        Run {
            policy: self.policy.into(),
            capacity: self.settings.capacity.slots,
            alpha: self.settings.alpha,
            packets,
            misses: self.misses,
            installs: writes.installs,
            evictions: writes.evictions,
            rewrites: writes.rewrites,
            flushes,
            peak_entries: writes.peak_entries,
            final_entries,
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

    fn blame(&self, violation: Violation) -> ReplayError {
        ReplayError::Invariant {
            policy: self.policy,
            capacity: self.settings.capacity.slots,
            violation,
        }
    }
}
