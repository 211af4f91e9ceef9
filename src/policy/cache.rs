//! One policy joined to one switch: events go in, ordered writes come out.
//!
//! Without [`Controls`] the switch is the [`Chooser`]'s. Each control adds a stage that follows the
//! one before with a switch of its own: [`Pins`] lays the pinned routes over the policy's entries,
//! and the [`Pacer`] spreads the writes over time.

use std::net::IpAddr;
use std::num::NonZeroU64;

use super::chooser::Chooser;
use super::pacer::Pacer;
use super::pins::Pins;
use super::{Hits, Miss, PolicyKind, Settings};
use crate::switch::{Action, Refusal, Switch, Write};
use crate::table::{Prefix, RouteChange, RouteId, Table};

/// What an operator asks of a cache, whatever its policy.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Controls {
    /// The routes inside these stay installed.
    pub pins: Vec<Prefix>,
    /// The most writes from one poll to the next, unless correctness needs more.
    pub max_writes: Option<NonZeroU64>,
}

/// The writes that an event calls for, in the order in which the switch must take them.
pub type Outcome<'a> = Result<&'a [Write], Refusal>;

pub struct Cache {
    chooser: Chooser,
    pins: Option<Box<Pins>>,
    pacer: Option<Box<Pacer>>,
}

impl Cache {
    #[cfg(test)]
    pub fn new(kind: &PolicyKind, settings: &Settings) -> Self {
        Self::on(Switch::new(settings.capacity), kind, settings, &Controls::default())
    }

    #[cfg(test)]
    pub fn packet(
        &mut self,
        table: &Table,
        address: IpAddr,
        route: Option<RouteId>,
    ) -> Result<(bool, &[Write]), Refusal> {
        self.packets(table, &Miss { address, route, weight: 1 })
    }

    /// `switch` may already hold entries. The first event must be [`Self::adopt`].
    pub fn on(switch: Switch, kind: &PolicyKind, settings: &Settings, controls: &Controls) -> Self {
        let pins = (!controls.pins.is_empty()).then(|| Pins::new(&controls.pins, switch.copy()));
        let pacer = controls.max_writes.map(|most| Pacer::new(most.get(), switch.copy()));
        let chooser = Chooser::on(switch, kind, settings);
        Self { chooser, pins: pins.map(Box::new), pacer: pacer.map(Box::new) }
    }

    #[inline]
    pub fn switch(&self) -> &Switch {
        self.pacer.as_ref().map_or_else(|| self.wanted(), |pacer| pacer.switch())
    }

    /// The switch once no write is held back.
    fn wanted(&self) -> &Switch {
        self.pins.as_ref().map_or(self.chooser.switch(), |pins| pins.switch())
    }

    pub fn flushes(&self) -> u64 {
        self.chooser.flushes()
    }

    /// Whether writes are held back. The policy then hears of no packets.
    #[inline]
    pub fn is_behind(&self) -> bool {
        self.pacer.as_ref().is_some_and(|pacer| pacer.is_behind())
    }

    /// The routes that are pinned, and those that should be but do not fit.
    pub fn pinned(&self) -> (usize, usize) {
        self.pins.as_ref().map_or((0, 0), |pins| pins.counts())
    }

    #[inline]
    fn is_controlled(&self) -> bool {
        self.pins.is_some() || self.pacer.is_some()
    }

    /// Whether the switch handles a packet for `address`, whose route is `route`, by itself.
    #[inline]
    pub fn hits(&self, address: IpAddr, route: Option<RouteId>) -> bool {
        if self.is_controlled() {
            self.switch().action(address) != Action::Punt
        } else {
            self.chooser.hits(address, route)
        }
    }

    /// Takes packets where the model stands in for a real switch. Returns whether they hit.
    #[inline]
    pub fn packets(&mut self, table: &Table, packets: &Miss) -> Result<(bool, &[Write]), Refusal> {
        if self.is_controlled() {
            return self.controlled_packets(table, packets);
        }
        self.chooser.begin();
        Ok((self.chooser.packets(table, packets)?, self.chooser.writes()))
    }

    /// A faster way to take packets that hit. Returns how many it took, which may be none.
    #[inline]
    pub fn take_hits(&mut self, packets: impl Iterator<Item = Miss>) -> usize {
        if self.is_controlled() { 0 } else { self.chooser.take_hits(packets) }
    }

    #[inline(never)]
    fn controlled_packets(
        &mut self,
        table: &Table,
        packets: &Miss,
    ) -> Result<(bool, &[Write]), Refusal> {
        if self.is_behind() {
            return Ok((self.hits(packets.address, packets.route), &[]));
        }
        if self.pins.as_ref().zip(packets.route).is_some_and(|(pins, route)| pins.holds(route)) {
            return Ok((true, &[]));
        }
        self.begin();
        let is_hit = self.chooser.packets(table, packets)?;
        Ok((is_hit, self.follow(table, None)?))
    }

    /// Tells a policy with hindsight the `packets` that each route is going to get, by its index.
    pub fn foresee(&mut self, table: &Table, packets: &[u64]) -> Outcome<'_> {
        self.begin();
        match &self.pins {
            Some(pins) => self.chooser.foresee(table, &pins.unpinned(packets))?,
            None => self.chooser.foresee(table, packets)?,
        }
        self.follow(table, None)
    }

    /// What the model's entries have counted since the last call.
    pub fn take_counts(&mut self) -> Vec<Hits> {
        self.chooser.take_counts()
    }

    pub fn miss(&mut self, table: &Table, miss: &Miss) -> Outcome<'_> {
        self.begin();
        if !self.is_behind() {
            self.chooser.miss(table, miss)?;
        }
        self.follow(table, None)
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) -> Outcome<'_> {
        self.begin();
        self.chooser.route_changed(table, change)?;
        if let Some(pins) = &mut self.pins {
            pins.route_changed(table, change, &mut self.chooser)?;
        }
        self.follow(table, Some(change))
    }

    /// Takes the packets that each entry has matched in the last `seconds`, in any order.
    pub fn poll(&mut self, table: &Table, mut counts: Vec<Hits>, seconds: u64) -> Outcome<'_> {
        self.begin();
        if let Some(mut pacer) = self.pacer.take() {
            let outcome = pacer.next_second(self.wanted());
            self.pacer = Some(pacer);
            outcome?;
        }
        if self.is_controlled() {
            // The policy must hear of its own entries.
            let own = |hits: &mut Hits| {
                self.chooser.switch().get(hits.entry.prefix).map(|entry| hits.entry = entry)
            };
            counts.retain_mut(|hits| own(hits).is_some());
        }
        if !self.is_behind() {
            self.chooser.poll(table, counts, seconds)?;
        }
        self.follow(table, None)
    }

    pub fn adopt(&mut self, table: &Table) -> Outcome<'_> {
        self.begin();
        match &mut self.pins {
            Some(pins) => pins.start(table, &mut self.chooser)?,
            None => self.chooser.adopt(table)?,
        }
        self.follow(table, None)
    }

    /// The real switch has lost all entries. Under a cap on writes they go back in at that pace.
    pub fn emptied(&mut self) {
        self.pacer.iter_mut().for_each(|pacer| pacer.emptied());
    }

    pub fn explain(&self, table: &Table, miss: &Miss) -> Option<String> {
        if self.is_behind() {
            return Some("the cap on writes is holding some back".into());
        }
        self.chooser.explain(table, miss)
    }

    #[inline]
    fn begin(&mut self) {
        self.chooser.begin();
        self.pacer.iter_mut().for_each(|pacer| pacer.begin());
    }

    /// Passes the event's writes through the stages.
    #[inline]
    fn follow(&mut self, table: &Table, change: Option<&RouteChange>) -> Outcome<'_> {
        let (mut writes, mut wanted) = (self.chooser.writes(), self.chooser.switch());
        if let Some(pins) = &mut self.pins {
            pins.follow(table, writes, wanted)?;
            (writes, wanted) = (pins.writes(), pins.switch());
        }
        match (&mut self.pacer, change) {
            (Some(pacer), Some(change)) => pacer.follow_change(table, change, writes, wanted),
            (Some(pacer), None) => pacer.follow(writes),
            (None, _) => Ok(writes),
        }
    }
}
