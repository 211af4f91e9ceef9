//! The agent's own routes in the kernel: those in its table with its protocol number.

use std::io;
use std::net::{IpAddr, Ipv4Addr};

use netlink_packet_core::{NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REPLACE};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::{DelRoute, GetRoute, NewRoute};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteFlags, RouteMessage, RouteNextHop, RouteType, RouteVia,
};
use rustc_hash::FxHashSet;
use rustix::io::Errno;

use super::socket::Socket;
use crate::export::{Change, KernelPlace, Way};
use crate::table::{Discard, Family, NextHop, Prefix, PrefixMap};

const DISCARDS: [(Discard, RouteType); 3] = [
    (Discard::Blackhole, RouteType::BlackHole),
    (Discard::Unreachable, RouteType::Unreachable),
    (Discard::Prohibit, RouteType::Prohibit),
];

/// A route of the agent's.
pub struct Held {
    pub prefix: Prefix,
    pub next_hop: Option<NextHop>,
    /// Its gateways, each with the index of its link.
    pub links: Vec<(IpAddr, u32)>,
    pub offload: Option<Offload>,
}

/// What the driver of a switch chip says of a route.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Offload {
    Done,
    Failed,
}

pub struct Routes {
    pub socket: Socket,
    pub place: KernelPlace,
}

impl Routes {
    pub fn open(place: KernelPlace) -> io::Result<Self> {
        let routes = Self { socket: Socket::open(&[])?, place };
        routes.wait_for_kernel()?;
        Ok(routes)
    }

    /// The kernel tells of a link that has gone down before it has removed the link's routes, and a
    /// dump does not wait for that. A write does, and is checked for permission, even if it is the
    /// removal of a route that does not exist.
    pub fn wait_for_kernel(&self) -> io::Result<()> {
        let never_written = KernelPlace { metric: !self.place.metric, ..self.place };
        self.remove(message(Prefix::host(Ipv4Addr::BROADCAST.into()), None, never_written))
    }

    /// Those that the agent could not replace, such as with another metric, are removed first,
    /// after their covers.
    pub fn read(&self) -> io::Result<Vec<Held>> {
        let mut found = self.dump()?;
        found.sort_by_key(|route| route.held.prefix.length());
        let (mut seen, mut strays) = (FxHashSet::default(), PrefixMap::default());
        for route @ Found { held: Held { prefix, .. }, .. } in &found {
            if !seen.insert(prefix) || route.is_odd || route.metric != self.place.metric {
                strays.insert(*prefix, ());
            }
        }
        let mut kept = Vec::new();
        for route in found {
            if strays.within(route.held.prefix).next().is_some() {
                self.remove(route.message)?;
            } else {
                kept.push(route.held);
            }
        }
        Ok(kept)
    }

    fn dump(&self) -> io::Result<Vec<Found>> {
        let mut all = Vec::new();
        for family in [AddressFamily::Inet, AddressFamily::Inet6] {
            let mut request = RouteMessage::default();
            request.header.address_family = family;
            request.header.protocol = self.place.protocol.into();
            request.attributes.push(RouteAttribute::Table(self.place.table));
            let outcome = self.socket.request(GetRoute(request), NLM_F_DUMP, |part| {
                let NewRoute(message) = part else { return };
                all.extend(Found::in_dump(family, message).filter(|it| it.is_own(self.place)));
            });
            // A table does not exist until it has had a route.
            ignoring(Errno::NOENT, outcome)?;
        }
        Ok(all)
    }

    pub fn write(&self, change: &Change) -> io::Result<()> {
        let (route, mode) = match change {
            // Only what is known to be ours is replaced.
            Change::Add(route) => (route, NLM_F_EXCL),
            Change::Replace(route) => (route, NLM_F_REPLACE),
            &Change::Remove(prefix) => return self.remove(message(prefix, None, self.place)),
        };
        let route = message(route.prefix, Some(route.way()?), self.place);
        self.socket.request(NewRoute(route), NLM_F_ACK | NLM_F_CREATE | mode, drop)
    }

    fn remove(&self, route: RouteMessage) -> io::Result<()> {
        ignoring(Errno::SRCH, self.socket.request(DelRoute(route), NLM_F_ACK, drop))
    }
}

fn ignoring(harmless: Errno, outcome: io::Result<()>) -> io::Result<()> {
    match outcome {
        Err(error) if Errno::from_io_error(&error) == Some(harmless) => Ok(()),
        outcome => outcome,
    }
}

/// One less than the weight of each member of a set. In IPv6, another's route of the same prefix and
/// metric joins the agent's as a member, and only its usual weight of 1 gives it away.
fn member_hops(prefix: Prefix) -> u8 {
    u8::from(prefix.family() == Family::V6)
}

/// Without a `way` it stands for a route of any kind.
fn message(prefix: Prefix, way: Option<Way>, place: KernelPlace) -> RouteMessage {
    let (mut route, is_v4) = (RouteMessage::default(), prefix.family() == Family::V4);
    route.header.address_family = if is_v4 { AddressFamily::Inet } else { AddressFamily::Inet6 };
    route.header.destination_prefix_length = prefix.length();
    route.header.protocol = place.protocol.into();
    route.attributes = vec![
        RouteAttribute::Destination(prefix.first().into()),
        RouteAttribute::Table(place.table),
        RouteAttribute::Priority(place.metric),
    ];
    let via = |gateway| match gateway {
        IpAddr::V6(gateway) if is_v4 => RouteAttribute::Via(RouteVia::Inet6(gateway)),
        _ => RouteAttribute::Gateway(gateway.into()),
    };
    let member = |&gateway: &IpAddr| {
        let mut member = RouteNextHop::default();
        (member.hops, member.attributes) = (member_hops(prefix), vec![via(gateway)]);
        member
    };
    route.header.kind = match way {
        None => RouteType::Unspec,
        Some(Way::Discard(discard)) => DISCARDS[discard as usize].1,
        Some(Way::Via(gateways)) => {
            route.attributes.push(match gateways[..] {
                [one] => via(one),
                _ => RouteAttribute::MultiPath(gateways.iter().map(member).collect()),
            });
            RouteType::Unicast
        }
    };
    route
}

/// Whether `route` is the agent's, or in the place of one.
pub fn concerns(route: RouteMessage, place: KernelPlace) -> bool {
    Found::of(route).is_some_and(|route| {
        route.is_own(place) || (route.table, route.metric) == (place.table, place.metric)
    })
}

fn address(address: &RouteAddress) -> Option<IpAddr> {
    match *address {
        RouteAddress::Inet(address) => Some(address.into()),
        RouteAddress::Inet6(address) => Some(address.into()),
        _ => None,
    }
}

fn gateway(attributes: &[RouteAttribute]) -> Option<IpAddr> {
    attributes.iter().find_map(|attribute| match attribute {
        RouteAttribute::Gateway(it) => address(it),
        RouteAttribute::Via(RouteVia::Inet6(it)) => Some((*it).into()),
        _ => None,
    })
}

/// Any route but a default route, which is never the agent's.
struct Found {
    held: Held,
    table: u32,
    metric: u32,
    /// Whether it is of a kind that the agent does not write.
    is_odd: bool,
    message: RouteMessage,
}

impl Found {
    /// A kernel without IPv6 answers a dump of that family with the routes of all others.
    fn in_dump(family: AddressFamily, message: RouteMessage) -> Option<Self> {
        Self::of(message).filter(|route| route.message.header.address_family == family)
    }

    fn of(message: RouteMessage) -> Option<Self> {
        let header = &message.header;
        let (mut first, mut table, mut metric, mut link, mut members) =
            (None, header.table.into(), 0, 0, &[][..]);
        for attribute in &message.attributes {
            match attribute {
                RouteAttribute::Destination(it) => first = address(it),
                RouteAttribute::Oif(it) => link = *it,
                RouteAttribute::MultiPath(it) => members = it,
                RouteAttribute::Table(it) => table = *it,
                RouteAttribute::Priority(it) => metric = *it,
                _ => {}
            }
        }
        let prefix = Prefix::new(first?, header.destination_prefix_length)?;
        let hops = members.iter().map(|it| (&it.attributes, it.interface_index));
        let hops = hops.chain([(&message.attributes, link)]);
        let links: Vec<_> = hops.filter_map(|(all, link)| Some((gateway(all)?, link))).collect();
        let discard = DISCARDS.iter().find(|it| it.1 == header.kind).map(|it| it.0.into());
        // Removing a set as it is listed, with the agent's protocol, takes only the agent's members.
        let is_odd = header.kind != RouteType::Unicast && discard.is_none()
            || members.iter().any(|member| member.hops != member_hops(prefix))
            || header.tos != 0
            || header.source_prefix_length != 0;
        let next_hop = discard
            .or_else(|| NextHop::set(links.iter().map(|it| NextHop::Address(it.0)).collect()));
        let offload = if header.flags.contains(RouteFlags::OffloadFailed) {
            Some(Offload::Failed)
        } else {
            header
                .flags
                .intersects(RouteFlags::RtOffload | RouteFlags::RtTrap)
                .then_some(Offload::Done)
        };
        let held = Held { prefix, next_hop, links, offload };
        (prefix.length() > 0).then_some(Self { held, table, metric, is_odd, message })
    }

    fn is_own(&self, place: KernelPlace) -> bool {
        self.table == place.table && u8::from(self.message.header.protocol) == place.protocol
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::testing::prefix;

    fn own_route() -> RouteMessage {
        let place = KernelPlace::new(None, None, None);
        message(prefix("10.0.0.0/8"), Some(Way::Via(vec![[192, 0, 2, 1].into()])), place)
    }

    #[test]
    fn an_ipv4_route_in_the_dump_of_ipv6_is_not_found_a_second_time() {
        assert!(Found::in_dump(AddressFamily::Inet, own_route()).is_some());
        assert!(Found::in_dump(AddressFamily::Inet6, own_route()).is_none());
    }

    #[test]
    fn the_flags_tell_whether_the_hardware_has_a_route() {
        for (flags, offload) in
            [(0, None), (0x4000, Some(Offload::Done)), (0x2000_0000, Some(Offload::Failed))]
        {
            let mut route = own_route();
            route.header.flags = RouteFlags::from_bits_retain(flags);
            assert_eq!(Found::of(route).unwrap().held.offload, offload);
        }
    }
}
