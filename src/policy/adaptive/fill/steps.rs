//! The single writes that take an area from its entries to the chosen ones, over as many seconds as it takes.
//!
//! No address that hits before and after misses between them. Routes and entries may change meanwhile,
//! so each step is checked when its turn comes, and left out if it is no longer right.

use std::collections::VecDeque;

use super::choice::Chosen;
use super::trie::Held;
use crate::switch::{Action, Entry, Switch};
use crate::table::{Prefix, Table};

#[derive(Clone, Copy)]
pub enum Step {
    /// With the outermost entry that is still to be put around it, or its own prefix.
    Put(Chosen, Prefix),
    Evict(Prefix),
}

/// A put comes after those inside it, and an eviction once its addresses have somewhere to go.
pub fn steps(held: &[Held], chosen: &[Chosen]) -> VecDeque<Step> {
    let mut order = Order::default();
    let mut held = held.iter().map(|held| held.entry).peekable();
    for &new @ Chosen { entry: Entry { prefix, action, .. }, .. } in chosen {
        while let Some(gone) = held.next_if(|old| old.prefix < prefix) {
            order.enter(gone.prefix, Some(Step::Evict(gone.prefix)));
        }
        let is_kept =
            held.next_if(|old| old.prefix == prefix).is_some_and(|old| old.action == action);
        order.enter(prefix, (!is_kept).then_some(Step::Put(new, prefix)));
    }
    held.for_each(|gone| order.enter(gone.prefix, Some(Step::Evict(gone.prefix))));
    order.leave(None);
    order.steps
}

#[derive(Default)]
struct Order {
    /// The entries around the present one, each with its step and the evictions that were due before it.
    open: Vec<(Prefix, Option<Step>, usize)>,
    /// Those that wait for a cover to be put or evicted, the outermost first.
    due: Vec<Step>,
    steps: VecDeque<Step>,
}

impl Order {
    fn enter(&mut self, prefix: Prefix, step: Option<Step>) {
        self.leave(Some(prefix));
        self.open.push((prefix, step, self.due.len()));
        self.due.extend(step.filter(|step| matches!(step, Step::Evict(_))));
    }

    /// Closes the entries that do not cover `next`.
    fn leave(&mut self, next: Option<Prefix>) {
        while let Some((_, step, start)) =
            self.open.pop_if(|open| next.is_none_or(|next| !open.0.covers(next)))
        {
            match step {
                Some(Step::Put(chosen, own)) => {
                    let outermost =
                        self.open.iter().find(|open| matches!(open.1, Some(Step::Put(..))));
                    self.steps.push_back(Step::Put(chosen, outermost.map_or(own, |open| open.0)));
                }
                Some(Step::Evict(_)) if self.open.last().is_some_and(|cover| cover.1.is_some()) => {
                    continue;
                }
                _ => {}
            }
            self.steps.extend(self.due.drain(start..));
        }
    }
}

impl Step {
    pub fn prefix(self) -> Prefix {
        match self {
            Self::Put(chosen, _) => chosen.entry.prefix,
            Self::Evict(prefix) => prefix,
        }
    }

    /// Whether the switch is right after it, and has only whole routes if it must.
    pub fn is_safe(self, switch: &Switch, table: &Table, is_of_routes: bool) -> bool {
        let suits = |action| {
            action == Action::Punt || switch.needs(table, self.prefix()).all(|need| need == action)
        };
        match self {
            Self::Evict(prefix) => {
                switch.above(prefix).is_none_or(|above| !is_of_routes && suits(above.action))
            }
            Self::Put(Chosen { entry, .. }, _) if is_of_routes => {
                table.find(entry.prefix).is_some_and(|route| {
                    let is_held = |child| switch.get(table.prefix(child)).is_some();
                    entry.action == Action::of(table, Some(route))
                        && table.children(route).all(is_held)
                })
            }
            Self::Put(chosen, _) => suits(chosen.entry.action),
        }
    }
}
