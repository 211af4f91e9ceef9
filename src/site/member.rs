//! One device joined to the driver of its cache. Here packets become hits, misses or detours.

use std::net::IpAddr;

use fastrand::Rng;

use super::{Arrival, Device, Fate, SwitchKind};
use crate::cache::{Cache, Driver, Outcome, Packets, Traffic};
use crate::fabric::{MISS, Step};
use crate::switch::{Action, LinkId, Refusal, Switch};
use crate::table::{Family, Prefix, RouteChange, Table, Timestamp};

/// With this many writes pending, the policy hears of no more misses.
const BUSY_BACKLOG: usize = 4096;

pub struct Member<D> {
    pub device: D,
    pub driver: Driver,
    pub kind: SwitchKind,
    pub seat: Option<usize>,
    /// For an ideal switch whose writes take effect at once, and whose every packet is sampled.
    pub has_fast_path: bool,
    /// Picks the packets that count, where they weigh less than a miss.
    random: Rng,
}

impl<D: Device> Member<D> {
    pub fn new(device: D, mut driver: Driver, kind: SwitchKind) -> Self {
        driver.set_sampled(kind == SwitchKind::Routes);
        Self { device, driver, kind, seat: None, has_fast_path: false, random: Rng::with_seed(1) }
    }

    /// Puts an event to the driver, and hands its writes to the device.
    #[inline(always)]
    pub fn decide(
        &mut self,
        table: &Table,
        change: Option<&RouteChange>,
        event: impl FnOnce(&mut Driver) -> Outcome<'_>,
    ) {
        let refusal = match event(&mut self.driver) {
            Ok([]) if change.is_none() => return,
            Ok([]) => return self.device.write(&[], table, change),
            outcome => outcome.map(|writes| self.device.write(writes, table, change)).err(),
        };
        self.check(refusal);
    }

    fn check(&mut self, refusal: Option<Refusal>) {
        if refusal.is_some() || self.driver.is_hopeless(self.device.pending_writes()) {
            self.driver.recover(false);
            self.device.abandon(refusal);
        }
    }

    #[inline(always)]
    pub(super) fn hear(&mut self, table: &Table, traffic: Traffic<'_>) {
        self.decide(table, None, |driver| driver.hear(table, traffic));
    }

    /// Reads the counters of the cache's model, for a device that has none to read.
    pub fn poll_model(&mut self, table: &Table, seconds: u64) {
        let hits = self.driver.cache_mut().map(Cache::take_counts);
        self.hear(table, Traffic::Counted(hits.unwrap_or_default(), seconds));
    }

    /// Has the processor load what it takes to judge and count `arrivals`.
    pub fn prefetch(&mut self, table: &Table, arrivals: &[Arrival], now: Timestamp) {
        let (held, cache) = (self.device.held(now), self.driver.cache());
        for Arrival { packets, .. } in arrivals {
            held.as_ref().inspect(|held| held.prefetch(packets.address));
            cache.inspect(|cache| cache.prefetch_effects(table, packets));
        }
    }

    /// Judges packets, counts them, and tells the policy what it can know of them. `step` is the
    /// detour that the plan has for them here.
    #[inline(always)]
    pub(super) fn take(&mut self, table: &Table, arrival: &Arrival, step: Option<Step>) -> Fate {
        let packets = &arrival.packets;
        if self.has_fast_path && step.is_none() {
            return self.take_fast(table, packets);
        }
        if let Some(fate) = self.device.own_fate(table, packets) {
            self.count(packets, fate, if fate == Fate::Hit { packets.count } else { 0 });
            return fate;
        }
        let fate = match arrival.fate {
            Some(fate) => fate,
            None => self.judge(arrival, step),
        };
        let hits = self.device.passed(table, arrival, fate, self.driver.cache());
        let misses = self.count(packets, fate, hits);
        let count = match (self.kind, fate) {
            (SwitchKind::OpenFlow, _) => misses,
            (_, Fate::Miss) => arrival.sampled,
            _ if arrival.sampled == 0 => 0,
            _ => self.thin(arrival.sampled, step),
        };
        if count > 0 && self.could_handle(packets) {
            // A sample that has missed stands for more packets than itself.
            self.tell(table, packets, count, if misses == packets.count { count } else { misses });
        }
        fate
    }

    /// Tells the policy of `count` such packets, if it is listening. Otherwise `misses` go unweighed.
    #[inline]
    fn tell(&mut self, table: &Table, packets: &Packets, count: u64, misses: u64) {
        let (cache, is_handed_over) = (self.driver.cache(), self.kind == SwitchKind::OpenFlow);
        let is_refused = || {
            !self.device.carries(Family::of(packets.address))
                || self.device.pending_writes() >= BUSY_BACKLOG
        };
        if is_handed_over && cache.is_some_and(|cache| cache.hits(packets.address, packets.route)) {
            // Their entry is on its way to the switch.
        } else if cache.is_none_or(Cache::is_behind) || misses > 0 && is_refused() {
            add(&mut self.driver.counters.unweighed, misses);
        } else if is_handed_over {
            self.hear(table, Traffic::Missed(packets));
        } else if count == packets.count {
            self.hear(table, Traffic::Passing(packets));
        } else {
            self.hear(table, Traffic::Passing(&Packets { count, ..*packets }));
        }
    }

    /// A switch that takes routes is given no entry that drops.
    #[inline]
    fn could_handle(&self, packets: &Packets) -> bool {
        packets.route.is_some() || self.kind != SwitchKind::Routes
    }

    #[inline(always)]
    fn judge(&mut self, arrival: &Arrival, step: Option<Step>) -> Fate {
        let (packets, could_handle) = (&arrival.packets, self.could_handle(&arrival.packets));
        let is_handled = match self.device.held(arrival.span.1) {
            Some(held) => held.handles(packets.address),
            None => self.driver.cache_mut().is_some_and(|cache| cache.handles(packets)),
        };
        if is_handled && could_handle {
            return Fate::Hit;
        }
        let link = match self.kind {
            SwitchKind::Routes => self.detour(packets.address),
            // Only replay judges these, and there each member holds the detours of the plan.
            SwitchKind::Ideal | SwitchKind::OpenFlow => step.map(|step| step.link),
        };
        link.map_or(Fate::Miss, Fate::Detour)
    }

    /// The link that the member's entries send packets for `address` over, if they detour.
    #[inline]
    pub fn detour(&self, address: IpAddr) -> Option<LinkId> {
        self.driver.room()?;
        let written = self.driver.cache().map(Cache::switch);
        match self.kind {
            SwitchKind::Routes => {
                action_as_routes(self.device.linked()?.held().or(written)?, address).link()
            }
            SwitchKind::Ideal | SwitchKind::OpenFlow => written?.action(address).link(),
        }
    }

    /// Returns the misses.
    #[inline(always)]
    pub(super) fn count(&mut self, packets: &Packets, fate: Fate, hits: u64) -> u64 {
        let counters = &mut self.driver.counters;
        if let Fate::Detour(_) = fate {
            add(&mut counters.detours, packets.count);
            return 0;
        }
        let misses = packets.count - hits;
        add(&mut counters.hits, hits);
        add(&mut counters.misses, misses);
        add(&mut counters.unrouted, if packets.route.is_none() { misses } else { 0 });
        misses
    }

    /// How many of `count` packets the policy is to hear of. Where they would take the detour
    /// `step`, a hit saves less than a miss.
    #[inline]
    pub(super) fn thin(&mut self, count: u64, step: Option<Step>) -> u64 {
        let Some(step) = step else { return count };
        count.saturating_mul(step.weight()).saturating_add(self.random.u64(..MISS)) / MISS
    }
}

#[inline]
pub(super) fn add(counter: &mut u64, count: u64) {
    *counter = counter.saturating_add(count);
}

/// What becomes of a packet that is not forwarded, once `entries` are routes. Those that drop are
/// left out, and under a cover that forwards nothing detours.
fn action_as_routes(entries: &Switch, address: IpAddr) -> Action {
    let mut actions = entries.covers(Prefix::host(address)).map(|entry| entry.action);
    let innermost = actions.try_fold(Action::Punt, |outer, action| match action {
        Action::Forward(_) => None,
        Action::Drop => Some(outer),
        Action::Punt | Action::Detour(_) => Some(action),
    });
    innermost.unwrap_or(Action::Punt)
}
