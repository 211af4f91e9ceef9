//! The session of a neighbour that gets the entries.

use super::Routes;
use crate::agent::config;
use crate::agent::sampled::{Sampled, Sink};
use crate::export::{Abilities, Change, Route};
use crate::table::Family;
use crate::wire::bgp::{Announcement, Families, Session};

#[derive(Debug)]
pub struct Receiver {
    sink: Sink,
    community: Option<u32>,
    /// The families that have had no End-of-RIB yet.
    loading: Families,
    /// The families that it has asked for again.
    asked_for: Families,
}

impl Receiver {
    pub fn connect(
        config: &config::Neighbor,
        session: &Session,
        families: Families,
        routes: &mut impl Routes,
    ) -> Self {
        let sink = Sink::Bgp(config.address.to_canonical());
        if let Some((target, _)) = routes.sampled_mut(sink) {
            target.connect(Abilities {
                ipv4: families.contains(Family::V4),
                ipv6: families.contains(Family::V6),
                ipv4_via_ipv6: session.takes_ipv4_via_ipv6(),
                ..config.abilities()
            });
        }
        Self {
            sink,
            community: config.community,
            loading: families,
            asked_for: Families::default(),
        }
    }

    pub fn disconnect(self, routes: &mut impl Routes) {
        routes.sampled_mut(self.sink).into_iter().for_each(|(target, _)| target.disconnect());
    }

    pub fn refresh(&mut self, family: Family) {
        self.asked_for.insert(family);
    }

    pub fn has_output(&self, routes: &impl Routes) -> bool {
        !self.asked_for.is_empty() || routes.sampled(self.sink).is_some_and(Sampled::has_changes)
    }

    /// Appends what brings the neighbour up to date.
    pub fn take_output(&mut self, session: &Session, routes: &mut impl Routes, out: &mut Vec<u8>) {
        let Some((target, table)) = routes.sampled_mut(self.sink) else { return };
        let community = self.community;
        let route = |route: Route| match route.gateway() {
            Ok(next_hop) => Announcement::Route { prefix: route.prefix, next_hop, community },
            Err(_) => Announcement::Withdrawal(route.prefix),
        };
        let mut send = |announcement| session.announce(announcement, out);
        if target.has_changes() {
            target.take_changes(table).into_iter().for_each(|change| match change {
                Change::Add(new) | Change::Replace(new) => send(route(new)),
                Change::Remove(prefix) => send(Announcement::Withdrawal(prefix)),
            });
            let loaded = [Family::V4, Family::V6].into_iter().filter(|&it| self.loading.remove(it));
            loaded.map(Announcement::EndOfRib).for_each(&mut send);
        }
        let asked_for = std::mem::take(&mut self.asked_for);
        if !asked_for.is_empty() {
            let all = target.routes(table).into_iter().flatten();
            all.filter(|it| asked_for.contains(it.prefix.family())).map(route).for_each(send);
        }
    }
}
