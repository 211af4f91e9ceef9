//! Whether each feed has given all its routes, and what that means for its paths.

use super::cohorts::{Cohort, LOCAL, PeerIndex, Standing};
use super::paths::StoredPath;
use super::{FeedId, KnownPeer, PathCount, Rib};
use crate::table::{Family, Peer, Prefix};

pub(super) struct KnownFeed {
    state: FeedState,
    pub peers: Vec<PeerIndex>,
    /// The next hops that its paths have brought, since it last had none.
    pub next_hops: u64,
    /// Whether it has had too many paths for one prefix, since it last had none.
    pub is_crowding: bool,
}

impl KnownFeed {
    pub fn new(state: FeedState, peers: &[PeerIndex]) -> Self {
        Self { state, peers: peers.into(), next_hops: 0, is_crowding: false }
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum FeedState {
    Down,
    Loading,
    Complete,
    Partial,
    Removed,
}

/// What happens to a feed as a whole.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FeedChange {
    /// Its table begins to arrive. Its new paths are provisional.
    Loading,
    /// All of it has arrived. Its provisional paths become firm, and its stale ones go.
    Complete,
    /// It leaves routes out for good. All its paths are provisional, though nothing is waited for.
    Partial,
    /// It is lost. Its paths stay, as stale, until they are withdrawn or expire.
    Down,
    /// It is lost, and the paths of all its peers go.
    Gone,
    /// Its stale paths of this family go.
    Expired(Family),
    /// The feed of one peer is no longer configured, and has no paths left.
    Removed,
}

impl Rib {
    /// Adds the feed of a live `peer`, which is down at first. What files say of that peer counts
    /// as said by this feed, so that its session replaces and withdraws those paths.
    pub fn add_feed(&mut self, peer: Peer) -> FeedId {
        let (feed, index) = (FeedId(self.feeds.len()), self.index_of(FeedId::FILES, peer));
        self.feeds[FeedId::FILES.0].peers.retain(|&other| other != index);
        self.feeds.push(KnownFeed::new(FeedState::Down, &[index]));
        self.peer_indices.insert((feed, peer.address), index);
        self.peers[index as usize] = KnownPeer { feed, peer, selected: true, is_relayed: false };
        feed
    }

    /// Adds a feed that relays the paths of many peers, and is down at first.
    pub fn add_relay(&mut self) -> FeedId {
        self.feeds.push(KnownFeed::new(FeedState::Down, &[]));
        FeedId(self.feeds.len() - 1)
    }

    /// Those of all its peers.
    pub fn paths_of(&self, feed: FeedId) -> PathCount {
        self.count_paths(feed, |_| true)
    }

    pub(super) fn count_paths(&self, feed: FeedId, wanted: impl Fn(Cohort) -> bool) -> PathCount {
        let counts =
            self.feeds[feed.0].peers.iter().map(|&peer| self.paths.cohorts.count(peer, &wanted));
        counts.fold(PathCount::default(), PathCount::plus)
    }

    /// Whether the table has all the routes that every feed will give.
    pub fn is_complete(&self) -> bool {
        let has_given = |state| !matches!(state, FeedState::Down | FeedState::Loading);
        self.feeds.iter().all(|feed| has_given(feed.state)) && !self.is_completing()
    }

    /// Whether the table has yet to follow a feed that has become complete.
    pub fn is_completing(&self) -> bool {
        self.sweep.completes_feed()
    }

    /// Whether any feed beside the files and the router's own routes is up.
    pub fn has_live_feed(&self) -> bool {
        let mut others = self.feeds[FeedId::LOCAL.0 + 1..].iter();
        others.any(|feed| !matches!(feed.state, FeedState::Down | FeedState::Removed))
    }

    /// Whether any feed, the files included, has given a route. The router's own routes do not count.
    pub fn has_fed_routes(&self) -> bool {
        let (cohorts, own) = (&self.paths.cohorts, self.paths.cohorts.count(LOCAL, |_| true));
        // The routes of a text table have no paths.
        self.table.len() > own.total() || cohorts.paths - cohorts.gone_paths > own.total()
    }

    /// Whether the table of any feed is arriving.
    pub fn is_loading(&self) -> bool {
        self.feeds.iter().any(|feed| feed.state == FeedState::Loading) || self.is_completing()
    }

    /// The routes follow by [`Self::catch_up`].
    pub fn change_feed(&mut self, feed: FeedId, change: FeedChange) {
        let known = &mut self.feeds[feed.0];
        known.state = match change {
            FeedChange::Loading => FeedState::Loading,
            FeedChange::Complete => FeedState::Complete,
            FeedChange::Partial => FeedState::Partial,
            FeedChange::Down | FeedChange::Gone => FeedState::Down,
            FeedChange::Expired(_) => known.state,
            FeedChange::Removed => FeedState::Removed,
        };
        let new = |Cohort { family, standing, .. }| match (change, standing) {
            (FeedChange::Complete, Standing::Provisional) => Some(Standing::Firm),
            (FeedChange::Partial, Standing::Firm) => Some(Standing::Provisional),
            (FeedChange::Down, Standing::Firm) => Some(Standing::Stale),
            (FeedChange::Gone, _) | (FeedChange::Complete, Standing::Stale) => Some(Standing::Gone),
            (FeedChange::Expired(its), Standing::Stale) if its == family => Some(Standing::Gone),
            _ => None,
        };
        let peers = std::mem::take(&mut known.peers);
        peers.iter().for_each(|&peer| self.restand(peer, new));
        let stays = |&peer: &PeerIndex| change != FeedChange::Gone || !self.forget_relayed(peer);
        self.feeds[feed.0].peers = peers.into_iter().filter(stays).collect();
        match change {
            FeedChange::Complete | FeedChange::Partial => self.sweep.complete_feed(),
            FeedChange::Down | FeedChange::Gone if self.paths_of(feed).total() == 0 => {
                let known = &mut self.feeds[feed.0];
                (known.next_hops, known.is_crowding) = (0, false);
            }
            FeedChange::Removed => self.return_peers_to_files(feed),
            _ => {}
        }
    }

    /// Undoes [`Self::add_feed`], so that the peer can get another.
    fn return_peers_to_files(&mut self, feed: FeedId) {
        for index in std::mem::take(&mut self.feeds[feed.0].peers) {
            let known = &mut self.peers[index as usize];
            (known.feed, known.selected) = (FeedId::FILES, false);
            self.peer_indices.remove(&(feed, known.peer.address));
            self.feeds[FeedId::FILES.0].peers.push(index);
        }
    }

    pub(super) fn drop_peer(&mut self, feed: FeedId, peer: Peer) {
        let Some(index) = self.select(feed, peer) else { return };
        self.restand(index, |_| Some(Standing::Gone));
        if self.forget_relayed(index) {
            self.feeds[feed.0].peers.retain(|&other| other != index);
        }
    }

    /// Frees the index of a peer that has no paths, if a relay has brought it. Returns whether so.
    fn forget_relayed(&mut self, index: PeerIndex) -> bool {
        let KnownPeer { feed, peer, is_relayed, .. } = self.peers[index as usize];
        if is_relayed {
            self.peer_indices.remove(&(feed, peer.address));
            self.free_peers.push(index);
        }
        is_relayed
    }

    fn restand(&mut self, peer: PeerIndex, new: impl Fn(Cohort) -> Option<Standing>) {
        self.paths.cohorts.restand(peer, new, |cohort, standing| {
            // A stale path ranks as it did.
            if standing != Standing::Stale {
                self.sweep.add_cohort(cohort, standing);
            }
        });
    }

    /// That of a `path` for `prefix` which `feed` gives now from `peer`.
    pub(super) fn standing(
        &self,
        (feed, peer): (FeedId, PeerIndex),
        prefix: Prefix,
        path: &StoredPath,
    ) -> Standing {
        // What a restarted peer merely repeats has been built on all along.
        let is_repeated = |old: &StoredPath| {
            let cohort = self.paths.cohort(old);
            (cohort.peer, old.path_id, old.next_hop) == (peer, path.path_id, path.next_hop)
                && cohort.standing != Standing::Provisional
        };
        if self.feeds[feed.0].state == FeedState::Complete
            || self.table.find(prefix).is_some_and(|route| self.paths.of(route).any(is_repeated))
        {
            Standing::Firm
        } else {
            Standing::Provisional
        }
    }
}
