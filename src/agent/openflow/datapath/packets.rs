//! Packet-ins: misses are forwarded by the full table, and the rest is for the agent itself.

use std::net::IpAddr;

use super::{BUSY_BACKLOG, Datapath, State};
use crate::agent::gateways::Gateway;
use crate::agent::openflow::channel::Channel;
use crate::policy::Miss;
use crate::table::{NextHop, RouteId, Table, Timestamp};
use crate::wire::host;
use crate::wire::openflow::{MAX_FRAME, PacketIn};

impl Datapath {
    #[inline]
    pub(super) fn packet_in(
        &mut self,
        packet: &PacketIn<'_>,
        channel: &mut Channel,
        table: &Table,
        now: Timestamp,
    ) {
        let (owner, frame) = (self.layout.owner, packet.frame);
        if packet.table != owner.table || packet.cookie.is_some_and(|its| its != owner.cookie) {
            return;
        }
        if !packet.is_whole || frame.len() > MAX_FRAME {
            return self.discard("a packet-in is cut or oversized", now);
        }
        match host::destination(frame) {
            Some(address) if self.is_transit(address) => {
                self.miss(frame, address, channel, table, now);
            }
            None if !host::is_arp(frame) => self.discard("a packet-in holds no IP packet", now),
            _ => {
                if self.ports.hear(frame, packet.in_port, channel, now) {
                    self.mirror.refresh_groups(&self.ports);
                }
            }
        }
    }

    #[inline]
    pub(super) fn is_transit(&self, address: IpAddr) -> bool {
        host::is_routable(address) && !self.layout.gateways.is_own(address)
    }

    #[inline]
    fn miss(
        &mut self,
        frame: &[u8],
        address: IpAddr,
        channel: &mut Channel,
        table: &Table,
        now: Timestamp,
    ) {
        self.counters.misses += 1;
        if channel.is_congested() {
            self.counters.shed += 1;
            return;
        }
        let route = table.lookup(address);
        self.missed.count(route.map(|route| table.prefix(route)), 1);
        match route.map(|route| self.gateway_for(table, route, address)) {
            None => self.counters.unrouted += 1,
            Some((Some(gateway), is_host))
                if self.ports.forward(frame, gateway, is_host, channel, now) =>
            {
                self.reached_hosts.extend(is_host.then_some(address));
            }
            Some(_) => self.counters.unresolved += 1,
        }
        match &self.state {
            // Its entry is on the way, or punts.
            State::Running(cache) if cache.hits(address, route) => {}
            State::Running(cache)
                if self.mirror.pipeline.len() < BUSY_BACKLOG && !cache.is_behind() =>
            {
                self.decide(table, |cache| cache.miss(table, &Miss { address, route, weight: 1 }));
            }
            _ => self.counters.unweighed += 1,
        }
    }

    /// Where a packet for `address` goes by `route`, and whether that is its destination itself.
    #[inline]
    pub(super) fn gateway_for(
        &self,
        table: &Table,
        route: RouteId,
        address: IpAddr,
    ) -> (Option<Gateway>, bool) {
        match table.resolve(table.next_hop(route)) {
            Some(NextHop::Connected) => {
                (self.layout.gateways.of(Some(&NextHop::Address(address))), true)
            }
            next_hop => (self.layout.gateways.of(next_hop), false),
        }
    }
}
