//! One switch in a replay: the driver of its cache, and what checks and delays its writes.

use std::ops::Range;

use super::Plan;
use super::device::Device;
use crate::cache::{Cache, Cost, Driver, Outcome, Packets};
use crate::policy::{PolicyKind, Settings};
use crate::switch::{Counters, Verifier, Violation, Write};
use crate::table::{RouteChange, Table, Timestamp};

pub(super) struct Modelled {
    pub driver: Driver,
    pub verifier: Option<Box<Verifier>>,
    device: Option<Box<Device>>,
}

impl Modelled {
    pub fn new(policy: &PolicyKind, settings: Settings, plan: &Plan) -> Self {
        let device = || Device::new(settings.capacity, plan.write_delay, plan.sample_one_in);
        Self {
            driver: Driver::new(*policy, settings, plan.controls.clone()),
            verifier: plan.verify.then(|| Box::new(Verifier::new(settings.capacity))),
            device: (!plan.is_ideal()).then(|| Box::new(device())),
        }
    }

    /// Takes the packets that `at` gives for each index below `count`, and calls `missed` with each
    /// that misses.
    #[inline]
    pub fn packets(
        &mut self,
        table: &Table,
        count: usize,
        at: impl Fn(usize) -> Packets,
        time: impl Fn(usize) -> Timestamp,
        mut missed: impl FnMut(usize),
    ) -> Result<(), Violation> {
        let Self { driver, verifier, device } = self;
        if let Some(device) = device {
            for index in 0..count {
                device.advance(time(index))?;
                let (is_hit, heard) = device.take(&at(index));
                if !is_hit {
                    missed(index);
                }
                if let Some(heard) = heard {
                    device.write(tell(driver, verifier, table, &heard)?.1);
                }
            }
            return Ok(());
        }
        let mut index = 0;
        loop {
            if verifier.is_none() {
                index += count_hits(driver, index..count, &at);
            }
            if index == count {
                return Ok(());
            }
            if !tell(driver, verifier, table, &at(index))?.0 {
                missed(index);
            }
            index += 1;
        }
    }

    /// Takes packets in a fabric, where a hit may save only `weight`. Returns whether they hit.
    #[inline]
    pub fn take(
        &mut self,
        table: &Table,
        packets: &Packets,
        weight: Option<Cost>,
        now: Timestamp,
    ) -> Result<bool, Violation> {
        let Self { driver, verifier, device } = self;
        let (is_hit, heard) = match device {
            None if weight.is_none() => return Ok(tell(driver, verifier, table, packets)?.0),
            None => (driver.cache_mut().is_some_and(|it| it.handles(packets)), Some(*packets)),
            Some(device) => {
                device.advance(now)?;
                device.take(packets)
            }
        };
        let count =
            heard.map_or(0, |it| weight.map_or(it.count, |weight| driver.thin(it.count, weight)));
        if count > 0 {
            let writes = tell(driver, verifier, table, &Packets { count, ..*packets })?.1;
            device.iter_mut().for_each(|device| device.write(writes));
        }
        Ok(is_hit)
    }

    /// Starts on an empty switch. `packets` are for a policy with hindsight.
    pub fn start(&mut self, table: &Table, packets: &[u64]) -> Result<(), Violation> {
        let Self { driver, verifier, device } = self;
        driver.trust_table();
        let started = driver.start(table, (vec![], None), |_, _| false, Timestamp::default())?;
        let writes = started.unwrap_or_default().concat();
        verifier.iter_mut().try_for_each(|verifier| verifier.writes(table, &writes, None))?;
        device.iter_mut().for_each(|device| device.write(&writes));
        self.event(table, None, |driver| driver.event(|cache| cache.foresee(table, packets)))?;
        Ok(self.device.as_mut().map_or(Ok(()), |device| device.settle())?)
    }

    /// What follows is decided at `now`.
    #[inline]
    pub fn advance(&mut self, now: Timestamp) -> Result<(), Violation> {
        Ok(self.device.as_mut().map_or(Ok(()), |device| device.advance(now))?)
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) -> Result<(), Violation> {
        self.event(table, Some(change), |it| it.event(|cache| cache.route_changed(table, change)))
    }

    /// Reads the counters, `seconds` after the last time.
    pub fn poll(&mut self, table: &Table, seconds: u64) -> Result<(), Violation> {
        self.event(table, None, |driver| driver.poll_model(table, seconds))
    }

    pub fn event(
        &mut self,
        table: &Table,
        change: Option<&RouteChange>,
        event: impl FnOnce(&mut Driver) -> Outcome<'_>,
    ) -> Result<(), Violation> {
        let writes = event(&mut self.driver)?;
        self.device.iter_mut().for_each(|device| device.write(writes));
        self.verifier.as_mut().map_or(Ok(()), |verifier| verifier.writes(table, writes, change))
    }

    /// Its counters, and its entries now and at most.
    pub fn counts(&self) -> (Counters, usize, usize) {
        let switch = self.driver.cache().map(Cache::switch);
        let (now, most) = switch.map_or((0, 0), |it| (it.len(), it.peak_entries()));
        let all = self.driver.counters();
        (
            Counters { misses: self.device.as_ref().map_or(all.misses, |it| it.misses), ..all },
            now,
            most,
        )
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
