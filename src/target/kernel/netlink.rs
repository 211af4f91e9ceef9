//! The agent's own routes in the kernel: those in its table with its protocol number.

use std::io;
use std::net::{IpAddr, Ipv4Addr};

use netlink_packet_core::{
    NLM_F_ACK, NLM_F_CREATE, NLM_F_DUMP, NLM_F_EXCL, NLM_F_REPLACE, NetlinkPayload,
};
use netlink_packet_route::AddressFamily;
use netlink_packet_route::RouteNetlinkMessage::{DelRoute, GetRoute, NewRoute};
use netlink_packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteType, RouteVia,
};
use rustc_hash::FxHashSet;
use rustix::io::Errno;

use super::socket::{Message, Socket};
use crate::export::{Change, KernelPlace};
use crate::table::{Family, Prefix, PrefixMap};

/// The `RTNLGRP_` numbers of links, and of the addresses and routes of both families.
const NOTICES: [u32; 5] = [1, 5, 7, 9, 11];

pub struct Routes {
    socket: Socket,
    place: KernelPlace,
}

impl Routes {
    /// `disturbed` is called from another thread when something else may have changed the routes.
    pub fn open(place: KernelPlace, disturbed: impl Fn() + Send + 'static) -> io::Result<Self> {
        let routes = Self { socket: Socket::open(&[])?, place };
        // The permission is checked even for a route that does not exist.
        let never_written = KernelPlace { metric: !place.metric, ..place };
        routes.remove(message(Prefix::host(Ipv4Addr::BROADCAST.into()), None, never_written))?;
        let (listener, own_port) = (Socket::open(&NOTICES)?, routes.socket.port);
        let is_news = move |it: Message| it.header.port_number != own_port && concerns(it, place);
        std::thread::spawn(move || {
            loop {
                // An error means that notices were lost.
                let notices = listener.receive().unwrap_or(vec![None]);
                if notices.into_iter().any(|notice| notice.is_none_or(is_news)) {
                    disturbed();
                }
            }
        });
        Ok(routes)
    }

    /// Each route with its gateway, if it has just one. Those that the agent could not replace,
    /// such as with another metric, are removed first, after their covers.
    pub fn read(&self) -> io::Result<Vec<(Prefix, Option<IpAddr>)>> {
        let mut found = self.dump()?;
        found.sort_by_key(|route| route.prefix.length());
        let (mut seen, mut strays) = (FxHashSet::default(), PrefixMap::default());
        for route in &found {
            if !seen.insert(route.prefix) || route.is_odd || route.metric != self.place.metric {
                strays.insert(route.prefix, ());
            }
        }
        let mut kept = Vec::new();
        for route in found {
            if strays.within(route.prefix).next().is_some() {
                self.remove(route.message)?;
            } else {
                kept.push((route.prefix, route.gateway));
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
            self.socket.request(GetRoute(request), NLM_F_DUMP, |part| {
                let NewRoute(message) = part else { return };
                all.extend(Found::of(message).filter(|route| route.is_own(self.place)));
            })?;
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
        let route = message(route.prefix, Some(route.gateway()?), self.place);
        self.socket.request(NewRoute(route), NLM_F_ACK | NLM_F_CREATE | mode, drop)
    }

    fn remove(&self, route: RouteMessage) -> io::Result<()> {
        match self.socket.request(DelRoute(route), NLM_F_ACK, drop) {
            Err(error) if Errno::from_io_error(&error) == Some(Errno::SRCH) => Ok(()),
            outcome => outcome,
        }
    }
}

fn message(prefix: Prefix, gateway: Option<IpAddr>, place: KernelPlace) -> RouteMessage {
    let (mut route, is_v4) = (RouteMessage::default(), prefix.family() == Family::V4);
    route.header.address_family = if is_v4 { AddressFamily::Inet } else { AddressFamily::Inet6 };
    route.header.destination_prefix_length = prefix.length();
    (route.header.protocol, route.header.kind) = (place.protocol.into(), RouteType::Unicast);
    route.attributes = vec![
        RouteAttribute::Destination(prefix.first().into()),
        RouteAttribute::Table(place.table),
        RouteAttribute::Priority(place.metric),
    ];
    route.attributes.extend(gateway.map(|gateway| match gateway {
        IpAddr::V6(gateway) if is_v4 => RouteAttribute::Via(RouteVia::Inet6(gateway)),
        _ => RouteAttribute::Gateway(gateway.into()),
    }));
    route
}

/// Whether a notice is of links, of addresses, or of a route in the agent's place.
fn concerns(notice: Message, place: KernelPlace) -> bool {
    let NetlinkPayload::InnerMessage(NewRoute(route) | DelRoute(route)) = notice.payload else {
        return true;
    };
    Found::of(route).is_some_and(|route| {
        route.is_own(place) || (route.table, route.metric) == (place.table, place.metric)
    })
}

/// Any route but a default route, which is never the agent's.
struct Found {
    prefix: Prefix,
    gateway: Option<IpAddr>,
    table: u32,
    metric: u32,
    /// Whether it is of a kind that the agent does not write.
    is_odd: bool,
    message: RouteMessage,
}

impl Found {
    fn of(message: RouteMessage) -> Option<Self> {
        let address = |address: &RouteAddress| match *address {
            RouteAddress::Inet(address) => Some(IpAddr::from(address)),
            RouteAddress::Inet6(address) => Some(address.into()),
            _ => None,
        };
        let header = &message.header;
        let (mut first, mut gateway, mut table, mut metric) = (None, None, header.table.into(), 0);
        for attribute in &message.attributes {
            match attribute {
                RouteAttribute::Destination(it) => first = address(it),
                RouteAttribute::Gateway(it) => gateway = address(it),
                RouteAttribute::Via(RouteVia::Inet6(it)) => gateway = Some((*it).into()),
                RouteAttribute::Table(it) => table = *it,
                RouteAttribute::Priority(it) => metric = *it,
                _ => {}
            }
        }
        let prefix = Prefix::new(first?, header.destination_prefix_length)?;
        let is_odd = header.kind != RouteType::Unicast
            || header.tos != 0
            || header.source_prefix_length != 0;
        (prefix.length() > 0).then_some(Self { prefix, gateway, table, metric, is_odd, message })
    }

    fn is_own(&self, place: KernelPlace) -> bool {
        self.table == place.table && u8::from(self.message.header.protocol) == place.protocol
    }
}
