//! `static`: the best fixed subforest in hindsight, installed before the first packet.

mod knapsack;

use self::knapsack::best_subforest;
use super::{Context, Miss, Policy};
use crate::switch::Entry;
use crate::table::{ChangeKind, RouteChange};

/// Once it has [foreseen](foresee) the traffic, it only evicts what a route change invalidates.
pub struct Static;

/// Installs the best subforest for the `packets` that each route is going to get, by its index.
pub fn foresee(packets: &[u64], context: &mut Context<'_>) {
    let table = context.table();
    for root in best_subforest(table, packets, context.switch().capacity()) {
        let subtree = table.within(table.prefix(root));
        subtree.for_each(|(_, route)| context.put(Entry::of_route(table, route)));
    }
}

impl Policy for Static {
    fn miss(&mut self, _: &Miss, _: &mut Context<'_>) {}

    fn route_changed(&mut self, change: &RouteChange, context: &mut Context<'_>) {
        context.evict(change.prefix);
        if change.kind != ChangeKind::Withdrawn {
            context.switch().covers(change.prefix).for_each(|cover| context.evict(cover.prefix));
        }
    }

    fn adopt(&mut self, context: &mut Context<'_>) {
        context.keep_whole_subtrees();
    }
}
