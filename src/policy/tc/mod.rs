//! The `tc` policy: the switch holds exactly what Tree Caching caches.

mod algorithm;
#[cfg(test)]
mod tests;

use algorithm::{Moves, TreeCaching};

use super::{Context, Miss, Policy, Settings};
use crate::switch::Entry;
use crate::table::{ChangeKind, RouteChange, Table};

pub struct Tc {
    algorithm: TreeCaching,
}

impl Tc {
    pub fn new(settings: &Settings) -> Self {
        Self { algorithm: TreeCaching::new(settings) }
    }
}

fn follow(moves: &Moves, context: &mut Context<'_>) {
    let table = context.table();
    if moves.flushed {
        context.count_flush();
    }
    for &route in &moves.evicted {
        context.evict(table.prefix(route));
    }
    for &route in &moves.fetched {
        context.put(Entry::of_route(table, route));
    }
}

impl Policy for Tc {
    fn miss(&mut self, miss: &Miss, context: &mut Context<'_>) {
        if let Some(route) = miss.route {
            follow(self.algorithm.request(context.table(), route, miss.weight), context);
        }
    }

    fn route_changed(&mut self, change: &RouteChange, context: &mut Context<'_>) {
        follow(self.algorithm.route_changed(context.table(), change), context);
        if change.kind == ChangeKind::Rerouted && self.algorithm.is_cached(change.route) {
            context.put(Entry::of_route(context.table(), change.route));
        }
    }

    fn adopt(&mut self, context: &mut Context<'_>) {
        let entries: Vec<_> = context.switch().iter().collect();
        for entry in entries.iter().rev() {
            if !entry.route.is_some_and(|route| self.algorithm.adopt(context.table(), route)) {
                context.evict(entry.prefix);
            }
        }
    }

    fn explain(&self, miss: &Miss, table: &Table) -> Option<String> {
        Some(self.algorithm.explain(table, miss.route?))
    }
}
