//! Where a route sends its packets.

use std::fmt;
use std::net::IpAddr;
use std::sync::Arc;

use rustc_hash::FxHashMap;

use super::RouteId;

/// Where a route sends its packets.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum NextHop {
    /// A neighbouring router.
    Address(IpAddr),
    /// An autonomous system, where the user chose to count those as next hops.
    Asn(u32),
    /// Opaque text from a table file.
    Label(Arc<str>),
    /// The destination itself, on one of the daemon's own networks.
    Connected,
}

#[cfg(test)]
impl NextHop {
    /// An address if `text` is one, otherwise a label.
    pub fn parse(text: &str) -> Self {
        text.parse().map_or_else(|_| Self::Label(text.into()), Self::Address)
    }
}

impl fmt::Display for NextHop {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Asn(asn) => write!(f, "AS{asn}"),
            Self::Label(label) => label.fmt(f),
            Self::Connected => f.write_str("connected"),
        }
    }
}

/// Stands for a next hop in one table. Two routes forward alike exactly if their ids are equal.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NextHopId(u32);

impl NextHopId {
    const OWN: u32 = 1 << 31;

    /// The next hop of a route that was read without one, equal to no other.
    pub(super) fn own(route: RouteId) -> Self {
        Self(Self::OWN | route.index() as u32)
    }
}

/// Gives each distinct next hop an id, for the life of the table.
#[derive(Default)]
pub(super) struct NextHops {
    by_id: Vec<NextHop>,
    ids: FxHashMap<NextHop, NextHopId>,
}

impl NextHops {
    pub fn intern(&mut self, next_hop: &NextHop) -> NextHopId {
        if let Some(id) = self.find(next_hop) {
            return id;
        }
        let id = NextHopId(self.by_id.len() as u32);
        self.by_id.push(next_hop.clone());
        self.ids.insert(next_hop.clone(), id);
        id
    }

    pub fn find(&self, next_hop: &NextHop) -> Option<NextHopId> {
        self.ids.get(next_hop).copied()
    }

    pub fn len(&self) -> usize {
        self.by_id.len()
    }

    pub fn get(&self, id: NextHopId) -> Option<&NextHop> {
        self.by_id.get(id.0 as usize)
    }
}
