//! A full table that is slow and obviously right, whose next hops are named by their port.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use fastrand::Rng;
use ipnet::IpNet;

use crate::harness::frames::{Mac, mac_text};
use crate::harness::ovs::PORTS;

pub fn net(text: &str) -> IpNet {
    text.parse().unwrap()
}

pub fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

pub fn hop_mac(port: u32) -> Mac {
    [2, 0, 0, 0, 1, port as u8]
}

pub fn own_mac(port: u32) -> Mac {
    [2, 0, 0, 0, 2, port as u8]
}

/// The next hop behind `port`, in the family of `prefix`.
pub fn hop(prefix: IpNet, port: u32) -> IpAddr {
    match prefix {
        IpNet::V4(_) => ip(&format!("192.0.2.{port}")),
        IpNet::V6(_) => ip(&format!("2001:db8:ffff::{port}")),
    }
}

/// The `[[next_hop]]` sections for both families on each port.
pub fn pinned(ports: impl IntoIterator<Item = u32>) -> String {
    let section = |port, family| {
        let (mac, own) = (mac_text(hop_mac(port)), mac_text(own_mac(port)));
        let address = hop(net(family), port);
        format!(
            "[[next_hop]]\naddress = '{address}'\nport = {port}\nmac = '{mac}'\nsource_mac = '{own}'\n"
        )
    };
    ports.into_iter().map(|port| section(port, "0.0.0.0/0") + &section(port, "::/0")).collect()
}

pub fn address_in(prefix: IpNet, rng: &mut Rng) -> IpAddr {
    match prefix {
        IpNet::V4(net) => (net.network() | net.hostmask() & Ipv4Addr::from(rng.u32(..))).into(),
        IpNet::V6(net) => (net.network() | net.hostmask() & Ipv6Addr::from(rng.u128(..))).into(),
    }
}

/// A prefix a few bits longer than `parent`, or `parent` itself if it is a host.
pub fn prefix_in(parent: IpNet, rng: &mut Rng) -> IpNet {
    let longest = parent.max_prefix_len();
    let length = longest.min(parent.prefix_len() + rng.u8(1..=longest / 4));
    IpNet::new(address_in(parent, rng), length).unwrap().trunc()
}

#[derive(Clone, Default)]
pub struct Routes(pub BTreeMap<IpNet, u32>);

impl Routes {
    pub fn of(routes: &[(&str, u32)]) -> Self {
        Self(routes.iter().map(|&(prefix, port)| (net(prefix), port)).collect())
    }

    /// `count` routes of both families, nested several deep.
    pub fn nested(count: usize, rng: &mut Rng) -> Self {
        Self::of(&[("10.0.0.0/8", 1), ("2001:db8::/36", 2)]).grown_to(count, rng)
    }

    pub fn grown_to(mut self, count: usize, rng: &mut Rng) -> Self {
        while self.0.len() < count {
            self.0.insert(prefix_in(self.any(rng), rng), rng.u32(1..=PORTS));
        }
        self
    }

    pub fn any(&self, rng: &mut Rng) -> IpNet {
        *rng.choice(self.0.keys()).unwrap()
    }

    pub fn port_for(&self, address: IpAddr) -> Option<u32> {
        let matching = self.0.iter().filter(|(prefix, _)| prefix.contains(&address));
        matching.max_by_key(|(prefix, _)| prefix.prefix_len()).map(|(_, &port)| port)
    }

    /// Destinations in short runs, so that routes become worth caching.
    pub fn traffic(&self, count: usize, rng: &mut Rng) -> Vec<IpAddr> {
        let mut destinations = Vec::new();
        while destinations.len() < count {
            let prefix = self.any(rng);
            destinations.extend((0..rng.usize(1..6)).map(|_| address_in(prefix, rng)));
        }
        destinations.truncate(count);
        destinations
    }

    /// The first and the last address of every route but a default, whose are not routable.
    pub fn edges(&self) -> Vec<IpAddr> {
        let prefixes = self.0.keys().filter(|prefix| prefix.prefix_len() > 0);
        prefixes.flat_map(|prefix| [prefix.network(), prefix.broadcast()]).collect()
    }

    pub fn with_hops(&self) -> Vec<(IpNet, IpAddr)> {
        self.0.iter().map(|(&prefix, &port)| (prefix, hop(prefix, port))).collect()
    }

    pub fn text(&self) -> String {
        self.with_hops().iter().map(|(prefix, hop)| format!("{prefix} {hop}\n")).collect()
    }
}
