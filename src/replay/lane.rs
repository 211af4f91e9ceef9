//! One engine in a replay, with the measurements of each of its caches.

use std::num::NonZeroU64;
use std::ops::Range;
use std::time::Duration;

use super::batch::PacketBatch;
use super::engine::Engine;
use super::fabric::Fabric;
use super::meter::{Meter, Totals};
use super::modelled::Modelled;
use super::tally::CacheSet;
use super::{Export, InputSummary, Plan, ReplayError, Run};
use crate::cache::{Cache, MissCounts, Packets};
use crate::export::Route;
use crate::fabric::Placement;
use crate::policy::{PolicyKind, Settings};
use crate::switch::Violation;
use crate::table::{RouteId, Table, Timestamp};

struct Gauge {
    settings: Settings,
    missed_bytes: u64,
    meter: Meter,
    missed_routes: Option<MissCounts>,
}

pub(super) struct Lane {
    policy: PolicyKind,
    write_cap: Option<NonZeroU64>,
    pub engine: Engine,
    gauges: Vec<Gauge>,
    most_unpinned: usize,
    /// For each miss of the last run: its index there, its bytes, and the caches that it missed.
    indices: Vec<u32>,
    bytes: Vec<u32>,
    sets: Vec<CacheSet>,
}

impl Lane {
    /// The lanes that run `policy` with each of `caches`, in their order.
    pub fn all(policy: &PolicyKind, caches: &[Settings], plan: &Plan) -> Vec<Self> {
        let lane = |(engine, caches)| Self::new(policy, engine, caches, plan);
        Engine::all(policy, caches, plan).map(lane).collect()
    }

    /// `settings` are for the members that have none of their own.
    pub fn of_fabric(
        placement: Placement,
        policy: &PolicyKind,
        settings: Settings,
        plan: &Plan,
    ) -> Option<Self> {
        let fabric = Fabric::new(plan.fabric.as_ref()?, placement, policy, settings, plan);
        Some(Self::new(policy, Engine::Fabric(Box::new(fabric)), &[settings], plan))
    }

    fn new(policy: &PolicyKind, engine: Engine, caches: &[Settings], plan: &Plan) -> Self {
        let gauge = |&settings: &Settings| Gauge {
            settings,
            missed_bytes: 0,
            meter: Meter::default(),
            missed_routes: None,
        };
        Self {
            policy: *policy,
            write_cap: plan.controls.max_writes,
            engine,
            gauges: caches.iter().map(gauge).collect(),
            most_unpinned: 0,
            indices: Vec::new(),
            bytes: Vec::new(),
            sets: Vec::new(),
        }
    }

    /// Takes the packets of `run`, whose routes in `table` are `routes`.
    pub fn packets(
        &mut self,
        table: &Table,
        batch: &PacketBatch,
        run: Range<usize>,
        routes: &[Option<RouteId>],
    ) -> Result<(), ReplayError> {
        let Self { indices, bytes, sets, .. } = self;
        indices.clear();
        sets.clear();
        let missed = |index: usize, caches| {
            indices.push(index as u32);
            sets.push(caches);
        };
        let at = |index| Packets {
            address: batch.destination(run.start + index),
            route: routes[index],
            count: batch.weight(run.start + index),
        };
        let more = (|index| batch.time(run.start + index), |index| batch.label(run.start + index));
        let outcome = self.engine.packets(table, routes, at, more, missed);
        if indices.is_empty() {
            return outcome.map_err(|violation| self.blame(violation));
        }
        bytes.clear();
        bytes.extend(indices.iter().map(|&index| batch.bytes[run.start + index as usize]));
        for (cache, gauge) in self.gauges.iter_mut().enumerate() {
            // 1 or 0, so that the sums need no branch.
            let missed = || sets.iter().map(|set| u32::from(set >> cache & 1));
            let each = || missed().zip(&*indices).filter(|it| it.0 == 1).map(|it| *it.1 as usize);
            let missed_bytes = if batch.is_weighted() {
                batch.weigh(each().map(|index| run.start + index)).1
            } else {
                let lengths = missed().zip(&*bytes).map(|(is, bytes)| bytes & is.wrapping_neg());
                lengths.map(u64::from).sum()
            };
            gauge.missed_bytes = gauge.missed_bytes.saturating_add(missed_bytes);
            if let Some(counts) = &mut gauge.missed_routes {
                for index in each() {
                    let prefix = routes[index].map(|route| table.prefix(route));
                    counts.count(prefix, batch.weight(run.start + index));
                }
            }
        }
        outcome.map_err(|violation| self.blame(violation))
    }

    /// Puts an event to the site, if the engine runs one.
    pub fn site_event(
        &mut self,
        event: impl FnOnce(&mut Modelled) -> Result<(), Violation>,
    ) -> Result<(), ReplayError> {
        self.event(|engine| engine.modelled_mut().map_or(Ok(()), event))
    }

    pub fn event(
        &mut self,
        event: impl FnOnce(&mut Engine) -> Result<(), Violation>,
    ) -> Result<(), ReplayError> {
        event(&mut self.engine).map_err(|violation| self.blame(violation))?;
        self.most_unpinned =
            self.caches().map(|it| it.pinned().1).fold(self.most_unpinned, usize::max);
        Ok(())
    }

    /// What follows is decided at `now`.
    #[inline]
    pub fn advance(&mut self, now: Timestamp) {
        self.engine.modelled_mut().into_iter().for_each(|modelled| modelled.advance(now));
    }

    pub fn caches(&self) -> impl Iterator<Item = &Cache> {
        self.engine.modelled().into_iter().flat_map(|modelled| modelled.site.caches())
    }

    pub fn pin_warning(&self) -> Option<String> {
        (self.most_unpinned > 0).then(|| {
            let (capacity, routes) = (self.gauges[0].settings.capacity.slots, self.most_unpinned);
            format!("the pins outgrew the capacity of {capacity}, and up to {routes} routes were unpinned")
        })
    }

    /// The entries as routes, and any warning.
    pub fn export(
        &self,
        export: &Export,
        table: &Table,
    ) -> Result<(Vec<Route>, Option<String>), ReplayError> {
        let routes = self.caches().next().map(|cache| export.routes(cache.switch(), table));
        routes.unwrap_or(Ok(Default::default())).map_err(|refusal| self.blame(refusal.into()))
    }

    pub fn totals(&self, input: &InputSummary) -> impl Iterator<Item = Totals> {
        (0..self.gauges.len()).map(|cache| self.totals_of(cache, input))
    }

    #[inline(always)]
    fn totals_of(&self, cache: usize, input: &InputSummary) -> Totals {
        let (counters, entries, _) = self.engine.counts(cache);
        Totals {
            packets: input.packets,
            bytes: input.bytes,
            misses: counters.misses,
            missed_bytes: self.gauges[cache].missed_bytes,
            detours: counters.detours,
            writes: counters.writes(),
            flushes: counters.flushes,
            entries,
        }
    }

    pub fn end_warmup(&mut self, input: &InputSummary, count_routes: bool) {
        for cache in 0..self.gauges.len() {
            let totals = self.totals_of(cache, input);
            self.gauges[cache].meter.start(totals);
            self.gauges[cache].missed_routes = count_routes.then(MissCounts::default);
        }
    }

    pub fn end_second(&mut self, input: &InputSummary) {
        for cache in 0..self.gauges.len() {
            let totals = self.totals_of(cache, input);
            self.gauges[cache].meter.end_second(totals);
        }
    }

    /// `measured` is the time from the end of the warm-up to the last packet.
    pub fn results(
        &self,
        table: &Table,
        packets: u64,
        measured: Duration,
    ) -> impl Iterator<Item = Run> {
        self.gauges.iter().enumerate().map(move |(cache, gauge)| {
            let rates = gauge.meter.rates(measured);
            let (counters, final_entries, peak_entries) = self.engine.counts(cache);
            let (alpha, fabric) = match &self.engine {
                Engine::Fabric(fabric) => (fabric.alpha(), Some(fabric.results(rates.detour_rate))),
                _ => (self.caches().next().map_or(gauge.settings.alpha, Cache::alpha), None),
            };
            let cost =
                u128::from(counters.misses) + u128::from(alpha) * u128::from(counters.writes());
            Run {
                policy: self.policy.name.into(),
                capacity: gauge.settings.capacity.slots,
                alpha,
                packets,
                misses: counters.misses,
                installs: counters.installs,
                evictions: counters.evictions,
                rewrites: counters.rewrites,
                flushes: counters.flushes,
                peak_entries,
                final_entries,
                cost: fabric.as_ref().map_or(cost, |fabric| fabric.cost),
                fabric,
                missed_bytes: gauge.missed_bytes,
                miss_rate: rates.miss_rate,
                byte_miss_rate: rates.byte_miss_rate,
                mean_misses_per_second: rates.mean_misses,
                peak_misses_per_second: rates.peak_misses,
                mean_writes_per_second: rates.mean_writes,
                peak_writes_per_second: rates.peak_writes,
                is_alpha_auto: gauge.settings.write_budget.is_some(),
                entries: self.policy.entries(gauge.settings.entries),
                guesses: self.caches().map(|cache| cache.policy().guesses()).sum(),
                write_cap: gauge.settings.write_budget.or(self.write_cap).map(u64::from),
                late_miss_rate: rates.late_miss_rate,
                measured_misses: rates.misses,
                most_missed: gauge
                    .missed_routes
                    .iter()
                    .flat_map(|all| all.most_missed(table))
                    .collect(),
            }
        })
    }

    /// Only an engine with one cache can fail.
    fn blame(&self, violation: Violation) -> ReplayError {
        let capacity = self.gauges[0].settings.capacity.slots;
        ReplayError::Invariant { policy: self.policy.name, capacity, violation }
    }
}
