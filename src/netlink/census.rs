//! A first look at a table of the kernel, without keeping its routes.

use std::io;
use std::net::IpAddr;

use netlink_packet_route::AddressFamily;

use super::follower::{objects, read_routes};
use super::socket::Socket;

#[derive(Default)]
pub struct Census {
    pub routes: usize,
    /// Those of the default routes, in each family the preferred first.
    pub default_gateways: Vec<IpAddr>,
}

impl Census {
    pub fn take(table: u32) -> io::Result<Self> {
        let (socket, mut census) = (Socket::open(&[])?, Self::default());
        let objects = objects(&socket)?;
        for family in [AddressFamily::Inet, AddressFamily::Inet6] {
            read_routes(&socket, (table, family), |route| {
                let route = route.filter(|route| route.table == table);
                census.routes += usize::from(route.is_some());
                if let Some(default) = route.filter(|route| route.prefix.length() == 0) {
                    let next_hop = objects.resolve(&default.way().map_err(io::Error::other)?);
                    census.default_gateways.extend(next_hop.addresses());
                }
                Ok(())
            })?;
        }
        Ok(census)
    }
}
