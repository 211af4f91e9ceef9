//! The subforest that fits and has the most packets: the tree knapsack of the paper's appendix E.
//!
//! Its dynamic programme takes routes × capacity steps, too many for a full table. So a price for
//! a slot is found first, at which the subtrees that pay for themselves just fit. That gives an
//! upper bound (Lagrangian relaxation). A choice that loses more at this price than the gap between
//! the bound and a known solution is in no better one, which leaves few to the programme.

use fixedbitset::FixedBitSet;

use crate::switch::Capacity;
use crate::table::{RouteId, Table};

/// Prices are in these fractions of a packet.
const SCALE: i128 = 1 << 32;

/// A route with packets in its subtree. They are kept in preorder.
#[derive(Clone, Copy)]
struct Subtree {
    root: RouteId,
    packets: u64,
    slots: usize,
    /// The index of the first one that is not inside it.
    end: usize,
}

impl Subtree {
    fn profit(&self, price: i128) -> i128 {
        (i128::from(self.packets) * SCALE).saturating_sub(price.saturating_mul(self.slots as i128))
    }
}

/// The roots of the best subforest, given the `packets` of each route by its index.
pub fn best_subforest(table: &Table, packets: &[u64], capacity: Capacity) -> Vec<RouteId> {
    let forest = Forest::new(table, packets, capacity);
    let (mut low, mut price) = (0, i128::from(packets.iter().sum::<u64>()) * SCALE);
    while low < price {
        let middle = (low + price) / 2;
        let (sure, _) = forest.sort_out(middle, 0);
        let slots = sure.iter().fold(0usize, |sum, subtree| sum.saturating_add(subtree.slots));
        if slots <= capacity.slots { price = middle } else { low = middle + 1 }
    }
    let bound = forest.profits_inside(price).1 + price * capacity.slots as i128;
    let solve = |gap| {
        let (mut chosen, open) = forest.sort_out(price, gap);
        let taken: usize = chosen.iter().map(|subtree| subtree.slots).sum();
        chosen.extend(programme(&open, capacity.slots - taken));
        (chosen.iter().map(|subtree| i128::from(subtree.packets) * SCALE).sum::<i128>(), chosen)
    };
    let (value, mut chosen) = solve(SCALE / 2);
    if bound - value >= SCALE {
        chosen = solve(bound - value).1;
    }
    chosen.iter().map(|subtree| subtree.root).collect()
}

struct Forest(Vec<Subtree>);

impl Forest {
    fn new(table: &Table, packets: &[u64], capacity: Capacity) -> Self {
        let mut totals = packets.to_vec();
        for (_, route) in table.iter().filter(|(_, route)| packets[route.index()] > 0) {
            table.ancestors(route).for_each(|up| totals[up.index()] += packets[route.index()]);
        }
        let subtrees = table.iter().map(|(prefix, root)| {
            let slots = table.subtree_size(root).saturating_mul(capacity.slots_for(prefix));
            (prefix, Subtree { root, packets: totals[root.index()], slots, end: 0 })
        });
        let useful: Vec<_> =
            subtrees.filter(|(_, each)| each.packets > 0 && each.slots <= capacity.slots).collect();
        let with_end = |(index, &(prefix, subtree)): (usize, &(crate::table::Prefix, _))| {
            let inside = useful[index..].partition_point(|(other, _)| prefix.covers(*other));
            Subtree { end: index + inside, ..subtree }
        };
        Self(useful.iter().enumerate().map(with_end).collect())
    }

    /// The best profit from what is strictly inside each subtree, and from the whole forest.
    fn profits_inside(&self, price: i128) -> (Vec<i128>, i128) {
        // `from[i]` is the best profit from the subtrees from `i` on.
        let mut from = vec![0; self.0.len() + 1];
        let mut inside = vec![0; self.0.len()];
        for (index, subtree) in self.0.iter().enumerate().rev() {
            inside[index] = from[index + 1] - from[subtree.end];
            from[index] = from[subtree.end] + subtree.profit(price).max(inside[index]);
        }
        (inside, from[0])
    }

    /// The subtrees that every solution within `gap` of the bound has, and those that it may have.
    fn sort_out(&self, price: i128, gap: i128) -> (Vec<Subtree>, Vec<Subtree>) {
        let (inside, _) = self.profits_inside(price);
        let (mut sure, mut open, mut open_at) = (Vec::new(), Vec::new(), Vec::new());
        let (mut index, mut open_until) = (0, 0);
        while let Some(&subtree) = self.0.get(index) {
            let lead = subtree.profit(price).saturating_sub(inside[index]);
            if lead > gap && index >= open_until {
                sure.push(subtree);
            } else if lead >= -gap {
                open.push(subtree);
                open_at.push(index);
                open_until = open_until.max(subtree.end);
            }
            index = if lead > gap { subtree.end } else { index + 1 };
        }
        for subtree in &mut open {
            subtree.end = open_at.partition_point(|&index| index < subtree.end);
        }
        (sure, open)
    }
}

/// The best disjoint subtrees among `open` within `slots`.
fn programme(open: &[Subtree], slots: usize) -> Vec<Subtree> {
    let slots = slots.min(open.iter().fold(0, |sum, each| each.slots.saturating_add(sum)));
    // Lone routes are most of them, and the best few of those are simply the busiest.
    let (mut lone, mut nested, mut nested_until) = (Vec::new(), Vec::new(), 0);
    for (index, &subtree) in open.iter().enumerate() {
        if subtree.slots == 1 && index >= nested_until {
            lone.push(subtree);
        } else {
            nested.push(Subtree { end: subtree.end - lone.len(), ..subtree });
            nested_until = nested_until.max(subtree.end);
        }
    }
    lone.sort_by_key(|subtree| std::cmp::Reverse(subtree.packets));

    // A row has the most packets for each number of slots, from the subtrees after some index.
    let mut row = vec![0; slots + 1];
    for used in 0..slots {
        row[used + 1] = row[used] + lone.get(used).map_or(0, |subtree| subtree.packets);
    }
    let mut is_needed = vec![None; nested.len() + 1];
    for (index, subtree) in nested.iter().enumerate().rev() {
        is_needed[subtree.end] = Some(index);
    }
    let mut kept_rows: Vec<(usize, Vec<u64>)> = Vec::new();
    let mut is_taken = FixedBitSet::with_capacity(nested.len() * (slots + 1));
    for (index, subtree) in nested.iter().enumerate().rev() {
        if let Some(last_user) = is_needed[index + 1] {
            kept_rows.push((last_user, row.clone()));
        }
        if let Some((_, after)) = kept_rows.last() {
            for used in subtree.slots..=slots {
                let packets = after[used - subtree.slots] + subtree.packets;
                if packets > row[used] {
                    row[used] = packets;
                    is_taken.insert(index * (slots + 1) + used);
                }
            }
        }
        kept_rows.pop_if(|(last_user, _)| *last_user == index);
    }

    let (mut chosen, mut index, mut left) = (Vec::new(), 0, slots);
    while let Some(&subtree) = nested.get(index) {
        if is_taken.contains(index * (slots + 1) + left) {
            chosen.push(subtree);
            (index, left) = (subtree.end, left - subtree.slots);
        } else {
            index += 1;
        }
    }
    chosen.extend(lone.into_iter().take(left));
    chosen
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::rib::Rib;
    use crate::testing::{apply, property, scenario};

    /// The most packets within `free` slots from `routes`, which are in preorder.
    fn search(routes: &[(crate::table::Prefix, u64)], capacity: Capacity, free: usize) -> u64 {
        let Some((&(top, _), rest)) = routes.split_first() else { return 0 };
        let (inside, after) = routes.split_at(routes.partition_point(|(p, _)| top.covers(*p)));
        let with = free.checked_sub(inside.len() * capacity.slots_for(top)).map(|free| {
            inside.iter().map(|(_, packets)| packets).sum::<u64>() + search(after, capacity, free)
        });
        search(rest, capacity, free).max(with.unwrap_or(0))
    }

    proptest! {
        #![proptest_config(property(2000))]

        #[test]
        fn it_finds_what_a_search_of_every_subforest_finds(
            steps in scenario(20),
            packets in prop::collection::vec(prop_oneof![0..3u64, 0..1000u64], 40),
            slots in 0..16usize,
            ipv6_slots in 1..4usize,
        ) {
            let mut rib = Rib::default();
            steps.iter().for_each(|step| apply(&mut rib, step, |_, _| ()));
            let (table, capacity) = (rib.table(), Capacity { slots, ipv6_slots });
            let weigh = |(prefix, route): (_, RouteId)| (prefix, packets[route.index()]);
            let roots = best_subforest(table, &packets, capacity);
            let chosen: Vec<_> =
                roots.iter().flat_map(|&root| table.within(table.prefix(root))).map(weigh).collect();
            prop_assert!(chosen.iter().map(|(p, _)| capacity.slots_for(*p)).sum::<usize>() <= slots);
            let all: Vec<_> = table.iter().map(weigh).collect();
            let found: u64 = chosen.iter().map(|(_, packets)| packets).sum();
            prop_assert_eq!(found, search(&all, capacity, slots));
        }
    }
}
