//! A BGP neighbour whose routes go into the table.

#[cfg(test)]
mod tests;

use super::{Feed, Routes};
use crate::config;
use crate::net::bgp::Neighbor;
use crate::net::{ConnectionId, Endpoint};
use crate::rib::{FeedId, Rib};
use crate::status::PeerStatus;
use crate::table::{RouteEvent, Timestamp};
use crate::wire::bgp::{Event, NO_EXPORT};

pub struct BgpFeed {
    id: FeedId,
    neighbor: Neighbor,
    /// Those that the agent announces with, to any neighbour.
    own_communities: Vec<u32>,
}

impl BgpFeed {
    pub fn new(bgp: &config::Bgp, neighbor: Neighbor, rib: &mut Rib) -> Self {
        let own_communities =
            bgp.neighbors.iter().filter_map(|it| it.get_ref().community).collect();
        Self { id: rib.add_feed(neighbor.peer), neighbor, own_communities }
    }
}

impl Feed for BgpFeed {
    fn poll(&mut self, routes: &mut dyn Routes, now: Timestamp) {
        let is_lost = self.neighbor.poll(now);
        routes.set_complete(self.id, self.neighbor.has_full_table());
        if is_lost {
            routes.apply(self.id, &RouteEvent::PeerDown { peer: self.neighbor.peer });
        }
    }

    fn endpoint(&mut self) -> Option<&mut dyn Endpoint> {
        Some(&mut self.neighbor)
    }

    fn received(
        &mut self,
        id: ConnectionId,
        bytes: &[u8],
        routes: &mut dyn Routes,
        now: Timestamp,
    ) {
        let peer = self.neighbor.peer;
        self.neighbor.received(id, bytes, now, |event| {
            if let Event::Update(update) = event {
                if self.own_communities.iter().any(|&own| update.has_community(own))
                    && update.has_community(NO_EXPORT)
                {
                    update.reject("they are the agent's own announcements");
                }
                update.events(peer).for_each(|event| routes.apply(self.id, &event));
            }
            routes.rib().paths_from(self.id, peer.address)
        });
    }

    fn peer(&self, rib: &Rib, now: Timestamp) -> Option<PeerStatus> {
        Some(self.neighbor.status(now, rib.paths_from(self.id, self.neighbor.peer.address)))
    }
}
