//! Requests counted in advance, for the tally. Each call concerns the set at an uncached route
//! alone, not those above it.
//!
//! Most routes are leaves, and are fetched or forgotten before anything reads their counter. So
//! the α − 1 requests that are prepaid for a fresh leaf go without saying, and it gets no node.

use super::{Moves, Node, TreeCaching, price};
use crate::table::{RouteId, Table};

impl TreeCaching {
    /// Counts all but the last of the requests that saturate the set, but no more than `most`,
    /// and returns their number.
    pub fn prepay(&mut self, table: &Table, route: RouteId, most: u64) -> u64 {
        let fresh = self.prepaid_leaf().total;
        if table.subtree_size(route) == 1 && fresh <= most && !self.nodes.contains_key(&route) {
            return fresh;
        }
        let node = self.nodes.entry(route).or_default();
        let count = most.min(price(&self.settings, table, route, *node) - node.total - 1);
        node.total += count;
        count
    }

    /// Takes back requests that were prepaid and not made.
    pub fn refund(&mut self, route: RouteId, count: u64) {
        let leaf = self.prepaid_leaf();
        self.nodes.entry(route).or_insert(leaf).total -= count;
    }

    /// Counts the request after the prepaid ones, and returns whether the set is now saturated.
    pub fn pay(&mut self, table: &Table, route: RouteId) -> bool {
        let Some(node) = self.nodes.get_mut(&route) else { return true };
        node.total += 1;
        node.total >= price(&self.settings, table, route, *node)
    }

    /// Ends a request by which `route` has the highest saturated set.
    pub fn fetch_saturated(&mut self, table: &Table, route: RouteId) -> &Moves {
        self.start_event();
        let paid_leaf = Node { total: self.settings.alpha, ..Node::default() };
        self.fetch(table, route, self.nodes.get(&route).copied().unwrap_or(paid_leaf));
        &self.moves
    }

    fn prepaid_leaf(&self) -> Node {
        Node { total: self.settings.alpha - 1, ..Node::default() }
    }
}
