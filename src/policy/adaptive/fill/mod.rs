//! Spends spare slots and spare writes on the addresses that are likely to be used next.
//!
//! A *sweep* goes through the [`regions`] of the table, a few at each poll. For each, [`demand`] and the
//! [`trie`] forecast the traffic, [`choice`] picks the entries at the present price of a slot, and
//! [`steps`] leads the switch there with the [`spare`] writes. An entry that the plan has made is *filler*.

mod choice;
mod demand;
mod plan;
mod regions;
mod spare;
mod steps;
#[cfg(test)]
mod tests;
mod trie;

use std::collections::VecDeque;

use self::demand::Demand;
use self::regions::Regions;
use self::spare::Ledger;
use self::steps::Step;
use super::Adaptive;
use super::residents::Outlook;
use super::widen::Fetch;
use crate::policy::{Context, Miss, Settings, Spare};
use crate::switch::{Action, Capacity, Switch};
use crate::table::{Prefix, Table};

/// The routes, entries and cells that one poll may begin work on. They take some milliseconds.
const WORK_IN_A_POLL: usize = 1 << 15;
/// From the start of one sweep to the next, so many times the polls that its work would fill.
const REST: usize = 8;
/// Between the starts of two sweeps, if there is news. Early on they come sooner.
const POLLS_BETWEEN_SWEEPS: u64 = 500;
/// Planning is to take no longer than the traffic does, so a sweep waits for a count of one for so many routes.
const ROUTES_FOR_A_COUNT: f64 = 128.0;
/// The steps in which a full switch looks for an eviction to make early.
const STEPS_LOOKED_AHEAD: usize = 256;

#[derive(Clone, Copy, PartialEq)]
enum Stage {
    Resting,
    /// Finds the masses of the regions from `next` on, and the `slots` that the whole table would take.
    Surveying {
        next: usize,
        slots: usize,
    },
    Planning {
        next: usize,
    },
}

/// What a sweep is for.
#[derive(Clone, Copy, PartialEq)]
enum Aim {
    /// Fills what the entries that traffic has asked for leave empty.
    Spare,
    /// Chooses all entries. That takes an automatic α, and samples of the hits too.
    All,
    /// Holds the whole table.
    Whole,
}

/// How things stood when a sweep began.
#[derive(Clone, Copy, Default)]
struct Start {
    poll: u64,
    heard: f64,
    changes: u64,
    used_slots: usize,
    /// That of the sweep since.
    work: usize,
}

pub struct Filler {
    budget: Option<u64>,
    hears_all: bool,
    demand: Demand,
    pub ledger: Ledger,
    regions: Regions,
    /// The most routes that the table has had since the regions were made.
    most_routes: usize,
    stage: Stage,
    aim: Aim,
    /// The slots that this sweep is to fill.
    target: usize,
    steps: VecDeque<Step>,
    /// Whether the next sweep is due at once.
    is_unfinished: bool,
    start: Start,
    polls: u64,
    changes: u64,
    /// What the last survey has found the whole table to take at least, and the changes by then.
    surveyed: (usize, u64),
    /// The entries that were found in the switch stand until so much is heard.
    trusted_from: f64,
    /// Of this poll: the work so far, and the switch's writes before the filler's and at most.
    work: usize,
    writes: Option<[u64; 2]>,
}

fn used_slots(switch: &Switch) -> usize {
    switch.capacity().slots - switch.free_slots()
}

impl Filler {
    pub fn new(settings: &Settings) -> Self {
        let mut filler = Self {
            budget: None,
            hears_all: false,
            demand: Demand::default(),
            ledger: Ledger::default(),
            regions: Regions::new(false),
            most_routes: 0,
            stage: Stage::Resting,
            aim: Aim::Spare,
            target: 0,
            steps: VecDeque::new(),
            is_unfinished: true,
            start: Start::default(),
            polls: 0,
            changes: 0,
            surveyed: (0, 0),
            trusted_from: 0.0,
            work: 0,
            writes: None,
        };
        filler.restart(settings);
        filler
    }

    /// Routes may have changed unheard.
    pub fn restart(&mut self, settings: &Settings) {
        self.budget = settings.write_budget.map(u64::from);
        self.hears_all = settings.has_samples && !settings.is_thinned;
        self.ledger.restart();
        self.plan_anew();
    }

    pub fn plan_anew(&mut self) {
        self.steps.clear();
        (self.stage, self.surveyed, self.is_unfinished) = (Stage::Resting, (0, self.changes), true);
    }

    /// Nothing is known of the traffic of so many `entries` that the switch has from an earlier run.
    pub fn adopted(&mut self, entries: usize) {
        self.trusted_from = self.trusted_from.max(entries as f64);
    }

    pub fn may_choose_all(&self) -> bool {
        self.budget.is_some() && self.hears_all
    }

    pub fn route_changed(&mut self) {
        (self.changes, self.ledger.changes) = (self.changes + 1, self.ledger.changes + 1);
    }

    pub fn polled(&mut self, switch: &Switch, seconds: u64, most_cells: usize) {
        self.ledger.poll(switch.counts().writes(), seconds);
        (self.polls, self.work) = (self.polls + 1, 0);
        self.demand.prune(most_cells);
        if self.aim == Aim::Whole && !self.can_follow_changes() {
            self.aim = Aim::Spare;
            self.plan_anew();
        }
    }

    /// Holding the table whole takes about a write for each change.
    fn can_follow_changes(&self) -> bool {
        self.budget.is_some_and(|cap| self.ledger.mean_changes <= cap as f64 / 2.0)
    }

    fn add_work(&mut self, work: usize) {
        (self.work, self.start.work) = (self.work + work, self.start.work + work);
    }

    /// Whether the whole table may fit, for all that the last survey has found.
    fn may_fit(&self, capacity: Capacity) -> bool {
        let (needed, changes) = self.surveyed;
        // A change of a route saves two entries at most.
        let saved = capacity.ipv6_slots.saturating_mul(2 * (self.changes - changes) as usize);
        self.budget.is_some() && needed.saturating_sub(saved) <= capacity.slots
    }

    fn is_due(&self, routes: usize, capacity: Capacity) -> bool {
        let Start { poll, heard, changes, work, .. } = self.start;
        let (new, changes) = (self.demand.heard - heard, (self.changes - changes) as f64);
        let enough = routes as f64 / ROUTES_FOR_A_COUNT;
        let has_news = match self.aim {
            Aim::Whole => changes > 0.0,
            _ if changes > 0.0 && self.may_fit(capacity) => true,
            _ => new > enough.min(heard / 2.0) || changes > 16.0 * enough,
        };
        let pause = (2 * poll / 3).max((REST * work / WORK_IN_A_POLL) as u64);
        self.is_unfinished || has_news && self.polls - poll >= pause.min(POLLS_BETWEEN_SWEEPS)
    }
}

impl Adaptive {
    /// Takes packets that have missed, or a sample of those that have hit.
    #[inline]
    pub(super) fn note_demand(&mut self, packets: &Miss, table: &Table, switch: &Switch) {
        // With a fixed α, a switch that is half full will soon need the other half.
        if self.filler.budget.is_some() || switch.free_slots() > switch.capacity().slots / 2 {
            let samples = packets.weight as f32 / self.model.unit() as f32;
            self.filler.demand.count(
                (packets.address, packets.route),
                samples,
                table,
                self.model.now,
            );
        }
    }

    /// Makes one step, and returns whether more may follow in this poll.
    pub(super) fn fill_step(&mut self, spare: &Spare<'_>, context: &mut Context<'_>) -> bool {
        let (switch, filler) = (context.switch(), &mut self.filler);
        let writes = switch.counts().writes();
        let cap = filler.budget.or(spare.cap);
        let [first, most] = *filler.writes.get_or_insert_with(|| {
            [writes, writes + spare.writes.min(filler.ledger.unused(cap) as u64)]
        });
        while self.filler.steps.is_empty()
            && self.filler.work < WORK_IN_A_POLL
            && self.sweep(spare, context)
        {}
        let filler = &mut self.filler;
        match filler.steps.front().filter(|_| writes < most) {
            Some(&step) => self.take_step(step, context),
            None => {
                (filler.ledger.own, filler.writes) = (filler.ledger.own + writes - first, None);
                return false;
            }
        }
        true
    }

    /// Makes at most one write, which may be to find room for `step`.
    fn take_step(&mut self, step: Step, context: &mut Context<'_>) {
        let (table, switch, prefix) = (context.table(), context.switch(), step.prefix());
        let is_of_routes = self.residents.kinds.are_routes(prefix.family());
        let is_allowed = !self.is_fixed(prefix) && step.is_safe(switch, table, is_of_routes);
        let lacks_room = switch.get(prefix).is_none()
            && switch.capacity().slots_for(prefix) > switch.free_slots();
        let is_covered = switch.above(prefix).is_some_and(|above| above.action != Action::Punt);
        match step {
            Step::Put(_, area) if is_allowed && lacks_room && self.free_a_slot(area, context) => {
                return;
            }
            Step::Put(chosen, _) if is_allowed && !lacks_room => {
                self.install(
                    &Fetch { entry: chosen.entry, exceptions: Vec::new(), replaced: Vec::new() },
                    context,
                );
                self.residents.set_forecast(prefix, chosen.weight, &self.model);
            }
            Step::Evict(_) if is_allowed => {
                self.evict(prefix, context);
                // A cover has its traffic now, so it would seem never to come back.
                if is_covered {
                    self.candidates.remove(prefix);
                }
            }
            _ => self.filler.is_unfinished |= self.filler.aim == Aim::Whole,
        }
        self.filler.steps.pop_front();
    }

    /// Whether the plan must leave the entry for `prefix` as it is.
    fn is_fixed(&self, prefix: Prefix) -> bool {
        self.filler.aim == Aim::Spare
            && self.residents.by_prefix.get(&prefix).is_some_and(|it| !it.is_idle_filler())
    }

    /// Evicts the entry of least worth outside `area`, or one that is to go anyway.
    fn free_a_slot(&mut self, area: Prefix, context: &mut Context<'_>) -> bool {
        let (table, switch) = (context.table(), context.switch());
        if self.filler.aim == Aim::All && self.make_room(1, area, context) {
            return true;
        }
        let is_of_routes = self.residents.kinds.are_routes(area.family());
        let is_due = |step: &&Step| matches!(**step, Step::Evict(prefix) if switch.get(prefix).is_some() && !self.is_fixed(prefix));
        let mut soon = self.filler.steps.iter().take(STEPS_LOOKED_AHEAD).filter(is_due);
        let victim =
            match (soon.find(|step| step.is_safe(switch, table, is_of_routes)), self.filler.aim) {
                (Some(step), _) => Some(step.prefix()),
                (None, Aim::Spare | Aim::All) => None,
                // No entry is worth less than another, and a sweep will follow that puts the cover back.
                (None, Aim::Whole) => match self.filler.steps.iter().find(is_due) {
                    Some(step) => switch.covers(step.prefix()).next().map(|cover| cover.prefix),
                    None => return self.make_room(1, area, context),
                },
            };
        self.filler.is_unfinished |= self.filler.aim == Aim::Whole;
        victim.inspect(|&victim| self.evict(victim, context)).is_some()
    }

    pub(super) fn holds_whole_table(&self) -> bool {
        self.model.outlook == Outlook::Whole
    }
}
