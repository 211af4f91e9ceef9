//! A cache's entries as routes, for a switch whose own default route is the miss path.
//!
//! The [`RibOut`] turns entries into routes and keeps their changes in the safe order. A
//! [`Format`] writes them to a file.

mod format;
mod frr;
mod lists;
mod own;
mod reach;
mod rib_out;
#[cfg(test)]
mod tests;

use std::io;
use std::net::IpAddr;
use std::num::NonZeroU32;

pub use format::Format;
pub use frr::FrrList;
pub use own::OwnRoutes;
pub use reach::{Dead, Reach, Refused, Unreachable};
pub use rib_out::RibOut;

use crate::switch::{EntryKind, EntryKinds, Features};
use crate::table::{Discard, Family, NextHop, Prefix, Table};

/// An entry as a target gets it. It is never a default route.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Route {
    pub prefix: Prefix,
    /// `None` for a route that was read without one.
    pub next_hop: Option<NextHop>,
}

/// What a router does with the packets of a route.
pub enum Way {
    /// One gateway, or several of equal cost.
    Via(Vec<IpAddr>),
    Discard(Discard),
}

impl Route {
    /// It always has one where [`Abilities::needs_addresses`].
    pub fn way(&self) -> io::Result<Way> {
        let gateways: Vec<_> = self.next_hop.iter().flat_map(NextHop::addresses).collect();
        let discard = self.next_hop.as_ref().and_then(NextHop::discard).map(Way::Discard);
        discard.or((!gateways.is_empty()).then_some(Way::Via(gateways))).ok_or_else(|| {
            io::Error::other(format!("the next hop of {} is no address", self.prefix))
        })
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Change {
    Add(Route),
    Replace(Route),
    Remove(Prefix),
}

impl Change {
    pub fn prefix(&self) -> Prefix {
        match self {
            Self::Add(route) | Self::Replace(route) => route.prefix,
            Self::Remove(prefix) => *prefix,
        }
    }
}

/// Where routes go in the Linux kernel. The table and the protocol mark them as the agent's.
#[derive(Clone, Copy, Debug)]
pub struct KernelPlace {
    pub table: u32,
    pub protocol: u8,
    pub metric: u32,
}

impl KernelPlace {
    /// By default the main table, at a metric that yields to the usual routes for the same prefix.
    pub fn new(
        table: Option<NonZeroU32>,
        protocol: Option<u8>,
        metric: Option<NonZeroU32>,
    ) -> Self {
        Self {
            table: table.map_or(254, NonZeroU32::get),
            protocol: protocol.unwrap_or(114),
            metric: metric.map_or(4096, NonZeroU32::get),
        }
    }
}

/// What a target can express.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Abilities {
    pub features: Features,
    /// False for a list of prefixes, where the switch has the routes itself.
    pub takes_next_hops: bool,
    pub needs_addresses: bool,
    /// Whether a next hop can name an interface of the feed's router.
    pub takes_interfaces: bool,
    /// Whether it gets each route as its feed sent it, whatever that does with packets.
    pub relays: bool,
    pub ipv4: bool,
    pub ipv6: bool,
    pub ipv4_via_ipv6: bool,
    /// Whether a route can have several next hops. If not, it gets one of them.
    pub multipath: bool,
    /// Whether a route that discards needs a next hop too, which is then the miss next hop.
    pub discards_via_miss: bool,
    /// It would reject a route to itself.
    pub own_address: Option<IpAddr>,
}

impl Abilities {
    pub const ALL: Self = Self {
        features: Features::ALL,
        takes_next_hops: true,
        needs_addresses: false,
        takes_interfaces: false,
        relays: false,
        ipv4: true,
        ipv6: true,
        ipv4_via_ipv6: true,
        multipath: true,
        discards_via_miss: false,
        own_address: None,
    };
    pub const ROUTER: Self = Self { needs_addresses: true, ..Self::ALL };

    pub fn carries(self, family: Family) -> bool {
        if family == Family::V4 { self.ipv4 } else { self.ipv6 }
    }

    fn can_forward(self, family: Family, next_hop: Option<&NextHop>) -> bool {
        let is_gateway = match (family, next_hop) {
            (_, Some(NextHop::Provisional(_))) => return false,
            // A switch that filters its own table has the path that the agent lacks.
            (_, Some(NextHop::Rejected)) if self.takes_next_hops => return false,
            (_, Some(NextHop::Foreign(_))) if self.takes_next_hops && !self.relays => return false,
            (_, Some(NextHop::Adjacency(_))) if self.takes_interfaces => true,
            (_, Some(NextHop::Adjacency(adjacency))) => adjacency
                .plain_gateway()
                .is_some_and(|gateway| self.can_forward(family, Some(&NextHop::Address(gateway)))),
            // Routers give IPv6 routes such a next hop when they have none. No neighbour answers to it.
            (_, Some(NextHop::Address(IpAddr::V6(address))))
                if self.takes_next_hops && address.to_ipv4_mapped().is_some() =>
            {
                return false;
            }
            (_, Some(label @ NextHop::Label(_))) => label.discard().is_some(),
            (_, Some(&NextHop::Address(address))) if Some(address) == self.own_address => false,
            (Family::V4, Some(NextHop::Address(IpAddr::V4(address)))) => !address.is_unspecified(),
            // A link-local address means nothing without its interface.
            (_, Some(NextHop::Address(IpAddr::V6(address)))) => {
                (family == Family::V6 || self.ipv4_via_ipv6)
                    && !address.is_unicast_link_local()
                    && !address.is_unspecified()
            }
            _ => false,
        };
        self.carries(family) && (is_gateway || !self.needs_addresses)
    }

    /// Refuses a policy whose entries the target cannot express. `miss_key` names the setting of
    /// the miss next hops.
    pub fn check_policy(
        self,
        (policy_name, needs): (&'static str, Features),
        miss_next_hops: &[IpAddr],
        miss_key: &str,
    ) -> Result<(), Inexpressible> {
        if needs.invented_prefixes && !self.features.invented_prefixes {
            Err(Inexpressible::Invented(policy_name))
        } else if needs.punts && !self.features.punts {
            Err(Inexpressible::Punts(policy_name))
        } else if needs.punts && miss_next_hops.is_empty() {
            Err(Inexpressible::NoMissNextHop(policy_name, miss_key.into()))
        } else {
            Ok(())
        }
    }

    /// Prefixes that are not routes are of little use without punts, which need a miss next hop.
    pub fn entries(self, miss_next_hops: &[IpAddr]) -> EntryKinds {
        EntryKinds([Family::V4, Family::V6].map(|family| {
            let can_punt = miss_next_hops.iter().any(|&hop| Family::of(hop) == family);
            if self.features == Features::ALL && can_punt {
                EntryKind::Any
            } else {
                EntryKind::Routes
            }
        }))
    }

    pub fn check_table(self, table: &Table) -> Result<(), Inexpressible> {
        let mut routes = self.needs_addresses.then(|| table.iter()).into_iter().flatten();
        routes.try_for_each(|(prefix, it)| {
            self.check_route(prefix, table.resolve(table.next_hop(it)))
        })
    }

    pub fn check_route(
        self,
        prefix: Prefix,
        next_hop: Option<&NextHop>,
    ) -> Result<(), Inexpressible> {
        match next_hop {
            _ if !self.needs_addresses => Ok(()),
            Some(it) if it.addresses().next().is_some() || it.discard().is_some() => Ok(()),
            Some(other) => Err(Inexpressible::Label(prefix, other.to_string())),
            None => Err(Inexpressible::NoNextHop(prefix)),
        }
    }
}

pub fn parse_miss_next_hop(text: &str) -> Result<IpAddr, String> {
    let is_usable = |&address: &IpAddr| {
        Abilities::ROUTER.can_forward(Family::of(address), Some(&NextHop::Address(address)))
    };
    let address = text.parse().ok().filter(is_usable);
    address
        .ok_or_else(|| "expected an IP address that is neither zero nor link-local in IPv6".into())
}

/// Refuses the number of a protocol that others use, since its routes would be removed.
pub fn check_protocol(number: u8) -> Result<u8, &'static str> {
    // Those of Linux's rtnetlink.h, and those that FRR takes beyond them.
    let is_taken = matches!(number, 0..=18 | 42 | 84 | 99 | 186..=198);
    if is_taken {
        Err("Linux or a routing daemon uses this protocol number; pick a free one, such as 114")
    } else {
        Ok(number)
    }
}

/// Why a target is refused. Each follows the target's name.
#[derive(Debug, thiserror::Error)]
pub enum Inexpressible {
    #[error(
        "cannot express the prefixes that {0} invents, which are not routes; use a policy such as tc-lazy"
    )]
    Invented(&'static str),
    #[error("cannot express the punt entries of {0}; use a policy such as tc-lazy")]
    Punts(&'static str),
    #[error("needs a next hop for the punt entries of {0}; set {1} to the default route's")]
    NoMissNextHop(&'static str, String),
    #[error("needs an address as every next hop, but {0} has {1:?}; use a table with addresses")]
    Label(Prefix, String),
    #[error("needs an address as every next hop, but {0} has none; use a table with addresses")]
    NoNextHop(Prefix),
}
