//! `adaptive` for a switch that takes only real routes: each entry has all the routes inside it as its
//! exceptions.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Adaptive;
use super::activity::Tick;
use super::widen::Fetch;
use crate::policy::{Context, Miss};
use crate::switch::{Action, Entry};
use crate::table::{ChangeKind, Prefix, RouteChange, RouteId, Table};

/// What a route with others inside it has missed, less the rent that they would all have paid. The learnt
/// worth looks only as far ahead as one write, and so never pays for many.
#[derive(Clone, Copy, Default)]
struct Debt {
    misses: f64,
    tick: Tick,
    /// What it had to reach when the lacking routes were last counted, which takes long.
    price: f64,
}

#[derive(Default)]
pub struct Debts(FxHashMap<Prefix, Debt>);

impl Debts {
    pub fn prune(&mut self, most: usize) {
        if self.0.len() > most {
            self.0.clear();
        }
    }
}

fn copy(table: &Table, route: RouteId) -> Entry {
    Entry::new(table.prefix(route), Action::of(table, Some(route)))
}

impl Adaptive {
    pub(super) fn route_missed(&mut self, miss: &Miss, context: &mut Context<'_>) {
        let (table, switch) = (context.table(), context.switch());
        let Some(route) = miss.route else { return };
        let (prefix, size) = (table.prefix(route), table.subtree_size(route));
        let place = self.candidates.find_or_add_exact(prefix);
        let activity = &mut self.candidates.records[place];
        self.model.count_miss(activity, miss.weight);
        let worth = self.model.worth.of_install(activity);
        let fits =
            size.saturating_mul(switch.capacity().slots_for(prefix)) <= switch.capacity().slots;
        if !fits
            || size > 1 && !self.is_debt_due(miss, route, context)
            || size == 1 && self.admit(prefix, worth, switch).is_none()
        {
            return;
        }
        let lacking =
            table.within(prefix).skip(1).filter(|&(inner, _)| switch.get(inner).is_none());
        let exceptions = lacking.map(|(_, inner)| copy(table, inner)).collect();
        if self.install(
            &Fetch { entry: copy(table, route), exceptions, replaced: Vec::new() },
            context,
        ) {
            self.debts.0.remove(&prefix);
        }
    }

    fn is_debt_due(&mut self, miss: &Miss, route: RouteId, context: &Context<'_>) -> bool {
        let (table, switch, now) = (context.table(), context.switch(), self.model.now);
        let (prefix, size) = (table.prefix(route), table.subtree_size(route));
        let debt = self.debts.0.entry(prefix).or_default();
        let ticks = now.wrapping_sub(std::mem::replace(&mut debt.tick, now));
        let rent = self.model.rent * size as f64 * f64::from(ticks);
        debt.misses = (debt.misses - rent).max(0.0) + miss.weight as f64;
        let misses = debt.misses;
        if misses < if ticks == 0 { debt.price } else { self.model.alpha } {
            return false;
        }
        let lacking = size - switch.within(prefix).count();
        let free = switch.free_slots() / switch.capacity().slots_for(prefix);
        let victim = (lacking > free).then(|| self.residents.floor(switch, &self.model));
        let of_slot = victim
            .map_or(0.0, |floor| floor.map_or(f64::MAX, |it| (it + self.model.alpha).max(0.0)));
        // One sample says little, so each entry must be paid for by a sample at least.
        let of_write = self.model.alpha.max(miss.weight.min(self.model.unit()) as f64);
        let price = lacking as f64 * of_write + lacking.saturating_sub(free) as f64 * of_slot;
        self.debts.0.entry(prefix).and_modify(|debt| debt.price = price);
        misses >= price
    }

    /// A change inside a subtree keeps it whole if its root is worth the write.
    pub(super) fn mend_routes(&mut self, change: &RouteChange, context: &mut Context<'_>) {
        let (table, switch, prefix) = (context.table(), context.switch(), change.prefix);
        let Some(root) = switch.covers(prefix).next() else { return };
        self.model.mended += 1.0;
        if change.kind == ChangeKind::Withdrawn {
            return self.evict(prefix, context);
        }
        let slots =
            if switch.get(prefix).is_some() { 0 } else { switch.capacity().slots_for(prefix) };
        let resident = |prefix| self.residents.by_prefix.get(&prefix).copied().unwrap_or_default();
        let (own, worth) = (resident(prefix), resident(root.prefix).worth(&self.model));
        if worth > 0.0 && self.make_room(slots.saturating_sub(switch.free_slots()), prefix, context)
        {
            self.put(copy(table, change.route), own, context);
        } else {
            switch.covers(prefix).for_each(|cover| self.evict(cover.prefix, context));
        }
    }

    /// The entries in the switch that are of the kind that it takes. The others are evicted.
    pub(super) fn suitable_entries(&self, context: &mut Context<'_>) -> Vec<Entry> {
        let (table, mut entries) = (context.table(), Vec::from_iter(context.switch().iter()));
        let mut whole = FxHashSet::default();
        entries.reverse();
        entries.retain(|entry| {
            let is_whole = |&route: &RouteId| {
                copy(table, route).action == entry.action
                    && table.children(route).all(|child| whole.contains(&child))
            };
            let suits = !self.residents.kinds.are_routes(entry.prefix.family())
                || table
                    .find(entry.prefix)
                    .filter(is_whole)
                    .is_some_and(|route| whole.insert(route));
            if !suits {
                context.evict(entry.prefix);
            }
            suits
        });
        entries.reverse();
        entries
    }
}
