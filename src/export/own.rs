//! The routes that a switch has from elsewhere: connected, static, an IGP's, and its default routes.
//!
//! For one prefix an own route wins. One that does not lead to the miss path is a *trap*: a cover
//! that cannot be evicted, and takes the packets of every route inside it that has no entry.

use std::collections::BTreeMap;
use std::net::IpAddr;

use crate::table::{Family, NextHop, Prefix, PrefixMap, RouteId, Table};

#[derive(Default)]
pub struct OwnRoutes {
    next_hops: BTreeMap<Prefix, NextHop>,
    /// Whether each is a trap. A default route is not among them, since it is the miss path.
    covers: PrefixMap<bool>,
}

impl OwnRoutes {
    /// Returns whether that can change the entries inside `prefix`.
    pub fn set(&mut self, prefix: Prefix, next_hop: Option<NextHop>, miss: &[IpAddr]) -> bool {
        let Some(next_hop) = next_hop else {
            self.next_hops.remove(&prefix);
            return self.covers.remove(prefix).is_some() | self.judge(prefix, miss);
        };
        self.next_hops.insert(prefix, next_hop);
        self.judge(prefix, miss)
    }

    pub fn judge_all(&mut self, miss_next_hops: &[IpAddr]) {
        for family in [Family::V4, Family::V6] {
            self.judge(Prefix::all(family), miss_next_hops);
        }
    }

    /// Judges the route for `prefix` anew, or for a default route its whole family.
    fn judge(&mut self, prefix: Prefix, miss_next_hops: &[IpAddr]) -> bool {
        let default = self.next_hops.get(&Prefix::all(prefix.family()));
        let place = |member: &NextHop| match member {
            NextHop::Adjacency(adjacency) => Some((adjacency.gateway, adjacency.interface)),
            _ => None,
        };
        let leads_to_miss = |member: &NextHop| {
            let mut usual = default.iter().flat_map(|default| default.members());
            member.gateway().is_some_and(|gateway| miss_next_hops.contains(&gateway))
                || usual.any(|usual| place(usual).is_some() && place(usual) == place(member))
        };
        let is_affected =
            |other: &Prefix| *other == prefix || prefix.length() == 0 && prefix.covers(*other);
        let mut has_changed = false;
        for (&own, next_hop) in
            self.next_hops.range(prefix..).take_while(|(own, _)| is_affected(own))
        {
            let is_trap = !next_hop.members().iter().all(leads_to_miss);
            has_changed |= own.length() > 0 && self.covers.insert(own, is_trap) != Some(is_trap);
        }
        has_changed
    }

    pub fn prefixes(&self) -> impl Iterator<Item = Prefix> {
        self.next_hops.keys().copied()
    }

    pub fn has_default(&self, family: Family) -> bool {
        self.next_hops.contains_key(&Prefix::all(family))
    }

    /// The longest that covers `prefix`, with whether it is a trap.
    #[inline]
    pub fn cover(&self, prefix: Prefix) -> Option<(Prefix, bool)> {
        self.covers.longest_cover(prefix)
    }

    /// The same, unless `route` of the table is longer.
    #[inline]
    pub fn winner(
        &self,
        prefix: Prefix,
        route: Option<RouteId>,
        table: &Table,
    ) -> Option<(Prefix, bool)> {
        let length = route.map_or(0, |route| table.prefix(route).length());
        self.cover(prefix).filter(|(own, _)| own.length() >= length)
    }

    /// The outermost routes of the table whose packets would fall into a trap.
    pub fn endangered<'a>(&'a self, table: &'a Table) -> impl Iterator<Item = RouteId> + 'a {
        let traps = self.covers.iter().filter(|&(_, is_trap)| is_trap);
        traps.flat_map(move |(trap, _)| {
            let is_outermost = move |route| {
                table
                    .parent(route)
                    .is_none_or(|parent| table.prefix(parent).length() <= trap.length())
            };
            let is_exposed =
                move |prefix| prefix != trap && self.cover(prefix) == Some((trap, true));
            let inside = table.within(trap);
            inside
                .filter(move |&(prefix, route)| is_outermost(route) && is_exposed(prefix))
                .map(|(_, route)| route)
        })
    }
}
