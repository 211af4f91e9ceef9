//! The BGP speaker: sessions with the configured neighbours. A feed's routes go into the table,
//! and a receiver gets the entries.
//!
//! It does no I/O and reads no clock. The caller owns the sockets: it reports what happens on
//! each link, and sends what the speaker has for it.

mod dialer;
mod neighbor;
mod receiver;
mod tally;
#[cfg(test)]
mod tests;

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use tracing::warn;

pub use dialer::Dial;
use neighbor::Neighbor;

use super::config;
use super::link::{Link, LinkId};
use super::sampled::{Sampled, Sink};
use super::throttle::Throttle;
use crate::table::{RouteEvent, Table, Timestamp};

/// Where learnt routes go, and where announced ones come from.
pub trait Routes {
    fn apply(&mut self, event: &RouteEvent);
    /// The paths held from `peer`. It is asked after every UPDATE, so it must be cheap.
    fn paths_from(&self, peer: IpAddr) -> usize;
    /// What chooses the routes for a neighbour that gets them.
    fn sampled(&self, sink: Sink) -> Option<&Sampled>;
    fn sampled_mut(&mut self, sink: Sink) -> Option<(&mut Sampled, &Table)>;
}

/// What `/status` says about a neighbour. Counters run across sessions.
#[derive(Serialize, Deserialize, Clone, Debug)]
pub struct PeerStatus {
    pub address: IpAddr,
    pub asn: u32,
    /// Whether it gets the entries, instead of feeding the table.
    pub announce: bool,
    /// "idle", "connecting", "opening" or "established".
    pub state: String,
    pub prefixes: usize,
    pub updates: u64,
    /// Those that the session survived.
    pub malformed_updates: u64,
    pub sessions: u64,
    pub established_seconds: Option<u64>,
    pub last_error: Option<String>,
}

#[derive(Debug)]
pub struct Speaker {
    neighbors: Vec<Neighbor>,
    refusal_log: Throttle,
    is_shut_down: bool,
}

impl Speaker {
    pub fn new(config: &config::Bgp, now: Timestamp) -> Self {
        let neighbors = config.neighbors.iter();
        Self {
            neighbors: neighbors.map(|each| Neighbor::new(config, each.get_ref(), now)).collect(),
            refusal_log: Throttle::default(),
            is_shut_down: false,
        }
    }

    /// Offers an incoming connection. If it is refused, the caller closes it.
    pub fn accept(&mut self, link: LinkId, remote: IpAddr, now: Timestamp) -> bool {
        if self.is_shut_down {
            return false;
        }
        let neighbor = self.neighbor_at(remote).ok_or("it is not a configured neighbour");
        let Err(reason) = neighbor.and_then(|neighbor| neighbor.accept(link, now)) else {
            return true;
        };
        if let Some(suppressed) = self.refusal_log.admit(now) {
            warn!(remote = %remote.to_canonical(), reason, suppressed, "BGP connection refused");
        }
        false
    }

    /// The connections to open now. Each must be answered with [`Self::dialed`].
    pub fn due_dials(&mut self, now: Timestamp) -> Vec<Dial> {
        if self.is_shut_down {
            return Vec::new();
        }
        self.neighbors.iter_mut().filter_map(|neighbor| neighbor.due_dial(now)).collect()
    }

    /// A link that is no longer wanted stays unknown, so [`Self::take_output`] closes it.
    pub fn dialed(&mut self, dial: &Dial, result: Result<LinkId, String>, now: Timestamp) {
        if !self.is_shut_down
            && let Some(neighbor) = self.neighbor_at(dial.remote.ip())
        {
            neighbor.dialed(result, now);
        }
    }

    /// Takes any part of a link's stream. This can give other links output too.
    pub fn received(
        &mut self,
        link: LinkId,
        bytes: &[u8],
        now: Timestamp,
        routes: &mut impl Routes,
    ) {
        if let Some(neighbor) = self.neighbor_on(link) {
            neighbor.received(link, bytes, now, routes);
        }
    }

    /// Runs the hold and keepalive timers.
    pub fn tick(&mut self, now: Timestamp, routes: &mut impl Routes) {
        self.neighbors.iter_mut().for_each(|neighbor| neighbor.tick(now, routes));
    }

    /// The last call for each link, whichever end closed it.
    pub fn disconnected(
        &mut self,
        link: LinkId,
        reason: &str,
        now: Timestamp,
        routes: &mut impl Routes,
    ) {
        if let Some(neighbor) = self.neighbor_on(link) {
            neighbor.disconnected(link, reason, now, routes);
        }
    }

    /// Says goodbye on every link. No route is withdrawn, so the switches keep their entries.
    pub fn shut_down(&mut self) {
        self.is_shut_down = true;
        self.neighbors.iter_mut().for_each(Neighbor::shut_down);
    }

    /// Whether the link has bytes to send, or is to be closed.
    pub fn has_output(&self, link: LinkId, routes: &impl Routes) -> bool {
        self.neighbors.iter().find_map(|neighbor| neighbor.has_output(link, routes)).unwrap_or(true)
    }

    /// Appends the link's bytes to `out`, which holds what the socket has not taken yet.
    pub fn take_output(
        &mut self,
        link: LinkId,
        out: &mut Vec<u8>,
        routes: &mut impl Routes,
    ) -> Link {
        self.neighbor_on(link).map_or(Link::Close, |it| it.take_output(link, out, routes))
    }

    /// Whether every feed is up, and has sent End-of-RIB for each negotiated family.
    pub fn has_full_table(&self) -> bool {
        self.neighbors.iter().all(Neighbor::has_full_table)
    }

    pub fn is_neighbor(&self, address: IpAddr) -> bool {
        self.neighbors.iter().any(|neighbor| neighbor.has_address(address))
    }

    /// The neighbours, in the order of the configuration.
    pub fn status(&self, now: Timestamp, routes: &impl Routes) -> Vec<PeerStatus> {
        self.neighbors.iter().map(|neighbor| neighbor.status(now, routes)).collect()
    }

    fn neighbor_at(&mut self, address: IpAddr) -> Option<&mut Neighbor> {
        self.neighbors.iter_mut().find(|neighbor| neighbor.has_address(address))
    }

    fn neighbor_on(&mut self, link: LinkId) -> Option<&mut Neighbor> {
        self.neighbors.iter_mut().find(|neighbor| neighbor.session(link).is_some())
    }
}
