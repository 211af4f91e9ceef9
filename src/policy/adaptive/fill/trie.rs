//! One area of the table as a binary trie, with the share of the traffic that each leaf will get.

use std::array::from_fn;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::Range;

use fixedbitset::FixedBitSet;

use super::demand::Seen;
use crate::switch::{Action, Entry};
use crate::table::{Family, NextHopId, Prefix, RouteId, Table};

/// A route's traffic grows with this power of its size.
const MASS_POWER: f32 = 0.75;
/// In sharing out unseen traffic, a node's mass weighs as much as so many cells that had traffic.
const MASS_WEIGHT: f32 = 2.0;

/// An [`Action`] that sorts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Way {
    Punt,
    Drop,
    To(NextHopId),
}

impl From<Action> for Way {
    fn from(action: Action) -> Self {
        match action {
            Action::Forward(next_hop) => Self::To(next_hop),
            Action::Drop => Self::Drop,
            Action::Punt | Action::Detour(_) => Self::Punt,
        }
    }
}

impl From<Way> for Action {
    fn from(way: Way) -> Self {
        match way {
            Way::To(next_hop) => Self::Forward(next_hop),
            Way::Drop => Self::Drop,
            Way::Punt => Self::Punt,
        }
    }
}

/// A prefix, with its address in the highest bits.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Bits(u128, u8);

impl Bits {
    pub fn of(prefix: Prefix) -> Self {
        match prefix.first() {
            IpAddr::V4(first) => Self(u128::from(first.to_bits()) << 96, prefix.length()),
            IpAddr::V6(first) => Self(first.to_bits(), prefix.length()),
        }
    }

    pub fn prefix(self, family: Family) -> Prefix {
        match family {
            Family::V4 => {
                Prefix::truncate(Ipv4Addr::from_bits((self.0 >> 96) as u32).into(), self.1)
            }
            Family::V6 => Prefix::truncate(Ipv6Addr::from_bits(self.0).into(), self.1),
        }
    }

    pub fn halves(self) -> [Self; 2] {
        [Self(self.0, self.1 + 1), Self(self.0 | 1 << (127 - self.1), self.1 + 1)]
    }

    fn last(self) -> u128 {
        self.0 | u128::MAX.checked_shr(self.1.into()).unwrap_or(0)
    }
}

/// An entry that the switch holds.
#[derive(Clone, Copy)]
pub struct Held {
    pub entry: Entry,
    /// Whether the plan must keep it.
    pub is_fixed: bool,
}

pub const NONE: u32 = u32::MAX;

#[derive(Clone, Copy)]
pub struct Node {
    /// The index of its lower half, or [`NONE`] for a leaf. The higher half comes right before the node.
    pub low: u32,
    /// The index of the entry for exactly its prefix.
    pub held: u32,
    /// Of a leaf: what the table does with it, or a punt if that is not the same for all of it.
    pub way: Way,
    /// The index of the longest route around it, if that is inside the area.
    pub route: u32,
    /// Its share of the traffic.
    pub weight: f32,
    /// The routes whose changes would concern an entry for it.
    pub routes: f32,
    /// Whether it needs no filler, being pinned or under a fixed entry.
    is_served: bool,
}

pub struct Area<'a> {
    pub prefix: Prefix,
    /// Those inside it, in order, as the next two are.
    pub routes: &'a [(Prefix, RouteId)],
    pub held: &'a [Held],
    pub seen: &'a [Seen],
    pub pinned: Option<&'a FixedBitSet>,
    /// Whether leaves are to keep their routes apart.
    pub is_of_routes: bool,
}

/// A route, or the lack of one.
#[derive(Clone, Copy)]
struct Route {
    bits: Bits,
    way: Way,
    is_pinned: bool,
    /// Its part of the traffic for all that is known before any is seen, and that of the routes before it.
    mass: f32,
    mass_before: f64,
}

/// A node that is being built, with the indices of the routes, entries and cells inside it.
#[derive(Clone)]
struct Part {
    bits: Bits,
    cover: u32,
    is_under_fixed: bool,
    inside: [Range<usize>; 3],
}

pub struct Builder<'a> {
    area: &'a Area<'a>,
    /// Those of the area, and then the one around it.
    routes: Vec<Route>,
    held: Vec<Bits>,
    /// Each cell's first address, and the share of those before it. One more ends them.
    seen: Vec<(u128, f64)>,
    nodes: Vec<Node>,
}

impl<'a> Builder<'a> {
    pub fn new(area: &'a Area<'a>, table: &Table) -> Self {
        // An IPv6 /32 counts as an IPv4 /16.
        let doublings = |length: usize| match area.prefix.family() {
            Family::V4 => 24.0 - length as f32,
            Family::V6 => (48.0 - length as f32) / 2.0,
        };
        let mut masses: [_; 129] =
            from_fn(|length| (doublings(length).clamp(-8.0, 12.0) * MASS_POWER).exp2());
        // What only a default route covers is mostly not in use.
        masses[0] = 1.0;
        let mut mass_before = 0.0;
        let mut route = |prefix: Prefix, route: Option<RouteId>| {
            let mass = route.map_or(0.0, |_| masses[usize::from(prefix.length())]);
            let is_pinned = area
                .pinned
                .zip(route)
                .is_some_and(|(pinned, route)| pinned.contains(route.index()));
            let (bits, way, before) =
                (Bits::of(prefix), Action::of(table, route).into(), mass_before);
            mass_before += f64::from(mass);
            Route { bits, way, is_pinned, mass, mass_before: before }
        };
        let mut routes = Vec::with_capacity(area.routes.len() + 1);
        routes.extend(area.routes.iter().map(|&(prefix, id)| route(prefix, Some(id))));
        let around = table.longest_cover(area.prefix);
        routes.push(route(around.map_or(area.prefix, |around| table.prefix(around)), around));
        let mut seen = vec![(0, 0.0); area.seen.len() + 1];
        for (index, cell) in area.seen.iter().enumerate() {
            (seen[index].0, seen[index + 1].1) =
                (Bits::of(cell.cell).0, seen[index].1 + f64::from(cell.share));
        }
        let held = area.held.iter().map(|held| Bits::of(held.entry.prefix)).collect();
        Self { area, routes, held, seen, nodes: Vec::new() }
    }

    fn root(&self) -> Part {
        let Area { prefix, routes, held, seen, .. } = *self.area;
        let inside = [routes.len(), held.len(), seen.len()].map(|count| 0..count);
        Part { bits: Bits::of(prefix), cover: routes.len() as u32, is_under_fixed: false, inside }
    }

    pub fn mass(&self) -> f32 {
        self.mass_of(&self.root())
    }

    fn mass_of(&self, Part { bits, cover, inside: [routes, ..], .. }: &Part) -> f32 {
        let (cover, before) =
            (&self.routes[*cover as usize], |index: usize| self.routes[index].mass_before);
        let halvings = u32::from(bits.1 - cover.bits.1).min(63);
        cover.mass / (1u64 << halvings) as f32 + (before(routes.end) - before(routes.start)) as f32
    }

    /// The nodes, each after those inside it. They share the traffic that will go to `unseen` cells.
    /// Most of the trie is too light for any entry, so it ends at nodes with less weight than `least`.
    pub fn build(mut self, unseen: f32, least: f32) -> Vec<Node> {
        self.add(self.root(), unseen, least);
        self.nodes
    }

    fn add(&mut self, mut part: Part, unseen: f32, least: f32) {
        let (bits, [routes, held, seen]) = (part.bits, &mut part.inside);
        if routes.start < routes.end && self.routes[routes.start].bits == bits {
            (part.cover, routes.start) = (routes.start as u32, routes.start + 1);
        }
        let own = (held.start < held.end && self.held[held.start] == bits).then_some(held.start);
        if let Some(Held { entry, is_fixed }) = own.map(|index| self.area.held[index]) {
            (part.is_under_fixed, held.start) =
                (is_fixed && entry.action != Action::Punt, held.start + 1);
        }
        let weight = (self.seen[seen.end].1 - self.seen[seen.start].1) as f32 + unseen;
        let (has_held, changing) = (held.start < held.end, 1 + routes.len());
        let leaf = match (!has_held).then(|| self.uniform(&part)) {
            Some(None) if weight < least => Some((Way::Punt, false)),
            uniform => uniform.flatten(),
        };
        let low = if leaf.is_some() { NONE } else { self.add_halves(&part, unseen, least) };
        let (way, is_pinned) = leaf.unwrap_or((Way::Punt, false));
        let is_served = is_pinned || part.is_under_fixed;
        self.nodes.push(Node {
            low,
            held: own.map_or(NONE, |index| index as u32),
            way,
            route: if part.cover as usize == self.area.routes.len() { NONE } else { part.cover },
            weight: if is_served { 0.0 } else { weight },
            routes: if is_served || way == Way::Drop { 0.0 } else { changing as f32 },
            is_served,
        });
    }

    /// Each half gets the `unseen` traffic as it has had cells with traffic, and as far as those are few,
    /// as it has mass. Returns the index of the lower.
    fn add_halves(&mut self, part: &Part, unseen: f32, least: f32) -> u32 {
        let ([lower, higher], [routes, held, seen]) = (part.bits.halves(), part.inside.clone());
        let middles = [
            routes.start + self.routes[routes].partition_point(|route| route.bits.0 < higher.0),
            held.start + self.held[held].partition_point(|entry| entry.0 < higher.0),
            seen.start + self.seen[seen].partition_point(|cell| cell.0 < higher.0),
        ];
        let low = Part {
            bits: lower,
            inside: from_fn(|list| part.inside[list].start..middles[list]),
            ..*part
        };
        let high = Part {
            bits: higher,
            inside: from_fn(|list| middles[list]..part.inside[list].end),
            ..*part
        };
        let masses = [self.mass_of(&low), self.mass_of(&high)];
        let (all_mass, all_seen) =
            ((masses[0] + masses[1]).max(f32::MIN_POSITIVE), part.inside[2].len() as f32);
        let share = |half: &Part, mass| {
            unseen * (half.inside[2].len() as f32 + MASS_WEIGHT * mass / all_mass)
                / (all_seen + MASS_WEIGHT)
        };
        let shares = [share(&low, masses[0]), share(&high, masses[1])];
        self.add(low, shares[0], least);
        let index = self.nodes.len() as u32 - 1;
        self.add(high, shares[1], least);
        index
    }

    /// What all the addresses of `part` have, and whether they are pinned, if its routes agree on that.
    fn uniform(
        &self,
        Part { bits, cover, inside: [routes, ..], .. }: &Part,
    ) -> Option<(Way, bool)> {
        let (of, routes) =
            (|route: &Route| (route.way, route.is_pinned), &self.routes[routes.clone()]);
        let of_cover = of(&self.routes[*cover as usize]);
        let Some(first) = routes.first().map(of) else { return Some(of_cover) };
        if self.area.is_of_routes || routes.iter().any(|route| of(route) != first) {
            return None;
        }
        // The first address that they leave to the cover. `None` is past the last of all.
        let follow = |gap: u128, route: &Route| {
            if route.bits.0 > gap {
                Some(gap)
            } else {
                Some(route.bits.last().checked_add(1)?.max(gap))
            }
        };
        let are_gapless =
            || routes.iter().try_fold(bits.0, follow).is_none_or(|gap| gap > bits.last());
        (first == of_cover || are_gapless()).then_some(first)
    }
}

/// Gives all that is routed more weight than any entry costs, and the rest none.
pub fn want_all(nodes: &mut [Node]) {
    for node in nodes {
        node.weight = if node.way == Way::Drop || node.is_served { 0.0 } else { 1e6 };
    }
}
