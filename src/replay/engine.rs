//! What a lane runs: one cache's driver, or for plain `tc` the tally of several capacities.

use std::ops::Range;

use super::Plan;
use super::device::Device;
use super::tally::{CacheSet, Tally};
use crate::cache::{Cache, Controls, Driver, Outcome, Packets};
use crate::policy::{Knowledge, PolicyKind, Settings};
use crate::switch::{Counters, Verifier, Violation, Write};
use crate::table::{RouteChange, RouteId, Table, Timestamp};

pub(super) enum Engine {
    Driver(Box<Driver>, Option<Box<Verifier>>, Option<Box<Device>>),
    Tally(Box<Tally>),
}

impl Engine {
    /// The engines that run `policy` with each of `caches`, and those that each has taken.
    pub fn all<'a>(
        policy: &PolicyKind,
        caches: &'a [Settings],
        plan: &Plan,
    ) -> impl Iterator<Item = (Self, &'a [Settings])> {
        // A user's own policy may have the same name, but it always hears of hits.
        let is_tc = policy.name == "tc" && matches!(policy.knowledge, Knowledge::Misses);
        let is_plain = plan.sample_seed.is_none() && plan.controls == Controls::default();
        let needs_switch = plan.verify || plan.export.is_some();
        let is_tallied = is_tc && is_plain && !needs_switch && !plan.is_sampled && plan.is_ideal();
        caches.chunks(if is_tallied { Tally::MOST_CACHES } else { 1 }).map(move |caches| {
            if is_tallied {
                return (Self::Tally(Box::new(Tally::new(caches))), caches);
            }
            let driver = Driver::new(*policy, caches[0], plan.controls.clone());
            let verifier = plan.verify.then(|| Box::new(Verifier::new(caches[0].capacity)));
            let device = (!plan.is_ideal()).then(|| {
                Box::new(Device::new(caches[0].capacity, plan.write_delay, plan.sample_one_in))
            });
            (Self::Driver(Box::new(driver), verifier, device), caches)
        })
    }

    /// Takes the packets that `at` gives for each index of `routes`, and calls `missed` with each
    /// index that misses, and the caches in which it does.
    pub fn packets(
        &mut self,
        table: &Table,
        routes: &[Option<RouteId>],
        at: impl Fn(usize) -> Packets,
        time: impl Fn(usize) -> Timestamp,
        mut missed: impl FnMut(usize, CacheSet),
    ) -> Result<(), Violation> {
        match self {
            Self::Tally(tally) => tally.packets(table, routes, missed),
            Self::Driver(driver, verifier, Some(device)) => {
                for index in 0..routes.len() {
                    device.advance(time(index))?;
                    let (is_hit, heard) = device.take(&at(index));
                    if !is_hit {
                        missed(index, 1);
                    }
                    if let Some(heard) = heard {
                        device.write(tell(driver, verifier, table, &heard)?.1);
                    }
                }
            }
            Self::Driver(driver, verifier, None) => {
                let mut index = 0;
                loop {
                    if verifier.is_none() {
                        index += count_hits(driver, index..routes.len(), &at);
                    }
                    if index == routes.len() {
                        break;
                    }
                    if !tell(driver, verifier, table, &at(index))?.0 {
                        missed(index, 1);
                    }
                    index += 1;
                }
            }
        }
        Ok(())
    }

    /// Starts on an empty switch. `packets` are for a policy with hindsight.
    pub fn start(&mut self, table: &Table, packets: &[u64]) -> Result<(), Violation> {
        if let Self::Driver(driver, verifier, device) = self {
            driver.trust_table();
            let started =
                driver.start(table, (vec![], None), |_, _| false, Timestamp::default())?;
            let writes = started.unwrap_or_default().concat();
            verifier.iter_mut().try_for_each(|verifier| verifier.writes(table, &writes, None))?;
            device.iter_mut().for_each(|device| device.write(&writes));
        }
        self.event(table, None, |driver| driver.event(|cache| cache.foresee(table, packets)))?;
        if let Self::Driver(.., Some(device)) = self { Ok(device.settle()?) } else { Ok(()) }
    }

    /// What follows is decided at `now`.
    #[inline]
    pub fn advance(&mut self, now: Timestamp) -> Result<(), Violation> {
        if let Self::Driver(.., Some(device)) = self { Ok(device.advance(now)?) } else { Ok(()) }
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) -> Result<(), Violation> {
        if let Self::Tally(tally) = self {
            tally.route_changed(table, change);
        }
        self.event(table, Some(change), |it| it.event(|cache| cache.route_changed(table, change)))
    }

    /// Reads the counters, `seconds` after the last time.
    pub fn poll(&mut self, table: &Table, seconds: u64) -> Result<(), Violation> {
        self.event(table, None, |driver| driver.poll_model(table, seconds))
    }

    fn event(
        &mut self,
        table: &Table,
        change: Option<&RouteChange>,
        event: impl FnOnce(&mut Driver) -> Outcome<'_>,
    ) -> Result<(), Violation> {
        let Self::Driver(driver, verifier, device) = self else { return Ok(()) };
        let writes = event(driver)?;
        device.iter_mut().for_each(|device| device.write(writes));
        verifier.as_mut().map_or(Ok(()), |verifier| verifier.writes(table, writes, change))
    }

    pub fn cache(&self) -> Option<&Cache> {
        if let Self::Driver(driver, ..) = self { driver.cache() } else { None }
    }

    /// The counters of one cache, and its entries now and at most.
    pub fn counts(&self, cache: usize) -> (Counters, usize, usize) {
        match self {
            Self::Driver(driver, _, device) => {
                let switch = driver.cache().map(Cache::switch);
                let (now, most) = switch.map_or((0, 0), |it| (it.len(), it.peak_entries()));
                let all = driver.counters();
                (
                    Counters { misses: device.as_ref().map_or(all.misses, |it| it.misses), ..all },
                    now,
                    most,
                )
            }
            Self::Tally(tally) => tally.counts(cache),
        }
    }
}

/// Returns whether `packets` hit in the cache's model, and the writes that they call for.
#[inline]
fn tell<'a>(
    driver: &'a mut Driver,
    verifier: &mut Option<Box<Verifier>>,
    table: &Table,
    packets: &Packets,
) -> Result<(bool, &'a [Write]), Violation> {
    let (is_hit, writes) = driver.packets(table, packets)?;
    if let Some(verifier) = verifier {
        verifier.packet(table, packets.address, is_hit)?;
        verifier.writes(table, writes, None)?;
    }
    Ok((is_hit, writes))
}

/// Takes the packets before the first miss in a tight loop, as [`Driver::packets`] would, and
/// returns their number. It takes none where a hit does more than raise a counter.
#[inline]
fn count_hits(driver: &mut Driver, indices: Range<usize>, at: impl Fn(usize) -> Packets) -> usize {
    let is_subforest = driver.policy.is_subforest();
    let Some(switch) = driver.cache_mut().and_then(Cache::hit_counter) else { return 0 };
    // The loops run over indices, since passing whole packets along would copy each address.
    if is_subforest {
        let hits = |&index: &usize| {
            let Packets { route, count, .. } = at(index);
            route.is_some_and(|route| switch.count_route(route, count))
        };
        indices.take_while(hits).count()
    } else {
        let hits = |&index: &usize| {
            let Packets { address, count, .. } = at(index);
            switch.count_packets(address, count)
        };
        indices.take_while(hits).count()
    }
}
