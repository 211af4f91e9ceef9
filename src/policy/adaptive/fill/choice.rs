//! The entries for an area that cost least: the traffic that they miss, their slots and their writes.
//!
//! One pass up the trie finds them, as in ORTC (Draves et al., 1999). A node keeps only what each
//! action of an entry above it would save, and few save anything.

use super::trie::{Area, Bits, Held, NONE, Node, Way};
use crate::switch::{Action, Entry};
use crate::table::{Prefix, Table};

/// No weight or price comes near it.
const OF_FIXED: f32 = -1e12;

/// Each as a share of the traffic.
#[derive(Clone, Copy)]
pub struct Prices {
    /// Of one entry of the area's family.
    pub slots: f32,
    pub write: f32,
    /// Of the writes that one route will cause.
    pub upkeep: f32,
    /// The actions that a node keeps. Without a limit the choice is exact.
    pub most_actions: usize,
}

impl Prices {
    /// Of an entry with `way`, over having none, where the switch has `held`.
    fn of(self, way: Way, held: Option<&Held>) -> f32 {
        match held {
            None => self.slots + self.write,
            Some(held) if way != held.entry.action.into() => self.slots,
            Some(held) if held.is_fixed => OF_FIXED,
            Some(_) => self.slots - self.write,
        }
    }
}

#[derive(Clone, Copy)]
pub struct Chosen {
    pub entry: Entry,
    /// The share of the traffic that it will handle itself.
    pub weight: f32,
}

/// What is known of a node after the way up.
#[derive(Clone, Copy)]
struct Outcome {
    /// Where its savings end. They begin where those of the node before end, and are sorted.
    end: u32,
    /// The entry that it gets unless the action above it saves something.
    own: Option<Way>,
}

/// What a node saves under an entry with `way`.
#[derive(Clone, Copy)]
struct Saving {
    way: Way,
    amount: f32,
    /// The first leaf that has a part in it. That breaks ties, since the ids of next hops vary with
    /// the order of a table's lines.
    leaf: u32,
}

struct Choice<'a> {
    area: &'a Area<'a>,
    nodes: &'a [Node],
    prices: Prices,
    outcomes: Vec<Outcome>,
    savings: Vec<Saving>,
    chosen: Vec<Chosen>,
}

/// In the order of their prefixes. `above` is what the entry around the area does.
pub fn any_entries(area: &Area<'_>, nodes: &[Node], above: Action, prices: Prices) -> Vec<Chosen> {
    let (outcomes, savings) =
        (Vec::with_capacity(nodes.len()), Vec::with_capacity(2 * nodes.len()));
    let (mut choice, mut sums) =
        (Choice { area, nodes, prices, outcomes, savings, chosen: Vec::new() }, Vec::new());
    for (index, node) in nodes.iter().enumerate() {
        let own = if node.low == NONE {
            choice.weigh_leaf(node)
        } else {
            choice.weigh_fork(index, &mut sums)
        };
        choice.outcomes.push(Outcome { end: choice.savings.len() as u32, own });
    }
    choice.descend(nodes.len() - 1, Bits::of(area.prefix), above.into(), None);
    choice.chosen
}

impl Choice<'_> {
    fn savings_of(&self, index: usize) -> &[Saving] {
        let start = index.checked_sub(1).map_or(0, |before| self.outcomes[before].end);
        &self.savings[start as usize..self.outcomes[index].end as usize]
    }

    fn weigh_leaf(&mut self, node: &Node) -> Option<Way> {
        let held = self.area.held.get(node.held as usize);
        let of_handling =
            if node.way == Way::Punt { f32::INFINITY } else { node.routes * self.prices.upkeep };
        let costs = [(Way::Punt, node.weight), (node.way, of_handling)];
        let [punting, handling] = costs.map(|(way, cost)| cost + self.prices.of(way, held));
        let least = punting.min(handling);
        let leaf = self.outcomes.len() as u32;
        let savings = costs.map(|(way, cost)| Saving { way, amount: least - cost, leaf });
        self.savings.extend(savings.into_iter().filter(|saving| saving.amount > 0.0));
        Some(if handling < punting { node.way } else { Way::Punt })
    }

    fn weigh_fork(&mut self, index: usize, sums: &mut Vec<Saving>) -> Option<Way> {
        let node = &self.nodes[index];
        let (low, mut high) = (self.savings_of(node.low as usize), self.savings_of(index - 1));
        sums.clear();
        for &saving in low {
            while let Some(&before) = high.first().filter(|other| other.way < saving.way) {
                sums.push(before);
                high = &high[1..];
            }
            let same =
                high.first().filter(|other| other.way == saving.way).map(|other| other.amount);
            high = &high[usize::from(same.is_some())..];
            sums.push(Saving { amount: saving.amount + same.unwrap_or(0.0), ..saving });
        }
        sums.extend(high);
        let (held, mut best) = (self.area.held.get(node.held as usize), (None, 0.0, 0));
        let kept = held.map(|held| Saving { way: held.entry.action.into(), amount: 0.0, leaf: 0 });
        for &Saving { way, amount, leaf } in kept.iter().chain(&*sums) {
            let gain = amount - self.prices.of(way, held);
            if gain > best.1 || gain == best.1 && leaf < best.2 {
                best = (Some(way), gain, leaf);
            }
        }
        sums.retain_mut(|saving| {
            saving.amount -= best.1;
            saving.amount > 0.0
        });
        while sums.len() > self.prices.most_actions {
            // The punt stays, since it is all that has no entry above it.
            let others = (0..sums.len()).filter(|&at| sums[at].way != Way::Punt);
            let least = others.min_by_key(|&at| (sums[at].amount.to_bits(), sums[at].leaf));
            sums.remove(least.unwrap_or(0));
        }
        self.savings.extend(&*sums);
        best.0
    }

    /// `owner` is the index of the chosen entry whose `way` the node has from above.
    fn descend(&mut self, index: usize, bits: Bits, mut way: Way, mut owner: Option<usize>) {
        let is_saved = self.savings_of(index).iter().any(|saving| saving.way == way);
        if let Some(own) = self.outcomes[index].own.filter(|_| !is_saved) {
            (way, owner) = (own, Some(self.chosen.len()));
            let entry = Entry::new(bits.prefix(self.area.prefix.family()), own.into());
            self.chosen.push(Chosen { entry, weight: 0.0 });
        }
        let node = &self.nodes[index];
        if node.low != NONE {
            let [lower, higher] = bits.halves();
            self.descend(node.low as usize, lower, way, owner);
            self.descend(index - 1, higher, way, owner);
        } else if let Some(owner) = owner.filter(|_| way != Way::Punt) {
            self.chosen[owner].weight += node.weight;
        }
    }
}

/// The same for a switch that takes only whole routes. Under an entry it must have them all.
pub fn whole_routes(
    area: &Area<'_>,
    nodes: &[Node],
    above: Action,
    prices: Prices,
    table: &Table,
) -> Vec<Chosen> {
    let mut weights = vec![0.0; area.routes.len()];
    for leaf in nodes.iter().filter(|node| node.low == NONE && node.route != NONE) {
        weights[leaf.route as usize] += leaf.weight;
    }
    let entry = |index: usize| {
        Entry::new(area.routes[index].0, Action::of(table, Some(area.routes[index].1)))
    };
    let parents = parents(area.routes.iter().map(|route| route.0));
    // By route: the gain of holding all of it, and of the best among the routes inside it.
    let (mut gains, mut held) =
        (vec![(0.0, 0.0); area.routes.len()], area.held.iter().rev().peekable());
    for index in (0..area.routes.len()).rev() {
        let Entry { prefix, action, .. } = entry(index);
        while held.next_if(|held| held.entry.prefix > prefix).is_some() {}
        let price = prices.of(action.into(), held.next_if(|held| held.entry.prefix == prefix));
        gains[index].0 += f64::from(weights[index]) - f64::from(prices.upkeep + price).max(-1e7);
        let (whole, inside): (f64, f64) = gains[index];
        if let Some(parent) = parents[index].map(|parent| &mut gains[parent]) {
            *parent = (parent.0 + whole, parent.1 + whole.max(inside));
        }
    }
    let mut is_chosen = vec![false; area.routes.len()];
    for (index, &(whole, inside)) in gains.iter().enumerate() {
        let is_covered = parents[index].map_or(above != Action::Punt, |parent| is_chosen[parent]);
        is_chosen[index] = is_covered || whole > inside;
    }
    let chosen = (0..area.routes.len()).filter(|&index| is_chosen[index]);
    chosen.map(|index| Chosen { entry: entry(index), weight: weights[index] }).collect()
}

/// For each of the sorted `prefixes`, the index of the longest other that covers it.
pub fn parents(prefixes: impl Iterator<Item = Prefix>) -> Vec<Option<usize>> {
    let mut open: Vec<(usize, Prefix)> = Vec::new();
    let parent = |(index, prefix)| {
        while open.pop_if(|(_, outer)| !outer.covers(prefix)).is_some() {}
        let parent = open.last().map(|&(index, _)| index);
        open.push((index, prefix));
        parent
    };
    prefixes.enumerate().map(parent).collect()
}

/// Turns each weight into one for each slot. The entries inside one that are not worth a slot at
/// `price` by themselves are there for its sake.
pub fn weigh_by_slot(chosen: &mut [Chosen], price: f32) {
    let parents = parents(chosen.iter().map(|chosen| chosen.entry.prefix));
    let mut slots = vec![1.0; chosen.len()];
    for index in (0..chosen.len()).rev() {
        let (weight, own) = (chosen[index].weight, slots[index]);
        chosen[index].weight /= own;
        if let Some(parent) = parents[index].filter(|_| weight < price * own) {
            chosen[parent].weight += weight;
            slots[parent] += own;
        }
    }
}
