//! Targets are where entries go. Each is one file or folder behind [`Target`].
//!
//! A target is a device: it reads back what it holds, takes ordered writes, and reports what
//! happens to it. It knows no policy, and leaves recovery to its cache's driver.

pub mod bgp;
mod command;
pub mod file;
pub mod fpm;
#[cfg(target_os = "linux")]
pub mod kernel;
pub mod openflow;
mod router;
pub mod routes;
pub mod watch;

use std::io;
use std::net::IpAddr;
use std::ops::Range;

use fixedbitset::FixedBitSet;

use crate::config::{Config, MemberSpec, Neighbor};
pub use crate::export::Unreachable;
use crate::export::{Abilities, Reach};
use crate::net::{ConnectionId, Endpoint};
use crate::site::{Linked, SwitchKind};
use crate::status::{PeerStatus, SwitchExplanation, SwitchStatus};
use crate::switch::{Action, Switch, Write};
use crate::table::{Family, NextHop, Prefix, Table, Timestamp};
use crate::worker::Threads;

/// What the daemon lends a target as it opens it.
pub struct Opening<'a> {
    pub threads: &'a Threads,
    /// The addresses at which routers and switches reach the agent. An unspecified one stands for all.
    pub bound: &'a [IpAddr],
    pub now: Timestamp,
}

type Open = dyn Fn(&MemberSpec, &Opening<'_>) -> io::Result<Box<dyn Target>> + Send + Sync;

/// A target that the configuration asks for, and what the daemon must know before it opens it.
pub struct TargetSpec {
    /// Tells it from the other specs.
    pub name: String,
    /// For a BGP neighbour.
    pub neighbor: Option<Neighbor>,
    pub member: MemberSpec,
    pub exporter: Option<Exporter>,
    pub open: Box<Open>,
}

impl TargetSpec {
    pub fn new<T: Target + 'static>(
        name: String,
        member: MemberSpec,
        open: impl Fn(&MemberSpec, &Opening<'_>) -> io::Result<T> + Send + Sync + 'static,
    ) -> Self {
        let open: Box<Open> = Box::new(move |member, with| Ok(Box::new(open(member, with)?)));
        Self { name, neighbor: None, member, exporter: None, open }
    }

    /// Whether the target of the one can go on as that of the other.
    pub fn is_same(&self, other: &Self) -> bool {
        (&self.name, &self.neighbor) == (&other.name, &other.neighbor)
    }
}

/// What a target that takes routes can express, as far as its section tells.
pub struct Exporter {
    pub name: String,
    pub abilities: Abilities,
    /// Its section, and what an error there calls it.
    pub section: (Range<usize>, &'static str),
}

/// What a target may look at.
#[derive(Clone, Copy)]
pub struct View<'a> {
    pub table: &'a Table,
    /// The entries after all writes so far. `None` while no cache runs.
    pub entries: Option<&'a Switch>,
    /// By their indices, the routes that are pinned and have room.
    pub pinned: Option<&'a FixedBitSet>,
}

impl View<'_> {
    pub fn is_pinned(self, prefix: Prefix) -> bool {
        let route = self.table.longest_cover(prefix);
        self.pinned.zip(route).is_some_and(|(pinned, route)| pinned.contains(route.index()))
    }
}

/// What a target reports.
pub enum Event {
    /// The answer to [`Task::ReadBack`]: the prefixes that it holds, and its slots if it knows.
    Found(Vec<Prefix>, Option<usize>),
    /// It has refused a write, for this reason. If it was full, it gives the slots that it had.
    Refused(String, Option<usize>),
    /// Something else has changed its entries.
    Diverged,
    /// It is to be read back, for a reason that it has logged itself.
    Reset,
    /// A next hop may have died or come back.
    Reachability,
    /// An own route for this prefix has come or gone, or changed whether it leads to the miss path.
    OwnRoute(Prefix),
    /// It has lost all entries, and puts them back by itself.
    Emptied,
    /// What [`Target::held`] gives is in force from now on. A target that ever says so says it
    /// before its cache starts, and its writes take effect in no other way.
    Loaded,
    /// A packet has missed.
    Miss(IpAddr),
    /// The answer to [`Task::PollCounters`]: the packets that each entry has matched since the
    /// last one, and how many of them all did not miss.
    Counters(Vec<(Prefix, u64)>, u64),
    /// A packet has gone to this host on a connected network.
    HostReached(IpAddr),
}

/// What a target is asked to do, beside taking writes.
pub enum Task<'a> {
    /// Begins to read what it holds. [`Event::Found`] follows.
    ReadBack,
    /// A cache starts on the entries that were found, less these evictions.
    Start(&'a [Write]),
    /// The table has changed at this prefix, which lies inside an own route. That can change which
    /// entries the own route overrules.
    Reconsider(Prefix),
    /// Begins to wait for the writes so far to take effect.
    Barrier,
    /// The cache is gone. Drops the writes that have not gone out.
    Stop,
    /// For [`SwitchKind::OpenFlow`]: begins to read its counters. [`Event::Counters`] follows.
    PollCounters,
    /// Runs its slower timers. This comes several times a second.
    Tick(View<'a>),
    /// Sends what is due. This comes once all events have been taken, whenever anything happens.
    Flush(View<'a>),
    /// Takes any part of the stream of one of its endpoint's connections.
    Receive(ConnectionId, &'a [u8], View<'a>),
    /// Takes those of its keys that can change while it runs.
    Configure(&'a Config, &'a MemberSpec, &'a Opening<'a>, View<'a>),
    /// The agent stops, or the target is no longer configured. The target logs what becomes of its entries, and may wait for the device.
    ShutDown(View<'a>),
}

/// What a target is, and what it can do at present.
pub struct Profile<'a> {
    /// Unique among the targets. `None` for a device that has not yet said who it is, or whose
    /// connection is closing.
    pub name: Option<&'a str>,
    pub kind: SwitchKind,
    pub abilities: &'a Abilities,
    /// Its place among the `[[switch]]` sections.
    pub seat: Option<usize>,
    /// Whether it still holds the entries of the last run, though it cannot be read back.
    pub keeps_unread_entries: bool,
    /// The writes that the device has not confirmed yet.
    pub pending_writes: usize,
    pub linked: Option<&'a dyn Linked>,
    pub next_hops: Option<&'a dyn NextHops>,
    /// For a target that takes routes, while it does.
    pub reach: Option<&'a Reach>,
}

impl<'a> Profile<'a> {
    /// That of a device which can express anything, and is in no fabric.
    pub fn new(name: &'a str, kind: SwitchKind) -> Self {
        Self {
            name: Some(name),
            kind,
            abilities: &Abilities::ALL,
            seat: None,
            keeps_unread_entries: false,
            pending_writes: 0,
            linked: None,
            next_hops: None,
            reach: None,
        }
    }
}

/// What a target adds to the status.
pub struct Report {
    pub switch: SwitchStatus,
    /// For `/healthz`. Each follows the target's name, as in "has no room".
    pub problems: Vec<String>,
    pub peer: Option<PeerStatus>,
}

/// One device. No call may block: slow work goes to a thread, which wakes the agent.
///
/// Writes are made in their order, and only on [`Task::Flush`] or the endpoint's `take_output`.
/// No write is made before an earlier one that overlaps it has taken effect.
pub trait Target: Send {
    fn profile(&self) -> Profile<'_>;

    fn write(&mut self, writes: &[Write], table: &Table);

    fn handle(&mut self, task: Task<'_>, now: Timestamp);

    fn next_event(&mut self) -> Option<Event>;

    /// Whether the entry that was found for the prefix carries out the action.
    fn does(&mut self, _: Prefix, _: Action, _: &Table) -> bool {
        false
    }

    /// The entries that sampled packets have met, if they can differ from those of its cache.
    fn held(&mut self) -> Option<&mut Switch> {
        None
    }

    /// Completes the report that its driver gives.
    fn report(&self, _: View<'_>, _: &mut Report, _: Timestamp) {}

    /// Says how it forwards `address`. Where it gives no reason for a miss, the policy does.
    fn explain(&self, view: View<'_>, address: IpAddr) -> SwitchExplanation {
        explain(view, address, |chosen| chosen)
    }

    fn endpoint(&mut self) -> Option<&mut dyn Endpoint> {
        None
    }
}

/// A target that can tell which next hops it reaches.
pub trait NextHops {
    /// Why packets of `family` cannot be sent to `next_hop`. The target must make an entry that leads
    /// there miss, and never follow its cover.
    fn unreachable(&self, family: Family, next_hop: Option<&NextHop>) -> Option<Unreachable>;

    /// Whether it knows the MAC address of `host`.
    fn reaches(&self, _host: IpAddr) -> bool {
        false
    }
}

impl NextHops for Reach {
    fn unreachable(&self, family: Family, next_hop: Option<&NextHop>) -> Option<Unreachable> {
        self.unreachable(family, next_hop)
    }
}

/// `held` gives the route that forwards `address` in the device, given the one that was chosen.
fn explain(
    view: View<'_>,
    address: IpAddr,
    held: impl FnOnce(Option<Prefix>) -> Option<Prefix>,
) -> SwitchExplanation {
    let chosen = view.entries.and_then(|entries| entries.matching(address));
    let chosen =
        chosen.filter(|entry| matches!(entry.action, Action::Forward(_))).map(|entry| entry.prefix);
    let entry = held(chosen);
    let reason = match view.table.lookup(address) {
        _ if entry.is_some() || view.entries.is_none() => None,
        None => Some("it has no route"),
        Some(_) => chosen.and(Some("it is chosen, but the target has not taken it")),
    };
    SwitchExplanation {
        cached: entry.is_some(),
        entry: entry.map(|prefix| prefix.to_string()),
        forwarding: entry.map_or("by the default route", |_| "by its own route").into(),
        reason: reason.map(String::from),
        ..SwitchExplanation::default()
    }
}
