//! `adaptive`: caching combined with compression. `docs/policies.md` describes it.
//!
//! A *block* is a widest prefix in which every address has the same action. An entry is a block,
//! or a wider prefix whose other addresses are under *exceptions*: entries inside it that forward
//! or punt. An exception stays as long as the entry above it.

mod activity;
mod blocks;
mod budget;
mod fill;
mod forecast;
mod model;
mod residents;
mod statistics;
#[cfg(test)]
mod tests;
mod whole_routes;
mod widen;
mod worth;

use std::cell::LazyCell;

use self::activity::Activity;
use self::blocks::Blocks;
use self::budget::Budget;
use self::fill::Filler;
use self::model::Model;
use self::residents::{Rank, Resident, Residents};
use self::whole_routes::Debts;
use self::widen::{Fetch, Search, uniform_action};
use super::{Context, Hits, Learnt, Miss, Policy, Settings, Spare};
use crate::switch::{Action, Entry, Switch};
use crate::table::{Family, Prefix, RouteChange, Table};

/// The uncached blocks that are remembered, beyond two for each slot.
const CANDIDATES: usize = 1 << 17;
/// The key in the state file.
const RENT: &str = "rent";

pub struct Adaptive {
    model: Model,
    /// The blocks that have missed and are not cached.
    candidates: Blocks<Activity>,
    debts: Debts,
    most_candidates: usize,
    residents: Residents,
    budget: Option<Budget>,
    filler: Filler,
    /// The rent of an earlier run, until the first poll shows whether the switch is still full.
    saved_rent: Option<f64>,
}

fn most_candidates(settings: &Settings) -> usize {
    settings.capacity.slots.saturating_mul(2).saturating_add(CANDIDATES)
}

impl Adaptive {
    pub fn new(settings: &Settings) -> Self {
        Self {
            model: Model::new(settings),
            candidates: Blocks::default(),
            most_candidates: most_candidates(settings),
            debts: Debts::default(),
            residents: Residents::new(settings.entries),
            budget: settings.write_budget.map(Budget::new),
            filler: Filler::new(settings),
            saved_rent: None,
        }
    }

    /// If a block of this `worth` earns an entry, what the slot for it costs.
    #[inline]
    fn admit(&mut self, block: Prefix, worth: f64, switch: &Switch) -> Option<f64> {
        let alpha = self.model.alpha;
        if worth < alpha {
            return None;
        }
        let price = self.slot_price(block, switch)?;
        (worth >= alpha + price).then_some(price)
    }

    /// Nothing for a free slot. Otherwise an eviction, and what the entry was still worth.
    #[inline]
    fn slot_price(&mut self, prefix: Prefix, switch: &Switch) -> Option<f64> {
        if switch.capacity().slots_for(prefix) <= switch.free_slots() {
            return Some(0.0);
        }
        Some((self.residents.floor(switch, &self.model)? + self.model.alpha).max(0.0))
    }

    fn learn(&mut self, switch: &Switch) {
        let Self { model, candidates, residents, .. } = self;
        let (entries, slots) = (residents.by_prefix.len(), switch.capacity().slots.max(1));
        let is_spare = |&(&prefix, it): &(&Prefix, &Resident)| {
            it.worth(model) < -model.alpha && !residents.is_exception(switch, prefix)
        };
        let spare = residents.by_prefix.iter().filter(is_spare).take(slots / 8 + 1).count();
        model.set_rent((spare as f64 + switch.free_slots() as f64) / slots as f64, entries);
        let blocks = candidates.records.len() + entries;
        let of_entries = residents.by_prefix.values_mut().map(|it| &mut it.activity);
        model.learn(candidates.records.iter_mut().chain(of_entries), blocks);
        self.debts.prune(self.most_candidates);
    }

    /// Evicts entries apart from `area` until `lacking` more slots are free, or does nothing.
    fn make_room(&mut self, mut lacking: usize, area: Prefix, context: &mut Context<'_>) -> bool {
        let switch = context.switch();
        let (mut victims, mut spared) = (Vec::new(), Vec::new());
        while lacking > 0
            && let Some(lowest @ Rank(.., prefix)) = self.residents.pop(switch, &self.model)
        {
            if area.covers(prefix) || prefix.covers(area) {
                spared.push(lowest);
            } else if !victims.contains(&lowest) {
                lacking = lacking.saturating_sub(switch.capacity().slots_for(prefix));
                victims.push(lowest);
            }
        }
        if lacking > 0 {
            spared.append(&mut victims);
        }
        spared.into_iter().for_each(|lowest| self.residents.put_back(lowest));
        victims.into_iter().for_each(|Rank(.., prefix)| self.evict(prefix, context));
        lacking == 0
    }

    /// Keeps the entry's activity, in case its traffic goes on.
    fn evict(&mut self, prefix: Prefix, context: &mut Context<'_>) {
        context.evict(prefix);
        if let Some(Resident { activity, .. }) = self.residents.by_prefix.remove(&prefix)
            && activity.units > 0
        {
            self.candidates.insert(prefix, activity);
        }
    }

    fn put(&mut self, entry: Entry, resident: Resident, context: &mut Context<'_>) {
        let resident = Resident { written: self.model.now, ..resident };
        self.residents.insert(entry.prefix, resident, &self.model);
        context.put(entry);
    }

    /// Carries out `fetch` if room can be made for it.
    fn install(&mut self, fetch: &Fetch, context: &mut Context<'_>) -> bool {
        let (switch, area) = (context.switch(), fetch.entry.prefix);
        let is_new = switch.get(area).is_none() || fetch.replaced.contains(&area);
        let more =
            (usize::from(is_new) + fetch.exceptions.len()).saturating_sub(fetch.replaced.len());
        let slots = more.saturating_mul(switch.capacity().slots_for(area));
        if !self.make_room(slots.saturating_sub(switch.free_slots()), area, context) {
            return false;
        }
        let mut own = Resident { exceptions: fetch.exceptions.len() as u32, ..Resident::default() };
        for &prefix in &fetch.replaced {
            own.exceptions += self.residents.by_prefix.get(&prefix).map_or(0, |old| old.exceptions);
            self.evict(prefix, context);
        }
        // Each entry takes over the activity of the worthiest block that it now forwards.
        let mut exceptions = vec![Resident::default(); fetch.exceptions.len()];
        for (block, activity) in self.candidates.within(area).collect::<Vec<_>>() {
            let stays = |e: &Entry| {
                e.prefix.length() > area.length() && !fetch.replaced.contains(&e.prefix)
            };
            let heir = match fetch.exception_around(block) {
                _ if fetch.entry.action == Action::Punt => continue,
                _ if switch.covers(block).any(|entry| stays(&entry)) => continue,
                Some(index) if fetch.exceptions[index].action == Action::Punt => continue,
                Some(index) => &mut exceptions[index],
                None => &mut own,
            };
            let rank =
                |it: &Activity| (it.units > 0, it.tick == self.model.now, self.model.of_entry(it));
            if rank(&activity) > rank(&heir.activity) {
                heir.activity = activity;
            }
            self.candidates.remove(block);
        }
        for (&entry, resident) in fetch.exceptions.iter().zip(exceptions) {
            self.put(entry, resident, context);
        }
        self.put(fetch.entry, own, context);
        true
    }

    #[cold]
    fn fetch(&mut self, miss: &Miss, block: Entry, slot_price: f64, context: &mut Context<'_>) {
        let (table, switch) = (context.table(), context.switch());
        // Only a route change leaves entries inside a block.
        let inside: Vec<_> = switch.within(block.prefix).map(|entry| entry.prefix).collect();
        if inside.is_empty() {
            let Self { candidates, residents, model, .. } = &*self;
            // Under a rent, a slot also costs the eviction that ends its use.
            let slot_value = if model.has_rent() { slot_price + model.alpha } else { slot_price };
            let price = slot_value + model.alpha;
            let search =
                Search { candidates, residents, model, table, switch, block, price, slot_value };
            let shortest = switch.matching(miss.address).map_or(0, |punt| punt.prefix.length());
            if search.best_fetch(shortest).is_some_and(|fetch| self.install(&fetch, context)) {
                return;
            }
        }
        self.install(&Fetch { entry: block, exceptions: Vec::new(), replaced: inside }, context);
    }

    /// Mends `entry`, if the change to the route for `changed` has made it wrong.
    fn mend(&mut self, entry: Entry, changed: Prefix, context: &mut Context<'_>) {
        let (table, switch, prefix) = (context.table(), context.switch(), entry.prefix);
        let is_around = prefix.length() < changed.length();
        let touched = if is_around { changed } else { prefix };
        if entry.action == Action::Punt || switch.needs(table, touched).all(|a| a == entry.action) {
            return;
        }
        self.model.mended += 1.0;
        let worth = self.residents.by_prefix.get(&prefix).map_or(0.0, |its| its.worth(&self.model));
        // Any other address of the entry still needs its old action.
        let is_all_touched = switch.is_filled_around(touched, prefix);
        let mut needs = is_all_touched.then(|| switch.needs(table, touched)).into_iter().flatten();
        // An eviction would cost a write too. So would the punt that an exception leaves, which frees
        // no slot and only spares further changes.
        let least =
            if self.residents.is_exception(switch, prefix) { -self.model.alpha } else { 0.0 };
        if let Some(action) = needs.next().filter(|&first| needs.all(|other| other == first))
            && worth > least
        {
            return context.put(Entry::new(prefix, action));
        }
        let lacking = switch.capacity().slots_for(changed).saturating_sub(switch.free_slots());
        if is_around
            && self
                .slot_price(changed, switch)
                .is_some_and(|price| worth >= self.model.alpha + price)
            && self.make_room(lacking, changed, context)
        {
            let action = uniform_action(table, changed).unwrap_or(Action::Punt);
            return self.put(Entry::new(changed, action), Resident::default(), context);
        }
        self.evict(prefix, context);
        if switch.above(prefix).is_some_and(|above| above.action != Action::Punt) {
            self.put(Entry::new(prefix, Action::Punt), Resident::default(), context);
        }
    }
}

impl Policy for Adaptive {
    fn miss(&mut self, miss: &Miss, context: &mut Context<'_>) {
        let (table, switch) = (context.table(), context.switch());
        if self.candidates.records.len() >= self.most_candidates {
            self.candidates.halve(|activity| self.model.of_entry(activity));
        }
        if self.residents.kinds.are_routes(Family::of(miss.address)) {
            self.route_missed(miss, context);
            return self.note_demand(miss, table, switch);
        }
        let block = LazyCell::new(|| table.uniform_block(miss.address, miss.route));
        let place = self.candidates.find_or_add(miss.address, || *block);
        let activity = &mut self.candidates.records[place];
        self.model.count_miss(activity, miss.weight);
        let worth = self.model.worth.of_install(activity);
        self.note_demand(miss, table, switch);
        let Some(slot_price) = self.admit(Prefix::host(miss.address), worth, switch) else {
            return;
        };
        let (counted, block) = (self.candidates.prefix(place), *block);
        // The activity may be that of a wider entry which has gone. It passes to this block.
        if let Some(activity) =
            (counted != block).then(|| self.candidates.remove(counted)).flatten()
        {
            self.candidates.insert(block, activity);
        }
        self.fetch(miss, Entry::new(block, Action::of(table, miss.route)), slot_price, context);
    }

    fn hit(&mut self, hits: &Hits, _: &mut Context<'_>) {
        if let Some(resident) = self.residents.by_prefix.get_mut(&hits.entry.prefix) {
            self.model.count(&mut resident.activity, hits.packets);
        }
    }

    fn sampled_hit(&mut self, packets: &Miss, table: &Table, switch: &Switch) {
        if self.filler.may_choose_all() {
            self.note_demand(packets, table, switch);
        }
    }

    fn fill(&mut self, spare: &Spare<'_>, context: &mut Context<'_>) -> bool {
        self.fill_step(spare, context)
    }

    fn polled(&mut self, seconds: u64, context: &mut Context<'_>) {
        let (switch, entries) = (context.switch(), self.residents.by_prefix.len());
        if let Some(rent) = self.saved_rent.take() {
            let free = switch.free_slots() as f64 / switch.capacity().slots.max(1) as f64;
            self.model.resume_rent(rent, free);
        }
        if self.model.end_tick(entries, entries + self.candidates.records.len()) {
            self.learn(switch);
        }
        if let Some(budget) = &mut self.budget {
            let writes = switch.counts().writes().saturating_sub(self.filler.ledger.own);
            let alpha = budget.next_alpha(self.model.alpha, writes, seconds);
            if std::mem::replace(&mut self.model.alpha, alpha) != alpha {
                self.model.solve();
            }
        }
        self.filler.polled(switch, seconds, self.most_candidates);
        self.residents.age(&self.model);
    }

    fn route_changed(&mut self, change: &RouteChange, context: &mut Context<'_>) {
        let (switch, changed) = (context.switch(), change.prefix);
        self.filler.route_changed();
        if self.holds_whole_table() && self.mend_whole(changed, context) {
            return;
        } else if self.residents.kinds.are_routes(changed.family()) {
            return self.mend_routes(change, context);
        }
        let around = switch.covers(changed).last().filter(|entry| entry.prefix != changed);
        // An entry that lies within a longer route than the one that changed has not noticed.
        let table = context.table();
        let is_sheltered = |entry: &Entry| {
            let route = table.lookup(entry.prefix.first()).map(|route| table.prefix(route));
            route.is_some_and(|route| {
                route.length() > changed.length() && route.covers(entry.prefix)
            })
        };
        for entry in
            around.into_iter().chain(switch.within(changed).filter(|entry| !is_sheltered(entry)))
        {
            self.mend(entry, changed, context);
        }
    }

    fn adopt(&mut self, context: &mut Context<'_>) {
        let empty = Residents::new(self.residents.kinds);
        let mut former = std::mem::replace(&mut self.residents, empty).by_prefix;
        for entry in self.suitable_entries(context) {
            let resident = former.remove(&entry.prefix).unwrap_or_default();
            self.residents.insert(entry.prefix, resident, &self.model);
            context.put(Entry::new(entry.prefix, entry.action));
        }
        self.filler.adopted(self.residents.by_prefix.values().filter(|it| it.is_unknown()).count());
        for (prefix, lost) in former.into_iter().filter(|(_, lost)| lost.activity.units > 0) {
            self.candidates.insert(prefix, lost.activity);
        }
    }

    fn guesses(&self) -> usize {
        self.residents.by_prefix.values().filter(|resident| resident.is_idle_filler()).count()
    }

    fn alpha(&self) -> Option<u64> {
        self.budget.as_ref().map(|_| self.model.alpha.round() as u64)
    }

    fn restart(&mut self, settings: &Settings) -> bool {
        // The switch counts its writes from zero again.
        self.budget = settings.write_budget.map(Budget::new);
        self.most_candidates = self.most_candidates.max(most_candidates(settings));
        self.model.configure(settings);
        self.filler.restart(settings);
        if std::mem::replace(&mut self.residents.kinds, settings.entries) != settings.entries {
            self.candidates = Blocks::default();
        }
        true
    }

    fn save(&self) -> Learnt {
        [(RENT.into(), self.saved_rent.unwrap_or(self.model.rent))].into()
    }

    fn restore(&mut self, learnt: &Learnt) {
        self.saved_rent = learnt.get(RENT).map(|rent| rent.clamp(0.0, u32::MAX.into()));
    }

    fn resize(&mut self, context: &mut Context<'_>) -> bool {
        self.filler.plan_anew();
        let (switch, mut excess) = (context.switch(), context.switch().excess_slots());
        while excess > 0
            && let Some(Rank(.., lowest)) = self.residents.pop(switch, &self.model)
        {
            excess = excess.saturating_sub(switch.capacity().slots_for(lowest));
            self.evict(lowest, context);
        }
        true
    }

    fn explain(&self, miss: &Miss, table: &Table) -> Option<String> {
        let block = match self.residents.kinds.are_routes(Family::of(miss.address)) {
            true => table.prefix(miss.route?),
            false => table.uniform_block(miss.address, miss.route),
        };
        let known = self.candidates.around(miss.address).map(|it| self.model.of_entry(&it));
        let (worth, alpha) = (known.unwrap_or(0.0).max(0.0), self.model.alpha);
        Some(format!(
            "an entry for {block} would save about {worth:.0} misses, and a write costs {alpha:.0}"
        ))
    }
}
