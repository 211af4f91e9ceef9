//! A map from prefixes of both families, with longest-prefix match.

use std::net::IpAddr;

use either::Either::{Left, Right};
use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use super::{Family, Prefix};

/// A map from prefixes to small values. Iteration follows the order of [`Prefix`].
#[derive(Clone)]
pub struct PrefixMap<T> {
    v4: prefix_trie::PrefixMap<Ipv4Net, T>,
    v6: prefix_trie::PrefixMap<Ipv6Net, T>,
}

impl<T> Default for PrefixMap<T> {
    fn default() -> Self {
        Self { v4: prefix_trie::PrefixMap::new(), v6: prefix_trie::PrefixMap::new() }
    }
}

fn owned<T: Copy>((net, value): (impl Into<IpNet>, &T)) -> (Prefix, T) {
    (net.into().into(), *value)
}

impl<T: Copy> PrefixMap<T> {
    pub fn len(&self) -> usize {
        self.v4.len() + self.v6.len()
    }

    pub fn bytes(&self) -> usize {
        self.v4.mem_size() + self.v6.mem_size()
    }

    pub fn get(&self, prefix: Prefix) -> Option<T> {
        match prefix.into() {
            IpNet::V4(net) => self.v4.get(&net).copied(),
            IpNet::V6(net) => self.v6.get(&net).copied(),
        }
    }

    pub fn insert(&mut self, prefix: Prefix, value: T) -> Option<T> {
        match prefix.into() {
            IpNet::V4(net) => self.v4.insert(net, value),
            IpNet::V6(net) => self.v6.insert(net, value),
        }
    }

    pub fn remove(&mut self, prefix: Prefix) -> Option<T> {
        match prefix.into() {
            IpNet::V4(net) => self.v4.remove(&net),
            IpNet::V6(net) => self.v6.remove(&net),
        }
    }

    /// The value of the longest prefix that contains `address`.
    #[inline]
    pub fn lookup(&self, address: IpAddr) -> Option<T> {
        match address {
            IpAddr::V4(address) => self.v4.get_lpm(&address.into()).map(|(_, value)| *value),
            IpAddr::V6(address) => self.v6.get_lpm(&address.into()).map(|(_, value)| *value),
        }
    }

    /// The longest prefix that covers `prefix`, which may be `prefix` itself.
    pub fn longest_cover(&self, prefix: Prefix) -> Option<(Prefix, T)> {
        match prefix.into() {
            IpNet::V4(net) => self.v4.get_lpm(&net).map(owned),
            IpNet::V6(net) => self.v6.get_lpm(&net).map(owned),
        }
    }

    /// The prefixes that cover `prefix`, itself included, shortest first.
    pub fn covers(&self, prefix: Prefix) -> impl Iterator<Item = (Prefix, T)> {
        match prefix.into() {
            IpNet::V4(net) => Left(self.v4.cover(&net).map(owned)),
            IpNet::V6(net) => Right(self.v6.cover(&net).map(owned)),
        }
    }

    /// The prefixes inside `prefix`, itself included.
    pub fn within(&self, prefix: Prefix) -> impl Iterator<Item = (Prefix, T)> {
        match prefix.into() {
            IpNet::V4(net) => Left(self.v4.children(&net).map(owned)),
            IpNet::V6(net) => Right(self.v6.children(&net).map(owned)),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (Prefix, T)> {
        self.within(Prefix::all(Family::V4)).chain(self.within(Prefix::all(Family::V6)))
    }
}
