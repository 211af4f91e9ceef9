//! The one table, and the members that follow it.

mod catch_up;
mod rounds;

use std::net::IpAddr;
use std::sync::Arc;

use tracing::info;

use self::catch_up::CatchUp;
pub use self::rounds::Yielding;
use super::fabric::Exporters;
use super::list_hold::ListHold;
use super::member::{Attached, Member, MemberId};
use crate::cache::{Cache, Packets};
use crate::config::Config;
use crate::feed::{self, Routes};
use crate::rib::{FeedId, Rib};
use crate::site::{Arrival, Observation, Pool, Site, SwitchKind};
use crate::slice::{Pause, Slice, Slicer};
use crate::table::{
    Family, NextHop, NextHopId, Prefix, PrefixMap, RouteChange, RouteEvent, Table, Timestamp,
};
use crate::target::{NextHops, Unreachable};
use crate::wire::host::is_link_local;
use crate::wire::samples::Sample;

pub struct Routing {
    pub rib: Rib,
    pub site: Site<Attached>,
    pub exporters: Exporters,
    pub list_hold: ListHold,
    pub slicer: Slicer,
    pub catch_up: CatchUp,
    /// The places of the members that are next to be ticked and polled, where a slice has ended.
    next_ticked: Option<usize>,
    next_polled: usize,
    pub yielding: Yielding,
    /// After a member's slow start, which its first writes and any other start wait for.
    pause: Option<(MemberId, Pause)>,
    /// Hosts on connected networks get a route each, since each has its own MAC address.
    hosts: PrefixMap<()>,
    /// The hosts that packets have gone to since the last poll.
    reached: Vec<IpAddr>,
    /// Whether a next hop may have died or come back.
    pub has_turned: bool,
    /// How many next hops had been issued when they were last checked for life.
    checked_next_hops: u64,
}

fn tell(site: &mut Site<Attached>) -> impl FnMut(&Table, &RouteChange) {
    |table, change| site.route_changed(table, change)
}

impl Routing {
    /// Adds the routes of the configuration to those of the files.
    pub fn new(mut rib: Rib, config: &Config, slicer: Slicer) -> Self {
        let networks = config.interfaces.iter().flat_map(|each| &each.get_ref().addresses);
        for &network in networks.filter(|network| !is_link_local(network.addr())) {
            rib.set(FeedId::LOCAL, network.into(), Some(&NextHop::Connected), |_, _| ());
        }
        for (prefix, next_hop) in config.static_next_hops() {
            rib.set(FeedId::LOCAL, prefix, Some(next_hop), |_, _| ());
        }
        let pool = config.members().next().map(|_| {
            let (topology, ipv6_slots) =
                (Arc::new(config.topology()), config.cache.ipv6_slots.get());
            Pool::new(topology, config.placement(), config.member_slots(), ipv6_slots)
        });
        let exporters = Exporters::new(config.members().map(|member| member.exporter()).collect());
        let (hosts, reached, has_turned, checked_next_hops) = Default::default();
        Self {
            rib,
            site: Site::new(pool),
            exporters,
            list_hold: ListHold::default(),
            slicer,
            catch_up: CatchUp::default(),
            next_ticked: None,
            next_polled: 0,
            yielding: Yielding::default(),
            pause: None,
            hosts,
            reached,
            has_turned,
            checked_next_hops,
        }
    }

    /// Follows the `[[route]]` sections and the members' capacities.
    pub fn configure(&mut self, old: &Config, new: &Config) {
        let (before, after) = (old.static_next_hops(), new.static_next_hops());
        for (&prefix, &next_hop) in after.iter().filter(|it| before.get(it.0) != Some(it.1)) {
            self.make_way_for(prefix);
            self.apply(FeedId::LOCAL, feed::Event::Route(prefix, Some(next_hop)));
        }
        for &prefix in before.keys().filter(|prefix| !after.contains_key(prefix)) {
            self.apply(FeedId::LOCAL, feed::Event::Route(prefix, None));
        }
        if old.member_slots() != new.member_slots() {
            self.site.resize_pool(new.member_slots(), new.cache.ipv6_slots.get());
        }
        // The pool must not roll out before every member has its new room.
        self.next_polled = 0;
    }

    pub fn table(&self) -> &Table {
        self.rib.table()
    }

    pub fn present(&self) -> impl Iterator<Item = &Member> {
        self.site.members.iter().filter(|member| member.is_present())
    }

    fn next_hops(&self) -> impl Iterator<Item = &dyn NextHops> {
        self.present().filter_map(|member| member.device.target.profile().next_hops)
    }

    /// Where the member is in the site, or else where it belongs.
    pub fn place(&self, id: MemberId) -> Result<usize, usize> {
        self.site.members.binary_search_by_key(&id, |member| member.device.id)
    }

    /// Lets the members act, and brings the table in line with their news.
    pub fn poll(&mut self, now: Timestamp) {
        self.poll_members(&self.slicer.start(), now);
        for address in std::mem::take(&mut self.reached) {
            let host = Prefix::host(address);
            if self.table().find(host).is_none() {
                self.hosts.insert(host, ());
                self.apply(
                    FeedId::LOCAL,
                    feed::Event::Route(host, Some(&NextHop::Address(address))),
                );
            }
        }
        self.rib.free_next_hops(|| self.site.caches().flat_map(Cache::next_hops));
    }

    /// A next hop that is dead for one target is dead for all, since they share the table.
    fn find_dead_next_hops(&mut self) {
        let is_all_due = std::mem::take(&mut self.has_turned);
        self.site.pool.iter_mut().for_each(|pool| pool.is_due |= is_all_due);
        let next_hops = self.rib.table().next_hops();
        let checked = std::mem::replace(&mut self.checked_next_hops, next_hops.issued);
        let if_dead = |(id, next_hop): (NextHopId, &NextHop)| {
            let family = match *next_hop {
                NextHop::Address(address) => Family::of(address),
                _ => Family::V4,
            };
            let mut verdicts =
                self.next_hops().map(|target| target.unreachable(family, Some(next_hop)));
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
        self.rib.set_dead(dead);
        if self.rib.is_rerouting() {
            self.catch_up();
        }
        if self.rib.dead().len() != before {
            info!(dead = self.rib.dead().len(), "routes avoid the next hops that are dead");
        }
    }

    pub fn samples(&mut self, sender: IpAddr, samples: &[Sample], now: Timestamp) {
        if samples.is_empty() {
            return;
        }
        let seat = self.exporters.seat(sender, &self.site.members, now);
        if seat.is_some() && self.site.review(self.rib.table(), now) {
            self.poll(now);
        }
        // What a tier samples has been followed there from the member that it entered.
        let pool = self.site.pool.as_ref().zip(seat);
        let pool = pool.filter(|&(pool, seat)| pool.topology.members[seat].is_ingress);
        let (entrance, table) = (pool.and_then(|(pool, seat)| pool.places[seat]), self.rib.table());
        let arrival = |(sample, route): (&Sample, _)| {
            let (sampled, span) = (sample.packets.into(), sample.period.before(now));
            let packets = Packets { address: sample.destination, route, count: sampled };
            Arrival { sampled, span, ..Arrival::new(packets, 0, now) }
        };
        let routes = self.site.look_up(table, samples.iter().map(|sample| sample.destination));
        let mut arrivals = Vec::from_iter(samples.iter().zip(routes).map(arrival));
        self.site.members.iter_mut().for_each(|member| member.device.now = now);
        for place in 0..self.site.members.len() {
            let Member { seat, kind, .. } = self.site.members[place];
            // An OpenFlow switch counts its own packets, so its samples serve only the plan.
            let counts = kind != SwitchKind::OpenFlow;
            if entrance == Some(place) || seat.is_none() && counts {
                // Samples mostly wait for memory. In a loop of their own, the waits overlap.
                self.site.members[place].prefetch(table, &arrivals, now);
                for arrival in &mut arrivals {
                    arrival.packets.count = if counts { arrival.sampled } else { 0 };
                    (arrival.member, arrival.fate) = (place, None);
                }
                self.site.observe(table, Observation::Packets(&mut arrivals));
            }
        }
    }

    pub fn forget_silent_hosts(&mut self) {
        let is_silent = |host: IpAddr| !self.next_hops().any(|target| target.reaches(host));
        let hosts = self.hosts.iter().map(|(host, ())| host);
        self.forget_hosts(hosts.filter(|host| is_silent(host.first())).collect());
    }

    fn forget_hosts(&mut self, hosts: Vec<Prefix>) {
        for host in hosts {
            self.hosts.remove(host);
            self.apply(FeedId::LOCAL, feed::Event::Route(host, None));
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

    fn apply(&mut self, feed: FeedId, event: feed::Event<'_>) {
        if let feed::Event::Feed(change) = event {
            self.list_hold.feed_changes(feed, change, &mut self.site.members);
        }
        match event {
            _ if self.hosts.len() == 0 || feed == FeedId::LOCAL => {}
            feed::Event::Route(prefix, Some(_))
            | feed::Event::Bgp(
                &(RouteEvent::Announce { prefix, .. }
                | RouteEvent::Reject { prefix, .. }
                | RouteEvent::Listed { prefix, .. }),
            ) => self.make_way_for(prefix),
            feed::Event::Reloaded(_) => {
                self.forget_hosts(self.hosts.iter().map(|(host, ())| host).collect())
            }
            _ => {}
        }
        event.apply(&mut self.rib, feed, tell(&mut self.site));
    }

    fn add_relay(&mut self) -> FeedId {
        self.rib.add_relay()
    }

    fn flush(&mut self, now: Timestamp) {
        let length = self.slicer.length.take();
        (self.next_polled, self.pause) = (0, None);
        self.poll_members(&Slice::ENDLESS, now);
        self.slicer.length = length;
    }

    fn slice(&self) -> Slice {
        self.slicer.start()
    }
}
