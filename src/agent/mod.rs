//! The daemon.
//!
//! The [`Agent`] holds all state, does no I/O and reads no clock: it is told of bytes and of the
//! time, and hands out the bytes to send. [`serve()`] gives it sockets, timers and signals.

mod bgp;
pub mod config;
mod files;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod gateways;
mod link;
mod openflow;
mod routing;
mod sampled;
mod samples;
mod serve;
pub mod status;
pub mod summary;
mod target;
#[cfg(test)]
mod tests;
mod throttle;

use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

pub use files::check_files;
pub use serve::serve;
use tracing::{info, warn};

use self::bgp::{Dial, Routes, Speaker};
use self::config::Config;
use self::link::{Link, LinkId, Protocol};
use self::routing::Routing;
use self::samples::Intake;
use self::status::{Explanation, RouteStatus, Status};
use self::target::Target;
use crate::table::{Excess, Rib, RouteEvent, Timestamp};

const HOST_CHECK_INTERVAL: Duration = Duration::from_secs(1);

struct Agent {
    routing: Routing,
    speaker: Option<Speaker>,
    intakes: Vec<Intake>,
    /// While only BGP can fill the table and has not finished: when to stop waiting for it.
    partial_until: Option<Timestamp>,
    started: Timestamp,
    next_host_check: Timestamp,
}

impl Agent {
    fn new(config: &Config, files: Rib, now: Timestamp) -> Self {
        let awaited =
            config.bgp.as_ref().filter(|bgp| bgp.neighbors.iter().any(|it| !it.get_ref().announce));
        let partial_until = awaited
            .filter(|_| config.routes.files.is_empty())
            .map(|bgp| now + Duration::from_secs(bgp.end_of_rib_timeout.into()));
        let mut routing = Routing::new(files, config);
        if partial_until.is_none() {
            routing.trust_table(now);
        }
        let speaker = config.bgp.as_ref().map(|bgp| Speaker::new(bgp, now));
        let alpha = config.cache.alpha.get();
        let intakes =
            config.sample_sockets().map(|(name, _, it)| Intake::new(name, it, alpha, now));
        let intakes = intakes.collect();
        Self { routing, speaker, intakes, partial_until, started: now, next_host_check: now }
    }

    /// Offers an incoming connection. If it is refused, the caller closes it.
    fn accept(&mut self, link: LinkId, kind: Protocol, remote: SocketAddr, now: Timestamp) -> bool {
        match kind {
            Protocol::OpenFlow => self.routing.targets.openflow.accept(link, remote, now),
            Protocol::Bgp => {
                self.speaker.as_mut().is_some_and(|s| s.accept(link, remote.ip(), now))
            }
        }
    }

    fn due_dials(&mut self, now: Timestamp) -> Vec<Dial> {
        self.speaker.as_mut().map(|speaker| speaker.due_dials(now)).unwrap_or_default()
    }

    fn dialed(&mut self, dial: &Dial, result: Result<LinkId, String>, now: Timestamp) {
        if let Some(speaker) = &mut self.speaker {
            speaker.dialed(dial, result, now);
        }
    }

    fn received(&mut self, link: LinkId, bytes: &[u8], now: Timestamp) {
        let Routing { rib, targets, .. } = &mut self.routing;
        if targets.openflow.has(link) {
            targets.openflow.received(link, bytes, rib.table(), now);
            self.routing.learn_hosts();
        } else if let Some(speaker) = &mut self.speaker {
            speaker.received(link, bytes, now, &mut self.routing);
            self.check_table(now);
        }
    }

    /// `intake` is the socket's place among [`Config::sample_sockets`].
    fn datagram(&mut self, intake: usize, sender: SocketAddr, bytes: &[u8], now: Timestamp) {
        self.routing.samples(self.intakes[intake].take(sender, bytes, now));
    }

    /// The last call for each link, whichever end closed it.
    fn disconnected(&mut self, link: LinkId, reason: &str, now: Timestamp) {
        self.routing.targets.openflow.disconnected(link, reason, now);
        if let Some(speaker) = &mut self.speaker {
            speaker.disconnected(link, reason, now, &mut self.routing);
        }
    }

    /// Runs the timers. It is due several times a second.
    fn tick(&mut self, now: Timestamp) {
        if let Some(speaker) = &mut self.speaker {
            speaker.tick(now, &mut self.routing);
        }
        self.check_table(now);
        self.routing.tick(now);
        if now >= self.next_host_check {
            self.next_host_check = now + HOST_CHECK_INTERVAL;
            self.routing.forget_silent_hosts();
        }
    }

    fn check_table(&mut self, now: Timestamp) {
        let Some(deadline) = self.partial_until else { return };
        let routes = self.routing.table().len();
        if self.speaker.as_ref().is_some_and(Speaker::has_full_table) {
            info!(routes, "the table is complete");
        } else if now >= deadline {
            warn!(routes, "no End-of-RIB in time; the table counts as complete");
        } else {
            return;
        }
        self.partial_until = None;
        self.routing.trust_table(now);
    }

    /// Whether the link has bytes to send, or is to be closed.
    fn has_output(&self, link: LinkId) -> bool {
        self.routing.targets.openflow.has_output(link).unwrap_or_else(|| {
            let Some(speaker) = &self.speaker else { return true };
            speaker.has_output(link, &self.routing)
        })
    }

    /// Appends to `out`, which holds what the socket has not taken yet.
    fn take_output(&mut self, link: LinkId, out: &mut Vec<u8>, now: Timestamp) -> Link {
        let of_switch = self.routing.targets.openflow.take_output(link, out, now);
        let of_bgp = || Some(self.speaker.as_mut()?.take_output(link, out, &mut self.routing));
        of_switch.or_else(of_bgp).unwrap_or(Link::Close)
    }

    fn apply(&mut self, event: &RouteEvent) -> Result<(), Excess> {
        self.routing.apply(event);
        self.routing.rib.check_limits()
    }

    fn reload(&mut self, files: &Rib) {
        let is_live = |peer| self.speaker.as_ref().is_some_and(|speaker| speaker.is_neighbor(peer));
        self.routing.reload(files, is_live);
        info!(routes = self.routing.table().len(), "route files reloaded");
    }

    /// Closes every link, and leaves the entries in place.
    fn shut_down(&mut self) {
        self.speaker.iter_mut().for_each(Speaker::shut_down);
        self.routing.targets.openflow.shut_down();
    }

    fn status(&self, now: Timestamp) -> Status {
        let peers = self.speaker.as_ref().map(|speaker| speaker.status(now, &self.routing));
        let peers = peers.unwrap_or_default();
        let (table, targets) = (self.routing.table(), || self.routing.targets.iter());
        let mut problems: Vec<_> = targets().flat_map(Target::problems).collect();
        problems.extend(self.intakes.iter().filter_map(|intake| intake.problem(now)));
        let feeds = || peers.iter().filter(|peer| !peer.announce);
        if self.partial_until.is_none()
            && feeds().next().is_some()
            && feeds().all(|peer| peer.established_seconds.is_none())
        {
            problems.push("no BGP session that feeds the table is up".into());
        }
        Status {
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_seconds: now.since(self.started).as_secs(),
            routes: self.routing.table().len(),
            table_complete: self.partial_until.is_none(),
            problems,
            peers,
            samples: self.intakes.iter().map(|intake| intake.status(now)).collect(),
            switches: targets().flat_map(|target| target.status(table)).collect(),
        }
    }

    fn explain(&self, address: IpAddr) -> Explanation {
        let table = self.routing.table();
        let route = table.lookup(address).map(|route| RouteStatus {
            prefix: table.prefix(route).to_string(),
            next_hop: table.resolve(table.next_hop(route)).map(ToString::to_string),
            routes_inside: table.subtree_size(route) - 1,
        });
        let switches = self.routing.targets.iter().flat_map(|it| it.explain(table, address));
        Explanation { address, route, switches: switches.collect() }
    }
}
