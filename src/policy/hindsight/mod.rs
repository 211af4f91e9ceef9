//! `static`: the best fixed subforest in hindsight, installed before the first packet.

mod knapsack;

pub use knapsack::best_subforest;

use super::{Context, Miss, Policy};
use crate::table::{ChangeKind, RouteChange};

/// Only evicts what a route change invalidates. Its driver installs the [`best_subforest`].
pub struct Static;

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
