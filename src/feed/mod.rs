//! Feeds are where routes come from. Each is one file or folder behind [`Feed`].

pub mod bgp;
pub mod bmp;
pub mod files;
mod progress;

pub use files::{FilesError, check_files};

use crate::net::{ConnectionId, Endpoint};
use crate::rib::{FeedChange, FeedId, Rib};
use crate::status::Status;
use crate::table::{RouteEvent, Timestamp};
use crate::wire::bgp::{NO_EXPORT, Update};

/// The RIB as a feed changes it. Each change reaches every cache before the call returns.
pub trait Routes {
    fn rib(&self) -> &Rib;
    fn apply(&mut self, feed: FeedId, event: &RouteEvent);
    fn change_feed(&mut self, feed: FeedId, change: FeedChange);
    fn add_relay(&mut self) -> FeedId;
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

    /// Adds its sessions and its problems.
    fn report(&self, _: &Rib, _: &mut Status, _: Timestamp) {}
}

/// Tags the paths, and rejects those with any of the communities that the agent announces with.
#[inline]
fn screen(update: &mut Update<'_>, own_communities: &[u32], rib: &Rib) {
    if own_communities.iter().any(|&own| update.has_community(own))
        && update.has_community(NO_EXPORT)
    {
        update.reject("they are the agent's own announcements");
    }
    update.tag(rib.pinned_communities());
}
