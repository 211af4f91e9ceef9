//! Counts each route's packets over an interval, for the policies that choose periodically.

use rustc_hash::FxHashMap;

use super::{Context, Settings};
use crate::switch::{Capacity, Entry};
use crate::table::{ChangeKind, Family, Prefix, PrefixMap, RouteChange, RouteId};

/// With fewer busy routes than one for so many entries, most of the switch is left out of the
/// choice, so that its time follows the traffic and not the number of intervals.
const FEW: usize = 8;

pub struct Window {
    interval: u64,
    elapsed: u64,
    packets: FxHashMap<RouteId, u64>,
}

impl Window {
    pub fn new(settings: &Settings) -> Self {
        Self { interval: settings.interval, elapsed: 0, packets: FxHashMap::default() }
    }

    pub fn count(&mut self, route: Option<RouteId>, packets: u64) {
        if let Some(route) = route {
            let count = self.packets.entry(route).or_default();
            *count = count.saturating_add(packets);
        }
    }

    pub fn route_changed(&mut self, change: &RouteChange) {
        if change.kind == ChangeKind::Withdrawn {
            self.packets.remove(&change.route);
        }
    }

    /// If the interval is over, what to choose from. `slots` gives the fewest that would hold a route.
    pub fn advance(
        &mut self,
        seconds: u64,
        context: &Context<'_>,
        slots: impl FnMut(RouteId) -> usize,
    ) -> Option<Choice> {
        self.elapsed = self.elapsed.saturating_add(seconds);
        if self.elapsed < self.interval {
            return None;
        }
        self.elapsed = 0;
        let (switch, mut weights) = (context.switch(), std::mem::take(&mut self.packets));
        let open = if weights.len() * FEW >= switch.len() {
            switch.iter().collect()
        } else {
            concerned(&mut weights, context, slots)
        };
        weights.values_mut().for_each(|weight| *weight = u64::from(u32::MAX).min(*weight) * 2);
        let mut capacity = Capacity { slots: switch.free_slots(), ..switch.capacity() };
        for entry in &open {
            capacity.slots += capacity.slots_for(entry.prefix);
            entry.route.iter().for_each(|&route| *weights.entry(route).or_default() += 1);
        }
        Some(Choice { weights, capacity, open })
    }

    pub fn explain(&self, route: Option<RouteId>) -> Option<String> {
        let packets = self.packets.get(&route?).unwrap_or(&0);
        let left = self.interval - self.elapsed;
        Some(format!("routes are next chosen in {left} s; its packets so far: {packets}"))
    }
}

/// The entries in the way of the busy routes that are not cached, and enough idle ones to make room
/// for those. The routes that this leaves nothing to choose for are taken out of `weights`.
fn concerned(
    weights: &mut FxHashMap<RouteId, u64>,
    context: &Context<'_>,
    mut slots: impl FnMut(RouteId) -> usize,
) -> Vec<Entry> {
    let (table, switch) = (context.table(), context.switch());
    let (mut busy, mut areas, mut needed) = (PrefixMap::default(), PrefixMap::default(), 0usize);
    for &route in weights.keys() {
        let prefix = table.prefix(route);
        if switch.holds(route) {
            busy.insert(prefix, ());
        } else if slots(route) <= switch.capacity().slots {
            needed = needed.saturating_add(slots(route));
            areas.insert(switch.covers(prefix).next().map_or(prefix, |root| root.prefix), ());
        }
    }
    // Among equals the highest prefixes give way, so the search starts from those.
    let mut unsearched = vec![Prefix::all(Family::V4), Prefix::all(Family::V6)];
    while needed > switch.free_slots()
        && let Some(area) = unsearched.pop()
    {
        match switch.within(area).next() {
            Some(first) if first.prefix != area => {
                unsearched.extend(area.halves().into_iter().flatten())
            }
            Some(_) if !busy.overlaps(area) && !areas.overlaps(area) => {
                needed = needed.saturating_sub(switch.within(area).count());
                areas.insert(area, ());
            }
            _ => {}
        }
    }
    weights.retain(|&route, _| areas.longest_cover(table.prefix(route)).is_some());
    let mut roots: Vec<_> = areas.iter().map(|(area, ())| area).collect();
    roots.dedup_by(|inner, outer| outer.covers(*inner));
    roots.into_iter().flat_map(|root| switch.within(root)).collect()
}

/// The part of the switch that is chosen anew. It is whole subtrees of entries.
pub struct Choice {
    /// Being in the switch is worth half a packet, so that no entry leaves for an equal, or while
    /// there is room.
    pub weights: FxHashMap<RouteId, u64>,
    pub capacity: Capacity,
    open: Vec<Entry>,
}

impl Choice {
    pub fn replace_with(&self, wanted: &FxHashMap<Prefix, Entry>, context: &mut Context<'_>) {
        for entry in self.open.iter().filter(|entry| !wanted.contains_key(&entry.prefix)) {
            context.evict(entry.prefix);
        }
        wanted.values().for_each(|&entry| context.put(entry));
    }
}
