//! Positive requests counted in advance. Each call concerns the set at one uncached route, and
//! not the sets above it.
//!
//! Most routes are leaves, and are fetched or forgotten before anything reads their counter. So a
//! fresh leaf gets no counter: having none stands for α − 1 prepaid requests.

use crate::policy::tc::{Moves, TreeCaching, Uncached};
use crate::table::{RouteId, Table};

/// Counts all but the last of the requests that saturate the set, but no more than `most`, and
/// returns their number.
pub fn prepay(tc: &mut TreeCaching, table: &Table, route: RouteId, most: u64) -> u64 {
    let alpha = tc.settings.alpha;
    if table.subtree_size(route) == 1 && alpha - 1 <= most && !tc.uncached.contains_key(&route) {
        return alpha - 1;
    }
    let set = tc.uncached.entry(route).or_default();
    let count = most.min(set.price(alpha, table, route) - set.requests - 1);
    set.requests += count;
    count
}

/// Takes back requests that were prepaid and not made.
pub fn refund(tc: &mut TreeCaching, route: RouteId, count: u64) {
    tc.uncached.entry(route).or_insert(leaf(tc.settings.alpha - 1)).requests -= count;
}

/// Counts the request after the prepaid ones, and returns whether the set is now saturated.
pub fn pay(tc: &mut TreeCaching, table: &Table, route: RouteId) -> bool {
    let Some(set) = tc.uncached.get_mut(&route) else { return true };
    set.requests += 1;
    set.requests >= set.price(tc.settings.alpha, table, route)
}

/// Ends a request by which `route` has the highest saturated set.
pub fn fetch<'a>(tc: &'a mut TreeCaching, table: &Table, route: RouteId) -> &'a Moves {
    tc.start_event();
    tc.fetch(table, route, tc.uncached.get(&route).copied().unwrap_or(leaf(tc.settings.alpha)));
    tc.moves()
}

fn leaf(requests: u64) -> Uncached {
    Uncached { requests, cached_below: 0 }
}
