//! `adaptive`: caching combined with compression. `docs/policies.md` describes it.
//!
//! A *block* is a widest prefix in which every address has the same action. An entry is a block,
//! or a wider prefix whose other addresses are under *exceptions*: entries inside it that forward
//! or punt. An exception stays as long as the entry above it.

mod activity;
mod residents;
mod widen;

use self::activity::{Activity, Candidates};
use self::residents::{Resident, Residents, is_exception};
use self::widen::{Fetch, Search, uniform_action};
use super::{Context, Hits, Miss, Policy, Settings};
use crate::switch::{Action, Entry, Switch};
use crate::table::{Prefix, RouteChange, Table};

// These are in units of α.
/// The score or recent count that earns a free slot.
const FREE_SLOT: f32 = 0.5;
/// By how much a score must exceed the lowest rank to take that entry's slot.
const SWAP: f32 = 1.2;
/// The recent count that shows a long flow.
const BURST: f32 = 3.0;
/// What an exception costs beside its slot.
const EXCEPTION: f32 = 0.9;
/// The ranks at which an entry that a route change has made wrong is rewritten, or is given an
/// exception, rather than evicted.
const WORTH_A_REWRITE: f32 = 1.0;
const WORTH_AN_EXCEPTION: f32 = 4.0;

/// How many times the lowest rank a long flow must have, so that long flows do not chase one
/// another out of a table too small for them all.
const BURST_LEAD: f32 = 2.0;
/// The uncached blocks that are remembered, beyond two for each slot.
const CANDIDATES: usize = 1 << 17;

pub struct Adaptive {
    alpha: f32,
    second: u64,
    candidates: Candidates,
    residents: Residents,
}

impl Adaptive {
    pub fn new(settings: &Settings) -> Self {
        let limit = settings.capacity.slots.saturating_mul(2).saturating_add(CANDIDATES);
        let (candidates, residents) = (Candidates::new(limit), Residents::default());
        Self { alpha: settings.alpha as f32, second: 0, candidates, residents }
    }

    /// If `activity` earns an entry for `block`, the rank of the entry that gives way, or zero.
    #[inline]
    fn admit(&mut self, block: Prefix, activity: Activity, switch: &Switch) -> Option<f32> {
        if switch.capacity().slots_for(block) <= switch.free_slots() {
            // Paying early bets on traffic to come: not on one packet, nor before a second has passed.
            let needed = if self.second == 0 { self.alpha } else { FREE_SLOT * self.alpha };
            return (activity.score.max(activity.recent) >= needed.max(2.0)).then_some(0.0);
        }
        let is_burst = activity.recent >= BURST * self.alpha;
        let lead = activity.score - SWAP * self.alpha;
        if !is_burst && lead <= 0.0 {
            return None;
        }
        let floor = self.residents.floor(switch, self.second)?;
        (lead > floor || is_burst && activity.rank() > BURST_LEAD * floor).then_some(floor)
    }

    /// Evicts entries apart from `area` until `lacking` more slots are free, or does nothing.
    fn make_room(&mut self, mut lacking: usize, area: Prefix, context: &mut Context<'_>) -> bool {
        let switch = context.switch();
        let (mut victims, mut spared) = (Vec::new(), Vec::new());
        while lacking > 0
            && let Some(lowest @ (_, prefix)) = self.residents.pop(switch, self.second)
        {
            if area.covers(prefix) || prefix.covers(area) {
                spared.push(lowest);
            } else {
                lacking = lacking.saturating_sub(switch.capacity().slots_for(prefix));
                victims.push(lowest);
            }
        }
        if lacking > 0 {
            spared.append(&mut victims);
        }
        spared.into_iter().for_each(|lowest| self.residents.put_back(lowest));
        victims.into_iter().for_each(|(_, prefix)| self.evict(prefix, context));
        lacking == 0
    }

    /// Keeps the entry's counters, in case its traffic goes on.
    fn evict(&mut self, prefix: Prefix, context: &mut Context<'_>) {
        context.evict(prefix);
        if let Some(Resident { activity, .. }) = self.residents.by_prefix.remove(&prefix)
            && activity.score > 0.0
        {
            self.candidates.insert(prefix, activity, self.second);
        }
    }

    fn put(&mut self, entry: Entry, resident: Resident, context: &mut Context<'_>) {
        let resident = Resident { written: Some(self.second), ..resident };
        self.residents.by_prefix.insert(entry.prefix, resident);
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
        // Each entry takes over the counters of the blocks that it now forwards.
        let mut exceptions = vec![Resident::default(); fetch.exceptions.len()];
        for (block, activity) in self.candidates.within(area).collect::<Vec<_>>() {
            let stays = |e: &Entry| {
                e.prefix.length() > area.length() && !fetch.replaced.contains(&e.prefix)
            };
            let heir = match fetch.exceptions.iter().position(|entry| entry.prefix.covers(block)) {
                _ if switch.covers(block).any(|entry| stays(&entry)) => continue,
                Some(index) if fetch.exceptions[index].action == Action::Punt => continue,
                Some(index) => &mut exceptions[index],
                None => &mut own,
            };
            heir.activity.absorb(activity, self.second);
            self.candidates.remove(block);
        }
        for (&entry, resident) in fetch.exceptions.iter().zip(exceptions) {
            self.put(entry, resident, context);
        }
        self.put(fetch.entry, own, context);
        true
    }

    #[cold]
    fn fetch(&mut self, miss: &Miss, block: Entry, slot_value: f32, context: &mut Context<'_>) {
        let (table, switch) = (context.table(), context.switch());
        // Only a route change leaves entries inside a block.
        let inside: Vec<_> = switch.within(block.prefix).map(|entry| entry.prefix).collect();
        if inside.is_empty() {
            let price = slot_value + EXCEPTION * self.alpha;
            let Self { candidates, residents, second, .. } = self;
            let second = *second;
            let search =
                Search { candidates, residents, second, table, switch, block, price, slot_value };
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
        let rank = self.residents.by_prefix.get(&prefix).map_or(0.0, |its| its.rank(self.second));
        let mut needs = switch.needs(table, prefix);
        if let Some(action) = needs.next().filter(|&first| needs.all(|other| other == first))
            && (rank >= WORTH_A_REWRITE * self.alpha || is_exception(switch, prefix))
        {
            return context.put(Entry::new(prefix, action));
        }
        let lacking = switch.capacity().slots_for(changed).saturating_sub(switch.free_slots());
        if is_around
            && rank >= WORTH_AN_EXCEPTION * self.alpha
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
        let (table, switch, second) = (context.table(), context.switch(), self.second);
        let find_block = || table.uniform_block(miss.address, miss.route);
        let (counted, activity) =
            self.candidates.count(miss.address, miss.weight, second, find_block);
        let Some(slot_value) = self.admit(counted, activity, switch) else { return };
        let block = find_block();
        if !block.covers(counted) {
            // The counters are those of a wider prefix. This block is taken to have had half.
            self.candidates.insert(counted, activity.halved(), second);
            self.candidates.insert(block, activity.halved(), second);
            if self.admit(block, activity.halved(), switch).is_none() {
                return;
            }
        }
        self.fetch(miss, Entry::new(block, Action::of(table, miss.route)), slot_value, context);
    }

    fn hit(&mut self, hits: &Hits, _: &mut Context<'_>) {
        if let Some(resident) = self.residents.by_prefix.get_mut(&hits.entry.prefix) {
            resident.activity.add(hits.packets, self.second);
        }
    }

    fn polled(&mut self, seconds: u64, _: &mut Context<'_>) {
        self.second = self.second.saturating_add(seconds);
    }

    fn route_changed(&mut self, change: &RouteChange, context: &mut Context<'_>) {
        let (switch, changed) = (context.switch(), change.prefix);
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
        for entry in context.switch().iter() {
            self.put(Entry::new(entry.prefix, entry.action), Resident::default(), context);
        }
    }

    fn explain(&self, miss: &Miss, table: &Table) -> Option<String> {
        let block = table.uniform_block(miss.address, miss.route);
        let known = self.candidates.around(miss.address);
        let score = known.map_or(0.0, |(_, activity)| activity.at(self.second).score);
        Some(format!("its block {block} has too little traffic, with a score of {score:.0}"))
    }
}
