//! The one table, and the targets that follow it.

use std::iter::once;
use std::net::IpAddr;

use super::bgp::Routes;
use super::config::{Config, HopName};
use super::openflow::Switches;
use super::sampled::{Sampled, Sink};
use super::target::Target;
use crate::policy::Miss;
use crate::table::{
    NextHop, Peer, Prefix, PrefixMap, Rib, RouteChange, RouteEvent, Table, Timestamp,
};
use crate::wire::host::is_link_local;
use crate::wire::samples::Sample;

pub struct Targets {
    pub openflow: Switches,
    pub sampled: Vec<Sampled>,
}

impl Targets {
    pub fn iter(&self) -> impl Iterator<Item = &dyn Target> {
        once(&self.openflow as &dyn Target).chain(self.sampled.iter().map(|it| it as _))
    }

    pub fn iter_mut(&mut self) -> impl Iterator<Item = &mut dyn Target> {
        once(&mut self.openflow as &mut dyn Target).chain(self.sampled.iter_mut().map(|it| it as _))
    }

    fn route_changed(&mut self, table: &Table, change: &RouteChange) {
        self.iter_mut().for_each(|target| target.route_changed(table, change));
    }
}

pub struct Routing {
    pub rib: Rib,
    pub targets: Targets,
    /// Hosts on connected networks get a route each, since each has its own MAC address.
    hosts: PrefixMap<()>,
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
        for neighbor in config.bgp.iter().flat_map(|bgp| &bgp.neighbors).map(|n| n.get_ref()) {
            rib.admit(Peer { address: neighbor.address.to_canonical(), asn: neighbor.asn.get() });
        }
        let targets = Targets { openflow: Switches::new(config), sampled: Sampled::all(config) };
        Self { rib, targets, hosts: PrefixMap::default() }
    }

    pub fn table(&self) -> &Table {
        self.rib.table()
    }

    pub fn trust_table(&mut self, now: Timestamp) {
        self.targets.iter_mut().for_each(|target| target.trust_table(self.rib.table(), now));
    }

    pub fn tick(&mut self, now: Timestamp) {
        self.targets.iter_mut().for_each(|target| target.tick(self.rib.table(), now));
    }

    /// The lookups come in a loop of their own, so that their waits for memory overlap.
    pub fn samples(&mut self, samples: &[Sample]) {
        let table = self.rib.table();
        let look_up = |&Sample { destination: address, packets, .. }: &Sample| Miss {
            address,
            route: table.lookup(address),
            weight: packets.into(),
        };
        let all: Vec<_> = samples.iter().map(look_up).collect();
        for target in &mut self.targets.sampled {
            all.iter().for_each(|packets| target.sample(table, packets));
        }
    }

    pub fn reload(&mut self, files: &Rib, is_live: impl Fn(IpAddr) -> bool) {
        self.forget_hosts(self.hosts.iter().map(|(host, ())| host).collect());
        self.rib.reload(files, is_live, |table, change| self.targets.route_changed(table, change));
    }

    /// Adds routes for the hosts that the switches have just forwarded to.
    pub fn learn_hosts(&mut self) {
        for address in self.targets.openflow.take_reached_hosts() {
            let host = Prefix::host(address);
            if self.table().find(host).is_none() {
                self.hosts.insert(host, ());
                self.set_local(host, Some(&NextHop::Address(address)));
            }
        }
    }

    pub fn forget_silent_hosts(&mut self) {
        let hosts = self.hosts.iter().map(|(host, ())| host);
        self.forget_hosts(
            hosts.filter(|host| !self.targets.openflow.reach(host.first())).collect(),
        );
    }

    fn forget_hosts(&mut self, hosts: Vec<Prefix>) {
        for host in hosts {
            self.hosts.remove(host);
            self.set_local(host, None);
        }
    }

    fn set_local(&mut self, prefix: Prefix, next_hop: Option<&NextHop>) {
        if let Some(change) = self.rib.set_local(prefix, next_hop) {
            self.targets.route_changed(self.rib.table(), &change);
        }
    }

    /// A host's route stands for its network's, so it must not hide a longer one than that.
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
    fn apply(&mut self, event: &RouteEvent) {
        if self.hosts.len() > 0
            && let RouteEvent::Announce { prefix, .. } | RouteEvent::Listed { prefix, .. } = *event
        {
            self.make_way_for(prefix);
        }
        self.rib.apply(event, |table, change| self.targets.route_changed(table, change));
    }

    fn paths_from(&self, peer: IpAddr) -> usize {
        self.rib.paths_from(peer)
    }

    fn sampled(&self, sink: Sink) -> Option<&Sampled> {
        self.targets.sampled.iter().find(|target| target.sink == sink)
    }

    fn sampled_mut(&mut self, sink: Sink) -> Option<(&mut Sampled, &Table)> {
        let target = self.targets.sampled.iter_mut().find(|target| target.sink == sink)?;
        Some((target, self.rib.table()))
    }
}
