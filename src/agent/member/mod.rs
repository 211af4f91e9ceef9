//! A target as a member of the site, and what the daemon keeps beside it.

mod entries;
mod report;
mod usage;

use std::time::Duration;

use tracing::{error, info, warn};

use self::usage::Usage;
use super::holes::HoleTraffic;
use super::required::required;
use crate::cache::{Cache, Driver, History, MissCounts, Packets};
use crate::config::{self, Config, MemberSpec};
use crate::export::OwnRoutes;
use crate::net::{ConnectionId, Throttle};
use crate::site::{self, Arrival, Device, Fate, Linked, SwitchKind};
use crate::switch::{Refusal, Switch, Write};
use crate::table::{Family, Prefix, RouteChange, Table, Timestamp};
use crate::target::{Event, Opening, Profile, Target, Task, View};

/// How long `/healthz` tells of a refused write.
const REFUSAL_SHOWN: Duration = Duration::from_secs(30);

pub type Member = site::Member<Attached>;

/// The members are in this order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MemberId {
    /// A switch that has connected, and goes with its connection.
    Connected(ConnectionId),
    Configured(usize),
}

pub struct Attached {
    pub id: MemberId,
    pub target: Box<dyn Target>,
    /// The target's, from when it is first present.
    pub name: String,
    /// The latest time that the member was told.
    pub now: Timestamp,
    /// When the cache last started.
    started: Timestamp,
    write_delay: Duration,
    last_refusal: Option<(Timestamp, String)>,
    missed: MissCounts,
    usage: Usage,
    pub holes: HoleTraffic,
    /// From the first sample on.
    history: Option<History>,
    /// Whether the history follows what the target has loaded, and not the cache's writes.
    reports_loads: bool,
    log: Throttle,
    /// Whether the target has ever told of an own route.
    has_own_routes: bool,
    /// Whether the entries that it requires may have changed.
    is_review_due: bool,
    /// Whether some of them are to go at the next tick.
    has_surplus: bool,
    /// For the cache's next turn.
    next_config: Option<Box<config::Cache>>,
    /// Whether the last eviction of a drain has gone to the target.
    is_drain_sent: bool,
    #[cfg(test)]
    pub writes: Vec<Write>,
}

impl Device for Attached {
    fn write(&mut self, writes: &[Write], table: &Table, change: Option<&RouteChange>) {
        if let Some(change) = change.filter(|_| self.has_own_routes)
            && self.own().is_some_and(|own| own.cover(change.prefix).is_some())
        {
            self.is_review_due = true;
            self.target.handle(Task::Reconsider(change.prefix), self.now);
        }
        #[cfg(test)]
        self.writes.extend(writes);
        if !writes.is_empty() {
            let due = self.now + self.write_delay;
            let history = self.history.iter_mut().filter(|_| !self.reports_loads);
            history.for_each(|history| history.write(writes, due));
            self.usage.write(writes, self.now);
            self.target.write(writes, table);
        }
    }

    fn pending_writes(&self) -> usize {
        self.target.profile().pending_writes
    }

    fn abandon(&mut self, refusal: Option<Refusal>) {
        let switch = &self.name;
        match refusal {
            Some(refusal) => error!(switch, %refusal, "the policy made an impossible write"),
            None => warn!(switch, "the switch is far behind with its writes; reading it back"),
        }
        self.target.handle(Task::Stop, self.now);
    }

    #[inline]
    fn held(&mut self, _: Timestamp) -> Option<&mut Switch> {
        self.target.held()
    }

    fn carries(&self, family: Family) -> bool {
        self.target.profile().abilities.carries(family)
    }

    #[inline]
    fn own_fate(&self, table: &Table, packets: &Packets) -> Option<Fate> {
        let own = self.has_own_routes.then(|| self.own())??;
        let (_, is_trap) = own.winner(Prefix::host(packets.address), packets.route, table)?;
        Some(if is_trap { Fate::Hit } else { Fate::Miss })
    }

    #[inline]
    fn passed(
        &mut self,
        table: &Table,
        arrival: &Arrival,
        fate: Fate,
        cache: Option<&Cache>,
    ) -> u64 {
        let packets = &arrival.packets;
        if packets.count == 0 {
            return 0;
        } else if let Some(held) = self.target.held() {
            held.count_match(packets.address, packets.count);
        }
        if matches!(fate, Fate::Detour(_)) {
            return 0;
        }
        let is_carried = fate == Fate::Hit || self.carries(Family::of(packets.address));
        if fate == Fate::Miss && is_carried {
            self.holes.missed(&*self.target, table, packets, self.now);
        }
        let of_record = cache
            .filter(|_| is_carried)
            .and_then(|cache| self.hits_of_record(arrival, fate, cache));
        let hits = of_record.unwrap_or(if fate == Fate::Hit { packets.count } else { 0 });
        if hits < packets.count {
            self.missed.count(packets.route.map(|route| table.prefix(route)), packets.count - hits);
        }
        hits
    }

    fn linked(&self) -> Option<&dyn Linked> {
        let Profile { name, linked, .. } = self.target.profile();
        name.and(linked)
    }

    fn barrier(&mut self) {
        self.target.handle(Task::Barrier, self.now);
    }
}

impl Attached {
    fn own(&self) -> Option<&OwnRoutes> {
        self.target.profile().reach.map(|reach| &reach.own)
    }

    pub fn own_route_changed(&mut self, prefix: Prefix, table: &Table) {
        self.has_own_routes = true;
        self.is_review_due |= table.within(prefix).next().is_some();
    }

    pub fn loaded(&mut self) {
        self.reports_loads = true;
        if let Some(held) = self.target.held() {
            self.history.get_or_insert_default().reset(held, self.now + self.write_delay);
        }
    }

    /// For a flow record of the past: its packets that met an entry which forwarded them.
    #[inline]
    fn hits_of_record(&mut self, arrival: &Arrival, fate: Fate, cache: &Cache) -> Option<u64> {
        let Packets { address, route, count } = arrival.packets;
        if self.history.is_none() && arrival.sampled > 0 {
            self.history.insert(History::default()).reset(cache.switch(), self.started);
        }
        let history = self.history.as_ref().filter(|_| arrival.span.0 < self.now)?;
        // An entry that the target has not taken, such as a hole's, forwarded nothing.
        let is_untaken = fate == Fate::Miss && route.is_some() && cache.hits(address, route);
        let share = (!is_untaken).then(|| history.hit_share(address, arrival.span))?;
        Some(count.min((count as f64 * share).round() as u64))
    }
}

fn view<'a>(driver: &'a Driver, table: &'a Table) -> View<'a> {
    let cache = driver.cache();
    View { table, entries: cache.map(Cache::switch), pinned: cache.and_then(Cache::pinned_routes) }
}

impl Member {
    pub fn of(id: MemberId, target: Box<dyn Target>, config: &config::Cache) -> Self {
        let driver = Driver::new(config.policy(), config.settings(), config.controls());
        let (kind, write_delay) = (target.profile().kind, config.write_delay);
        let (name, now, started, last_refusal, missed, holes, history, log) = Default::default();
        let device = Attached {
            id,
            target,
            name,
            now,
            started,
            write_delay,
            last_refusal,
            missed,
            usage: Usage::default(),
            holes,
            history,
            reports_loads: false,
            log,
            has_own_routes: false,
            is_review_due: false,
            has_surplus: false,
            next_config: None,
            is_drain_sent: false,
            #[cfg(test)]
            writes: Vec::new(),
        };
        Self::new(device, driver, kind)
    }

    pub fn is_present(&self) -> bool {
        self.device.target.profile().name.is_some()
    }

    /// Hands the target a task that needs a view.
    #[inline]
    pub fn ask<'a>(
        &'a mut self,
        table: &'a Table,
        task: impl FnOnce(View<'a>) -> Task<'a>,
        now: Timestamp,
    ) {
        self.device.target.handle(task(view(&self.driver, table)), now);
    }

    pub fn configure_target(
        &mut self,
        table: &Table,
        (config, own): (&Config, &MemberSpec),
        with: &Opening<'_>,
    ) {
        let task = Task::Configure(config, own, with, view(&self.driver, table));
        self.device.target.handle(task, with.now);
    }

    /// The cache follows in the member's own turn, since that takes as long as a start.
    pub fn configure_cache(&mut self, config: config::Cache) {
        self.device.next_config = Some(Box::new(config));
    }

    fn take_config(&mut self, table: &Table) {
        let Some(config) = self.device.next_config.take() else { return };
        let (usage, now) = (std::mem::take(&mut self.device.usage), self.device.now);
        let next = (config.policy(), config.settings(), config.controls());
        let writes = self.driver.configure(next, table, |it| usage.packets_per_second(it, now));
        let writes = writes.map(<[Write]>::to_vec);
        (self.device.usage, self.device.write_delay) = (usage, config.write_delay);
        (self.device.is_review_due, self.device.is_drain_sent) = (true, false);
        match writes {
            Ok(writes) => self.device.write(&writes, table, None),
            Err(refusal) => self.decide(table, None, |_| Err(refusal)),
        }
    }

    /// Drops the cache, and has the target read back.
    pub fn recover(&mut self) {
        self.driver.recover(true);
        self.device.target.handle(Task::Stop, self.device.now);
    }

    pub fn refused(&mut self, reason: String, slots: Option<usize>) {
        let Attached { name: switch, target, log, last_refusal, now, .. } = &mut self.device;
        if let Some(capacity) = slots {
            warn!(switch, reason, capacity, "the table is full; capacity lowered");
        } else if let Some(suppressed) = log.admit(*now) {
            warn!(switch, reason, suppressed, "the switch refuses a write");
        }
        *last_refusal = slots.is_none().then_some((*now, reason)).or(last_refusal.take());
        self.driver.refused(slots);
        target.handle(Task::Stop, *now);
    }

    /// Takes the counters of a switch that keeps its own.
    pub fn counted(&mut self, counts: &[(Prefix, u64)]) {
        let Attached { usage, now, .. } = &mut self.device;
        if let Some(cache) = self.driver.cache() {
            counts.iter().for_each(|&count| usage.count(count, cache.switch(), *now));
        }
    }

    pub fn tick(&mut self, table: &Table, now: Timestamp) {
        self.device.now = now;
        self.device.last_refusal.take_if(|(when, _)| now.since(*when) >= REFUSAL_SHOWN);
        self.device.missed.fade(now);
        self.device.holes.forget_next_hops();
        let Attached { target, usage, .. } = &mut self.device;
        if let Some((held, cache)) = target.held().zip(self.driver.cache()) {
            let counts = held.take_counts().map(|(entry, packets)| (entry.prefix, packets));
            counts.for_each(|count| usage.count(count, cache.switch(), now));
        }
        self.ask(table, Task::Tick, now);
        if self.device.has_surplus {
            self.review(table, true);
        }
        match (self.driver.poll_due(now), self.kind) {
            (Some(_), SwitchKind::OpenFlow) => self.device.target.handle(Task::PollCounters, now),
            (Some(seconds), _) => {
                // The routes that resolve next hops are not followed change by change.
                self.device.is_review_due |=
                    !self.device.target.profile().abilities.takes_next_hops;
                self.poll_model(table, seconds);
            }
            (None, _) => {}
        }
        self.follow_drain();
    }

    fn follow_drain(&mut self) {
        let cache = self.driver.cache().filter(|_| self.driver.is_draining());
        let is_sent = cache.is_some_and(|cache| self.device.is_drain_sent || !cache.is_behind());
        if !std::mem::replace(&mut self.device.is_drain_sent, is_sent) && is_sent {
            self.device.barrier();
        }
    }

    /// Tells the driver which entries the switch's own routing requires. Those that it no longer
    /// requires stay unless they `may_go`, since the own route that needed them may be leaving still.
    fn review(&mut self, table: &Table, may_go: bool) {
        (self.device.is_review_due, self.device.has_surplus) = (false, false);
        let Some(reach) = self.device.target.profile().reach else { return };
        let (mut new, old) = (required(reach, table, self.driver.slots()), self.driver.required());
        if !(may_go || old.pins.is_subset(&new.pins) && old.floors.is_subset(&new.floors)) {
            new.pins.extend(&old.pins);
            new.floors.extend(&old.floors);
            self.device.has_surplus = true;
        }
        self.decide(table, None, |driver| driver.require(new, table));
    }

    /// Once the target has no more events, it is read back or sends what is due, which may bring more.
    #[inline]
    pub fn next_event(&mut self, table: &Table, now: Timestamp) -> Option<Event> {
        let mut is_flushed = false;
        self.device.now = now;
        self.take_config(table);
        while self.is_present() {
            if let event @ Some(_) = self.device.target.next_event() {
                return event;
            } else if self.driver.read_due(now) {
                self.device.target.handle(Task::ReadBack, now);
            } else if self.device.is_review_due && self.driver.cache().is_some() {
                self.review(table, false);
            } else if std::mem::replace(&mut is_flushed, true) {
                break;
            } else {
                self.ask(table, Task::Flush, now);
            }
        }
        None
    }

    pub fn start(
        &mut self,
        prefixes: Vec<Prefix>,
        slots: Option<usize>,
        table: &Table,
        now: Timestamp,
    ) {
        self.review(table, true);
        let prefixes = self.admitted(prefixes, table);
        let (switch, found) = (self.device.name.clone(), prefixes.len());
        let hinted =
            self.driver.hint.as_ref().filter(|_| found == 0).map(|hint| hint.entries.len());
        let does = |prefix, action| self.device.target.does(prefix, action, table);
        match self.driver.start(table, (prefixes, slots), does, now) {
            Ok(Some([evictions, writes])) => {
                self.device.target.handle(Task::Start(&evictions), now);
                self.device.write(&writes, table, None);
                self.device.barrier();
                self.device.started = now;
                self.driver.cache().inspect(|cache| self.device.usage.start(cache.switch(), now));
                if let Some((history, cache)) =
                    self.device.history.as_mut().zip(self.driver.cache())
                    && !self.device.reports_loads
                {
                    history.reset(cache.switch(), now);
                }
                if let Some((hinted, cache)) = hinted.zip(self.driver.cache()) {
                    let restored = cache.wanted().len();
                    if restored < hinted.div_ceil(2) {
                        warn!(
                            switch,
                            hinted,
                            restored,
                            "the state file is stale: most of it no longer fits the table or the settings"
                        );
                    } else {
                        info!(switch, hinted, restored, "warm start");
                    }
                }
                let (capacity, adopted) = (self.driver.capacity(), self.driver.counters().adopted);
                info!(
                    switch,
                    capacity,
                    found,
                    adopted,
                    removed = found as u64 - adopted,
                    "switch ready"
                );
            }
            Ok(None) if found == 0 => {}
            Ok(None) => {
                info!(switch, found, "entries stay as they are until the table is complete")
            }
            Err(refusal) => self.decide(table, None, |_| Err(refusal)),
        }
    }
}
