//! The agent's own routes in the kernel: those in its table with its protocol number.

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use futures_util::{StreamExt, TryStreamExt};
use rtnetlink::packet_core::{NetlinkMessage, NetlinkPayload};
use rtnetlink::packet_route::route::{
    RouteAddress, RouteAttribute, RouteMessage, RouteType, RouteVia,
};
use rtnetlink::packet_route::{AddressFamily, RouteNetlinkMessage};
use rtnetlink::sys::AsyncSocket;
use rtnetlink::{MulticastGroup, RouteHandle, RouteMessageBuilder};
use rustc_hash::FxHashSet;
use rustix::io::Errno;
use tokio::sync::Notify;

use crate::export::{Change, KernelPlace};
use crate::table::{Prefix, PrefixMap};

pub struct Routes {
    handle: RouteHandle,
    place: KernelPlace,
}

impl Routes {
    /// `disturbed` is woken when something else may have changed the routes.
    pub async fn open(place: KernelPlace, disturbed: Arc<Notify>) -> io::Result<Self> {
        let (mut requests, handle, _) = rtnetlink::new_connection()?;
        let socket = requests.socket_mut().socket_mut();
        let own_port = socket.bind_auto()?.port_number();
        // Has the kernel filter what is read. Before Linux 4.20 it sends all routes.
        let _ = socket.set_netlink_get_strict_chk(true);
        tokio::spawn(requests);

        use MulticastGroup::{Ipv4Ifaddr, Ipv4Route, Ipv6Ifaddr, Ipv6Route, Link};
        let groups = [Link, Ipv4Ifaddr, Ipv6Ifaddr, Ipv4Route, Ipv6Route];
        let (listener, _, mut notices) = rtnetlink::new_multicast_connection(&groups)?;
        tokio::spawn(listener);
        tokio::spawn(async move {
            while let Some((notice, _)) = notices.next().await {
                if notice.header.port_number != own_port && concerns(&notice, place) {
                    disturbed.notify_one();
                }
            }
        });

        let routes = Self { handle: handle.route(), place };
        // The permission is checked even for a route that does not exist.
        let never_written = KernelPlace { metric: !place.metric, ..place };
        routes
            .remove(message(Prefix::host(Ipv4Addr::BROADCAST.into()), None, never_written)?)
            .await?;
        Ok(routes)
    }

    /// Each route with its gateway, if it has just one. Those that the agent could not replace,
    /// such as with another metric, are removed first, after their covers.
    pub async fn read(&self) -> io::Result<Vec<(Prefix, Option<IpAddr>)>> {
        let mut found = self.dump().await?;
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
                self.remove(route.message).await?;
            } else {
                kept.push((route.prefix, route.gateway));
            }
        }
        Ok(kept)
    }

    async fn dump(&self) -> io::Result<Vec<Found>> {
        let mut all = Vec::new();
        for family in [AddressFamily::Inet, AddressFamily::Inet6] {
            let mut request = RouteMessage::default();
            request.header.address_family = family;
            request.header.protocol = self.place.protocol.into();
            let mut routes = self.handle.get(request).execute();
            while let Some(message) = routes.try_next().await.map_err(system_error)? {
                all.extend(Found::of(message).filter(|route| route.is_own(self.place)));
            }
        }
        Ok(all)
    }

    pub async fn write(&self, change: &Change) -> io::Result<()> {
        let (Change::Add(route) | Change::Replace(route)) = change else {
            return self.remove(message(change.prefix(), None, self.place)?).await;
        };
        let request = self.handle.add(message(route.prefix, Some(route.gateway()?), self.place)?);
        // Only what is known to be ours is replaced.
        let request = if matches!(change, Change::Add(_)) { request } else { request.replace() };
        request.execute().await.map_err(system_error)
    }

    async fn remove(&self, route: RouteMessage) -> io::Result<()> {
        match self.handle.del(route).execute().await.map_err(system_error) {
            Err(error) if Errno::from_io_error(&error) == Some(Errno::SRCH) => Ok(()),
            outcome => outcome,
        }
    }
}

fn message(
    prefix: Prefix,
    gateway: Option<IpAddr>,
    place: KernelPlace,
) -> io::Result<RouteMessage> {
    let route = RouteMessageBuilder::<IpAddr>::new().table_id(place.table).priority(place.metric);
    let route = route.protocol(place.protocol.into());
    let route = route.destination_prefix(prefix.first(), prefix.length());
    let route =
        route.and_then(|route| gateway.into_iter().try_fold(route, |it, to| it.gateway(to)));
    Ok(route.map_err(io::Error::other)?.build())
}

fn system_error(error: rtnetlink::Error) -> io::Error {
    match error {
        rtnetlink::Error::NetlinkError(refusal) => refusal.to_io(),
        other => io::Error::other(other),
    }
}

/// Whether a notice is of links, of addresses, of lost notices, or of a route in the agent's place.
fn concerns(notice: &NetlinkMessage<RouteNetlinkMessage>, place: KernelPlace) -> bool {
    use RouteNetlinkMessage::{DelRoute, NewRoute};
    let NetlinkPayload::InnerMessage(NewRoute(route) | DelRoute(route)) = &notice.payload else {
        return true;
    };
    Found::of(route.clone()).is_some_and(|route| {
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
