//! Which addresses the table treats alike, whatever routes they belong to.

use std::iter::{once, once_with};
use std::net::IpAddr;

use super::{NextHopId, Prefix, RouteId, Table};

impl Table {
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

    /// The widest prefix around `address`, whose route is `route`, in which every address has
    /// the same next hop, or none.
    pub(crate) fn uniform_block(&self, address: IpAddr, route: Option<RouteId>) -> Prefix {
        let next_hop = route.map(|route| self.next_hop(route));
        let mut block = self.undivided_block(address, route);
        while let Some((parent, sibling)) = block.parent_and_sibling()
            && self.next_hops_in(sibling).all(|other| other == next_hop)
        {
            block = parent;
        }
        block
    }

    /// Every next hop that some address in `area` has, at least once, and `None` if some has none.
    pub(crate) fn next_hops_in(&self, area: Prefix) -> impl Iterator<Item = Option<NextHopId>> {
        // The next hop can only change where a route begins or ends. The inside is listed lazily,
        // since the first address often settles the caller's question.
        let inside = once_with(move || self.within(area)).flatten();
        let edges = inside.flat_map(|(inner, _)| inner.edges());
        once(area.first())
            .chain(edges.filter(move |&edge| area.contains(edge)))
            .map(|edge| self.lookup(edge).map(|route| self.next_hop(route)))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::table::Rib;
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
