//! Which addresses the table treats alike, whatever routes they belong to.

use std::net::IpAddr;

use ipnet::IpNet;

use super::direct::CELL_LENGTH;
use super::{Divided, NextHopId, Prefix, RouteId, Table};

impl Table {
    /// Whether `block` has a longer route inside.
    pub(crate) fn is_divided(&self, block: Prefix) -> bool {
        self.within(block).any(|(inner, _)| inner != block)
    }

    /// The widest prefix around `address`, whose route is `route`, with no longer route inside.
    pub(crate) fn undivided_block(&self, address: IpAddr, route: Option<RouteId>) -> Prefix {
        let mut shortest = route.map_or(0, |route| self.prefix(route).length());
        let is_leaf = route.is_some_and(|route| self.subtree_size(route) == 1);
        let mut longest = if is_leaf { shortest } else { Prefix::host(address).length() };
        while shortest < longest {
            let middle = shortest.midpoint(longest);
            match self.within(Prefix::truncate(address, middle)).any(|(_, r)| Some(r) != route) {
                true => shortest = middle + 1,
                false => longest = middle,
            }
        }
        Prefix::truncate(address, longest)
    }

    /// The /24 or /48 around `address`, whose route is `route`, or less of it that is undivided.
    pub(crate) fn cell(&self, address: IpAddr, route: Option<RouteId>) -> Prefix {
        let length = match address {
            IpAddr::V4(v4) if self.direct.lookup(v4).is_ok() => CELL_LENGTH,
            IpAddr::V4(_) => self.undivided_block(address, route).length(),
            IpAddr::V6(_) => self.undivided_block(address, route).length().max(48),
        };
        Prefix::truncate(address, length)
    }

    /// The widest prefix around `address`, whose route is `route`, in which every address has
    /// the same next hop, or none.
    pub(crate) fn uniform_block(&self, address: IpAddr, route: Option<RouteId>) -> Prefix {
        let next_hop = route.map(|route| self.next_hop(route));
        let mut block = match (route, address) {
            (Some(leaf), _) if self.subtree_size(leaf) == 1 => self.prefix(leaf),
            (_, IpAddr::V4(v4)) if self.direct.lookup(v4).is_ok() => {
                Prefix::truncate(address, CELL_LENGTH)
            }
            _ => self.undivided_block(address, route),
        };
        while let Some((parent, sibling)) = block.parent_and_sibling()
            && self.all_go_to(sibling, next_hop, route)
        {
            block = parent;
        }
        block
    }

    /// The next hop that every address of `area` has, or `Some(None)` if none has one.
    pub(crate) fn uniform_next_hop(&self, area: Prefix) -> Option<Option<NextHopId>> {
        let route = self.lookup(area.first());
        let next_hop = route.map(|route| self.next_hop(route));
        self.all_go_to(area, next_hop, route).then_some(next_hop)
    }

    /// Whether every address of `area` has `next_hop`, as those of `known` have.
    fn all_go_to(&self, area: Prefix, next_hop: Option<NextHopId>, known: Option<RouteId>) -> bool {
        let agrees = |route: Option<RouteId>| {
            route == known || route.map(|route| self.next_hop(route)) == next_hop
        };
        // The next hop can only change where a route begins or ends.
        let agrees_at_edges = |area: Prefix| {
            let mut edges = self.within(area).flat_map(|(inner, _)| inner.edges());
            agrees(self.lookup(area.first()))
                && edges.all(|edge| !area.contains(edge) || agrees(self.lookup(edge)))
        };
        let IpNet::V4(net) = area.into() else { return agrees_at_edges(area) };
        self.direct.answers(net).all(|(address, answer)| match answer {
            Ok(route) => agrees(route),
            Err(Divided) => {
                agrees_at_edges(Prefix::truncate(address.into(), area.length().max(CELL_LENGTH)))
            }
        })
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::rib::Rib;
    use crate::testing::{apply, edge_addresses, nested_address, property, scenario};

    proptest! {
        #![proptest_config(property(500))]

        #[test]
        fn blocks_are_the_widest_of_their_kind(steps in scenario(20), address in nested_address()) {
            let mut rib = Rib::default();
            steps.iter().for_each(|step| apply(&mut rib, step, |_, _| ()));
            let (table, route) = (rib.table(), rib.table().lookup(address));
            let widest = |holds: &dyn Fn(Prefix) -> bool| {
                (0..=128).map(|length| Prefix::truncate(address, length)).find(|&p| holds(p))
            };
            let undivided = widest(&|block| {
                route.is_none_or(|route| table.prefix(route).covers(block))
                    && table.iter().all(|(prefix, r)| Some(r) == route || !block.covers(prefix))
            });
            prop_assert_eq!(Some(table.undivided_block(address, route)), undivided);

            let hop = |address| table.lookup(address).map(|route| table.next_hop(route));
            let uniform = widest(&|block| {
                let edges = edge_addresses(table.iter().map(|(prefix, _)| prefix).chain([block]));
                edges.into_iter().all(|edge| !block.contains(edge) || hop(edge) == hop(address))
            });
            prop_assert_eq!(Some(table.uniform_block(address, route)), uniform);
        }
    }
}
