//! How the configuration says that each next hop is reached.

use std::net::IpAddr;

use ipnet::IpNet;
use rustc_hash::FxHashMap;

use crate::config::{HopName, Interface, MemberSpec, StaticHop};
use crate::switch::LinkId;
use crate::table::NextHop;
use crate::wire::host::{Station, is_link_local, link_local_address};
use crate::wire::mac::Mac;

/// Where detours go. The other member routes them whatever this is. It spells "rc".
const DETOUR_MAC: Mac = Mac([2, 0x72, 0x63, 0, 0, 1]);

/// A neighbour that frames are sent to. Any number of next hops can share one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Gateway {
    /// The `[[next_hop]]` with this index, or after those a link to another member.
    Static(usize),
    /// To be resolved on the `[[interface]]` with this index.
    OnLink(usize, IpAddr),
}

pub struct Gateways {
    pub hops: Vec<StaticHop>,
    /// Each has a link-local address if it has any IPv6 address.
    pub interfaces: Vec<Interface>,
    by_name: FxHashMap<NextHop, usize>,
    catch_all: Option<usize>,
    links: Vec<(LinkId, usize)>,
}

impl Gateways {
    /// The `former` hops keep their indices, even those that are no longer configured.
    pub fn new(config: &MemberSpec, former: &[StaticHop]) -> Self {
        let mut hops = former.to_vec();
        let mut indices: FxHashMap<_, _> =
            hops.iter().map(|hop| hop.address.clone()).zip(0..).collect();
        let mut add = |hop: StaticHop| {
            let index = *indices.entry(hop.address.clone()).or_insert(hops.len());
            hops.resize(hops.len().max(index + 1), hop.clone());
            hops[index] = hop;
            index
        };
        let (mut by_name, mut catch_all) = (FxHashMap::default(), None);
        for hop in config.next_hops.iter().map(|hop| hop.get_ref()) {
            let index = add(hop.clone());
            if let HopName::Named(next_hop) = &hop.address {
                let asn = next_hop.to_string().strip_prefix("AS").and_then(|n| n.parse().ok());
                by_name.extend(asn.map(|asn| (NextHop::Asn(asn), index)));
                by_name.insert(next_hop.clone(), index);
            } else {
                catch_all = Some(index);
            }
        }
        let mut interfaces: Vec<_> =
            config.interfaces.iter().map(|interface| interface.get_ref().clone()).collect();
        for interface in &mut interfaces {
            let v6: Vec<_> = interface.own_addresses().filter(IpAddr::is_ipv6).collect();
            if !v6.is_empty() && !v6.into_iter().any(is_link_local) {
                interface.addresses.push(IpNet::new_assert(link_local_address(interface.mac), 64));
            }
        }
        let mut links = Vec::new();
        for (exit, port) in
            config.exits.iter().filter_map(|exit| exit.port.map(|port| (exit, port)))
        {
            let address =
                HopName::Named(NextHop::Label(format!("{} by port {}", exit.peer, port.0).into()));
            let hop = StaticHop { address, port, mac: DETOUR_MAC, source_mac: None, switch: None };
            links.push((exit.link, add(hop)));
        }
        Self { hops, interfaces, by_name, catch_all, links }
    }

    pub fn of_link(&self, link: LinkId) -> Option<Gateway> {
        self.links.iter().find(|&&(own, _)| own == link).map(|&(_, index)| Gateway::Static(index))
    }

    /// Those that share the packets for `next_hop`: several only for a set that is not named as a whole.
    pub fn all(&self, next_hop: Option<&NextHop>) -> Vec<Gateway> {
        let mut all = Vec::from_iter(self.of(next_hop));
        if let (Some(NextHop::Set(members)), []) = (next_hop, &all[..]) {
            for gateway in members.iter().filter_map(|member| self.of(Some(member))) {
                if !all.contains(&gateway) {
                    all.push(gateway);
                }
            }
        }
        all
    }

    /// Whether packets for `next_hop` are dropped. A `[[next_hop]]` may give that label a port.
    #[inline]
    pub fn discards(&self, next_hop: Option<&NextHop>) -> bool {
        next_hop.and_then(NextHop::discard).is_some() && self.of(next_hop).is_none()
    }

    /// `None` if no single one leads to `next_hop`. A route without one can only use the catch-all.
    #[inline]
    pub fn of(&self, next_hop: Option<&NextHop>) -> Option<Gateway> {
        let named = next_hop.and_then(|next_hop| match next_hop {
            // A wide set has two names: its members, and their hash.
            NextHop::Set(_) => {
                let named = |name: String| self.by_name.get(&NextHop::Label(name.into()));
                let name = next_hop.to_string();
                let is_hash = !name.contains('+');
                named(name).or_else(|| named(is_hash.then(|| next_hop.spelled())?))
            }
            single => self.by_name.get(single),
        });
        if let Some(&index) = named {
            return Some(Gateway::Static(index));
        }
        match next_hop {
            Some(
                NextHop::Connected
                | NextHop::Rejected
                | NextHop::Provisional(_)
                | NextHop::Set(_)
                | NextHop::Foreign(_),
            ) => return None,
            Some(NextHop::Adjacency(adjacency)) => {
                let label = || NextHop::Label(adjacency.to_string().into());
                return self
                    .of(Some(&adjacency.plain_gateway().map_or_else(label, NextHop::Address)));
            }
            Some(label) if label.discard().is_some() => return None,
            Some(&NextHop::Address(address)) => {
                // Every link has the link-local network, so such an address may fit several.
                let mut links =
                    self.interfaces.iter().enumerate().filter(|(_, link)| link.has(address));
                if let (Some((index, _)), None) = (links.next(), links.next()) {
                    return (!self.is_own(address)).then_some(Gateway::OnLink(index, address));
                }
            }
            _ => {}
        }
        self.catch_all.map(Gateway::Static)
    }

    #[inline]
    pub fn is_own(&self, address: IpAddr) -> bool {
        self.interfaces.iter().any(|interface| interface.own_addresses().any(|own| own == address))
    }

    pub fn interface_on(&self, port: u32) -> Option<(usize, &Interface)> {
        self.interfaces.iter().enumerate().find(|(_, interface)| interface.port.0 == port)
    }

    pub fn port(&self, gateway: Gateway) -> u32 {
        match gateway {
            Gateway::Static(index) => self.hops[index].port.0,
            Gateway::OnLink(index, _) => self.interfaces[index].port.0,
        }
    }

    /// All that the configuration names.
    pub fn ports(&self) -> impl Iterator<Item = u32> {
        let of_links = self.links.iter().map(|(_, index)| index);
        let hops = self.by_name.values().chain(&self.catch_all).chain(of_links);
        hops.map(|&index| self.hops[index].port.0)
            .chain(self.interfaces.iter().map(|interface| interface.port.0))
    }

    /// A name that stays the same when the configuration is reordered.
    pub fn name(&self, gateway: Gateway) -> String {
        match gateway {
            Gateway::OnLink(_, address) => address.to_string(),
            Gateway::Static(index) => match &self.hops[index].address {
                HopName::Named(next_hop) => next_hop.to_string(),
                HopName::Any => "*".into(),
            },
        }
    }
}

impl Interface {
    pub fn own_addresses(&self) -> impl Iterator<Item = IpAddr> {
        self.addresses.iter().map(IpNet::addr)
    }

    fn has(&self, neighbor: IpAddr) -> bool {
        self.facing(neighbor).is_some()
    }

    /// The agent as it answers `sender`, who may be far away.
    pub fn answering(&self, sender: IpAddr) -> Option<Station> {
        let fits = |own: &IpAddr| own.is_ipv4() == sender.is_ipv4() && !is_link_local(*own);
        let any = self.own_addresses().find(fits).map(|address| Station { address, mac: self.mac });
        self.facing(sender).or(any)
    }

    /// The agent as `neighbor` knows it, if that is on one of the interface's networks.
    pub fn facing(&self, neighbor: IpAddr) -> Option<Station> {
        let network = self.addresses.iter().find(|network| network.contains(&neighbor))?;
        Some(Station { address: network.addr(), mac: self.mac })
    }
}
