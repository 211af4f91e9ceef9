//! Feeds are where routes come from. Each is one file or folder behind [`Feed`].

pub mod bgp;
pub mod files;

pub use files::{FilesError, check_files};

use crate::net::{ConnectionId, Endpoint};
use crate::rib::{FeedChange, FeedId, Rib};
use crate::status::PeerStatus;
use crate::table::{RouteEvent, Timestamp};

/// The RIB as a feed changes it. Each change reaches every cache before the call returns.
pub trait Routes {
    fn rib(&self) -> &Rib;
    fn apply(&mut self, feed: FeedId, event: &RouteEvent);
    fn change_feed(&mut self, feed: FeedId, change: FeedChange);
    /// Takes the routes of `files` in place of those that files gave before.
    fn reload(&mut self, files: &Rib);
}

/// A source of routes. No call may block: slow work goes to a thread, which wakes the agent.
pub trait Feed: Send {
    /// Runs its timers and hands over what has arrived. It is called after every other call, when
    /// the agent is woken, and several times a second.
    fn poll(&mut self, routes: &mut dyn Routes, now: Timestamp);

    /// The operator has sent SIGHUP.
    fn reload(&mut self) {}

    fn endpoint(&mut self) -> Option<&mut dyn Endpoint> {
        None
    }

    /// Takes any part of the stream of one of its endpoint's connections.
    fn received(&mut self, _: ConnectionId, _: &[u8], _: &mut dyn Routes, _: Timestamp) {}

    fn peer(&self, _: &Rib, _: Timestamp) -> Option<PeerStatus> {
        None
    }
}
