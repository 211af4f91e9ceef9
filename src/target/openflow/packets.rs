//! Packet-ins: misses are forwarded by the full table, and the rest is for the agent itself.

use std::hash::BuildHasher;
use std::net::IpAddr;

use rustc_hash::FxBuildHasher;

use super::Datapath;
use crate::table::{NextHop, RouteId, Table, Timestamp};
use crate::target::router::Gateway;
use crate::target::{Event, View};
use crate::wire::host::{self, Header};
use crate::wire::icmp::Cause;
use crate::wire::openflow::{MAX_FRAME, PacketIn};

impl Datapath {
    #[inline]
    pub(super) fn packet_in(&mut self, packet: &PacketIn<'_>, view: View<'_>, now: Timestamp) {
        let (owner, frame) = (self.layout.owner, packet.frame);
        let is_of_fallback =
            || self.layout.fallback.is_some_and(|(table, _)| table == packet.table);
        if packet.table != owner.table && !is_of_fallback()
            || packet.cookie.is_some_and(|its| its != owner.cookie)
        {
            return;
        }
        if !packet.is_whole || frame.len() > MAX_FRAME {
            return self.discard("a packet-in is cut or oversized", now);
        }
        match Header::of(frame) {
            Some(header)
                if header.is_routable() && !self.layout.gateways.is_own(header.destination) =>
            {
                if let Err(cause) = self.route(packet, header, view, now) {
                    self.neighbors.send_error(
                        cause,
                        (packet.in_port, frame),
                        &mut self.channel,
                        now,
                    );
                }
            }
            None if !host::is_arp(frame) => self.discard("a packet-in holds no IP packet", now),
            _ => self.neighbors.hear(frame, packet.in_port, &mut self.channel, now),
        }
    }

    #[inline]
    fn route(
        &mut self,
        packet: &PacketIn<'_>,
        Header { source, destination, ttl, .. }: Header,
        View { table, entries, .. }: View<'_>,
        now: Timestamp,
    ) -> Result<(), Cause> {
        let route = table.lookup(destination);
        // It is no miss, since no entry would forward it either.
        if ttl <= 1 && route.is_some() {
            return Err(Cause::TimeExceeded);
        }
        if self.channel.is_congested() {
            self.counters.shed += 1;
            return Ok(());
        }
        self.events.push_back(Event::Miss(destination));
        let route = route.ok_or(Cause::NoRoute)?;
        let (mut gateway, is_connected) = self.gateway_for(table, route, destination);
        if gateway.is_none() {
            let (next_hop, Self { mirror, neighbors, channel, layout, .. }) =
                (table.current_next_hop(route), &mut *self);
            let all = layout.gateways.all(next_hop);
            if layout.gateways.discards(next_hop)
                || entries.is_some() && mirror.spread(all.clone(), packet.frame, neighbors, channel)
            {
                return Ok(());
            }
            let rank = |&it: &Gateway| {
                (!neighbors.is_dead(it), FxBuildHasher.hash_one((it, source, destination)))
            };
            gateway = all.into_iter().max_by_key(rank);
        }
        let Some(gateway) = gateway.filter(|&it| !self.neighbors.is_dead(it)) else {
            self.counters.unresolved += 1;
            return Err(gateway.map_or(Cause::NoRoute, |_| Cause::NoNeighbor));
        };
        let is_host = matches!(gateway, Gateway::OnLink(_, address) if address == destination);
        let arrival = (packet.in_port, packet.frame);
        if self.neighbors.forward(arrival, gateway, is_host, &mut self.channel, now) {
            self.events.extend(is_connected.then_some(Event::HostReached(destination)));
        } else {
            self.counters.unresolved += 1;
        }
        Ok(())
    }

    /// Where a packet for `address` goes by `route`, and whether that is a connected network.
    #[inline]
    pub(super) fn gateway_for(
        &self,
        table: &Table,
        route: RouteId,
        address: IpAddr,
    ) -> (Option<Gateway>, bool) {
        match table.current_next_hop(route) {
            Some(NextHop::Connected) => {
                (self.layout.gateways.of(Some(&NextHop::Address(address))), true)
            }
            next_hop => (self.layout.gateways.of(next_hop), false),
        }
    }
}
