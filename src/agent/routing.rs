//! The one table, and the members that follow it.

use std::collections::BTreeMap;
use std::net::IpAddr;

use tracing::info;

use super::fabric::Fabric;
use super::member::{Member, News};
use crate::cache::{Cache, Packets};
use crate::config::{Config, HopName};
use crate::feed::Routes;
use crate::net::ConnectionId;
use crate::rib::{FeedChange, FeedId, Rib};
use crate::table::{
    Family, NextHop, NextHopId, Prefix, PrefixMap, RouteChange, RouteEvent, Table, Timestamp,
};
use crate::target::Unreachable;
use crate::wire::host::is_link_local;
use crate::wire::samples::Sample;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum MemberId {
    /// A switch that has connected, and goes with its connection.
    Connected(ConnectionId),
    Configured(usize),
}

pub struct Routing {
    pub rib: Rib,
    pub members: BTreeMap<MemberId, Member>,
    /// Hosts on connected networks get a route each, since each has its own MAC address.
    hosts: PrefixMap<()>,
    pub news: News,
    pub fabric: Option<Fabric>,
    /// How many next hops had been issued when they were last checked for life.
    checked_next_hops: u64,
}

fn tell(members: &mut BTreeMap<MemberId, Member>) -> impl FnMut(&Table, &RouteChange) {
    |table, change| members.values_mut().for_each(|member| member.route_changed(table, change))
}

impl Routing {
    /// Adds the routes of the configuration to those of the files.
    pub fn new(mut rib: Rib, config: &Config) -> Self {
        let networks = config.interfaces.iter().flat_map(|each| &each.get_ref().addresses);
        for &network in networks.filter(|network| !is_link_local(network.addr())) {
            rib.set_local(network.into(), Some(&NextHop::Connected));
        }
        for route in config.static_routes.iter().map(|route| route.get_ref()) {
            if let HopName::Named(next_hop) = &route.next_hop {
                rib.set_local(route.prefix, Some(next_hop));
            }
        }
        let (members, hosts, news, checked_next_hops) = Default::default();
        Self { rib, members, hosts, news, fabric: Fabric::new(config), checked_next_hops }
    }

    pub fn table(&self) -> &Table {
        self.rib.table()
    }

    pub fn present(&self) -> impl Iterator<Item = &Member> {
        self.members.values().filter(|member| member.target.is_present())
    }

    /// Lets every member act, and brings the table in line with their news.
    pub fn poll(&mut self, now: Timestamp) {
        loop {
            self.find_dead_next_hops();
            let Self { rib, members, news, fabric, .. } = self;
            members.values_mut().for_each(|member| member.poll(rib.table(), news, now));
            if !news.reachability
                && !fabric.as_mut().is_some_and(|it| it.poll(rib, members, news, now))
            {
                break;
            }
        }
        for address in std::mem::take(&mut self.news.hosts) {
            let host = Prefix::host(address);
            if self.table().find(host).is_none() {
                self.hosts.insert(host, ());
                self.set_local(host, Some(&NextHop::Address(address)));
            }
        }
        let caches = self.members.values().filter_map(|member| member.driver.cache());
        self.rib.free_next_hops(|| caches.flat_map(Cache::next_hops));
    }

    /// A next hop that is dead for one target is dead for all, since they share the table.
    fn find_dead_next_hops(&mut self) {
        let is_all_due = std::mem::take(&mut self.news.reachability);
        self.fabric.iter_mut().for_each(|fabric| fabric.is_due |= is_all_due);
        let next_hops = self.rib.table().next_hops();
        let checked = std::mem::replace(&mut self.checked_next_hops, next_hops.issued);
        let if_dead = |(id, next_hop): (NextHopId, &NextHop)| {
            let family = match *next_hop {
                NextHop::Address(address) => Family::of(address),
                _ => Family::V4,
            };
            let mut verdicts =
                self.present().map(|it| it.target.unreachable(family, Some(next_hop)));
            verdicts.any(|verdict| verdict == Some(Unreachable::Dead)).then_some(id)
        };
        let dead = if is_all_due {
            next_hops.iter().filter_map(if_dead).collect()
        } else {
            let mut new = next_hops.since(checked).filter_map(if_dead).peekable();
            if new.peek().is_none() {
                return;
            }
            new.chain(self.rib.dead().iter().copied()).collect()
        };
        let before = self.rib.dead().len();
        self.rib.set_dead(dead, tell(&mut self.members));
        if self.rib.dead().len() != before {
            info!(dead = self.rib.dead().len(), "routes avoid the next hops that are dead");
        }
    }

    /// The lookups come in a loop of their own, so that their waits for memory overlap.
    pub fn samples(&mut self, sender: IpAddr, samples: &[Sample], now: Timestamp) {
        let table = self.rib.table();
        let look_up =
            |it: &Sample| (Packets::new(table, it.destination, it.packets.into()), it.period);
        let all: Vec<_> = samples.iter().map(look_up).collect();
        for member in self.members.values_mut().filter(|it| it.target.member().is_none()) {
            all.iter().for_each(|sample| _ = member.sample(table, sample, now));
        }
        if let Some(fabric) = &mut self.fabric {
            fabric.samples(table, &mut self.members, sender, &all, now);
        }
    }

    pub fn forget_silent_hosts(&mut self) {
        let is_silent = |host: IpAddr| !self.present().any(|member| member.target.reaches(host));
        let hosts = self.hosts.iter().map(|(host, ())| host);
        self.forget_hosts(hosts.filter(|host| is_silent(host.first())).collect());
    }

    fn forget_hosts(&mut self, hosts: Vec<Prefix>) {
        for host in hosts {
            self.hosts.remove(host);
            self.set_local(host, None);
        }
    }

    fn set_local(&mut self, prefix: Prefix, next_hop: Option<&NextHop>) {
        if let Some(change) = self.rib.set_local(prefix, next_hop) {
            tell(&mut self.members)(self.rib.table(), &change);
        }
    }

    /// Forgets the hosts inside `prefix` if that is longer than their network. Their own routes
    /// would hide it.
    fn make_way_for(&mut self, prefix: Prefix) {
        let table = self.table();
        let is_hiding = |host: &Prefix| {
            let network = table.find(*host).and_then(|route| table.parent(route));
            network.is_some_and(|network| table.prefix(network).length() < prefix.length())
        };
        let hosts = self.hosts.within(prefix).map(|(host, ())| host);
        self.forget_hosts(hosts.filter(is_hiding).collect());
    }
}

impl Routes for Routing {
    fn rib(&self) -> &Rib {
        &self.rib
    }

    fn apply(&mut self, feed: FeedId, event: &RouteEvent) {
        if self.hosts.len() > 0
            && let RouteEvent::Announce { prefix, .. }
            | RouteEvent::Reject { prefix, .. }
            | RouteEvent::Listed { prefix, .. } = *event
        {
            self.make_way_for(prefix);
        }
        self.rib.apply_from(feed, event, tell(&mut self.members));
    }

    fn change_feed(&mut self, feed: FeedId, change: FeedChange) {
        self.rib.change_feed(feed, change, tell(&mut self.members));
    }

    fn add_relay(&mut self) -> FeedId {
        self.rib.add_relay()
    }

    fn reload(&mut self, files: &Rib) {
        self.forget_hosts(self.hosts.iter().map(|(host, ())| host).collect());
        self.rib.reload(files, tell(&mut self.members));
        info!(routes = self.table().len(), "route files reloaded");
    }
}
