//! Every peer's paths, and the table of the best ones.
//!
//! A route with no paths came from a text table. It belongs to no peer, so the first update for
//! its prefix replaces or withdraws it.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use rustc_hash::FxHashMap;

use super::paths::{LOCAL, Offer, Paths, PeerIndex};
use super::{NextHop, Path, Peer, Prefix, RouteChange, RouteEvent, RouteId, Table};

/// What counts as the next hop of a BGP path.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum NextHopRule {
    #[default]
    Address,
    Peer,
    NextAs,
    OriginAs,
}

impl NextHopRule {
    fn next_hop(self, peer: Peer, path: &Path) -> Option<NextHop> {
        match self {
            Self::Address => path.next_hop.map(NextHop::Address),
            Self::Peer => Some(NextHop::Address(peer.address)),
            Self::NextAs => Some(NextHop::Asn(path.next_as.unwrap_or(peer.asn))),
            Self::OriginAs => Some(NextHop::Asn(path.origin_as.unwrap_or(peer.asn))),
        }
    }
}

/// Selects the peers whose paths count.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PeerFilter {
    Address(IpAddr),
    Asn(u32),
}

impl PeerFilter {
    fn matches(self, peer: Peer) -> bool {
        self == Self::Address(peer.address) || self == Self::Asn(peer.asn)
    }
}

impl FromStr for PeerFilter {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let asn = text.to_ascii_lowercase().trim_start_matches("as").parse().map(Self::Asn);
        asn.or_else(|_| text.parse().map(Self::Address))
            .map_err(|_| "expected an IP address or an AS number, such as 192.0.2.1 or 64500")
    }
}

impl fmt::Display for PeerFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Address(address) => address.fmt(f),
            Self::Asn(asn) => write!(f, "AS{asn}"),
        }
    }
}

#[derive(Clone, Copy, Debug, Default)]
pub struct RibOptions {
    pub peer: Option<PeerFilter>,
    pub next_hop: NextHopRule,
}

struct KnownPeer {
    peer: Peer,
    selected: bool,
}

/// The routing information base: all paths, and the table of the best ones.
pub struct Rib {
    options: RibOptions,
    table: Table,
    paths: Paths,
    peers: Vec<KnownPeer>,
    peer_indices: FxHashMap<IpAddr, PeerIndex>,
}

impl Default for Rib {
    fn default() -> Self {
        Self::new(RibOptions::default())
    }
}

impl Rib {
    pub fn new(options: RibOptions) -> Self {
        let local = KnownPeer { peer: Peer { address: [0; 4].into(), asn: 0 }, selected: false };
        Self {
            options,
            table: Table::default(),
            paths: Paths::default(),
            peers: vec![local],
            peer_indices: FxHashMap::default(),
        }
    }

    /// Lets the paths of `peer` count, whatever the filter says.
    pub fn admit(&mut self, peer: Peer) {
        let index = self.index_of(peer);
        self.peers[index as usize].selected = true;
    }

    pub fn paths_from(&self, peer: IpAddr) -> usize {
        self.peer_indices.get(&peer).map_or(0, |&index| self.paths.count(index))
    }

    pub fn table(&self) -> &Table {
        &self.table
    }

    /// The peer filter with the peers that were seen, if it has selected none of them.
    pub fn unmatched_filter(&self) -> Option<(PeerFilter, Vec<Peer>)> {
        let filter = self.options.peer.filter(|_| !self.peers.iter().any(|peer| peer.selected))?;
        Some((filter, self.peers[1..].iter().map(|known| known.peer).collect()))
    }

    /// Applies `event`, calling `changed` right after each change that it makes to the table.
    pub fn apply(&mut self, event: &RouteEvent, mut changed: impl FnMut(&Table, &RouteChange)) {
        let change = match *event {
            RouteEvent::Listed { prefix, ref next_hop } => self.list(prefix, next_hop.as_ref()),
            RouteEvent::Announce { prefix, peer, path_id, ref path } => {
                self.announce(prefix, peer, path_id, path)
            }
            RouteEvent::Withdraw { prefix, peer, path_id } => self.withdraw(prefix, peer, path_id),
            RouteEvent::PeerDown { peer } => return self.drop_peer(peer, changed),
        };
        if let Some(change) = change {
            changed(&self.table, &change);
        }
    }

    fn list(&mut self, prefix: Prefix, next_hop: Option<&NextHop>) -> Option<RouteChange> {
        let next_hop = next_hop.map(|next_hop| self.table.intern(next_hop));
        let (route, added) = self.table.find_or_add(prefix, next_hop);
        if self.paths.remove(route, |offer| offer.peer != LOCAL) > 0 {
            return None;
        }
        added.or_else(|| self.table.reroute(route, next_hop))
    }

    /// Sets or removes the router's own route for `prefix`, which outranks all others.
    pub fn set_local(&mut self, prefix: Prefix, next_hop: Option<&NextHop>) -> Option<RouteChange> {
        let Some(next_hop) = next_hop.map(|next_hop| self.table.intern(next_hop)) else {
            let route = self.table.find(prefix)?;
            self.paths.remove(route, |offer| offer.peer == LOCAL);
            return self.choose_best(route);
        };
        let (route, added) = self.table.find_or_add(prefix, Some(next_hop));
        self.paths.insert(route, Offer::local(next_hop));
        added.or_else(|| self.choose_best(route))
    }

    fn announce(
        &mut self,
        prefix: Prefix,
        peer: Peer,
        path_id: u32,
        path: &Path,
    ) -> Option<RouteChange> {
        let index = self.select(peer)?;
        let next_hop = self.options.next_hop.next_hop(peer, path);
        let next_hop = next_hop.map(|next_hop| self.table.intern(&next_hop));
        let (route, added) = self.table.find_or_add(prefix, next_hop);
        self.paths.insert(route, Offer::new(index, path_id, next_hop, path));
        added.or_else(|| self.choose_best(route))
    }

    fn withdraw(&mut self, prefix: Prefix, peer: Peer, path_id: u32) -> Option<RouteChange> {
        let index = self.select(peer)?;
        let route = self.table.find(prefix)?;
        self.paths.remove(route, |offer| offer.peer == index && offer.path_id == path_id);
        self.choose_best(route)
    }

    fn drop_peer(&mut self, peer: Peer, mut changed: impl FnMut(&Table, &RouteChange)) {
        // Sessions that flap without sending anything are common, and must not scan the table.
        let Some(index) = self.select(peer).filter(|&index| self.paths.count(index) > 0) else {
            return;
        };
        let offered = |&route: &RouteId| self.paths.of(route).any(|offer| offer.peer == index);
        let routes: Vec<_> = self.table.iter().map(|(_, route)| route).filter(offered).collect();
        // Covers first, so that no address falls to a cover that is about to change too.
        for route in routes {
            self.paths.remove(route, |offer| offer.peer == index);
            if let Some(change) = self.choose_best(route) {
                changed(&self.table, &change);
            }
        }
    }

    fn choose_best(&mut self, route: RouteId) -> Option<RouteChange> {
        let address = |offer: &Offer| self.peers[offer.peer as usize].peer.address;
        let best =
            self.paths.of(route).min_by_key(|offer| (offer.rank(), address(offer), offer.path_id));
        match best {
            Some(best) => self.table.reroute(route, best.next_hop),
            None => Some(self.table.withdraw(route)),
        }
    }

    fn index_of(&mut self, peer: Peer) -> PeerIndex {
        *self.peer_indices.entry(peer.address).or_insert_with(|| {
            self.peers.push(KnownPeer { peer, selected: false });
            self.peers.len() as PeerIndex - 1
        })
    }

    /// The index of `peer`, unless the filter leaves it out.
    fn select(&mut self, peer: Peer) -> Option<PeerIndex> {
        let index = self.index_of(peer);
        // It stays selected: records with two-byte AS numbers name a four-byte peer as AS23456.
        let known = &mut self.peers[index as usize];
        known.selected |= self.options.peer.is_none_or(|filter| filter.matches(peer));
        known.selected.then_some(index)
    }
}

pub use limits::Excess;

mod limits;
mod reload;
#[cfg(test)]
mod tests;
