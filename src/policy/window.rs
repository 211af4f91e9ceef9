//! Counts each route's packets over an interval, for the policies that choose periodically.

use rustc_hash::FxHashMap;

use super::{Context, Settings};
use crate::switch::Entry;
use crate::table::{ChangeKind, Prefix, RouteChange, RouteId};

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

    /// If the interval is over, each route's weight in it. Being in the switch is worth half a
    /// packet, so that no entry leaves for an equal, or while there is room.
    pub fn advance(
        &mut self,
        seconds: u64,
        context: &Context<'_>,
    ) -> Option<FxHashMap<RouteId, u64>> {
        self.elapsed = self.elapsed.saturating_add(seconds);
        if self.elapsed < self.interval {
            return None;
        }
        self.elapsed = 0;
        let mut weights = std::mem::take(&mut self.packets);
        weights.values_mut().for_each(|weight| *weight = u64::from(u32::MAX).min(*weight) * 2);
        for route in context.switch().iter().filter_map(|entry| entry.route) {
            *weights.entry(route).or_default() += 1;
        }
        Some(weights)
    }

    pub fn explain(&self, route: Option<RouteId>) -> Option<String> {
        let packets = self.packets.get(&route?).unwrap_or(&0);
        let left = self.interval - self.elapsed;
        Some(format!("routes are next chosen in {left} s; its packets so far: {packets}"))
    }
}

/// Makes `wanted` the switch's entries.
pub fn replace_all(wanted: &FxHashMap<Prefix, Entry>, context: &mut Context<'_>) {
    for entry in context.switch().iter().filter(|entry| !wanted.contains_key(&entry.prefix)) {
        context.evict(entry.prefix);
    }
    wanted.values().for_each(|&entry| context.put(entry));
}
