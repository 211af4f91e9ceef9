//! The course of a sweep: what it is for, and the plan for each region.

use super::choice::{self, Chosen, Prices};
use super::demand::Seen;
use super::regions::{LastPlan, Regions};
use super::steps::{Step, steps};
use super::trie::{self, Area, Builder, Held, Node};
use super::{Aim, POLLS_BETWEEN_SWEEPS, Stage, Start, used_slots};
use crate::policy::adaptive::Adaptive;
use crate::policy::adaptive::residents::{Outlook, Resident};
use crate::policy::{Context, Spare};
use crate::switch::{Action, Entry};
use crate::table::{Prefix, RouteId};

/// The share of the slots that a plan leaves to the misses that come before the next.
const LEFT_FREE: f64 = 0.005;
/// What a change of an entry costs at least, in slots. Without it plans would chase chance.
const LEAST_WRITE: f64 = 0.1;
/// With a fixed α, filler must promise so many times its write, since the best forecasts are the most hopeful.
const MARGIN: f64 = 3.0;
/// From this share of bursts on, the learnt worth chooses better for a full switch than a plan does. Half
/// of it keeps the choice there.
const BURSTY: f64 = 0.04;
/// While the switch is filling, a sweep aims at the writes of so many polls, or of half of those so far.
/// The best entries of all regions then come first.
const POLLS_OF_A_SWEEP: u64 = 150;
/// The share of those writes that adds an entry. The others replace one.
const GROWING_SHARE: f64 = 0.7;
/// The price of a slot falls with this power of the slots, the inverse of the one in [`Regions::price`].
const PRICE_POWER: f64 = 1.7;
/// The trie is not divided below a node whose traffic pays for less than this share of an entry.
const LEAST_NODE: f32 = 0.15;
/// The actions that are weighed for a node. More gain nothing on real tables.
const MOST_ACTIONS: usize = 6;
/// The most routes inside a changed one that are planned at once, to keep the table whole.
const MOST_MENDED: usize = 4096;

impl Adaptive {
    /// Does the next piece of work, and returns whether there was any.
    pub(super) fn sweep(&mut self, spare: &Spare<'_>, context: &Context<'_>) -> bool {
        let (table, filler) = (context.table(), &mut self.filler);
        match filler.stage {
            Stage::Resting => {
                return filler.start.poll < filler.polls
                    && filler.is_due(table.len(), context.switch().capacity())
                    && self.begin(context);
            }
            Stage::Surveying { next, slots } if next == filler.regions.all.len() => {
                self.take_aim(slots, spare, context)
            }
            Stage::Planning { next } if next == filler.regions.all.len() => self.end(context),
            Stage::Surveying { next, slots } => self.survey(next, slots, spare, context),
            Stage::Planning { next } => self.plan(next, spare, context),
        }
        true
    }

    fn begin(&mut self, context: &Context<'_>) -> bool {
        let (routes, switch, filler) = (context.table().len(), context.switch(), &mut self.filler);
        let (used, heard) = (used_slots(switch), filler.demand.heard);
        // With a fixed α no write pays before some traffic is seen, or in a switch that is filling by itself.
        if filler.budget.is_none() && (heard == 0.0 || used > switch.capacity().slots / 2) {
            filler.aim = Aim::Spare;
            self.model.set_outlook(Outlook::Spare);
            return false;
        }
        filler.demand.fade(self.model.now);
        filler.start =
            Start { poll: filler.polls, heard, changes: filler.changes, used_slots: used, work: 0 };
        filler.is_unfinished = false;
        if routes < filler.most_routes / 2
            || filler.aim != Aim::Whole && filler.regions.is_undivided
        {
            (filler.regions, filler.most_routes) = (Regions::new(false), 0);
        }
        filler.most_routes = filler.most_routes.max(routes);
        let may_fit = filler.may_fit(switch.capacity());
        filler.stage = Stage::Surveying { next: 0, slots: if may_fit { 0 } else { usize::MAX } };
        true
    }

    /// The survey gives up on the whole table well beyond the capacity, so that it is not soon repeated.
    fn survey(&mut self, index: usize, mut slots: usize, spare: &Spare<'_>, context: &Context<'_>) {
        let (capacity, filler) = (context.switch().capacity(), &mut self.filler);
        let is_counting =
            slots < capacity.slots.saturating_mul(2).saturating_add(filler.regions.all.len());
        if is_counting || filler.regions.all[index].mass.is_none() {
            let Some(routes) = self.routes_of(index, context) else { return };
            let prefix = self.filler.regions.all[index].prefix;
            let area = self.area(prefix, (&routes, &[], &[]), Some(spare));
            let trie = Builder::new(&area, context.table());
            self.filler.regions.all[index].mass = Some(trie.mass());
            if is_counting {
                let entries = whole(&area, trie, Action::Punt, 0.0, context).len();
                let around = covering_routes(&area, context)
                    .filter(|cover| cover.prefix.first() == prefix.first());
                slots = slots.saturating_add(
                    (entries + around.count()).saturating_mul(capacity.slots_for(prefix)),
                );
            }
        }
        self.filler.stage = Stage::Surveying { next: index + 1, slots };
    }

    fn routes_of(&mut self, index: usize, context: &Context<'_>) -> Option<Vec<(Prefix, RouteId)>> {
        let routes = self.filler.regions.routes(index, context.table());
        self.filler.add_work(routes.as_ref().map_or_else(|&looked_at| looked_at, Vec::len));
        routes.ok()
    }

    fn area<'a>(
        &self,
        prefix: Prefix,
        (routes, held, seen): (&'a [(Prefix, RouteId)], &'a [Held], &'a [Seen]),
        spare: Option<&Spare<'a>>,
    ) -> Area<'a> {
        let is_of_routes = self.residents.kinds.are_routes(prefix.family());
        Area {
            prefix,
            routes,
            held,
            seen,
            pinned: spare.and_then(|spare| spare.pinned),
            is_of_routes,
        }
    }

    /// `needed` is what the survey has found the whole table to take.
    fn take_aim(&mut self, needed: usize, spare: &Spare<'_>, context: &Context<'_>) {
        let (switch, filler) = (context.switch(), &mut self.filler);
        let (capacity, regions) = (switch.capacity(), filler.regions.all.len());
        let of_borders = if filler.regions.is_undivided {
            0
        } else {
            regions.saturating_mul(capacity.ipv6_slots)
        };
        if needed < usize::MAX {
            filler.surveyed = (needed.saturating_sub(of_borders), filler.changes);
        }
        // Entries across the borders of regions may be all that it lacks.
        if regions > 2
            && needed > capacity.slots
            && needed.saturating_sub(of_borders) <= capacity.slots
        {
            (filler.regions, filler.stage) =
                (Regions::new(true), Stage::Surveying { next: 0, slots: 0 });
            return;
        }
        let most_bursts = if filler.aim == Aim::All { BURSTY } else { BURSTY / 2.0 };
        let leaves_choice = filler.demand.heard < filler.trusted_from
            || filler.demand.burst_share() > most_bursts
                && switch.free_slots() < capacity.slots / 10;
        let aim = match filler.budget {
            Some(_) if needed <= capacity.slots && filler.can_follow_changes() => Aim::Whole,
            Some(_) if filler.hears_all && !leaves_choice => Aim::All,
            _ => Aim::Spare,
        };
        if aim != Aim::Whole && filler.regions.is_undivided {
            (filler.regions, filler.stage) =
                (Regions::new(false), Stage::Surveying { next: 0, slots: usize::MAX });
            return;
        }
        if std::mem::replace(&mut filler.aim, aim) != aim {
            filler.regions.all.iter_mut().for_each(|region| region.last_plan = None);
        }
        let writes = filler.ledger.unused(filler.budget.or(spare.cap))
            * GROWING_SHARE
            * POLLS_OF_A_SWEEP.max(filler.polls / 2) as f64;
        filler.target = (used_slots(switch) as f64 + writes).min(usable(capacity.slots)) as usize;
        filler.stage = Stage::Planning { next: 0 };
        match aim {
            Aim::Spare => self.model.set_outlook(Outlook::Spare),
            Aim::Whole => self.model.set_outlook(Outlook::Whole),
            Aim::All => self.set_planned_outlook(context),
        }
        if aim == Aim::Spare {
            let filler = &mut self.filler;
            let asked =
                self.residents.by_prefix.iter().filter(|(_, resident)| !resident.is_idle_filler());
            let asked: usize = asked.map(|(&prefix, _)| capacity.slots_for(prefix)).sum();
            // Filler that has to give way costs a second write, so a fixed α leaves traffic as much again.
            let kept = if filler.budget.is_some() { asked } else { asked.saturating_mul(2) };
            filler.target = filler.target.saturating_sub(kept);
            if filler.target == 0 {
                filler.stage = Stage::Resting;
            }
        }
    }

    fn plan(&mut self, index: usize, spare: &Spare<'_>, context: &Context<'_>) {
        let Some(routes) = self.routes_of(index, context) else { return };
        let (table, switch, prefix) =
            (context.table(), context.switch(), self.filler.regions.all[index].prefix);
        let held = |entry: Entry| Held { entry, is_fixed: self.is_fixed(entry.prefix) };
        let held = Vec::from_iter(switch.within(prefix).map(held));
        let (price, slots) =
            (self.filler.regions.price(self.filler.target), switch.capacity().slots_for(prefix));
        let prices = self.prices(price, slots, context);
        let mut seen = self.filler.demand.forecast(prefix, self.model.now);
        self.protect_bursts(&held, &mut seen, prices);
        let area = self.area(prefix, (&routes, &held, &seen), Some(spare));
        let (trie, filler) = (Builder::new(&area, table), &mut self.filler);
        filler.regions.all[index].mass = Some(trie.mass());
        let share = filler.regions.share(index, (seen.len(), filler.demand.len()));
        let above = switch.above(prefix).map_or(Action::Punt, |above| above.action);
        let mut chosen = if filler.aim == Aim::Whole {
            let is_tight = filler.surveyed.0 as f64 > 0.9 * switch.capacity().slots as f64
                || switch.free_slots() < slots;
            whole(&area, trie, above, if is_tight { 0.0 } else { LEAST_WRITE as f32 }, context)
        } else {
            let least = LEAST_NODE * (prices.slots + prices.write);
            let nodes = trie.build((share * filler.demand.unseen_share()) as f32, least);
            choose(&area, &nodes, above, prices, context)
        };
        choice::weigh_by_slot(&mut chosen, prices.slots);
        chosen.iter_mut().for_each(|chosen| chosen.weight /= slots as f32);
        let own = chosen.len().saturating_sub(held.iter().filter(|held| held.is_fixed).count());
        filler.regions.all[index].last_plan =
            Some(LastPlan { slots: own.saturating_mul(slots), price, share });
        filler.steps = steps(&held, &chosen);
        if filler.aim == Aim::Whole {
            let last = covering_routes(&area, context)
                .filter(|cover| cover.prefix.last() == prefix.last());
            filler
                .steps
                .extend(last.map(|entry| Step::Put(Chosen { entry, weight: 0.0 }, entry.prefix)));
        }
        filler.stage = Stage::Planning { next: index + 1 };
        filler.add_work(held.len() + seen.len());
        let mut chosen = chosen.into_iter().peekable();
        for prefix in held.iter().filter(|held| !held.is_fixed).map(|held| held.entry.prefix) {
            while chosen.next_if(|chosen| chosen.entry.prefix < prefix).is_some() {}
            let kept = chosen.next_if(|chosen| chosen.entry.prefix == prefix);
            self.residents.set_forecast(prefix, kept.map_or(0.0, |kept| kept.weight), &self.model);
        }
    }

    /// While the writes are what is scarce, the part of `price` that the slots would not have in the end is theirs.
    fn prices(&self, price: f64, slots: usize, context: &Context<'_>) -> Prices {
        let (filler, model) = (&self.filler, &self.model);
        let filled = filler.target as f64 / usable(context.switch().capacity().slots);
        let of_slot =
            if filler.aim == Aim::All { price * filled.min(1.0).powf(PRICE_POWER) } else { price };
        let alpha = model.alpha / self.packets_per_tick().max(1.0);
        // An automatic α says what the writes that traffic asks for are worth. The plan takes only the others.
        let of_fixed = if filler.budget.is_some() {
            0.0
        } else {
            MARGIN * alpha / filler.demand.span(model.now)
        };
        let of_write = of_fixed.max(of_slot * LEAST_WRITE).max(price - of_slot);
        let changes = filler.ledger.mean_changes / context.table().len().max(1) as f64;
        Prices {
            slots: (of_slot * slots as f64) as f32,
            write: of_write as f32,
            // Before any traffic, α says nothing of what filler is worth.
            upkeep: if filler.demand.heard > 0.0 { alpha * changes } else { 0.0 } as f32,
            most_actions: MOST_ACTIONS,
        }
    }

    fn packets_per_tick(&self) -> f64 {
        self.filler.demand.per_tick(self.model.now) * self.model.unit() as f64
    }

    /// An entry that traffic has asked for since the last plan stays for as long as it is worth its rent.
    fn protect_bursts(&self, held: &[Held], seen: &mut [Seen], prices: Prices) {
        for &Held { entry: Entry { prefix, .. }, .. } in
            held.iter().filter(|_| self.filler.aim == Aim::All)
        {
            let is_busy =
                |it: &&Resident| it.forecast.is_none() && self.model.of_entry(&it.activity) > 0.0;
            if let Some(resident) = self.residents.by_prefix.get(&prefix).filter(is_busy) {
                let start = seen.partition_point(|seen| seen.cell.first() < prefix.first());
                let inside =
                    seen[start..].iter_mut().take_while(|seen| prefix.contains(seen.cell.first()));
                if let Some(latest) = inside.max_by_key(|seen| seen.tick) {
                    latest.share =
                        latest.share.max(prices.slots * (1 + resident.exceptions) as f32);
                }
            }
        }
    }

    fn end(&mut self, context: &Context<'_>) {
        let (switch, filler) = (context.switch(), &mut self.filler);
        let (used, usable) = (used_slots(switch) as f64, usable(switch.capacity().slots));
        let has_grown = used > 1.02 * filler.start.used_slots as f64;
        filler.is_unfinished |= filler.aim != Aim::Whole && has_grown && used < 0.95 * usable;
        filler.stage = Stage::Resting;
        if filler.aim == Aim::All {
            self.set_planned_outlook(context);
        }
    }

    /// Slots have a rent once the plan is to fill them all.
    fn set_planned_outlook(&mut self, context: &Context<'_>) {
        let (filler, packets) = (&self.filler, self.packets_per_tick());
        let is_full = filler.target as f64 >= usable(context.switch().capacity().slots)
            && filler.regions.are_planned();
        let rent = if is_full { filler.regions.price(filler.target) * packets } else { 0.0 };
        let horizon = filler.demand.span(self.model.now).min(POLLS_BETWEEN_SWEEPS as f64);
        self.model.set_outlook(Outlook::Planned { rent, packets, horizon });
    }

    /// Keeps the table whole after a change of the route for `prefix`, and returns whether it could.
    pub(in crate::policy::adaptive) fn mend_whole(
        &mut self,
        prefix: Prefix,
        context: &mut Context<'_>,
    ) -> bool {
        let (table, switch) = (context.table(), context.switch());
        let routes = Vec::from_iter(table.within(prefix).take(MOST_MENDED + 1));
        let held = switch
            .within(prefix)
            .take(MOST_MENDED + 1)
            .map(|entry| Held { entry, is_fixed: false });
        let held = Vec::from_iter(held);
        if routes.len().max(held.len()) > MOST_MENDED {
            self.filler.is_unfinished = true;
            return false;
        }
        let area = self.area(prefix, (&routes, &held, &[]), None);
        let above = switch.above(prefix).map_or(Action::Punt, |above| above.action);
        let chosen = whole(&area, Builder::new(&area, table), above, LEAST_WRITE as f32, context);
        let more = chosen.len().saturating_sub(held.len());
        if more.saturating_mul(switch.capacity().slots_for(prefix)) > switch.free_slots() {
            self.filler.plan_anew();
            self.model.set_outlook(Outlook::Spare);
            return false;
        }
        for step in steps(&held, &chosen) {
            match step {
                Step::Put(Chosen { entry, .. }, _) => self.put(
                    entry,
                    Resident { forecast: Some(0.0), ..Resident::default() },
                    context,
                ),
                Step::Evict(prefix) => self.evict(prefix, context),
            }
        }
        true
    }
}

fn usable(slots: usize) -> f64 {
    (slots as f64 * (1.0 - LEFT_FREE)).ceil().max(1.0)
}

fn choose(
    area: &Area<'_>,
    nodes: &[Node],
    above: Action,
    prices: Prices,
    context: &Context<'_>,
) -> Vec<Chosen> {
    match area.is_of_routes {
        true => choice::whole_routes(area, nodes, above, prices, context.table()),
        false => choice::any_entries(area, nodes, above, prices),
    }
}

/// The fewest entries with which nothing routed misses, where a change costs `write` entries.
fn whole(
    area: &Area<'_>,
    trie: Builder<'_>,
    above: Action,
    write: f32,
    context: &Context<'_>,
) -> Vec<Chosen> {
    if area.is_of_routes {
        // A route that others hide needs an entry too, for when one of those is withdrawn.
        let is_pinned =
            |route: RouteId| area.pinned.is_some_and(|pinned| pinned.contains(route.index()));
        let (table, mut cover) = (context.table(), None::<Prefix>);
        let is_wanted = |&&(prefix, route): &&(Prefix, RouteId)| {
            cover = cover
                .filter(|cover| cover.covers(prefix))
                .or((!is_pinned(route)).then_some(prefix));
            cover.is_some() || above != Action::Punt
        };
        let copy = |&(prefix, route)| Chosen {
            entry: Entry::new(prefix, Action::of(table, Some(route))),
            weight: 0.0,
        };
        return area.routes.iter().filter(is_wanted).map(copy).collect();
    }
    let mut nodes = trie.build(0.0, 0.0);
    trie::want_all(&mut nodes);
    let prices = Prices { slots: 1.0, write, upkeep: 0.0, most_actions: usize::MAX };
    choice::any_entries(area, &nodes, above, prices)
}

/// The routes around an area of whole routes, the longest first.
fn covering_routes<'a>(
    area: &Area<'_>,
    context: &Context<'a>,
) -> impl Iterator<Item = Entry> + use<'a> {
    let (table, inner) = (context.table(), area.prefix);
    let longest = table.longest_cover(inner).filter(|_| area.is_of_routes);
    let all = std::iter::successors(longest, |&route| table.parent(route));
    let all = all.map(|route| Entry::new(table.prefix(route), Action::of(table, Some(route))));
    all.filter(move |cover| cover.prefix != inner)
}
