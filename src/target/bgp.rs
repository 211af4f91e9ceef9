//! A BGP neighbour that gets the entries. Its own routes are ignored.

use std::time::Duration;

use super::routes::{self, Exports, Transport};
use super::{Exporter, Report, TargetSpec, Task, View};
use crate::config::Config;
use crate::export::{Abilities, Change, Route};
use crate::net::Endpoint;
use crate::net::bgp::{Neighbor, Transition};
use crate::table::{Family, NextHop, Timestamp};
use crate::wire::bgp::{Announcement, Event, Families};

struct Bgp {
    neighbor: Neighbor,
    /// The families that it has been sent no End-of-RIB for yet.
    loading: Families,
    /// The families that it has asked for again.
    asked_for: Families,
}

pub fn specs(config: &Config) -> impl Iterator<Item = TargetSpec> {
    let all =
        config.bgp.iter().flat_map(|bgp| bgp.neighbors.iter().map(move |section| (bgp, section)));
    all.filter(|(_, section)| section.get_ref().announce).map(|(bgp, section)| {
        let (bgp, own) = (bgp.clone(), section.get_ref().clone());
        let address = own.address.to_canonical();
        let seat = config
            .members()
            .position(|member| member.neighbor.is_some_and(|its| its.to_canonical() == address));
        let (name, section) = (format!("bgp-{address}"), (section.span(), "this neighbour"));
        let exporter = Exporter { name, abilities: own.abilities(), section };
        let neighbor = Some(own.clone());
        let spec = routes::spec(config.member(seat), exporter, move |with| {
            let (loading, asked_for) = Default::default();
            Ok(Bgp { neighbor: Neighbor::new(&bgp, &own, with.now), loading, asked_for })
        });
        TargetSpec { neighbor, ..spec }
    })
}

impl Bgp {
    /// A neighbour that does not honour BLACKHOLE then sends the packets along the miss path.
    fn announce(&mut self, route: &Route, exports: &Exports) {
        let (prefix, community) = (route.prefix, self.neighbor.config.community);
        let no_advertise = self.neighbor.config.no_advertise.unwrap_or(true);
        let is_blackhole = route.next_hop.as_ref().is_some_and(|it| it.discard().is_some());
        let miss = || exports.rib_out.as_ref()?.reach.miss_next_hop(prefix.family());
        let next_hop = if is_blackhole { miss() } else { route.next_hop.clone() };
        self.neighbor.announce(match next_hop.as_ref().and_then(NextHop::gateway) {
            Some(next_hop) => {
                Announcement::Route { prefix, next_hop, community, no_advertise, is_blackhole }
            }
            None => Announcement::Withdrawal(prefix),
        });
    }

    fn follow_session(&mut self, exports: &mut Exports) {
        while let Some(transition) = self.neighbor.next_transition() {
            match (transition, self.neighbor.session()) {
                (Transition::Up(families, _), Some(session)) => {
                    self.loading = families;
                    exports.connect(Abilities {
                        ipv4: families.contains(Family::V4),
                        ipv6: families.contains(Family::V6),
                        ipv4_via_ipv6: session.takes_ipv4_via_ipv6(),
                        ..self.neighbor.config.abilities()
                    });
                }
                (Transition::Down(_), _) => exports.rib_out = None,
                _ => {}
            }
        }
    }

    fn flush(&mut self, exports: &mut Exports, view: View<'_>, now: Timestamp) {
        self.neighbor.poll(now);
        self.follow_session(exports);
        if !self.neighbor.is_drained() {
            return;
        }
        if let Some(changes) = exports.take_changes(view) {
            changes.iter().for_each(|change| match change {
                Change::Add(route) | Change::Replace(route) => self.announce(route, exports),
                &Change::Remove(prefix) => self.neighbor.announce(Announcement::Withdrawal(prefix)),
            });
            for family in std::mem::take(&mut self.loading).iter() {
                self.neighbor.announce(Announcement::EndOfRib(family));
            }
        }
        let asked_for = std::mem::take(&mut self.asked_for);
        if !asked_for.is_empty() {
            let all = exports.routes(view).into_iter().flatten();
            all.filter(|it| asked_for.contains(it.prefix.family()))
                .for_each(|it| self.announce(&it, exports));
        }
    }
}

impl Transport for Bgp {
    const KIND: &str = "bgp";
    const ON_STOP: &str = "the session ends, and the neighbour drops the routes";
    const CONNECTS: bool = true;

    fn handle(&mut self, task: Task<'_>, exports: &mut Exports, now: Timestamp) {
        match task {
            Task::Flush(view) => self.flush(exports, view, now),
            Task::Receive(id, mut bytes, _) => {
                while !bytes.is_empty() {
                    self.neighbor.received(id, &mut bytes, now, |event| {
                        if let Event::Refresh(family) = *event {
                            self.asked_for.insert(family);
                        }
                        0
                    });
                    self.follow_session(exports);
                }
            }
            _ => {}
        }
    }

    fn is_drained(&self) -> bool {
        self.neighbor.is_drained()
    }

    fn oldest_write(&self, _: Timestamp) -> Duration {
        self.neighbor.oldest_message()
    }

    fn endpoint(&mut self) -> Option<&mut dyn Endpoint> {
        Some(&mut self.neighbor)
    }

    fn report(&self, report: &mut Report, now: Timestamp) {
        report.peer = Some(self.neighbor.status(now));
        let stalled = self.neighbor.stalled_for();
        report
            .problems
            .extend(stalled.map(|time| format!("has read nothing for {} s", time.as_secs())));
    }
}
