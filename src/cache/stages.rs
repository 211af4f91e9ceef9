//! A cache is up to four stages, each with a model of the switch and each following the one before.
//! The [`PolicyStage`] chooses entries, [`Pins`] lays the pinned routes over them, the [`Pacer`]
//! spreads the writes over time, and in a pool the [`DetourStage`] sends misses to other members.
//! The real switch follows the last stage.

use std::net::IpAddr;
use std::num::NonZeroU64;

use fixedbitset::FixedBitSet;

use super::detours::{DetourStage, Detours};
use super::pacer::Pacer;
use super::pins::{Pins, Required};
use super::policy_stage::PolicyStage;
use super::{Outcome, Packets};
use crate::policy::{Hits, Knowledge, Miss, Policy, PolicyKind, Settings, Spare};
use crate::switch::{Action, Capacity, Entry, Refusal, Switch, Write};
use crate::table::{NextHopId, Prefix, RouteChange, RouteId, Table};

/// What an operator asks of a cache, whatever its policy.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Controls {
    /// The routes inside these stay installed.
    pub pins: Vec<Prefix>,
    /// Whether those do too that are inside a route which the table has pinned.
    pub follows_table_pins: bool,
    /// The most writes from one poll to the next, unless correctness needs more.
    pub max_writes: Option<NonZeroU64>,
    /// Whether the switch is to hold only the pins.
    pub drain: bool,
}

pub struct Cache {
    pub(super) chosen: PolicyStage,
    pub(super) pins: Option<Box<Pins>>,
    pub(super) pacer: Option<Box<Pacer>>,
    pub(super) detours: Option<Box<DetourStage>>,
}

impl Cache {
    /// `switch` may already hold entries. The first event must be [`Self::adopt`].
    pub fn on(
        switch: Switch,
        kind: &PolicyKind,
        settings: &Settings,
        controls: &Controls,
        former: Option<Box<dyn Policy>>,
    ) -> Self {
        let has_pins = !controls.pins.is_empty() || controls.follows_table_pins;
        let pins = has_pins.then(|| Pins::new(&controls.pins, switch.copy()));
        let pacer = controls.max_writes.map(|most| Pacer::new(most.get(), switch.copy()));
        let chosen = PolicyStage::on(switch, kind, settings, former);
        Self { chosen, pins: pins.map(Box::new), pacer: pacer.map(Box::new), detours: None }
    }

    /// Adds `slots` for detours, of which the switch holds those `found`. It precedes any event.
    pub fn pool(&mut self, slots: usize, found: &Detours) {
        self.detours = Some(Box::new(DetourStage::new(self.paced(), slots, found)));
    }

    /// For a cache that has not adopted its entries yet.
    pub fn require_at_start(&mut self, required: &Required, table: &Table) {
        if self.pins.is_some() || *required != Required::default() {
            let pins = self
                .pins
                .get_or_insert_with(|| Box::new(Pins::new(&[], self.chosen.switch.copy())));
            pins.require(required, table);
        }
    }

    pub fn require(&mut self, required: &Required, table: &Table) -> Outcome<'_> {
        self.begin();
        self.require_at_start(required, table);
        if let Some(pins) = &mut self.pins {
            pins.settle(table, &mut self.chosen)?;
        }
        self.follow(table, None)
    }

    /// `None` outside a pool.
    pub fn detours(&self) -> Option<&Detours> {
        self.detours.as_ref().map(|stage| &stage.detours)
    }

    pub fn set_detours(&mut self, table: &Table, detours: Detours) -> Outcome<'_> {
        self.begin();
        if let Some(stage) = &mut self.detours {
            let is_leaving = detours.is_empty() && !stage.detours.is_empty();
            stage.set(detours);
            // What a policy has learnt in a pool misleads it alone. Early on, forgetting is cheap.
            if is_leaving && self.chosen.switch.len() < self.chosen.switch.free_slots() {
                self.chosen.forget(table)?;
            }
        }
        self.follow(table, None)
    }

    #[inline]
    pub fn switch(&self) -> &Switch {
        self.detours.as_ref().map_or_else(|| self.paced(), |stage| &stage.switch)
    }

    #[inline]
    pub(super) fn paced(&self) -> &Switch {
        self.pacer.as_ref().map_or_else(|| self.wanted(), |pacer| &pacer.switch)
    }

    /// The entries that the pacer is working toward.
    pub fn wanted(&self) -> &Switch {
        self.pins.as_ref().map_or(&self.chosen.switch, |pins| &pins.switch)
    }

    /// The room that it is to fill. Under a cap on writes it may hold more for a while.
    pub fn capacity(&self) -> Capacity {
        let (own, of_detours) = (self.wanted().capacity(), self.detours.as_ref());
        Capacity { slots: own.slots + of_detours.map_or(0, |stage| stage.slots), ..own }
    }

    pub fn alpha(&self) -> u64 {
        self.chosen.alpha()
    }

    pub fn policy(&self) -> &dyn Policy {
        &*self.chosen.policy
    }

    pub fn policy_mut(&mut self) -> &mut dyn Policy {
        &mut *self.chosen.policy
    }

    pub fn into_policy(self) -> Box<dyn Policy> {
        self.chosen.policy
    }

    pub fn flushes(&self) -> u64 {
        self.chosen.flushes
    }

    /// Whether writes are held back. The policy then hears of no packets.
    #[inline]
    pub fn is_behind(&self) -> bool {
        self.pacer.as_ref().is_some_and(|pacer| pacer.is_behind)
    }

    /// The routes that are pinned, and those that should be but do not fit.
    pub fn pinned(&self) -> (usize, usize) {
        self.pins.as_ref().map_or((0, 0), |pins| pins.counts())
    }

    /// By their indices, the routes that are pinned and have room.
    pub fn pinned_routes(&self) -> Option<&FixedBitSet> {
        self.pins.as_ref().map(|pins| &pins.held_routes)
    }

    #[inline]
    fn is_controlled(&self) -> bool {
        self.pins.is_some() || self.pacer.is_some()
    }

    /// Whether the switch handles a packet for `address`, whose route is `route`, by itself.
    #[inline]
    pub fn hits(&self, address: IpAddr, route: Option<RouteId>) -> bool {
        if self.is_controlled() {
            self.paced().action(address) != Action::Punt
        } else {
            self.chosen.hits(address, route)
        }
    }

    /// The same as [`Self::hits`], and faster for an address that comes again.
    #[inline]
    pub fn handles(&mut self, packets: &Packets) -> bool {
        if self.is_controlled() || self.chosen.kind.is_subforest() {
            self.hits(packets.address, packets.route)
        } else {
            self.chosen.switch.handles(packets.address)
        }
    }

    /// Has the processor load what it takes to tell whether `packets` hit.
    #[inline]
    pub fn prefetch(&self, packets: &Packets) {
        match packets.route {
            _ if !self.chosen.kind.is_subforest() => self.chosen.switch.prefetch(packets.address),
            Some(route) => self.chosen.switch.prefetch_route(route),
            None => {}
        }
    }

    /// The same for what it takes to count them as hits, or to weigh them as misses.
    #[inline]
    pub fn prefetch_effects(&self, table: &Table, packets: &Packets) {
        match packets.route {
            _ if !self.chosen.kind.is_subforest() => self.chosen.switch.prefetch(packets.address),
            Some(route) if self.chosen.switch.holds(route) => {
                self.chosen.switch.prefetch_place(route)
            }
            Some(route) => table.prefetch_route(route),
            None => {}
        }
    }

    /// Takes packets where the model stands in for a real switch. Returns whether they hit.
    #[inline]
    pub fn packets(
        &mut self,
        table: &Table,
        packets: &Packets,
    ) -> Result<(bool, &[Write]), Refusal> {
        if self.is_controlled() {
            return self.controlled_packets(table, packets);
        }
        self.chosen.writes.clear();
        let is_hit = self.chosen.packets(table, packets)?;
        match &mut self.detours {
            Some(stage) if !self.chosen.writes.is_empty() => {
                stage.writes.clear();
                stage.follow(&self.chosen.writes, &self.chosen.switch)?;
                Ok((is_hit, &stage.writes))
            }
            _ => Ok((is_hit, &self.chosen.writes)),
        }
    }

    /// The model that counts hits for the next poll, if a hit has no other effect.
    #[inline]
    pub fn hit_counter(&mut self) -> Option<&mut Switch> {
        let is_counted = matches!(self.chosen.kind.knowledge, Knowledge::Polls);
        (is_counted && !self.is_controlled()).then_some(&mut self.chosen.switch)
    }

    /// The next hops that entries of any stage lead to.
    pub fn next_hops(&self) -> impl Iterator<Item = NextHopId> {
        let entries = [&self.chosen.switch, self.wanted(), self.switch()].map(Switch::iter);
        entries.into_iter().flatten().filter_map(|entry| match entry.action {
            Action::Forward(next_hop) => Some(next_hop),
            _ => None,
        })
    }

    #[inline(never)]
    fn controlled_packets(
        &mut self,
        table: &Table,
        packets: &Packets,
    ) -> Result<(bool, &[Write]), Refusal> {
        if self.is_behind() {
            return Ok((self.hits(packets.address, packets.route), &[]));
        }
        if self.pins.as_ref().zip(packets.route).is_some_and(|(pins, route)| pins.holds(route)) {
            return Ok((true, &[]));
        }
        self.begin();
        let is_hit = self.chosen.packets(table, packets)?;
        Ok((is_hit, self.follow(table, None)?))
    }

    /// Tells a policy with hindsight the `packets` that each route is going to get, by its index.
    pub fn foresee(&mut self, table: &Table, packets: &[u64]) -> Outcome<'_> {
        self.begin();
        if let Knowledge::Hindsight(foresee) = self.chosen.kind.knowledge {
            let unpinned = self.pins.as_ref().map(|pins| pins.unpinned(packets));
            self.chosen.decide(table, |_, context| {
                foresee(unpinned.as_deref().unwrap_or(packets), context)
            })?;
        }
        self.follow(table, None)
    }

    /// What the model's entries have counted since the last call.
    pub fn take_counts(&mut self) -> Vec<Hits> {
        self.chosen.switch.take_counts().map(|(entry, packets)| Hits { entry, packets }).collect()
    }

    pub fn miss(&mut self, table: &Table, miss: &Miss) -> Outcome<'_> {
        self.begin();
        if !self.is_behind() {
            self.chosen.miss(table, miss)?;
        }
        self.follow(table, None)
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) -> Outcome<'_> {
        self.begin();
        if !change.is_pin_only(table) {
            self.chosen.decide(table, |policy, context| policy.route_changed(change, context))?;
        }
        if let Some(pins) = &mut self.pins {
            pins.route_changed(table, change, &mut self.chosen)?;
        }
        self.follow(table, Some(change))
    }

    /// The switch's entry for `prefix` as the policy knows it, if it is one that the policy chose.
    pub fn chosen(&self, prefix: Prefix) -> Option<Entry> {
        self.switch().get(prefix).and(self.chosen.switch.get(prefix))
    }

    /// Takes the packets that each chosen entry has matched in the last `seconds`, in any order.
    pub fn poll(&mut self, table: &Table, counts: Vec<Hits>, seconds: u64) -> Outcome<'_> {
        self.begin();
        if let Some(mut pacer) = self.pacer.take() {
            let outcome = pacer.next_second(self.wanted());
            self.pacer = Some(pacer);
            outcome?;
        }
        let slots = self.paced().capacity().slots;
        self.detours.iter_mut().for_each(|stage| stage.switch.shrink_toward(slots + stage.slots));
        if !self.is_behind() {
            self.chosen.poll(table, counts, seconds)?;
            let (pacer, pinned) =
                (self.pacer.as_ref(), self.pins.as_ref().map(|pins| &pins.held_routes));
            let made = self.chosen.writes.len() as u64;
            let writes = pacer.map_or(u64::MAX, |pacer| pacer.allowance.saturating_sub(made));
            self.chosen
                .fill(table, &Spare { cap: pacer.map(|pacer| pacer.per_second), writes, pinned })?;
        }
        self.follow(table, None)
    }

    pub fn adopt(&mut self, table: &Table) -> Outcome<'_> {
        self.begin();
        match &mut self.pins {
            Some(pins) => pins.start(table, &mut self.chosen)?,
            None => self.chosen.adopt(table)?,
        }
        self.follow(table, None)
    }

    /// The real switch has lost all entries. Under a cap on writes they go back in at that pace.
    pub fn emptied(&mut self) {
        if let Some(pacer) = &mut self.pacer {
            pacer.emptied();
            self.detours.iter_mut().for_each(|stage| stage.emptied());
        }
    }

    pub fn explain(&self, table: &Table, address: IpAddr) -> Option<String> {
        if self.is_behind() {
            return Some("the cap on writes is holding some back".into());
        }
        self.chosen.policy.explain(&Packets::new(table, address, 1).as_miss(), table)
    }

    #[inline]
    fn begin(&mut self) {
        self.chosen.writes.clear();
        self.pacer.iter_mut().for_each(|pacer| pacer.writes.clear());
    }

    /// Passes the event's writes through the stages.
    #[inline]
    fn follow(&mut self, table: &Table, change: Option<&RouteChange>) -> Outcome<'_> {
        let (mut writes, mut wanted) = (&self.chosen.writes[..], &self.chosen.switch);
        if let Some(pins) = &mut self.pins {
            pins.follow(table, writes, wanted)?;
            (writes, wanted) = (&pins.writes, &pins.switch);
        }
        if let Some(pacer) = &mut self.pacer {
            match change {
                Some(change) => pacer.follow_change(table, change, writes, wanted)?,
                None => pacer.follow(writes)?,
            };
            (writes, wanted) = (&pacer.writes, &pacer.switch);
        }
        if let Some(stage) = &mut self.detours {
            stage.writes.clear();
            stage.follow(writes, wanted)?;
            writes = &stage.writes;
        }
        Ok(writes)
    }
}
