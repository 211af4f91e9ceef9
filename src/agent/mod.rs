//! The daemon.
//!
//! The [`Agent`] joins feeds, the table and targets. It has no sockets: it is told of bytes and of the
//! time, and hands out the bytes to send. [`serve()`] gives it both. It reads the clock only to end a
//! [slice](crate::slice) of long work.

mod connections;
mod fabric;
#[cfg(any(test, feature = "fuzzing"))]
pub mod fuzzing;
mod health;
mod holes;
mod list_hold;
mod member;
#[cfg(target_os = "linux")]
mod own_samples;
mod registry;
mod reload;
mod required;
mod routing;
mod samples;
mod serve;
mod setup;
mod state_file;
pub mod summary;
#[cfg(test)]
pub mod tests;

use std::collections::BTreeMap;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

pub use serve::{Mode, serve};
pub use setup::Setup;
use tracing::{info, warn};

use self::connections::Owner;
use self::health::ExpectedSwitches;
use self::list_hold::ListHold;
use self::member::{Member, MemberId};
use self::reload::Roster;
use self::routing::{Routing, Yielding};
use self::samples::Intake;
use self::state_file::StateFile;
use crate::feed::Feed;
use crate::feed::files::FileFeed;
use crate::net::{ConnectionId, Throttle};
use crate::policy::Policy;
use crate::rib::Rib;
use crate::site::Site;
use crate::slice::Slicer;
use crate::status::{Explanation, RouteStatus, Status, SwitchExplanation, SwitchStatus};
use crate::table::{NextHop, Timestamp};
use crate::target::openflow::Layout;
use crate::target::{Opening, Profile, TargetSpec, Task};
use crate::worker::Threads;

const HOST_CHECK_INTERVAL: Duration = Duration::from_secs(1);

struct Agent {
    setup: Arc<Setup>,
    routing: Routing,
    files: FileFeed,
    feeds: BTreeMap<usize, Box<dyn Feed>>,
    roster: Roster,
    /// Why the configuration was last not reloaded.
    reload_failure: Option<String>,
    intakes: Vec<Intake>,
    #[cfg(target_os = "linux")]
    own_samples: Option<own_samples::OwnSamples>,
    owners: BTreeMap<ConnectionId, Owner>,
    /// The last bytes for connections whose owner has gone.
    farewells: BTreeMap<ConnectionId, Vec<u8>>,
    openflow: Arc<Layout>,
    expected: ExpectedSwitches,
    /// By name, the policies of switches that have gone, with what they have learnt.
    departed: BTreeMap<String, Box<dyn Policy>>,
    state_file: Option<StateFile>,
    /// While only routers can fill the table and have not finished: when to stop waiting for them.
    partial_until: Option<Timestamp>,
    started: Timestamp,
    next_host_check: Timestamp,
    refusal_log: Throttle,
    threads: Threads,
}

impl Agent {
    /// The waker of `slicer` is woken when [`Self::resume`] is due, also from other threads.
    fn new(setup: &Arc<Setup>, mut rib: Rib, slicer: Slicer, now: Timestamp) -> io::Result<Self> {
        let (config, threads) = (&setup.config, &Threads::new(slicer.waker.clone()));
        let feeds = setup.feeds.iter().map(|spec| (spec.open)(&mut rib, threads, now));
        let feeds = feeds.enumerate().collect();
        let alpha = config.cache.alpha().fixed();
        let intakes =
            config.sample_sockets().map(|(name, _, it)| Intake::new(name, it, alpha, now));
        let mut routing = Routing::new(rib, config, slicer);
        routing.list_hold = ListHold::new(setup);
        let mut agent = Self {
            setup: setup.clone(),
            expected: ExpectedSwitches::new(config, &routing),
            routing,
            files: FileFeed::new(setup.files.clone(), threads),
            feeds,
            roster: Roster::of(setup),
            reload_failure: None,
            intakes: intakes.collect(),
            #[cfg(target_os = "linux")]
            own_samples: (config.sampler.as_ref())
                .map(|section| own_samples::OwnSamples::start(section.get_ref(), threads, now))
                .transpose()?,
            owners: BTreeMap::new(),
            farewells: BTreeMap::new(),
            departed: BTreeMap::new(),
            openflow: Arc::new(Layout::new(config)),
            partial_until: setup.patience().map(|wait| now + wait),
            state_file: config
                .cache
                .state_file
                .as_ref()
                .map(|path| StateFile::open(path, threads, now)),
            started: now,
            next_host_check: now,
            refusal_log: Throttle::default(),
            threads: threads.clone(),
        };
        let with = Opening { threads, bound: &setup.bound_addresses(), now };
        for (index, TargetSpec { member, open, .. }) in setup.targets.iter().enumerate() {
            agent.add(Member::of(MemberId::Configured(index), open(member, &with)?, &member.cache));
        }
        agent.routing.poll(now);
        Ok(agent)
    }

    /// For a configuration with no `[kernel]`, and no thread to be woken by.
    #[cfg(any(test, feature = "fuzzing"))]
    fn offline(setup: &Arc<Setup>, rib: Rib, now: Timestamp) -> Self {
        let slicer = Slicer { length: None, waker: std::task::Waker::noop().clone() };
        Self::new(setup, rib, slicer, now).expect("only the kernel can fail to open")
    }

    fn add(&mut self, mut member: Member) {
        if self.partial_until.is_none() {
            member.driver.trust_table();
        }
        let (Ok(place) | Err(place)) = self.routing.place(member.device.id);
        self.routing.site.insert(place, member, None);
        self.welcome(place);
    }

    /// Seats the member at `place` and tells it of its past, if it has said who it is.
    fn welcome(&mut self, place: usize) {
        let site = &mut self.routing.site;
        let Profile { name, seat, .. } = site.members[place].device.target.profile();
        let Some(name) = name.map(String::from) else { return };
        let mut former = self.departed.remove(&name);
        // Two caches must never write to one switch.
        for older in site.members.iter_mut().filter(|member| member.device.name == name) {
            former = older.driver.retire().or(former);
            let endpoint = older.device.target.endpoint();
            endpoint
                .into_iter()
                .for_each(|endpoint| endpoint.close("the switch has connected again"));
        }
        let member = &mut site.members[place];
        if matches!(member.device.id, MemberId::Connected(_)) {
            self.expected.add(name.clone());
        }
        (member.device.name, member.driver.former) = (name, former);
        self.state_file.iter().for_each(|file| file.advise(member));
        site.seat(place, seat);
    }

    /// The answer to being woken, once the sockets have had their turn.
    fn resume(&mut self, now: Timestamp) {
        self.routing.yielding = Yielding::default();
        self.poll(now);
    }

    /// Lets every feed and target act on what has happened.
    fn poll(&mut self, now: Timestamp) {
        self.routing.tick_members(now);
        self.files.poll(&mut self.routing);
        self.feeds.values_mut().for_each(|feed| feed.poll(&mut self.routing, now));
        #[cfg(target_os = "linux")]
        self.own_samples.iter_mut().for_each(|own| own.poll(&mut self.routing, now));
        self.routing.catch_up();
        self.check_table(now);
        if self.partial_until.is_none() {
            let Routing { rib, site, list_hold, .. } = &mut self.routing;
            list_hold.review(rib, &mut site.members, now);
        }
        self.routing.poll(now);
    }

    /// `intake` is the socket's place among those for samples. [`Self::poll`] must follow.
    fn datagram(&mut self, intake: usize, sender: SocketAddr, bytes: &[u8], now: Timestamp) {
        self.routing.samples(
            sender.ip().to_canonical(),
            self.intakes[intake].take(sender, bytes, now),
            now,
        );
    }

    /// Runs the timers. It is due several times a second.
    fn tick(&mut self, now: Timestamp) {
        self.routing.request_tick();
        self.intakes.iter_mut().for_each(Intake::check_settings);
        self.state_file.iter_mut().for_each(|file| file.tick(&self.routing, now));
        if now >= self.next_host_check {
            self.next_host_check = now + HOST_CHECK_INTERVAL;
            self.routing.forget_silent_hosts();
        }
        self.resume(now);
    }

    fn check_table(&mut self, now: Timestamp) {
        let Some(deadline) = self.partial_until else { return };
        let routes = self.routing.table().len();
        if self.routing.rib.is_complete() {
            info!(routes, "the table is complete");
        } else if now >= deadline && !self.routing.rib.is_completing() {
            warn!(routes, "not every feed is complete in time; going on with those that are");
        } else {
            return;
        }
        self.partial_until = None;
        self.routing.site.members.iter_mut().for_each(|member| member.driver.trust_table());
    }

    /// Closes every connection, and removes no entry.
    fn shut_down(&mut self, now: Timestamp) {
        self.state_file.iter_mut().for_each(|file| file.close(&self.routing));
        for member in self.routing.site.members.iter_mut() {
            member.ask(self.routing.rib.table(), Task::ShutDown, now);
        }
        self.endpoints().for_each(|(_, endpoint)| endpoint.close("the agent is stopping"));
    }

    fn status(&self, now: Timestamp) -> Status {
        let (table, Site { members, pool, .. }) = (self.routing.table(), &self.routing.site);
        let mut status = Status {
            version: env!("CARGO_PKG_VERSION").into(),
            uptime_seconds: now.since(self.started).as_secs(),
            routes: table.len(),
            table_complete: self.partial_until.is_none() && !self.routing.rib.is_loading(),
            problems: self.threads.problems(),
            samples: self.intakes.iter().map(|intake| intake.status(now)).collect(),
            ..Status::default()
        };
        self.routing.present().for_each(|member| member.report(table, &mut status, now));
        // A reload may have added capacities to watch between the others.
        status.switches.sort_by_key(|switch| (switch.target == "watch").then_some(switch.capacity));
        status.problems.extend(self.reload_failure.clone());
        status.problems.extend(self.expected.problems(&self.routing));
        status.problems.extend(health::next_hop_self(&self.setup, table));
        status.problems.extend(self.intakes.iter().filter_map(|intake| intake.problem(now)));
        #[cfg(target_os = "linux")]
        self.own_samples.iter().for_each(|own| own.report(&mut status, now));
        pool.iter().for_each(|pool| fabric::report(pool, members, &mut status));
        status.problems.extend(self.routing.exporters.problem(now));
        self.feeds.values().for_each(|feed| feed.report(&self.routing.rib, &mut status, now));
        if self.partial_until.is_none() {
            status.problems.extend(health::no_feed(&self.setup, &self.routing.rib));
        }
        let configured =
            || self.setup.config.neighbors().map(|(_, neighbor)| neighbor.address.to_canonical());
        status.peers.sort_by_cached_key(|peer| {
            configured().position(|address| address == peer.session.address)
        });
        status
    }

    /// Completes the [`Self::status`] of a switch. This part takes a pass over its counts.
    fn add_most_missed(&self, status: &mut SwitchStatus) {
        let member = self.routing.present().find(|member| member.device.name == status.name);
        status.most_missed =
            member.map(|it| it.most_missed(self.routing.table())).unwrap_or_default();
    }

    fn explain(&self, address: IpAddr) -> Explanation {
        let table = self.routing.table();
        let route = table.lookup(address).map(|route| RouteStatus {
            prefix: table.prefix(route).to_string(),
            next_hop: table
                .current_next_hop(route)
                .filter(|&it| *it != NextHop::Rejected)
                .map(NextHop::spelled),
            routes_inside: table.subtree_size(route) - 1,
        });
        let switches = self.routing.present().map(|member| {
            let Site { members, pool, .. } = &self.routing.site;
            let way = pool
                .as_ref()
                .zip(member.seat)
                .map(|(pool, first)| fabric::way(pool, members, first, address));
            SwitchExplanation { way: way.unwrap_or_default(), ..member.explain(table, address) }
        });
        Explanation { address, route, switches: switches.collect() }
    }
}
