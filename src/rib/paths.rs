//! The paths that peers have for each route, as linked lists in one arena.

use std::cmp::Reverse;
use std::iter::successors;
use std::num::NonZeroU32;

use crate::table::{NextHopId, Origin, Path, RouteId};

/// What routers assume of a path that carries no local preference.
const DEFAULT_LOCAL_PREF: u32 = 100;

/// A peer's place in the RIB's list of peers.
pub(super) type PeerIndex = u32;
/// The first place is the router's own, for its static and connected routes.
pub(super) const LOCAL: PeerIndex = 0;

/// One peer's path for one route.
#[derive(Clone, Copy)]
pub(super) struct StoredPath {
    pub peer: PeerIndex,
    pub path_id: u32,
    pub next_hop: Option<NextHopId>,
    local_pref: u32,
    med: u32,
    as_path_len: u16,
    origin: Origin,
}

impl StoredPath {
    pub fn new(peer: PeerIndex, path_id: u32, next_hop: Option<NextHopId>, path: &Path) -> Self {
        Self {
            peer,
            path_id,
            next_hop,
            local_pref: path.local_pref.unwrap_or(DEFAULT_LOCAL_PREF),
            med: path.med,
            as_path_len: path.as_path_len,
            origin: path.origin,
        }
    }

    /// A path that no peer's can beat.
    pub fn local(next_hop: NextHopId) -> Self {
        Self {
            peer: LOCAL,
            path_id: 0,
            next_hop: Some(next_hop),
            local_pref: u32::MAX,
            med: 0,
            as_path_len: 0,
            origin: Origin::Igp,
        }
    }

    /// Lower is better.
    pub fn rank(&self) -> impl Ord + use<> {
        (self.peer != LOCAL, Reverse(self.local_pref), self.as_path_len, self.origin, self.med)
    }
}

/// One more than an index into the arena.
type Link = Option<NonZeroU32>;

#[derive(Clone, Copy)]
struct Cell {
    path: StoredPath,
    next: Link,
}

#[derive(Default)]
pub(super) struct Paths {
    first: Vec<Link>,
    cells: Vec<Cell>,
    free: Link,
    count_by_peer: Vec<usize>,
    longest_list: usize,
}

fn index(link: NonZeroU32) -> usize {
    link.get() as usize - 1
}

impl Paths {
    pub fn of(&self, route: RouteId) -> impl Iterator<Item = &StoredPath> {
        self.list(self.first.get(route.index()).copied().flatten())
    }

    fn list(&self, first: Link) -> impl Iterator<Item = &StoredPath> {
        let cell = |link: Link| link.map(|link| &self.cells[index(link)]);
        successors(cell(first), move |current| cell(current.next)).map(|cell| &cell.path)
    }

    /// The next hops of all paths.
    pub fn next_hops(&self) -> impl Iterator<Item = NextHopId> {
        self.first.iter().flat_map(|&first| self.list(first)).filter_map(|path| path.next_hop)
    }

    pub fn count(&self, peer: PeerIndex) -> usize {
        self.count_by_peer.get(peer as usize).copied().unwrap_or(0)
    }

    /// The most paths that there have been at once, in all and for one route.
    pub fn peak(&self) -> usize {
        self.cells.len()
    }

    pub fn longest_list(&self) -> usize {
        self.longest_list
    }

    /// Adds `path`, in place of the same peer's path with the same id.
    pub fn insert(&mut self, route: RouteId, path: StoredPath) {
        let others = self.remove(route, |old| old.peer == path.peer && old.path_id == path.path_id);
        self.longest_list = self.longest_list.max(others + 1);
        if self.first.len() <= route.index() {
            self.first.resize(route.index() + 1, None);
        }
        if self.count_by_peer.len() <= path.peer as usize {
            self.count_by_peer.resize(path.peer as usize + 1, 0);
        }
        self.count_by_peer[path.peer as usize] += 1;
        let cell = Cell { path, next: self.first[route.index()] };
        self.first[route.index()] = match self.free {
            Some(link) => {
                self.free = std::mem::replace(&mut self.cells[index(link)], cell).next;
                Some(link)
            }
            None => {
                self.cells.push(cell);
                NonZeroU32::new(self.cells.len() as u32)
            }
        };
    }

    /// Returns how many of the route's paths are left.
    pub fn remove(&mut self, route: RouteId, unwanted: impl Fn(&StoredPath) -> bool) -> usize {
        let (mut previous, mut left) = (None, 0);
        let mut current = self.first.get(route.index()).copied().flatten();
        while let Some(link) = current {
            let Cell { path, next } = self.cells[index(link)];
            if unwanted(&path) {
                match previous {
                    Some(previous) => self.cells[index(previous)].next = next,
                    None => self.first[route.index()] = next,
                }
                self.cells[index(link)].next = self.free.replace(link);
                self.count_by_peer[path.peer as usize] -= 1;
            } else {
                (previous, left) = (current, left + 1);
            }
            current = next;
        }
        left
    }
}
