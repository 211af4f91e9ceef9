//! The decision process: RFC 4271 section 9.1.2.2 with RFC 4456 section 9, less the interior cost,
//! which the agent cannot know.
//!
//! Before any attribute counts, a firm path beats a provisional one, that one whose next hop is
//! dead, and that a rejected one. So a route whose paths are all unusable stays, as a hole.

use std::cmp::Reverse;

use rustc_hash::FxHashSet;

use super::Rib;
use super::paths::{LOCAL, Standing, StoredPath};
use crate::table::{NextHop, NextHopId, RouteChange, RouteId, Table};

impl Rib {
    /// The next hops that a target cannot reach at present.
    pub fn dead(&self) -> &FxHashSet<NextHopId> {
        &self.dead
    }

    /// Moves routes off the next hops that have died, and back to those that live again.
    pub fn set_dead(
        &mut self,
        dead: FxHashSet<NextHopId>,
        changed: impl FnMut(&Table, &RouteChange),
    ) {
        let affected: FxHashSet<_> = dead.symmetric_difference(&self.dead).copied().collect();
        self.dead = dead;
        self.reconsider(&affected, changed);
    }

    /// Chooses anew wherever a path has one of `next_hops`.
    pub(super) fn reconsider(
        &mut self,
        next_hops: &FxHashSet<NextHopId>,
        mut changed: impl FnMut(&Table, &RouteChange),
    ) {
        if next_hops.is_empty() {
            return;
        }
        let is_affected =
            |path: &StoredPath| path.next_hop.is_some_and(|it| next_hops.contains(&it));
        for route in self.paths.routes_with(is_affected) {
            self.choose_best(route).inspect(|change| changed(&self.table, change));
        }
    }

    pub(super) fn choose_best(&mut self, route: RouteId) -> Option<RouteChange> {
        match self.best(route).copied() {
            Some(best) => {
                let next_hop = self.next_hop_by(&best);
                self.table.reroute(route, next_hop)
            }
            None => Some(self.table.withdraw(route)),
        }
    }

    /// The next hop of a route whose best path is `path`.
    pub(super) fn next_hop_by(&mut self, path: &StoredPath) -> Option<NextHopId> {
        let is_provisional = path.standing == Standing::Provisional && !path.is_rejected;
        let id = path.next_hop?;
        Some(if is_provisional { self.table.intern(&NextHop::Provisional(id)) } else { id })
    }

    fn best(&self, route: RouteId) -> Option<&StoredPath> {
        let tie_break = |path: &StoredPath| {
            (path.sender(), self.peers[path.peer as usize].peer.address, path.path_id)
        };
        let leader = self.paths.of(route).min_by_key(|path| (self.rank(path), tie_break(path)))?;
        let rivals = || self.paths.of(route).filter(|path| self.rank(path) == self.rank(leader));
        if leader.med == 0 || rivals().all(|path| path.med >= leader.med) {
            return Some(leader);
        }
        // MEDs compare only within one neighbouring AS, so each AS first puts forward its best.
        let mut finalists: Vec<_> = rivals().collect();
        finalists.sort_unstable_by_key(|path| (path.first_as, path.med, tie_break(path)));
        finalists.dedup_by_key(|path| path.first_as);
        finalists.into_iter().min_by_key(|path| tie_break(path))
    }

    /// The steps before the MED. Lower is better.
    fn rank(&self, path: &StoredPath) -> impl Ord + use<> {
        let is_dead = path.next_hop.is_some_and(|id| self.dead.contains(&id));
        let doubt = (path.is_rejected, is_dead, path.standing == Standing::Provisional);
        (doubt, path.peer != LOCAL, Reverse(path.local_pref), path.as_path_len, path.origin)
    }
}
