//! Packet-ins: misses are forwarded by the full table, and the rest is for the agent itself.

use std::net::IpAddr;

use super::Datapath;
use super::gateways::Gateway;
use crate::table::{NextHop, RouteId, Table, Timestamp};
use crate::target::Event;
use crate::wire::host;
use crate::wire::openflow::{MAX_FRAME, PacketIn};

impl Datapath {
    #[inline]
    pub(super) fn packet_in(&mut self, packet: &PacketIn<'_>, table: &Table, now: Timestamp) {
        let (owner, frame) = (self.layout.owner, packet.frame);
        if packet.table != owner.table || packet.cookie.is_some_and(|its| its != owner.cookie) {
            return;
        }
        if !packet.is_whole || frame.len() > MAX_FRAME {
            return self.discard("a packet-in is cut or oversized", now);
        }
        match host::destination(frame) {
            Some(address) if self.is_transit(address) => self.miss(frame, address, table, now),
            None if !host::is_arp(frame) => self.discard("a packet-in holds no IP packet", now),
            _ => {
                if self.ports.hear(frame, packet.in_port, &mut self.channel, now) {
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
    fn miss(&mut self, frame: &[u8], address: IpAddr, table: &Table, now: Timestamp) {
        if self.channel.is_congested() {
            self.counters.shed += 1;
            return;
        }
        self.events.push_back(Event::Miss(address));
        match table.lookup(address).map(|route| self.gateway_for(table, route, address)) {
            None => {}
            Some((Some(to), is_host))
                if self.ports.forward(frame, to, is_host, &mut self.channel, now) =>
            {
                self.events.extend(is_host.then_some(Event::HostReached(address)));
            }
            Some(_) => self.counters.unresolved += 1,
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
