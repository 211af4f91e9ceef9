//! Feeds are where routes come from. Each is one file or folder behind [`Feed`].

pub mod bgp;
pub mod bmp;
pub mod files;
pub mod fpm;
#[cfg(target_os = "linux")]
pub mod kernel;
mod progress;

use std::net::SocketAddr;
use std::time::Duration;

use crate::config::{Config, Neighbor};
use crate::net::{ConnectionId, Endpoint, Protocol};
use crate::rib::{FeedChange, FeedId, Reload, Rib};
use crate::slice::Slice;
use crate::status::Status;
use crate::table::{NextHop, Prefix, RouteChange, RouteEvent, Table, Timestamp};
use crate::wire::bgp::{NO_EXPORT, Update};
use crate::worker::Threads;

/// What a feed tells the RIB.
pub enum Event<'a> {
    /// The feed's own route for a prefix, with no peer and no attributes. `None` takes it back.
    Route(Prefix, Option<&'a NextHop>),
    /// What one of the feed's peers says.
    Bgp(&'a RouteEvent),
    /// What happens to the feed as a whole.
    Feed(FeedChange),
    /// These routes take the place of those that files gave before.
    Reloaded(Box<Reload>),
}

impl Event<'_> {
    /// Calls `changed` right after each change that the event makes to the table at once. The others
    /// follow by [`Rib::catch_up`].
    #[inline]
    pub fn apply(self, rib: &mut Rib, feed: FeedId, changed: impl FnMut(&Table, &RouteChange)) {
        match self {
            Self::Route(prefix, next_hop) => rib.set(feed, prefix, next_hop, changed),
            Self::Bgp(event) => rib.apply_from(feed, event, changed),
            Self::Feed(change) => rib.change_feed(feed, change),
            Self::Reloaded(files) => rib.reload(files),
        }
    }
}

/// The RIB as a feed changes it. The change of one route reaches every cache before the call returns.
pub trait Routes {
    fn rib(&self) -> &Rib;
    fn apply(&mut self, feed: FeedId, event: Event<'_>);
    fn add_relay(&mut self) -> FeedId;

    /// Has every target send what the changes so far call for.
    fn flush(&mut self, _: Timestamp) {}

    /// For work that grows with the table. The feed is polled again soon if it runs out.
    fn slice(&self) -> Slice {
        Slice::ENDLESS
    }
}

type Open = dyn Fn(&mut Rib, &Threads, Timestamp) -> Box<dyn Feed> + Send + Sync;

/// A feed that the configuration asks for, and what the daemon must know before it opens it.
pub struct FeedSpec {
    /// What `/healthz` calls its sessions.
    pub protocol: &'static str,
    /// How long the agent waits for its table at the start.
    pub patience: Duration,
    pub listen: Option<(Protocol, SocketAddr)>,
    /// For the feed of one BGP neighbour.
    pub neighbor: Option<Neighbor>,
    pub open: Box<Open>,
}

impl FeedSpec {
    pub fn new<F: Feed + 'static>(
        protocol: &'static str,
        patience_seconds: u16,
        open: impl Fn(&mut Rib, &Threads, Timestamp) -> F + Send + Sync + 'static,
    ) -> Self {
        let open: Box<Open> = Box::new(move |rib, threads, now| Box::new(open(rib, threads, now)));
        Self {
            protocol,
            patience: Duration::from_secs(patience_seconds.into()),
            listen: None,
            neighbor: None,
            open,
        }
    }

    /// Whether the feed of the one can go on as that of the other.
    pub fn is_same(&self, other: &Self) -> bool {
        (self.protocol, &self.neighbor) == (other.protocol, &other.neighbor)
    }
}

/// A source of routes. No call may block: slow work goes to a thread, which wakes the agent.
pub trait Feed: Send {
    /// Runs its timers and hands over what has arrived. It is called after every other call, when
    /// the agent is woken, and several times a second.
    fn poll(&mut self, routes: &mut dyn Routes, now: Timestamp);

    /// Takes those of its keys that can change while it runs.
    fn configure(&mut self, _: &Config, _: Timestamp) {}

    /// It is no longer configured, and takes its routes back.
    fn remove(&mut self, _: &mut dyn Routes) {}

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
