//! A site on modelled devices: one switch, or the members of a fabric that each run a policy.

use std::slice;

use rayon::prelude::*;

use super::Plan;
use super::device::Device;
use super::verify::{self, at};
use crate::cache::{Cache, Driver, Packets};
use crate::fabric::MISS;
use crate::policy::{PolicyKind, Settings};
use crate::site::{Arrival, Device as _, Fate, Member, Observation, Pool, Site, SwitchKind};
use crate::switch::{Counters, Violation};
use crate::table::{RouteChange, Table, Timestamp};

pub struct Modelled {
    /// The members of a fabric have the places of their seats.
    pub site: Site<Device>,
    /// 0 for a switch that takes no samples.
    one_in: u64,
    /// By member, the packets that have entered since its last sample.
    unsampled: Vec<u64>,
    verifies: bool,
    is_ideal: bool,
    now: Timestamp,
}

impl Modelled {
    pub fn new(
        policy: &PolicyKind,
        settings: &[Settings],
        pool: Option<Pool>,
        plan: &Plan,
    ) -> Self {
        let (mut site, kind) = (Site::new(pool), plan.switch_kind());
        for (place, &settings) in settings.iter().enumerate() {
            let driver = Driver::new(*policy, settings, plan.controls.clone());
            let mut member = Member::new(Device::new(settings.capacity, plan), driver, kind);
            member.has_fast_path = plan.is_ideal() && !plan.verify;
            site.insert(place, member, Some(place));
        }
        Self {
            site,
            one_in: if kind == SwitchKind::OpenFlow { 0 } else { plan.sample_one_in.get() },
            unsampled: vec![0; settings.len()],
            verifies: plan.verify,
            is_ideal: plan.is_ideal(),
            now: Timestamp::default(),
        }
    }

    /// Starts on empty switches. `hindsight` has the packets of each route in the whole site.
    pub fn start(&mut self, table: &Table, hindsight: &[u64]) -> Result<(), Violation> {
        for Member { driver, device, .. } in &mut self.site.members {
            driver.trust_table();
            let started = driver.start(table, (vec![], None), |_, _| false, self.now)?;
            device.write(&started.unwrap_or_default().concat(), table, None);
        }
        self.roll_out(table)?;
        if self.site.members[0].driver.policy.needs_hindsight() {
            // A choice that is made once needs a plan that stays.
            self.site.pool.iter_mut().for_each(|pool| pool.planner = None);
            for (seat, member) in self.site.members.iter_mut().enumerate() {
                let share = self.site.pool.as_ref().map(|pool| share(pool, seat, table, hindsight));
                let packets = share.as_deref().unwrap_or(hindsight);
                member.decide(table, None, |driver| {
                    driver.event(|cache| cache.foresee(table, packets))
                });
            }
        }
        self.site.members.iter_mut().for_each(|member| member.device.make_writes(true));
        self.check()
    }

    /// For one switch. Takes the packets that `at` gives for each index below `count`, and calls
    /// `missed` with each that misses.
    #[inline]
    pub fn packets(
        &mut self,
        table: &Table,
        count: usize,
        at: impl Fn(usize) -> Packets,
        time: impl Fn(usize) -> Timestamp,
        mut missed: impl FnMut(usize),
    ) -> Result<(), Violation> {
        if let [member @ Member { has_fast_path: true, .. }] = &mut self.site.members[..] {
            member.take_run(table, count, at, missed);
            return self.check();
        }
        for index in 0..count {
            let mut arrival = Arrival::new(at(index), 0, time(index));
            self.take(table, slice::from_mut(&mut arrival))?;
            if arrival.fate != Some(Fate::Hit) {
                missed(index);
            }
        }
        self.check()
    }

    /// Samples the packets where they enter, and gives each its fate. [`Self::check`] must follow.
    #[inline(always)]
    pub fn take(&mut self, table: &Table, arrivals: &mut [Arrival]) -> Result<(), Violation> {
        for arrival in arrivals.iter_mut() {
            arrival.sampled = self.sample(arrival);
        }
        if self.verifies {
            let outcome = verify::observe(&mut self.site, table, arrivals, self.is_ideal);
            return outcome.or_else(|violation| self.check().and(Err(violation)));
        }
        self.site.observe(table, Observation::Packets(arrivals));
        Ok(())
    }

    #[inline]
    fn sample(&mut self, arrival: &Arrival) -> u64 {
        if self.one_in <= 1 {
            return self.one_in * arrival.packets.count;
        }
        let unsampled = &mut self.unsampled[arrival.member];
        let all = unsampled.saturating_add(arrival.packets.count);
        *unsampled = if all < self.one_in { all } else { all % self.one_in };
        all - *unsampled
    }

    /// Reviews the plan of a pool if that is due. Returns the samples until the next review.
    pub fn review(&mut self, table: &Table, now: Timestamp) -> Result<Option<usize>, Violation> {
        if self.site.review(table, now) {
            self.advance(now);
            self.roll_out(table)?;
        }
        Ok(self.site.pool.as_ref().map(|pool| pool.until_review))
    }

    fn roll_out(&mut self, table: &Table) -> Result<(), Violation> {
        while let seats = self.site.roll_out(table, std::iter::empty(), self.now)
            && !seats.is_empty()
        {
            self.check()?;
            for seat in seats.into_iter().filter(|_| self.verifies) {
                verify::detours(&self.site, seat)?;
            }
        }
        Ok(())
    }

    /// What follows is decided at `now`.
    #[inline]
    pub fn advance(&mut self, now: Timestamp) {
        self.now = now;
        self.site.members.iter_mut().for_each(|member| member.device.advance(now));
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) -> Result<(), Violation> {
        self.site.route_changed(table, change);
        if self.site.pool.as_ref().is_some_and(|pool| pool.is_due) {
            self.roll_out(table)?;
        }
        self.check()
    }

    /// Reads the counters, `seconds` after the last time. A heavy poll is shared among the cores.
    pub fn poll(&mut self, table: &Table, seconds: u64, is_heavy: bool) -> Result<(), Violation> {
        match &mut self.site.members[..] {
            [Member { kind: SwitchKind::OpenFlow, .. }, ..] => {
                for member in 0..self.site.members.len() {
                    let counts = self.site.members[member].device.take_counts();
                    self.site.observe(
                        table,
                        Observation::Counters { member, counts, seconds, hits: None },
                    );
                }
            }
            members @ [_, _, ..] if is_heavy => {
                members.par_iter_mut().for_each(|member| member.poll_model(table, seconds))
            }
            members => members.iter_mut().for_each(|member| member.poll_model(table, seconds)),
        }
        self.check()
    }

    /// The violation of the first member that has one, so that it is the same on any number of cores.
    pub fn check(&mut self) -> Result<(), Violation> {
        let mut members = self.site.members.iter_mut().enumerate();
        let first =
            members.find_map(|(seat, member)| Some((seat, member.device.violation.take()?)));
        let topology = self.site.pool.as_ref().map(|pool| &*pool.topology);
        first.map_or(Ok(()), |(seat, violation)| Err(at(topology, seat)(*violation)))
    }

    /// The counters of `member`, and its entries now and at most.
    #[inline]
    pub fn counts(&self, member: usize) -> (Counters, usize, usize) {
        let driver = &self.site.members[member].driver;
        let switch = driver.cache().map(Cache::switch);
        let (now, most) = switch.map_or((0, 0), |switch| (switch.len(), switch.peak_entries()));
        (driver.counters(), now, most)
    }
}

/// What the policy at `seat` is taken to hear of the packets that each route gets in the whole fabric.
fn share(pool: &Pool, seat: usize, table: &Table, all: &[u64]) -> Vec<u64> {
    let (mut own, entrances) = (all.to_vec(), pool.topology.ingress().count() as u64);
    for (prefix, route) in (!all.is_empty()).then(|| table.iter()).into_iter().flatten() {
        let (slice, packets) = (pool.plan.slice_of(prefix.first()), &mut own[route.index()]);
        if !slice.is_some_and(|slice| pool.plan.owners[slice].contains(&seat)) {
            let step = slice.and_then(|slice| pool.plan.step(slice, seat));
            *packets =
                packets.saturating_mul(step.map_or(MISS, |step| step.weight())) / MISS / entrances;
        }
    }
    own
}
