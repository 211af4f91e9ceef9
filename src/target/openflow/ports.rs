//! The MAC addresses around one switch: those of its ports, and of its neighbours by ARP and ND.

use std::collections::hash_map::Entry;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::channel::Channel;
use super::gateways::Gateway;
use super::layout::Layout;
use crate::config::DatapathId;
use crate::table::Timestamp;
use crate::wire::host::{self, Station};
use crate::wire::mac::Mac;
use crate::wire::openflow::{Egress, Request};

/// An answer is trusted this long before the neighbour is asked again.
const FRESH_FOR: Duration = Duration::from_secs(30);
const PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// A neighbour that leaves this many probes unanswered is unresolved.
const PROBES: u32 = 3;
/// How long a resolved neighbour that no entry leads to is kept after its last packet.
const IDLE_FOR: Duration = Duration::from_secs(60);
const MAX_HELD_FRAMES: usize = 32;
const MAX_HELD_BYTES: usize = 1 << 20;
/// Bounds what a scan of a connected network can cause. Next hops of routes are exempt.
const MAX_SILENT_HOSTS: usize = 1024;
const MAX_NEIGHBORS: usize = 1 << 16;
const MAX_PORTS: usize = 1 << 16;

#[derive(Default)]
struct Neighbor {
    mac: Option<Mac>,
    next_probe: Timestamp,
    unanswered: u32,
    last_wanted: Timestamp,
    /// Frames that wait for its answer.
    held: Vec<Vec<u8>>,
}

pub struct Ports {
    layout: Arc<Layout>,
    own: FxHashMap<u32, Mac>,
    /// For a port whose address the switch does not tell.
    fallback: Mac,
    neighbors: FxHashMap<(usize, IpAddr), Neighbor>,
    /// These two are upper bounds between ticks.
    silent: usize,
    held_bytes: usize,
}

impl Ports {
    pub fn new(id: DatapathId, layout: Arc<Layout>) -> Self {
        let [.., a, b, c, d, e] = id.0.to_be_bytes();
        Self {
            layout,
            own: FxHashMap::default(),
            fallback: Mac([2, a, b, c, d, e]),
            neighbors: FxHashMap::default(),
            silent: 0,
            held_bytes: 0,
        }
    }

    pub fn set_mac(&mut self, port: u32, mac: Mac) {
        if mac.is_unicast() && (self.own.len() < MAX_PORTS || self.own.contains_key(&port)) {
            self.own.insert(port, mac);
        }
    }

    /// `None` while the gateway is unresolved.
    #[inline]
    pub fn egress(&self, gateway: Gateway) -> Option<Egress> {
        let gateways = &self.layout.gateways;
        Some(match gateway {
            Gateway::Static(index) => {
                let hop = &gateways.hops[index];
                let port = hop.port.0;
                let source = (hop.source_mac)
                    .or_else(|| gateways.interface_on(port).map(|(_, interface)| interface.mac))
                    .or_else(|| self.own.get(&port).copied());
                Egress { port, source: source.unwrap_or(self.fallback), destination: hop.mac }
            }
            Gateway::OnLink(index, address) => {
                let destination = self.neighbors.get(&(index, address))?.mac?;
                let interface = &gateways.interfaces[index];
                Egress { port: interface.port.0, source: interface.mac, destination }
            }
        })
    }

    /// Has `gateway` resolved from the next tick on. Until it answers, `presumed` stands.
    pub fn want(&mut self, gateway: Gateway, presumed: Option<Egress>) {
        if let Gateway::OnLink(index, address) = gateway {
            let port = self.layout.gateways.interfaces[index].port.0;
            let mac = presumed.filter(|egress| egress.port == port).map(|found| found.destination);
            self.neighbors
                .entry((index, address))
                .or_insert(Neighbor { mac, ..Neighbor::default() });
        }
    }

    /// Routes `frame` now and returns true, or holds it for a moment while `gateway` is resolved.
    #[inline]
    pub fn forward(
        &mut self,
        frame: &[u8],
        gateway: Gateway,
        is_host: bool,
        channel: &mut Channel,
        now: Timestamp,
    ) -> bool {
        let egress = self.egress(gateway);
        if let Some(egress) = egress {
            channel.send_frame(&Request::Forward { frame, egress });
        }
        let Gateway::OnLink(index, address) = gateway else { return true };
        let has_room = self.neighbors.len() < MAX_NEIGHBORS && self.silent < MAX_SILENT_HOSTS;
        let neighbor = match self.neighbors.entry((index, address)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(_) if is_host && !has_room => return false,
            Entry::Vacant(new) => {
                self.silent += 1;
                new.insert(Neighbor::default())
            }
        };
        neighbor.last_wanted = now;
        if egress.is_none() {
            if neighbor.held.len() < MAX_HELD_FRAMES && self.held_bytes < MAX_HELD_BYTES {
                self.held_bytes += frame.len();
                neighbor.held.push(frame.into());
            }
            neighbor.probe(&self.layout, index, address, channel, now);
        }
        egress.is_some()
    }

    /// Takes ARP, ND and what is for the agent itself. Returns whether a MAC address has changed.
    pub fn hear(&mut self, frame: &[u8], port: u32, channel: &mut Channel, now: Timestamp) -> bool {
        let gateways = &self.layout.gateways;
        let Some((index, interface)) = gateways.interface_on(port) else { return false };
        let on_link = |address| interface.own_addresses().any(|own| own == address);
        let own =
            |address| on_link(address) || host::is_routable(address) && gateways.is_own(address);
        let Some(heard) = host::hear(frame, interface.mac, on_link, own) else { return false };
        if let Some(frame) = &heard.answer {
            channel.send_frame(&Request::Emit { frame, port });
        }
        let Some(Station { address, mac }) = heard.neighbor else { return false };
        let Some(neighbor) = self.neighbors.get_mut(&(index, address)) else { return false };
        let egress = Egress { port, source: interface.mac, destination: mac };
        for frame in std::mem::take(&mut neighbor.held) {
            channel.send_frame(&Request::Forward { frame: &frame, egress });
        }
        (neighbor.next_probe, neighbor.unanswered) = (now + FRESH_FOR, 0);
        neighbor.mac.replace(mac) != Some(mac)
    }

    /// Probes and forgets neighbours. Returns whether one has become unresolved.
    pub fn tick(
        &mut self,
        is_in_use: impl Fn(Gateway) -> bool,
        channel: &mut Channel,
        now: Timestamp,
    ) -> bool {
        let mut has_lost = false;
        (self.silent, self.held_bytes) = (0, 0);
        self.neighbors.retain(|&(index, address), neighbor| {
            if now >= neighbor.next_probe && neighbor.unanswered >= PROBES {
                has_lost |= neighbor.mac.take().is_some();
                neighbor.held.clear();
            }
            let kept_for = if neighbor.mac.is_some() { IDLE_FOR } else { PROBE_INTERVAL * PROBES };
            let is_kept = now.since(neighbor.last_wanted) < kept_for
                || is_in_use(Gateway::OnLink(index, address));
            if is_kept {
                neighbor.probe(&self.layout, index, address, channel, now);
                self.silent += usize::from(neighbor.mac.is_none());
                self.held_bytes += neighbor.held.iter().map(Vec::len).sum::<usize>();
            }
            is_kept
        });
        has_lost
    }

    pub fn unresolved(&self) -> usize {
        self.neighbors.values().filter(|neighbor| neighbor.mac.is_none()).count()
    }
}

impl Neighbor {
    /// Asks for its MAC address, if that is due.
    fn probe(
        &mut self,
        layout: &Layout,
        interface: usize,
        address: IpAddr,
        channel: &mut Channel,
        now: Timestamp,
    ) {
        if now < self.next_probe {
            return;
        }
        self.next_probe = now + PROBE_INTERVAL;
        self.unanswered = self.unanswered.saturating_add(1);
        let interface = &layout.gateways.interfaces[interface];
        if let Some(frame) =
            interface.facing(address).and_then(|own| host::solicitation(own, address))
        {
            // Not as a frame: a flood of misses must not make a neighbour seem dead.
            channel.send(&Request::Emit { frame: &frame, port: interface.port.0 });
        }
    }
}
