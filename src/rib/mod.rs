//! The routing information base: the paths of every feed and peer, and the table of the best ones.
//!
//! A route with no paths came from a text table. It belongs to no peer, so the first update for
//! its prefix replaces or withdraws it.

mod limits;
mod options;
mod paths;
mod reload;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

pub use limits::Excess;
pub use options::{NextHopRule, PeerFilter, RibOptions};
use rustc_hash::FxHashMap;

use self::paths::{LOCAL, Paths, PeerIndex, StoredPath};
use crate::table::{NextHop, Path, Peer, Prefix, RouteChange, RouteEvent, RouteId, Table};

/// Stands for one source of routes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FeedId(usize);

impl FeedId {
    pub const FILES: Self = Self(0);
    /// The router's own static and connected routes.
    const LOCAL: Self = Self(1);
}

struct KnownPeer {
    feed: FeedId,
    peer: Peer,
    /// Whether the peer filter lets its paths count.
    selected: bool,
}

pub struct Rib {
    options: RibOptions,
    table: Table,
    paths: Paths,
    peers: Vec<KnownPeer>,
    peer_indices: FxHashMap<(FeedId, IpAddr), PeerIndex>,
    /// For each feed, whether it has given all its routes.
    complete: Vec<bool>,
    /// The number of next hops that were in use when the others were last freed.
    used_next_hops: usize,
}

impl Default for Rib {
    fn default() -> Self {
        Self::new(RibOptions::default())
    }
}

impl Rib {
    pub fn new(options: RibOptions) -> Self {
        let peer = Peer { address: [0; 4].into(), asn: 0 };
        Self {
            options,
            table: Table::default(),
            paths: Paths::default(),
            peers: vec![KnownPeer { feed: FeedId::LOCAL, peer, selected: false }],
            peer_indices: FxHashMap::default(),
            complete: vec![true; 2],
            used_next_hops: 0,
        }
    }

    /// Adds the feed of a live `peer`, which is incomplete at first. What files say of that peer
    /// counts as said by this feed, so that its session replaces and withdraws those paths.
    pub fn add_feed(&mut self, peer: Peer) -> FeedId {
        let (feed, index) = (FeedId(self.complete.len()), self.index_of(FeedId::FILES, peer));
        self.complete.push(false);
        self.peer_indices.insert((feed, peer.address), index);
        self.peers[index as usize] = KnownPeer { feed, peer, selected: true };
        feed
    }

    pub fn set_complete(&mut self, feed: FeedId, is_complete: bool) {
        self.complete[feed.0] = is_complete;
    }

    /// Whether every feed has given all its routes.
    pub fn is_complete(&self) -> bool {
        !self.complete.contains(&false)
    }

    pub fn paths_from(&self, feed: FeedId, peer: IpAddr) -> usize {
        self.peer_indices.get(&(feed, peer)).map_or(0, |&index| self.paths.count(index))
    }

    pub fn table(&self) -> &Table {
        &self.table
    }

    /// The peer filter with the peers that were seen, if it has selected none of them.
    pub fn unmatched_filter(&self) -> Option<(PeerFilter, Vec<Peer>)> {
        let filter = self.options.peer.filter(|_| !self.peers.iter().any(|peer| peer.selected))?;
        Some((filter, self.peers[1..].iter().map(|known| known.peer).collect()))
    }

    /// Applies an event from a file.
    pub fn apply(&mut self, event: &RouteEvent, changed: impl FnMut(&Table, &RouteChange)) {
        self.apply_from(FeedId::FILES, event, changed);
    }

    /// Applies `event`, calling `changed` right after each change that it makes to the table.
    pub fn apply_from(
        &mut self,
        feed: FeedId,
        event: &RouteEvent,
        mut changed: impl FnMut(&Table, &RouteChange),
    ) {
        let change = match *event {
            RouteEvent::Listed { prefix, ref next_hop } => self.list(prefix, next_hop.as_ref()),
            RouteEvent::Announce { prefix, peer, path_id, ref path } => {
                self.announce(feed, peer, prefix, path_id, path)
            }
            RouteEvent::Withdraw { prefix, peer, path_id } => {
                self.withdraw(feed, peer, prefix, path_id)
            }
            RouteEvent::PeerDown { peer } => return self.drop_peer(feed, peer, changed),
        };
        if let Some(change) = change {
            changed(&self.table, &change);
        }
    }

    fn list(&mut self, prefix: Prefix, next_hop: Option<&NextHop>) -> Option<RouteChange> {
        let next_hop = next_hop.map(|next_hop| self.table.intern(next_hop));
        let (route, added) = self.table.find_or_add(prefix, next_hop);
        if self.paths.remove(route, |path| path.peer != LOCAL) > 0 {
            return None;
        }
        added.or_else(|| self.table.reroute(route, next_hop))
    }

    /// Sets or removes the router's own route for `prefix`, which outranks all others.
    pub fn set_local(&mut self, prefix: Prefix, next_hop: Option<&NextHop>) -> Option<RouteChange> {
        let Some(next_hop) = next_hop.map(|next_hop| self.table.intern(next_hop)) else {
            let route = self.table.find(prefix)?;
            self.paths.remove(route, |path| path.peer == LOCAL);
            return self.choose_best(route);
        };
        let (route, added) = self.table.find_or_add(prefix, Some(next_hop));
        self.paths.insert(route, StoredPath::local(next_hop));
        added.or_else(|| self.choose_best(route))
    }

    fn announce(
        &mut self,
        feed: FeedId,
        peer: Peer,
        prefix: Prefix,
        path_id: u32,
        path: &Path,
    ) -> Option<RouteChange> {
        let index = self.select(feed, peer)?;
        let next_hop = self.options.next_hop.next_hop(peer, path);
        let next_hop = next_hop.map(|next_hop| self.table.intern(&next_hop));
        let (route, added) = self.table.find_or_add(prefix, next_hop);
        self.paths.insert(route, StoredPath::new(index, path_id, next_hop, path));
        added.or_else(|| self.choose_best(route))
    }

    fn withdraw(
        &mut self,
        feed: FeedId,
        peer: Peer,
        prefix: Prefix,
        path_id: u32,
    ) -> Option<RouteChange> {
        let index = self.select(feed, peer)?;
        let route = self.table.find(prefix)?;
        self.paths.remove(route, |path| path.peer == index && path.path_id == path_id);
        self.choose_best(route)
    }

    fn drop_peer(
        &mut self,
        feed: FeedId,
        peer: Peer,
        mut changed: impl FnMut(&Table, &RouteChange),
    ) {
        // Sessions that flap without sending anything are common, and must not scan the table.
        let Some(index) = self.select(feed, peer).filter(|&index| self.paths.count(index) > 0)
        else {
            return;
        };
        let has_path = |&route: &RouteId| self.paths.of(route).any(|path| path.peer == index);
        let routes: Vec<_> = self.table.iter().map(|(_, route)| route).filter(has_path).collect();
        // Covers first, so that no address falls to a cover that is about to change too.
        for route in routes {
            self.paths.remove(route, |path| path.peer == index);
            if let Some(change) = self.choose_best(route) {
                changed(&self.table, &change);
            }
        }
    }

    fn choose_best(&mut self, route: RouteId) -> Option<RouteChange> {
        let address = |path: &StoredPath| self.peers[path.peer as usize].peer.address;
        let best =
            self.paths.of(route).min_by_key(|path| (path.rank(), address(path), path.path_id));
        match best {
            Some(best) => self.table.reroute(route, best.next_hop),
            None => Some(self.table.withdraw(route)),
        }
    }

    fn index_of(&mut self, feed: FeedId, peer: Peer) -> PeerIndex {
        *self.peer_indices.entry((feed, peer.address)).or_insert_with(|| {
            self.peers.push(KnownPeer { feed, peer, selected: false });
            self.peers.len() as PeerIndex - 1
        })
    }

    /// The index of `peer`, unless the filter leaves it out.
    fn select(&mut self, feed: FeedId, peer: Peer) -> Option<PeerIndex> {
        let index = self.index_of(feed, peer);
        // It stays selected: records with two-byte AS numbers name a four-byte peer as AS23456.
        let known = &mut self.peers[index as usize];
        known.selected |= self.options.peer.is_none_or(|filter| filter.matches(peer));
        known.selected.then_some(index)
    }
}
