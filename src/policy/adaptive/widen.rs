//! Whether a block is better served by a wider entry, with exceptions inside it.

use super::activity::Activity;
use super::blocks::Blocks;
use super::model::Model;
use super::residents::Residents;
use crate::switch::{Action, Entry, Switch};
use crate::table::{Prefix, Table};

/// The search ends when it is this many entries behind, or meets more blocks than it will weigh.
const HOPELESS: f64 = 1.5;
const MAX_KNOWN: usize = 16;

/// An entry, and what has to change inside it.
pub struct Fetch {
    pub entry: Entry,
    /// In the order of their prefixes.
    pub exceptions: Vec<Entry>,
    /// Entries that it makes needless.
    pub replaced: Vec<Prefix>,
}

impl Fetch {
    /// The index of the longest that covers `block`.
    pub fn exception_around(&self, block: Prefix) -> Option<usize> {
        let before = self.exceptions.partition_point(|entry| entry.prefix <= block);
        self.exceptions[..before].iter().rposition(|entry| entry.prefix.covers(block))
    }
}

#[derive(Clone, Copy)]
enum Step {
    Except(Entry),
    Replace(Prefix),
}

#[derive(Clone, Copy)]
enum Known {
    Cached(Action),
    /// With its merit.
    Candidate(f64),
}

pub struct Search<'a> {
    pub candidates: &'a Blocks<Activity>,
    pub residents: &'a Residents,
    pub model: &'a Model,
    pub table: &'a Table,
    pub switch: &'a Switch,
    pub block: Entry,
    /// What one more entry costs, and what a slot that comes free is worth, in packets.
    pub price: f64,
    pub slot_value: f64,
}

pub fn uniform_action(table: &Table, area: Prefix) -> Option<Action> {
    table.uniform_next_hop(area).map(|next_hop| next_hop.map_or(Action::Drop, Action::Forward))
}

impl Search<'_> {
    /// The best of the wider prefixes that are at least `shortest` long, if any gains.
    pub fn best_fetch(&self, shortest: u8) -> Option<Fetch> {
        let (mut steps, mut known) = (Vec::new(), Vec::new());
        let (mut gain, mut best_gain, mut best) = (0.0, 0.0, None);
        let mut area = self.block.prefix;
        while area.length() > shortest
            && gain > -HOPELESS * self.price
            && let Some((parent, sibling)) = area.parent_and_sibling()
            && self.gather(sibling, &mut known)
        {
            gain += self.gain(sibling, &known, &mut steps);
            area = parent;
            if gain > best_gain {
                (best_gain, best) = (gain, Some((area, steps.len())));
            }
        }
        let (area, step_count) = best?;
        let entry = Entry::new(area, self.block.action);
        let mut fetch = Fetch { entry, exceptions: Vec::new(), replaced: Vec::new() };
        for step in &steps[..step_count] {
            match *step {
                Step::Except(entry) => fetch.exceptions.push(entry),
                Step::Replace(prefix) => fetch.replaced.push(prefix),
            }
        }
        fetch.exceptions.sort_unstable_by_key(|entry| entry.prefix);
        Some(fetch)
    }

    /// Lists the entries and candidates in `area` in order, unless they are too many.
    fn gather(&self, area: Prefix, known: &mut Vec<(Prefix, Known)>) -> bool {
        let cached = self.switch.within(area).map(|e| (e.prefix, Known::Cached(e.action)));
        let candidates = (self.candidates.within(area))
            .map(|(block, its)| (block, Known::Candidate(self.model.merit(&its))));
        known.clear();
        known.extend(cached.chain(candidates).take(MAX_KNOWN + 1));
        known.sort_by_key(|&(prefix, _)| prefix);
        known.len() <= MAX_KNOWN
    }

    /// The most that is gained in `area` by having the block's action above it.
    fn gain(&self, area: Prefix, known: &[(Prefix, Known)], steps: &mut Vec<Step>) -> f64 {
        if let Some(&(prefix, Known::Cached(action))) = known.first()
            && prefix == area
        {
            if action == self.block.action {
                return self.replace(prefix, steps);
            }
            // It becomes an exception, and can then no longer give way.
            let resident = self.residents.by_prefix.get(&prefix);
            let merit = resident.map_or(0.0, |resident| self.model.merit(&resident.activity));
            return (merit - 1.0) * self.slot_value;
        }
        if let Some(action) = uniform_action(self.table, area) {
            let gain = known.iter().map(|&(prefix, each)| match each {
                Known::Candidate(merit) => merit * self.price,
                Known::Cached(its) if its == action => self.replace(prefix, steps),
                Known::Cached(_) => 0.0,
            });
            let gain: f64 = gain.sum();
            if action == self.block.action {
                return gain;
            }
            steps.push(Step::Except(Entry::new(area, action)));
            return gain - self.price;
        }
        let before = steps.len();
        let inside = &known[known.partition_point(|&(prefix, _)| prefix == area)..];
        if let Some([low, high]) = area.halves().filter(|_| !inside.is_empty()) {
            let (lower, higher) = inside.split_at(inside.partition_point(|&(p, _)| p < high));
            let gain = self.gain(low, lower, steps) + self.gain(high, higher, steps);
            if gain > -self.price {
                return gain;
            }
        }
        steps.truncate(before);
        steps.push(Step::Except(Entry::new(area, Action::Punt)));
        -self.price
    }

    /// While slots are free, evicting a needless entry would only cost a write.
    fn replace(&self, prefix: Prefix, steps: &mut Vec<Step>) -> f64 {
        if self.slot_value > 0.0 {
            steps.push(Step::Replace(prefix));
        }
        self.slot_value
    }
}
