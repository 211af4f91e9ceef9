//! The gateways around one switch: their MAC addresses by ARP and ND, and whether they live.

use std::collections::hash_map::Entry;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use rustc_hash::FxHashMap;

use super::Frames;
use super::gateways::{Gateway, Gateways};
use super::ports::Ports;
use crate::table::{Family, Table, Timestamp};
use crate::wire::host::{self, Egress, Header, Port, Station};
use crate::wire::icmp::{self, Cause};
use crate::wire::mac::Mac;

/// An answer is trusted this long before the neighbour is asked again.
const FRESH_FOR: Duration = Duration::from_secs(30);
const PROBE_INTERVAL: Duration = Duration::from_secs(1);
/// A neighbour that leaves this many probes unanswered is dead.
const PROBES: u32 = 3;
/// How long a resolved neighbour that no entry leads to is kept after its last packet.
const IDLE_FOR: Duration = Duration::from_secs(60);
const MAX_HELD_FRAMES: usize = 32;
// These bound what a scan of a connected network can cause. Each family of each interface has its
// own share, and next hops of routes are exempt.
const MAX_HELD_BYTES: usize = 1 << 20;
const MAX_SILENT_HOSTS: usize = 1024;
const MAX_NEIGHBORS: usize = 1 << 16;

/// At most 100 ICMP errors a second, in bursts of up to 50.
const ERROR_INTERVAL: Duration = Duration::from_millis(10);
const ERROR_BURST: u32 = 50;

/// A frame, and the port that it came in by.
type Held = (u32, Vec<u8>);

#[derive(Default)]
struct Neighbor {
    mac: Option<Mac>,
    /// Whether it has only ever been the destination of packets, and not their next hop.
    is_host: bool,
    /// Set for a next hop that has fallen silent or lost its link, until it answers.
    is_dead: bool,
    next_probe: Timestamp,
    unanswered: u32,
    last_wanted: Timestamp,
    /// Frames that wait for its answer.
    held: Vec<Held>,
}

/// What the neighbours of one family on one interface take. Upper bounds between ticks.
#[derive(Clone, Copy, Default)]
struct Usage {
    neighbors: usize,
    silent: usize,
    held_bytes: usize,
}

pub struct Neighbors {
    gateways: Arc<Gateways>,
    pub ports: Ports,
    /// Each ICMP error moves this on.
    errors_paid_until: Timestamp,
    known: FxHashMap<(usize, IpAddr), Neighbor>,
    usage: Vec<[Usage; 2]>,
    /// Whether the egress of any gateway may have changed since this was cleared.
    pub has_moved: bool,
    /// Whether any may have died or come back since this was cleared.
    pub has_turned: bool,
}

impl Neighbors {
    pub fn new(switch: u64, gateways: Arc<Gateways>) -> Self {
        Self {
            usage: vec![Default::default(); gateways.interfaces.len()],
            gateways,
            errors_paid_until: Timestamp::default(),
            ports: Ports::new(switch),
            known: FxHashMap::default(),
            has_moved: false,
            has_turned: false,
        }
    }

    /// They must have the same interfaces.
    pub fn set_gateways(&mut self, gateways: Arc<Gateways>) {
        (self.gateways, self.has_moved, self.has_turned) = (gateways, true, true);
    }

    /// `None` for a port that has gone.
    pub fn set_port(&mut self, number: u32, port: Option<Port>) {
        let was_up = self.ports.is_up(number);
        self.ports.set(number, port);
        self.has_moved = true;
        if self.ports.is_up(number) == was_up {
            return;
        }
        self.has_turned = true;
        // Whatever is at the other end when the link is back has to answer first.
        let interface = self.gateways.interface_on(number).map(|(index, _)| index);
        for (_, neighbor) in
            self.known.iter_mut().filter(|((index, _), _)| Some(*index) == interface)
        {
            (neighbor.mac, neighbor.is_dead) = (None, !neighbor.is_host);
            (neighbor.next_probe, neighbor.unanswered) = (Timestamp::default(), 0);
        }
    }

    /// For an agent that can no longer ask or hear them.
    pub fn forget(&mut self) {
        self.known.clear();
        self.has_turned = true;
    }

    /// The switch has listed all its ports.
    pub fn end_listing(&mut self) {
        if !std::mem::replace(&mut self.ports.is_listed, true) {
            (self.has_moved, self.has_turned) = (true, true);
        }
    }

    #[inline]
    pub fn is_dead(&self, gateway: Gateway) -> bool {
        let is_silent =
            |key: (usize, IpAddr)| self.known.get(&key).is_some_and(|neighbor| neighbor.is_dead);
        !self.ports.is_up(self.gateways.port(gateway))
            || matches!(gateway, Gateway::OnLink(index, address) if is_silent((index, address)))
    }

    /// `None` while the gateway is unresolved or dead.
    #[inline]
    pub fn egress(&self, gateway: Gateway) -> Option<Egress> {
        let gateways = &self.gateways;
        let port = Some(gateways.port(gateway)).filter(|&port| self.ports.is_up(port))?;
        Some(match gateway {
            Gateway::Static(index) => {
                let hop = &gateways.hops[index];
                let source = (hop.source_mac)
                    .or_else(|| gateways.interface_on(port).map(|(_, interface)| interface.mac))
                    .unwrap_or_else(|| self.ports.mac(port));
                Egress { port, source, destination: hop.mac }
            }
            Gateway::OnLink(index, address) => {
                let destination = self.known.get(&(index, address))?.mac?;
                Egress { port, source: gateways.interfaces[index].mac, destination }
            }
        })
    }

    /// Has `gateway` resolved from the next tick on. Until it answers, `presumed` stands.
    pub fn want(&mut self, gateway: Gateway, presumed: Option<Egress>) {
        if let Gateway::OnLink(index, address) = gateway {
            let port = self.gateways.port(gateway);
            let mac = presumed.filter(|egress| egress.port == port).map(|found| found.destination);
            self.known.entry((index, address)).or_insert(Neighbor { mac, ..Neighbor::default() });
        }
    }

    /// Routes `frame` now and returns true, or holds it for a moment while `gateway` is resolved.
    /// `is_host` says that the gateway is its destination.
    #[inline]
    pub fn forward(
        &mut self,
        (in_port, frame): (u32, &[u8]),
        gateway: Gateway,
        is_host: bool,
        out: &mut impl Frames,
        now: Timestamp,
    ) -> bool {
        let egress = self.egress(gateway);
        if let Some(egress) = egress {
            out.forward(frame, egress);
        }
        let Gateway::OnLink(index, address) = gateway else { return true };
        let usage = &mut self.usage[index][Family::of(address) as usize];
        let has_room = usage.neighbors < MAX_NEIGHBORS && usage.silent < MAX_SILENT_HOSTS;
        let neighbor = match self.known.entry((index, address)) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(_) if is_host && !has_room => return false,
            Entry::Vacant(new) => {
                (usage.neighbors, usage.silent) = (usage.neighbors + 1, usage.silent + 1);
                new.insert(Neighbor { is_host, ..Neighbor::default() })
            }
        };
        neighbor.last_wanted = now;
        neighbor.is_host &= is_host;
        if egress.is_none() {
            let has_room = !neighbor.is_host || usage.held_bytes < MAX_HELD_BYTES;
            if has_room && neighbor.held.len() < MAX_HELD_FRAMES {
                usage.held_bytes += frame.len();
                neighbor.held.push((in_port, frame.into()));
            }
            neighbor.probe(&self.gateways, index, address, out, now);
        }
        egress.is_some()
    }

    /// Takes ARP, ND and what is for the agent itself.
    pub fn hear(&mut self, frame: &[u8], port: u32, out: &mut impl Frames, now: Timestamp) {
        let gateways = &self.gateways;
        let Some((index, interface)) = gateways.interface_on(port) else { return };
        let on_link = |address| interface.own_addresses().any(|own| own == address);
        let own =
            |address| on_link(address) || host::is_routable(address) && gateways.is_own(address);
        let Some(heard) = host::hear(frame, interface.mac, on_link, own) else { return };
        if let Some(frame) = &heard.answer {
            out.emit(frame, port);
        }
        let Some(Station { address, mac }) = heard.neighbor else { return };
        let Some(neighbor) = self.known.get_mut(&(index, address)) else { return };
        if heard.is_deferential && neighbor.mac.is_some_and(|known| known != mac) {
            return;
        }
        let egress = Egress { port, source: interface.mac, destination: mac };
        for (_, frame) in std::mem::take(&mut neighbor.held) {
            out.forward(&frame, egress);
        }
        (neighbor.next_probe, neighbor.unanswered) = (now + FRESH_FOR, 0);
        self.has_moved |= neighbor.mac.replace(mac) != Some(mac);
        self.has_turned |= std::mem::take(&mut neighbor.is_dead);
    }

    /// Probes and forgets neighbours. Frames that have waited in vain get an error.
    pub fn tick(
        &mut self,
        table: &Table,
        is_in_use: impl Fn(Gateway) -> bool,
        out: &mut impl Frames,
        now: Timestamp,
    ) {
        let mut given_up = Vec::new();
        self.usage.fill(Default::default());
        self.known.retain(|&(index, address), neighbor| {
            let gateway = Gateway::OnLink(index, address);
            if now >= neighbor.next_probe && neighbor.unanswered >= PROBES {
                self.has_moved |= neighbor.mac.take().is_some();
                self.has_turned |=
                    !neighbor.is_host && !std::mem::replace(&mut neighbor.is_dead, true);
                given_up.append(&mut neighbor.held);
            }
            let is_recent = match neighbor.mac {
                Some(_) => now.since(neighbor.last_wanted) < IDLE_FOR,
                None => {
                    !neighbor.held.is_empty()
                        || now.since(neighbor.last_wanted) < PROBE_INTERVAL * PROBES
                }
            };
            // Routes avoid a dead next hop, so only probing can tell when it is back.
            let is_missed = neighbor.is_dead && table.next_hops().has_gateway(address);
            let is_kept = is_recent || is_missed || is_in_use(gateway);
            if is_kept {
                neighbor.probe(&self.gateways, index, address, out, now);
                let usage = &mut self.usage[index][Family::of(address) as usize];
                usage.neighbors += 1;
                usage.silent += usize::from(neighbor.mac.is_none());
                usage.held_bytes +=
                    neighbor.held.iter().map(|(_, frame)| frame.len()).sum::<usize>();
            }
            is_kept
        });
        for (port, frame) in given_up {
            self.send_error(Cause::NoNeighbor, (port, &frame), out, now);
        }
    }

    /// Tells the sender of `frame`, if that came in by an interface with an address to answer from.
    pub fn send_error(
        &mut self,
        cause: Cause,
        (port, frame): (u32, &[u8]),
        out: &mut impl Frames,
        now: Timestamp,
    ) {
        if self.errors_paid_until < now + ERROR_INTERVAL * ERROR_BURST
            && let Some((_, interface)) = self.gateways.interface_on(port)
            && let Some(own) =
                Header::of(frame).and_then(|header| interface.answering(header.source))
            && let Some(frame) = icmp::error(cause, own, frame)
        {
            self.errors_paid_until = self.errors_paid_until.max(now) + ERROR_INTERVAL;
            out.emit(&frame, port);
        }
    }

    pub fn unresolved(&self) -> usize {
        self.known.values().filter(|neighbor| neighbor.mac.is_none()).count()
    }
}

impl Neighbor {
    /// Asks for its MAC address, if that is due.
    fn probe(
        &mut self,
        gateways: &Gateways,
        interface: usize,
        address: IpAddr,
        out: &mut impl Frames,
        now: Timestamp,
    ) {
        if now < self.next_probe {
            return;
        }
        self.next_probe = now + PROBE_INTERVAL;
        self.unanswered = self.unanswered.saturating_add(1);
        let interface = &gateways.interfaces[interface];
        if let Some(frame) =
            interface.facing(address).and_then(|own| host::solicitation(own, address))
        {
            out.probe(&frame, interface.port.0);
        }
    }
}
