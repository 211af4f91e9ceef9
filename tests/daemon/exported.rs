//! The routes that a switch without OpenFlow holds, judged by the full table.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::{IpAdd, IpNet, IpSub};

use crate::routes::{Routes, hop, ip};

/// The port behind which the switch's default routes lead.
pub const MISS_PORT: u32 = 99;

/// With samples on any port. It ends inside `[cache]`, so more of that section's keys can follow.
pub fn config(policy: &str, capacity: usize) -> String {
    format!(
        "[sflow]\nlisten = 0\n[cache]\npolicy = '{policy}'\ncapacity = {capacity}\nalpha = 2\n\
         interval = 1\nmiss_next_hops = ['192.0.2.{MISS_PORT}', '2001:db8:ffff::{MISS_PORT}']\n"
    )
}

fn longest_match<T: Copy>(routes: &BTreeMap<IpNet, T>, address: IpAddr) -> Option<T> {
    let covers = (0..=128).rev().filter_map(|length| IpNet::new(address, length).ok());
    covers.into_iter().find_map(|cover| routes.get(&cover.trunc()).copied())
}

pub fn miss_hop(address: IpAddr) -> IpAddr {
    hop(address.into(), MISS_PORT)
}

impl Routes {
    /// The edges, and the addresses just outside them.
    pub fn borders(&self) -> Vec<IpAddr> {
        let around = |edge| match edge {
            IpAddr::V4(it) => [it.saturating_sub(1), it, it.saturating_add(1)].map(IpAddr::from),
            IpAddr::V6(it) => [it.saturating_sub(1), it, it.saturating_add(1)].map(IpAddr::from),
        };
        self.edges().into_iter().flat_map(around).collect()
    }

    /// Whether a packet may go to `next_hop`.
    pub fn allow(&self, address: IpAddr, next_hop: IpAddr) -> bool {
        let right = longest_match(&self.0, address).map(|port| hop(address.into(), port));
        next_hop == miss_hop(address) || Some(next_hop) == right
    }
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Exported(pub BTreeMap<IpNet, IpAddr>);

impl Exported {
    /// From `prefix next-hop` lines.
    pub fn parse(text: &str) -> Self {
        let route =
            |line: &str| line.split_once(' ').map(|(to, via)| (to.parse().unwrap(), ip(via)));
        Self(text.lines().map(|line| route(line).unwrap()).collect())
    }

    pub fn all(routes: &Routes) -> Self {
        Self(routes.with_hops().into_iter().collect())
    }

    pub fn next_hop(&self, address: IpAddr) -> IpAddr {
        longest_match(&self.0, address).unwrap_or(miss_hop(address))
    }

    /// An address that goes neither its own way nor along the default route.
    pub fn misrouted(&self, routes: &Routes) -> Option<IpAddr> {
        let own = Routes(self.0.keys().map(|&prefix| (prefix, 0)).collect());
        let mut borders = routes.borders().into_iter().chain(own.borders());
        borders.find(|&address| !routes.allow(address, self.next_hop(address)))
    }
}
