//! Tree Caching (Bienkowski, Marcinkowski, Pacut, Schmid and Spyra, SPAA 2017), sections 4 and 6,
//! extended to a tree that changes. `docs/algorithm.md` has the rules and a worked example.
//!
//! Between events no valid changeset is saturated (the paper's lemma 1), so the only sets that
//! an event can saturate are caps that contain the route it touched.
//!
//! Negative requests only come α at a time, so the counter of a cached route is a multiple of α
//! and is kept in units of α. An update is then one step, whatever α is.

mod prepaid;

use fixedbitset::FixedBitSet;
use rustc_hash::FxHashMap;

use crate::policy::Settings;
use crate::table::{ChangeKind, RouteChange, RouteId, Table};

/// The state of a route `u` that this phase has touched. Any other route's is all zero.
#[derive(Clone, Copy, Default)]
struct Node {
    /// Cached: negative requests, in units of α. An uncached route's counter is what its `total`
    /// has beyond those of its uncached children.
    counter: u64,
    /// Uncached: cnt(P(u)), where P(u) is the uncached part of u's subtree (section 6.1).
    /// Cached: the sum of its children's surpluses (section 6.2).
    total: u64,
    /// Uncached: the cached routes in u's subtree, which is |T(u)| − |P(u)|.
    cached_below: usize,
}

impl Node {
    /// For a cached route, val(H(u)) in units of α and without its fraction, if H(u) is
    /// saturated. H(u) is the cap at u that is most worth evicting.
    fn surplus(self) -> Option<u64> {
        (self.counter + self.total).checked_sub(1)
    }
}

/// What one event did to the cache.
#[derive(Default)]
pub struct Moves {
    pub fetched: Vec<RouteId>,
    pub evicted: Vec<RouteId>,
    /// The phase ended, and `evicted` is all that was cached.
    pub flushed: bool,
}

pub struct TreeCaching {
    settings: Settings,
    used_slots: usize,
    cached: FixedBitSet,
    /// Every cached route, and some that have been evicted since.
    fetched_in_phase: Vec<RouteId>,
    nodes: FxHashMap<RouteId, Node>,
    moves: Moves,
}

impl TreeCaching {
    pub fn new(settings: &Settings) -> Self {
        Self {
            settings: *settings,
            used_slots: 0,
            cached: FixedBitSet::new(),
            fetched_in_phase: Vec::new(),
            nodes: FxHashMap::default(),
            moves: Moves::default(),
        }
    }

    #[inline]
    pub fn is_cached(&self, route: RouteId) -> bool {
        self.cached.contains(route.index())
    }

    /// Up to `count` positive requests to `route`. Those after the first fetch or flush are void.
    #[inline]
    pub fn request(&mut self, table: &Table, route: RouteId, count: u64) -> &Moves {
        self.start_event();
        if !self.is_cached(route) {
            let count =
                if count > 1 { count.min(self.requests_to_fetch(table, route)) } else { count };
            let node = self.nodes.entry(route).or_default();
            node.total += count;
            let saturated =
                (node.total >= price(&self.settings, table, route, *node)).then_some(route);
            self.recount_and_fetch(table, route, saturated, |total| total + count);
        }
        &self.moves
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) -> &Moves {
        self.start_event();
        let route = change.route;
        match (change.kind, self.is_cached(route)) {
            (ChangeKind::Added, _) if self.cached_parent(table, route).is_some() => {
                self.add_cached(table, route);
            }
            (ChangeKind::Added, _) => self.add_uncached(table, route),
            (ChangeKind::Rerouted, true) => {
                if let Some(root) = self.negative_requests(table, route) {
                    self.evict_cap(table, root);
                }
            }
            (ChangeKind::Rerouted, false) => {}
            (ChangeKind::Withdrawn, true) => self.withdraw_cached(table, route),
            (ChangeKind::Withdrawn, false) => {
                let lost = self.forget_uncached(table, route);
                self.recount_and_fetch(table, route, None, |total| total - lost);
            }
        }
        &self.moves
    }

    /// What the last event did.
    pub fn moves(&self) -> &Moves {
        &self.moves
    }

    /// Caches `route` with a counter of zero. It must fit, its children must be cached, and no
    /// request may have been made yet.
    pub fn adopt(&mut self, table: &Table, route: RouteId) {
        self.used_slots += self.slots_for(table, route);
        self.cache(route);
        self.count_in_ancestors(table, route, 1);
    }

    /// What keeps the uncached `route` out.
    pub fn explain(&self, table: &Table, route: RouteId) -> String {
        let size = table.subtree_size(route);
        if size.saturating_mul(self.slots_for(table, route)) > self.settings.capacity.slots {
            return format!("it can never fit, with the {} routes inside it", size - 1);
        }
        let misses = self.requests_to_fetch(table, route);
        match size - self.node(route).cached_below - 1 {
            0 => format!("misses needed to fetch it: {misses}"),
            inside => format!(
                "misses needed to fetch it: {misses}; uncached routes inside it that must come along: {inside}"
            ),
        }
    }

    /// The requests inside the uncached `route` that would saturate its set. At least 1.
    fn lacking(&self, table: &Table, route: RouteId) -> u64 {
        let node = self.node(route);
        price(&self.settings, table, route, node) - node.total
    }

    /// How many more positive requests to the uncached `route` saturate a set.
    fn requests_to_fetch(&self, table: &Table, route: RouteId) -> u64 {
        let lacking = |top| self.lacking(table, top);
        table.ancestors(route).map(lacking).fold(lacking(route), u64::min)
    }

    fn start_event(&mut self) {
        self.moves.fetched.clear();
        self.moves.evicted.clear();
        self.moves.flushed = false;
    }

    fn node(&self, route: RouteId) -> Node {
        self.nodes.get(&route).copied().unwrap_or_default()
    }

    fn node_mut(&mut self, route: RouteId) -> &mut Node {
        self.nodes.entry(route).or_default()
    }

    fn cached_parent(&self, table: &Table, route: RouteId) -> Option<RouteId> {
        table.parent(route).filter(|&parent| self.is_cached(parent))
    }

    fn slots_for(&self, table: &Table, route: RouteId) -> usize {
        self.settings.capacity.slots_for(table.prefix(route))
    }

    /// Updates cnt(P(u)) for each u above `below`, and fetches the highest saturated set, which
    /// may be the one at `highest`.
    #[inline]
    fn recount_and_fetch(
        &mut self,
        table: &Table,
        below: RouteId,
        mut highest: Option<RouteId>,
        recount: impl Fn(u64) -> u64,
    ) {
        for route in table.ancestors(below) {
            let node = self.nodes.entry(route).or_default();
            node.total = recount(node.total);
            if node.total >= price(&self.settings, table, route, *node) {
                highest = Some(route);
            }
        }
        if let Some(top) = highest {
            self.fetch(table, top, self.node(top));
        }
    }

    /// Fetches P(top), or ends the phase if that does not fit.
    fn fetch(&mut self, table: &Table, top: RouteId, Node { total, cached_below, .. }: Node) {
        let size = table.subtree_size(top) - cached_below;
        if !self.take_slots(size.saturating_mul(self.slots_for(table, top))) {
            return self.flush();
        }
        for ancestor in table.ancestors(top) {
            let node = self.node_mut(ancestor);
            node.total -= total;
            node.cached_below += size;
        }
        self.moves.fetched.push(top);
        for next in 0..size {
            let fetched = &mut self.moves.fetched;
            let route = fetched[next];
            if fetched.len() < size {
                fetched.extend(table.children(route).filter(|c| !self.cached.contains(c.index())));
            }
            self.cache(route);
            self.nodes.remove(&route);
        }
    }

    fn cache(&mut self, route: RouteId) {
        if self.fetched_in_phase.len() > 2 * self.used_slots {
            self.fetched_in_phase.retain(|route| self.cached.contains(route.index()));
            self.fetched_in_phase.sort_unstable();
            self.fetched_in_phase.dedup();
        }
        self.fetched_in_phase.push(route);
        self.cached.grow_and_insert(route.index());
    }

    fn take_slots(&mut self, slots: usize) -> bool {
        let fits = slots <= self.settings.capacity.slots - self.used_slots;
        if fits {
            self.used_slots += slots;
        }
        fits
    }

    fn flush(&mut self) {
        for route in self.fetched_in_phase.drain(..) {
            if self.cached.contains(route.index()) {
                self.cached.remove(route.index());
                self.moves.evicted.push(route);
            }
        }
        // Clearing visits every bucket, so one large phase must not slow all the later ones.
        let touched = self.nodes.len();
        self.nodes.clear();
        self.nodes.shrink_to(2 * touched);
        self.used_slots = 0;
        self.moves.flushed = true;
    }

    /// α negative requests to the cached `route`. Returns the root of its cached tree if the cap
    /// there is now saturated.
    fn negative_requests(&mut self, table: &Table, route: RouteId) -> Option<RouteId> {
        let root = self.revalue(table, route, |node| node.counter += 1);
        self.node(root).surplus().map(|_| root)
    }

    /// Edits a cached route's node, updates the values above it, and returns the root of its
    /// cached tree.
    fn revalue(
        &mut self,
        table: &Table,
        mut route: RouteId,
        edit: impl FnOnce(&mut Node),
    ) -> RouteId {
        let share = |node: &Node| node.surplus().unwrap_or(0);
        let node = self.node_mut(route);
        let mut before = share(node);
        edit(node);
        let mut after = share(node);
        while let Some(parent) = self.cached_parent(table, route) {
            let node = self.node_mut(parent);
            let parent_before = share(node);
            node.total = node.total + after - before;
            (route, before, after) = (parent, parent_before, share(node));
        }
        route
    }

    /// Evicts H(root).
    fn evict_cap(&mut self, table: &Table, root: RouteId) {
        let mut cap = vec![root];
        while let Some(route) = cap.pop() {
            cap.extend(table.children(route).filter(|&child| self.node(child).surplus().is_some()));
            let cached_below = table.subtree_size(route) - 1;
            self.nodes.insert(route, Node { cached_below, ..Node::default() });
            self.uncache(table, route);
        }
    }

    fn uncache(&mut self, table: &Table, route: RouteId) {
        self.cached.remove(route.index());
        self.used_slots -= self.slots_for(table, route);
        self.moves.evicted.push(route);
        self.count_in_ancestors(table, route, -1);
    }

    fn count_in_ancestors(&mut self, table: &Table, route: RouteId, cached: isize) {
        for ancestor in table.ancestors(route) {
            if !self.is_cached(ancestor) {
                let node = self.node_mut(ancestor);
                node.cached_below = node.cached_below.wrapping_add_signed(cached);
            }
        }
    }

    /// With its counter at α the new route passes its children's surplus on unchanged.
    fn add_cached(&mut self, table: &Table, route: RouteId) {
        if !self.take_slots(self.slots_for(table, route)) {
            return self.flush();
        }
        let total = table.children(route).filter_map(|child| self.node(child).surplus()).sum();
        self.nodes.insert(route, Node { counter: 1, total, cached_below: 0 });
        self.cache(route);
        self.moves.fetched.push(route);
        self.count_in_ancestors(table, route, 1);
    }

    fn add_uncached(&mut self, table: &Table, route: RouteId) {
        let mut node = Node::default();
        for child in table.children(route) {
            if self.is_cached(child) {
                node.cached_below += table.subtree_size(child);
            } else {
                node.total += self.node(child).total;
                node.cached_below += self.node(child).cached_below;
            }
        }
        if node.total > 0 || node.cached_below > 0 {
            self.nodes.insert(route, node);
        }
    }

    /// Returns the counter of a route that has been withdrawn.
    fn forget_uncached(&mut self, table: &Table, route: RouteId) -> u64 {
        let Some(Node { total: total @ 1.., .. }) = self.nodes.remove(&route) else { return 0 };
        let uncached = table.former_children(route).filter(|&child| !self.is_cached(child));
        total - uncached.map(|child| self.node(child).total).sum::<u64>()
    }

    /// The table has already handed the route's children to its parent, but the negative
    /// requests count as made before that.
    fn withdraw_cached(&mut self, table: &Table, route: RouteId) {
        let saturated = self.negative_requests(table, route);
        if saturated.is_none() {
            // A counter of α adds nothing to what its children pass up.
            self.revalue(table, route, |node| node.counter = 1);
        }
        self.nodes.remove(&route);
        self.uncache(table, route);
        match saturated {
            Some(root) if root != route => self.evict_cap(table, root),
            Some(_) => {
                for child in table.former_children(route) {
                    if self.node(child).surplus().is_some() {
                        self.evict_cap(table, child);
                    }
                }
            }
            None => {}
        }
    }
}

/// α · |P(route)|, the requests that saturate the set.
fn price(settings: &Settings, table: &Table, route: RouteId, node: Node) -> u64 {
    settings.alpha.saturating_mul((table.subtree_size(route) - node.cached_below) as u64)
}
