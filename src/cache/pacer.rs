//! Caps the writes of each second.
//!
//! The switch is right after every single write, so the later writes of a decision can wait for
//! the next second. A route change cannot wait: where the cap does not let the switch follow at
//! once, only the entries that are now wrong are mended.

use std::collections::BTreeSet;

use super::Outcome;
use crate::switch::{Action, Decision, Entry, Refusal, Switch, Write};
use crate::table::{Prefix, RouteChange, Table};

pub struct Pacer {
    pub per_second: u64,
    pub allowance: u64,
    pub is_behind: bool,
    /// The prefixes whose entries may differ from those that are wanted.
    pending: BTreeSet<Prefix>,
    pub switch: Switch,
    pub writes: Vec<Write>,
}

impl Pacer {
    pub fn new(per_second: u64, switch: Switch) -> Self {
        let (is_behind, pending, writes) = Default::default();
        Self { per_second, allowance: per_second, is_behind, pending, switch, writes }
    }

    pub fn emptied(&mut self) {
        self.pending.extend(self.switch.iter().map(|entry| entry.prefix));
        self.switch = Switch::new(self.switch.capacity()).with_counts(self.switch.counts());
        self.is_behind = true;
    }

    /// The writes of this second so far.
    pub fn spent(&self) -> u64 {
        self.per_second - self.allowance
    }

    /// Sets out for `wanted`, which may differ in any entry, in a second that has `spent` some writes.
    pub fn turn_to(&mut self, wanted: &Switch, spent: u64) -> Result<(), Refusal> {
        let (mut held, mut new) = (self.switch.iter().peekable(), wanted.iter().peekable());
        let mut differing = Vec::new();
        while let Some(prefix) =
            [held.peek(), new.peek()].into_iter().flatten().map(|it| it.prefix).min()
        {
            let actions = [&mut held, &mut new]
                .map(|rest| Some(rest.next_if(|it| it.prefix == prefix)?.action));
            differing.extend((actions[0] != actions[1]).then_some(prefix));
        }
        drop((held, new));
        (self.pending, self.is_behind) = (differing.into_iter().collect(), true);
        self.allowance = self.per_second.saturating_sub(spent);
        self.catch_up(wanted)
    }

    pub fn next_second(&mut self, wanted: &Switch) -> Result<(), Refusal> {
        self.allowance = self.per_second;
        self.catch_up(wanted)
    }

    fn catch_up(&mut self, wanted: &Switch) -> Result<(), Refusal> {
        self.switch.shrink_toward(wanted.capacity().slots);
        if std::mem::take(&mut self.is_behind) {
            let (mut decision, mut plan) = (Decision::default(), Vec::new());
            let pending = std::mem::take(&mut self.pending);
            for &prefix in &pending {
                decision.set(prefix, wanted.get(prefix).map(|entry| entry.action));
            }
            decision.carry_out(&mut self.switch.excerpt(pending), &mut plan)?;
            self.follow(&plan)?;
        }
        Ok(())
    }

    /// Makes as many of `writes` as it may, and returns all that this event has made.
    pub fn follow(&mut self, writes: &[Write]) -> Outcome<'_> {
        for &write in writes {
            self.is_behind |= self.allowance == 0;
            if self.is_behind {
                self.pending.insert(write.prefix());
                continue;
            }
            let write = write.without_route();
            self.switch.apply(write)?;
            self.writes.push(write);
            self.allowance -= 1;
        }
        Ok(&self.writes)
    }

    /// Takes the `writes` that `change` has called for, and which lead to `wanted`.
    pub fn follow_change(
        &mut self,
        table: &Table,
        change: &RouteChange,
        writes: &[Write],
        wanted: &Switch,
    ) -> Outcome<'_> {
        if !self.is_behind && writes.len() as u64 <= self.allowance {
            return self.follow(writes);
        }
        self.is_behind = true;
        self.pending.extend(writes.iter().map(Write::prefix));
        let (switch, pending) = (&self.switch, &self.pending);
        let mut repair = Repair { table, switch, wanted, pending }.of(change.prefix);
        repair.carry_out(&mut self.switch, &mut self.writes)?;
        for prefix in self.writes.iter().map(Write::prefix) {
            let [held, wanted] = [&self.switch, wanted].map(|it| Some(it.get(prefix)?.action));
            _ = if held == wanted {
                self.pending.remove(&prefix)
            } else {
                self.pending.insert(prefix)
            };
        }
        self.allowance = self.allowance.saturating_sub(self.writes.len() as u64);
        Ok(&self.writes)
    }
}

/// The few writes that make a switch right again, with as little loss of `wanted` entries as may be.
struct Repair<'a> {
    table: &'a Table,
    switch: &'a Switch,
    wanted: &'a Switch,
    pending: &'a BTreeSet<Prefix>,
}

impl Repair<'_> {
    fn of(&self, changed: Prefix) -> Decision {
        let (mut decision, mut doomed) = (Decision::default(), Vec::new());
        let above = self.switch.above(changed);
        for entry in self.switch.within(changed).filter(|e| !self.suits(e.action, e.prefix)) {
            let is_covered = |above: Entry| self.suits(above.action, changed);
            match self.replacement(entry.prefix) {
                Some(action) => decision.set(entry.prefix, Some(action)),
                None if entry.prefix == changed && above.is_some_and(is_covered) => {
                    decision.evict(changed)
                }
                None => doomed.push(entry.prefix),
            }
        }
        let is_exposed = |above: &Entry| {
            self.switch.get(changed).is_none() && !self.suits(above.action, changed)
        };
        if let Some(above) = above.filter(|above| doomed.is_empty() && is_exposed(above)) {
            if let Some(action) = self.replacement(changed)
                && let Some(victims) = self.room_for(changed)
            {
                decision.set(changed, Some(action));
                doomed = victims;
            } else if let Some(action) = self.replacement(above.prefix) {
                decision.set(above.prefix, Some(action));
            } else {
                doomed.push(above.prefix);
            }
        }
        for cover in doomed.into_iter().flat_map(|prefix| self.switch.covers(prefix)) {
            decision.evict(cover.prefix);
        }
        decision
    }

    /// Whether `action` is right for the addresses that an entry for `prefix` gets.
    fn suits(&self, action: Action, prefix: Prefix) -> bool {
        action == Action::Punt || self.switch.needs(self.table, prefix).all(|need| need == action)
    }

    /// What is wanted for `prefix`, if that is right already.
    fn replacement(&self, prefix: Prefix) -> Option<Action> {
        self.wanted
            .get(prefix)
            .map(|entry| entry.action)
            .filter(|&action| self.suits(action, prefix))
    }

    /// Entries that are no longer wanted, and whose slots make room for `prefix`.
    fn room_for(&self, prefix: Prefix) -> Option<Vec<Prefix>> {
        let capacity = self.switch.capacity();
        let is_spare = |&other: &Prefix| self.wanted.get(other).is_none() && !prefix.covers(other);
        let mut spare = self
            .pending
            .iter()
            .copied()
            .filter(|&it| self.switch.get(it).is_some())
            .filter(is_spare);
        let (mut free, mut victims) = (self.switch.free_slots(), Vec::new());
        while free < capacity.slots_for(prefix) {
            let victim = spare.next()?;
            free += capacity.slots_for(victim);
            victims.push(victim);
        }
        Some(victims)
    }
}
