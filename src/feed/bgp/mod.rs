//! A BGP neighbour whose routes go into the table.
//!
//! Each session's paths are provisional until its table is complete. A neighbour that restarts
//! gracefully keeps its paths meanwhile (RFC 4724, section 4.2).

#[cfg(test)]
mod tests;

use std::time::Duration;

use tracing::{info, warn};

use super::progress::Progress;
use super::{Event, Feed, FeedSpec, Routes, screen};
use crate::config::{self, Config};
use crate::net::bgp::{Neighbor, Transition};
use crate::net::{ConnectionId, Endpoint};
use crate::rib::{FeedChange, FeedId, Rib};
use crate::status::Status;
use crate::table::{RouteEvent, Timestamp};
use crate::wire::bgp::{self, Announcement, Families, Restart};

pub fn specs(config: &Config) -> impl Iterator<Item = FeedSpec> {
    config.feeding_neighbors().map(|(bgp, neighbor)| {
        let (bgp, neighbor) = (bgp.clone(), neighbor.clone());
        let section = Some(neighbor.clone());
        let spec = FeedSpec::new("BGP", bgp.end_of_rib_timeout, move |rib, _, now| {
            BgpFeed::new(&bgp, Neighbor::new(&bgp, &neighbor, now), rib)
        });
        FeedSpec { neighbor: section, ..spec }
    })
}

enum State {
    Down,
    /// Its paths are kept until this time.
    Restarting(Timestamp),
    Loading(Progress),
    /// It has fallen quiet before its first route. That counts as complete until one comes.
    Silent,
    Complete,
}

struct BgpFeed {
    id: FeedId,
    neighbor: Neighbor,
    state: State,
    end_of_rib_timeout: Duration,
    /// Those that the agent announces with, to any neighbour.
    own_communities: Vec<u32>,
}

impl BgpFeed {
    fn new(bgp: &config::Bgp, neighbor: Neighbor, rib: &mut Rib) -> Self {
        Self {
            id: rib.add_feed(neighbor.peer),
            neighbor,
            state: State::Down,
            end_of_rib_timeout: Duration::from_secs(bgp.end_of_rib_timeout.into()),
            own_communities: bgp.neighbors.iter().filter_map(|it| it.get_ref().community).collect(),
        }
    }

    fn follow_session(&mut self, routes: &mut dyn Routes, now: Timestamp) {
        while let Some(transition) = self.neighbor.next_transition() {
            match (transition, &self.state) {
                (Transition::Up(families, restart), _) => {
                    self.begin(families, restart, routes, now)
                }
                (Transition::EndOfRib, _) => self.complete(State::Complete, routes),
                // Only a whole table is worth keeping.
                (Transition::Down(Some(restart)), State::Complete)
                    if !restart.families.is_empty() =>
                {
                    self.state = State::Restarting(now + restart.time);
                    routes.apply(self.id, Event::Feed(FeedChange::Down));
                    self.keep_only(restart.families, routes);
                    let (neighbor, seconds) = (self.neighbor.peer.address, restart.time.as_secs());
                    info!(%neighbor, seconds, "its routes are kept while it restarts");
                }
                (Transition::Down(_), _) => self.withdraw_all(routes),
            }
        }
    }

    fn begin(
        &mut self,
        families: Families,
        restart: Option<Restart>,
        routes: &mut dyn Routes,
        now: Timestamp,
    ) {
        if matches!(self.state, State::Restarting(_)) {
            self.keep_only(restart.unwrap_or_default().forwarded, routes);
        }
        // A neighbour that has restarted sends nothing until it has heard this.
        families.iter().for_each(|family| self.neighbor.announce(Announcement::EndOfRib(family)));
        let patience = restart.map_or(Duration::ZERO, |_| self.end_of_rib_timeout);
        self.state = State::Loading(Progress::new(patience, now));
        routes.apply(self.id, Event::Feed(FeedChange::Loading));
    }

    fn complete(&mut self, state: State, routes: &mut dyn Routes) {
        self.state = state;
        routes.apply(self.id, Event::Feed(FeedChange::Complete));
    }

    /// Drops the stale paths of the other families.
    fn keep_only(&self, families: Families, routes: &mut dyn Routes) {
        for family in Families::ALL.iter().filter(|&family| !families.contains(family)) {
            routes.apply(self.id, Event::Feed(FeedChange::Expired(family)));
        }
    }

    fn withdraw_all(&mut self, routes: &mut dyn Routes) {
        self.state = State::Down;
        routes.apply(self.id, Event::Bgp(&RouteEvent::PeerDown { peer: self.neighbor.peer }));
        routes.apply(self.id, Event::Feed(FeedChange::Down));
    }
}

impl Feed for BgpFeed {
    fn poll(&mut self, routes: &mut dyn Routes, now: Timestamp) {
        self.neighbor.poll(now);
        if let Err(excess) = routes.rib().check_feed(self.id) {
            self.neighbor.hold_down(excess.to_string(), now);
        }
        self.follow_session(routes, now);
        let neighbor = self.neighbor.peer.address;
        match &mut self.state {
            State::Restarting(deadline) if now >= *deadline => {
                warn!(%neighbor, "it has not come back in time; its routes are withdrawn");
                self.withdraw_all(routes);
            }
            State::Loading(progress) => {
                let paths = routes.rib().paths_from(self.id, neighbor).of_this_session();
                if progress.is_done(paths, now) {
                    info!(%neighbor, "no End-of-RIB, but it has fallen quiet; its table counts as complete");
                    let state = if paths == 0 { State::Silent } else { State::Complete };
                    self.complete(state, routes);
                }
            }
            _ => {}
        }
    }

    fn configure(&mut self, config: &Config, _: Timestamp) {
        self.own_communities = config.own_communities();
    }

    fn remove(&mut self, routes: &mut dyn Routes) {
        self.withdraw_all(routes);
        routes.apply(self.id, Event::Feed(FeedChange::Removed));
    }

    fn endpoint(&mut self) -> Option<&mut dyn Endpoint> {
        Some(&mut self.neighbor)
    }

    fn received(
        &mut self,
        id: ConnectionId,
        mut bytes: &[u8],
        routes: &mut dyn Routes,
        now: Timestamp,
    ) {
        let peer = self.neighbor.peer;
        while !bytes.is_empty() {
            self.neighbor.received(id, &mut bytes, now, |event| {
                if let bgp::Event::Update(update) = event {
                    if matches!(self.state, State::Silent) {
                        self.state = State::Loading(Progress::new(Duration::ZERO, now));
                        routes.apply(self.id, Event::Feed(FeedChange::Loading));
                    }
                    screen(update, &self.own_communities, routes.rib());
                    update.events(peer).for_each(|event| routes.apply(self.id, Event::Bgp(&event)));
                }
                routes.rib().paths_from(self.id, peer.address).total()
            });
            self.follow_session(routes, now);
        }
    }

    fn report(&self, rib: &Rib, status: &mut Status, now: Timestamp) {
        let paths = rib.paths_from(self.id, self.neighbor.peer.address);
        let mut peer = self.neighbor.status(now);
        (peer.session.prefixes, peer.session.rejected_prefixes) = (paths.accepted, paths.rejected);
        status.peers.push(peer);
    }
}
