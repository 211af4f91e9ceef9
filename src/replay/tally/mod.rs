//! `tc` at several capacities where only its counters are wanted: no model of a switch, and no
//! order of writes.
//!
//! Most requests only bring sets nearer to saturation. So each cache counts those to a route's set
//! in advance, and the route has them as *credit*. All caches' credit for a route lies side by side,
//! and one packet spends it with a few vector instructions. A cache hears again of the route when
//! its credit runs out, or when the tree changes there.

mod prepaid;

use std::array;
use std::iter::{from_fn, once};
use std::num::NonZeroU32;

use fixedbitset::FixedBitSet;

use crate::policy::Settings;
use crate::policy::tc::TreeCaching;
use crate::switch::Counters;
use crate::table::{ChangeKind, RouteChange, RouteId, Table};

/// A bit for each cache.
pub type CacheSet = u8;
const WIDTH: usize = CacheSet::BITS as usize;
/// The packets whose rows are read ahead together.
const GROUP: usize = 256;

/// For each set, a 1 for each of its caches.
static STEPS: [[u16; WIDTH]; 1 << WIDTH] = {
    let (mut steps, mut n) = ([[0; WIDTH]; 1 << WIDTH], 0);
    while n < WIDTH << WIDTH {
        steps[n / WIDTH][n % WIDTH] = ((n / WIDTH) >> (n % WIDTH)) as u16 & 1;
        n += 1;
    }
    steps
};

type RowId = NonZeroU32;

/// A route that has missed, or has one inside it that has.
#[derive(Clone, Copy)]
#[repr(C, align(32))]
struct Row {
    /// The prepaid requests that are left, plus one.
    credit: [u16; WIDTH],
    parent: Option<RowId>,
    route: RouteId,
    uncached: CacheSet,
    /// The caches whose credit is valid.
    granting: CacheSet,
    /// The caches that have it in their `rows`.
    listed: CacheSet,
}

struct Member {
    algorithm: TreeCaching,
    /// The rows that have had credit in this phase.
    rows: Vec<RowId>,
    counts: Counters,
    entries: usize,
    peak_entries: usize,
}

pub struct Tally {
    caches: Vec<Member>,
    rows: Vec<Row>,
    /// By the index of each route.
    row_ids: Vec<Option<RowId>>,
    /// The routes whose rows say that every cache has them.
    always_hit: FixedBitSet,
    misses: [u64; WIDTH],
}

fn at(row: RowId) -> usize {
    row.get() as usize - 1
}

fn members(mut set: CacheSet) -> impl Iterator<Item = usize> {
    from_fn(move || {
        let first = (set != 0).then_some(set.trailing_zeros() as usize)?;
        set &= set - 1;
        Some(first)
    })
}

impl Tally {
    pub const MOST_CACHES: usize = WIDTH;

    pub fn new(caches: &[Settings]) -> Self {
        assert!((1..=WIDTH).contains(&caches.len()));
        let caches = caches.iter().map(|settings| Member {
            algorithm: TreeCaching::new(settings),
            rows: Vec::new(),
            counts: Counters::default(),
            entries: 0,
            peak_entries: 0,
        });
        let (rows, row_ids, always_hit, misses) = Default::default();
        Self { caches: caches.collect(), rows, row_ids, always_hit, misses }
    }

    /// The counters of one cache, and its entries now and at most.
    #[inline]
    pub fn counts(&self, cache: usize) -> (Counters, usize, usize) {
        let Member { counts, entries, peak_entries, .. } = self.caches[cache];
        (Counters { misses: self.misses[cache], ..counts }, entries, peak_entries)
    }

    /// Takes a packet for each of `routes`, and calls `missed` with the index of each that misses,
    /// and the caches in which it does.
    pub fn packets(
        &mut self,
        table: &Table,
        routes: &[Option<RouteId>],
        mut missed: impl FnMut(usize, CacheSet),
    ) {
        // Sparse traffic comes a packet at a time, and a group would cost more than the packet.
        if matches!(routes, [Some(route)] if self.always_hit.contains(route.index())) {
            return;
        }
        let everyone = CacheSet::MAX >> (WIDTH - self.caches.len());
        let mut misses = [0u32; WIDTH];
        let mut missed = |index, caches: CacheSet| {
            let step = &STEPS[usize::from(caches)];
            misses = array::from_fn(|cache| misses[cache] + u32::from(step[cache]));
            missed(index, caches);
        };
        let (mut start, mut indices) = (0, [0; GROUP]);
        while start < routes.len() {
            let (first, group) = (start, &routes[start..routes.len().min(start + GROUP)]);
            start += group.len();
            for &index in self.possible_misses(group, &mut indices) {
                let index = first + usize::from(index);
                let Some(route) = routes[index] else {
                    missed(index, everyone);
                    continue;
                };
                let row = self.row_for(table, route);
                let uncached = self.rows[at(row)].uncached;
                if uncached != 0 {
                    missed(index, uncached);
                    if self.spend(table, row, uncached) && self.pay(table, row, uncached) {
                        // After a flush, other packets of the group miss too.
                        start = index + 1;
                        break;
                    }
                }
            }
        }
        self.misses = array::from_fn(|cache| self.misses[cache] + u64::from(misses[cache]));
    }

    pub fn route_changed(&mut self, table: &Table, change: &RouteChange) {
        let route = change.route;
        // A new next hop can only evict, which leaves every set as far from saturation, or farther.
        match change.kind {
            ChangeKind::Added => self.regroup(table, route, table.children(route)),
            ChangeKind::Withdrawn => self.regroup(table, route, table.former_children(route)),
            ChangeKind::Rerouted => {}
        }
        for cache in 0..self.caches.len() {
            let Member { algorithm, counts, .. } = &mut self.caches[cache];
            algorithm.route_changed(table, change);
            let is_rewritten = change.kind == ChangeKind::Rerouted && algorithm.is_cached(route);
            counts.rewrites += u64::from(is_rewritten);
            self.follow_moves(cache);
        }
    }

    /// The indices of the `routes` that may miss.
    #[inline]
    fn possible_misses<'a>(
        &self,
        routes: &[Option<RouteId>],
        room: &'a mut [u8; GROUP],
    ) -> &'a [u8] {
        // Hits and misses alternate at random, so a branch for each packet would be slow.
        let mut count = 0;
        for (index, route) in routes.iter().enumerate() {
            room[count % GROUP] = index as u8;
            count +=
                usize::from(!route.is_some_and(|route| self.always_hit.contains(route.index())));
        }
        // Reading each level of rows for all of them lets the waits for memory overlap.
        let rows = &mut [None; GROUP][..count];
        for (row, &index) in rows.iter_mut().zip(&*room) {
            *row = routes[usize::from(index)].and_then(|route| self.row(route));
        }
        for _ in 0..2 {
            let parent = |row: RowId| self.rows[at(row)].parent;
            rows.iter_mut().for_each(|row| *row = row.and_then(parent));
        }
        std::hint::black_box(rows);
        &room[..count]
    }

    #[inline]
    fn row(&self, route: RouteId) -> Option<RowId> {
        self.row_ids.get(route.index()).copied().flatten()
    }

    #[inline]
    fn row_for(&mut self, table: &Table, route: RouteId) -> RowId {
        self.row(route).unwrap_or_else(|| self.add_row(table, route))
    }

    #[cold]
    fn add_row(&mut self, table: &Table, route: RouteId) -> RowId {
        let parent = table.parent(route).map(|parent| self.row_for(table, parent));
        let lacks = |cache: &Member| CacheSet::from(!cache.algorithm.is_cached(route));
        let uncached = self.caches.iter().rev().fold(0, |set, cache| set << 1 | lacks(cache));
        let id = RowId::MIN.saturating_add(self.rows.len() as u32);
        self.rows.push(Row { credit: [0; WIDTH], parent, route, uncached, granting: 0, listed: 0 });

        self.row_ids.resize(self.row_ids.len().max(route.index() + 1), None);
        self.row_ids[route.index()] = Some(id);
        self.always_hit.grow(route.index() + 1);
        self.always_hit.set(route.index(), uncached == 0);
        id
    }

    /// One request to `row` in each of `caches`. Returns whether any credit ran out.
    #[inline]
    fn spend(&mut self, table: &Table, row: RowId, caches: CacheSet) -> bool {
        let step = &STEPS[usize::from(caches)];
        let (mut next, mut ran_out) = (Some(row), [0; WIDTH]);
        while let Some(id) = next {
            let new = caches & !self.rows[at(id)].granting;
            if new != 0 {
                self.grant(table, id, new);
            }
            let row = &mut self.rows[at(id)];
            row.credit = array::from_fn(|cache| row.credit[cache].wrapping_sub(step[cache]));
            ran_out = array::from_fn(|cache| {
                ran_out[cache] | if row.credit[cache] == 0 { step[cache] } else { 0 }
            });
            next = row.parent;
        }
        ran_out != [0; WIDTH]
    }

    #[inline(never)]
    fn grant(&mut self, table: &Table, id: RowId, caches: CacheSet) {
        let row = &mut self.rows[at(id)];
        for cache in members(caches) {
            let most = u64::from(u16::MAX - 1);
            let algorithm = &mut self.caches[cache].algorithm;
            row.credit[cache] = prepaid::prepay(algorithm, table, row.route, most) as u16 + 1;
        }
        members(caches & !row.listed).for_each(|cache| self.caches[cache].rows.push(id));
        row.granting |= caches;
        row.listed |= caches;
    }

    /// Tells `caches` of the last request to `row` where it was not prepaid. Returns whether a
    /// phase ended.
    #[inline(never)]
    fn pay(&mut self, table: &Table, row: RowId, caches: CacheSet) -> bool {
        let (mut next, mut highest) = (Some(row), [None; WIDTH]);
        while let Some(id) = next {
            let row = &mut self.rows[at(id)];
            for cache in members(caches).filter(|&cache| row.credit[cache] == 0) {
                row.granting &= !(1 << cache);
                if prepaid::pay(&mut self.caches[cache].algorithm, table, row.route) {
                    highest[cache] = Some(row.route);
                }
            }
            next = row.parent;
        }
        let mut flushed = false;
        for (cache, top) in highest.into_iter().enumerate() {
            if let Some(top) = top {
                flushed |= prepaid::fetch(&mut self.caches[cache].algorithm, table, top).flushed;
                self.follow_moves(cache);
            }
        }
        flushed
    }

    /// Gives back the credit of `route`.
    fn settle(&mut self, route: RouteId) {
        let Some(id) = self.row(route) else { return };
        let row = &mut self.rows[at(id)];
        for cache in members(std::mem::take(&mut row.granting)) {
            prepaid::refund(
                &mut self.caches[cache].algorithm,
                route,
                u64::from(row.credit[cache] - 1),
            );
        }
    }

    /// `route` has just come between `children` and its parent, or has gone from there.
    fn regroup(&mut self, table: &Table, route: RouteId, children: impl Iterator<Item = RouteId>) {
        table.ancestors(route).for_each(|ancestor| self.settle(ancestor));
        for moved in once(route).chain(children) {
            if let Some(row) = self.row(moved) {
                self.settle(moved);
                self.rows[at(row)].parent = table.parent(moved).map(|up| self.row_for(table, up));
            }
        }
    }

    fn follow_moves(&mut self, cache: usize) {
        let (member, bit) = (&mut self.caches[cache], 1 << cache);
        let moves = member.algorithm.moves();
        member.counts.flushes += u64::from(moves.flushed);
        member.counts.installs += moves.fetched.len() as u64;
        member.counts.evictions += moves.evicted.len() as u64;
        member.entries = member.entries + moves.fetched.len() - moves.evicted.len();
        member.peak_entries = member.peak_entries.max(member.entries);
        for &route in moves.fetched.iter().chain(&moves.evicted) {
            if let Some(&Some(id)) = self.row_ids.get(route.index()) {
                let row = &mut self.rows[at(id)];
                row.granting &= !bit;
                row.uncached ^= bit;
                self.always_hit.set(route.index(), row.uncached == 0);
            }
        }
        if moves.flushed {
            for id in member.rows.drain(..) {
                self.rows[at(id)].granting &= !bit;
                self.rows[at(id)].listed &= !bit;
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::cache::Cache;
    use crate::rib::Rib;
    use crate::switch::Capacity;
    use crate::testing::{Step, apply, property, rib, scenario};

    proptest! {
        #![proptest_config(property(500))]

        #[test]
        fn it_counts_what_the_caches_do(
            steps in scenario(200),
            shapes in prop::collection::vec((0..20usize, 1..3usize, 1..9u64), 1..=WIDTH),
            repeats in 1..6usize,
        ) {
            let shape = |&(slots, ipv6_slots, alpha)| Settings::new(Capacity { slots, ipv6_slots }, alpha);
            let settings: Vec<_> = shapes.iter().map(shape).collect();
            let (mut tally, mut rib) = (Tally::new(&settings), Rib::default());
            let mut caches: Vec<_> = settings.iter().map(|its| Cache::new(&"tc".parse().unwrap(), its)).collect();
            let (mut addresses, mut missed) = (Vec::new(), [0; WIDTH]);
            for step in steps {
                if let Step::Packets(address, count) = step {
                    addresses.extend((0..count).map(|_| address));
                    continue;
                }
                let (table, batch) = (rib.table(), std::mem::take(&mut addresses).repeat(repeats));
                let routes: Vec<_> = batch.iter().map(|&address| table.lookup(address)).collect();
                let mut misses = vec![0; batch.len()];
                tally.packets(table, &routes, |index, caches| misses[index] = caches);
                for (number, cache) in caches.iter_mut().enumerate() {
                    for (index, &set) in misses.iter().enumerate() {
                        let is_hit = cache.packet(table, batch[index], routes[index]).unwrap().0;
                        missed[number] += u64::from(!is_hit);
                        prop_assert_eq!(is_hit, set >> number & 1 == 0);
                    }
                }
                apply(&mut rib, &step, |table, change| {
                    tally.route_changed(table, change);
                    caches.iter_mut().for_each(|cache| _ = cache.route_changed(table, change).unwrap());
                });
                for (number, cache) in caches.iter().enumerate() {
                    let (switch, flushes) = (cache.switch(), cache.flushes());
                    let counters = Counters { misses: missed[number], flushes, ..switch.counts() };
                    prop_assert_eq!(tally.counts(number), (counters, switch.len(), switch.peak_entries()));
                }
            }
        }
    }

    #[test]
    fn a_price_above_the_most_credit_is_paid_in_parts() {
        let rib = rib(&["10.0.0.0/8 a"]);
        let settings = Settings::new(Capacity { slots: 1, ipv6_slots: 1 }, 150_000);
        let routes = vec![rib.table().lookup([10, 0, 0, 1].into()); 200_000];
        let mut misses = 0;
        Tally::new(&[settings]).packets(rib.table(), &routes, |_, _| misses += 1);
        assert_eq!(misses, 150_000);
    }
}
