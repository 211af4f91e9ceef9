//! What the targets share that take entries as routes and learn of traffic from flow samples.
//!
//! A [`Transport`] asks for the changes when it is ready for them. So a slow one skips states of
//! the cache, and nothing queues up.

mod barrier;
mod echoes;
mod loaded;
mod own_addresses;
mod own_table;

use std::collections::VecDeque;
use std::io;
use std::net::IpAddr;
use std::time::Duration;

use tracing::{error, info};

use self::barrier::Barrier;
pub use self::echoes::Echo;
use self::echoes::Echoes;
pub use self::loaded::Loaded;
use self::own_addresses::OwnAddresses;
use self::own_table::OwnReader;
pub use self::own_table::OwnTable;
use super::{Event, Exporter, Opening, Profile, Report, Target, TargetSpec, Task, View, explain};
use crate::config::{self, MemberSpec};
use crate::export::{Abilities, Change, RibOut, Route};
use crate::net::Endpoint;
use crate::site::{Linked, SwitchKind};
use crate::status::{SwitchExplanation, SwitchState};
use crate::switch::{Action, Counters, LinkId, Switch, Write};
use crate::table::{Family, NextHop, Prefix, Table, Timestamp};

/// Carries routes to a device.
pub trait Transport: Send {
    /// The `target` of its status.
    const KIND: &str;
    /// What becomes of its routes when the agent stops.
    const ON_STOP: &str;
    /// Whether it can be read back, and answers [`Task::ReadBack`] itself.
    const IS_READABLE: bool = false;
    const KEEPS_UNREAD_ENTRIES: bool = false;
    /// Whether it takes routes only once it has called [`Exports::connect`].
    const CONNECTS: bool = false;
    /// What the device gets to put a route to use, unless `write_delay` is longer.
    const LEAST_DELAY: Duration = Duration::from_secs(1);

    /// Whether its routes are for this machine.
    fn is_local(&self) -> bool {
        false
    }

    fn echo(&self) -> Echo {
        Echo::AnyChange
    }

    /// Where its own routes are, if they are in this machine's kernel.
    fn own_table(&self) -> Option<OwnTable> {
        None
    }

    fn handle(&mut self, task: Task<'_>, exports: &mut Exports, now: Timestamp);

    /// Hands over what it has learnt since the last call, before anything is written.
    fn hear(&mut self, _: &mut Exports) {}

    /// Whether all that it has taken has gone out.
    fn is_drained(&self) -> bool {
        true
    }

    /// How long the device has had the oldest change that it has not confirmed.
    fn oldest_write(&self, now: Timestamp) -> Duration;

    fn report(&self, _: &mut Report, _: Timestamp) {}

    fn endpoint(&mut self) -> Option<&mut dyn Endpoint> {
        None
    }
}

/// The routes that the device holds, and what there is to report of it.
#[derive(Default)]
pub struct Exports {
    pub name: String,
    config: config::Cache,
    links: Vec<(LinkId, IpAddr)>,
    /// `None` while the device takes no routes.
    pub rib_out: Option<RibOut>,
    /// For a device that says when it has taken the routes of `rib_out`.
    pub loaded: Option<Loaded>,
    /// Whether it has been given its first routes since it connected.
    has_started: bool,
    failure: Option<String>,
    own_addresses: OwnAddresses,
    /// Nothing is written until the first reading of the switch's own routes has ended.
    awaits_own: bool,
    own_failure: Option<String>,
    /// Whether an own route has come for a prefix that the device holds.
    pub has_rival: bool,
    echoes: Echoes,
    /// The writes are those that went out.
    pub counters: Counters,
    pub events: VecDeque<Event>,
}

impl Exports {
    /// The device holds no routes, and takes them from now on.
    pub fn connect(&mut self, abilities: Abilities) {
        let capacity = self.config.settings().capacity;
        let mut rib_out = RibOut::new(abilities, &self.config.miss_next_hops, capacity);
        rib_out.reach.links.clone_from(&self.links);
        self.rib_out.insert(rib_out).reach.set_own_addresses(&self.own_addresses.all);
        self.has_started = false;
        self.events.push_back(Event::Emptied);
    }

    /// Sets or removes own routes of the device.
    pub fn set_own(&mut self, routes: Vec<(Prefix, Option<NextHop>)>) {
        for (prefix, next_hop) in routes {
            let Some(rib_out) = &mut self.rib_out else { return };
            if rib_out.set_own(prefix, next_hop) {
                self.has_rival |= rib_out.held.get(prefix).is_some();
                self.events.push_back(Event::OwnRoute(prefix));
            }
        }
    }

    /// What keeps the device from taking routes, or `None` once it works again.
    pub fn set_failure(&mut self, failure: Option<String>) {
        match &failure {
            _ if failure == self.failure => {}
            Some(reason) => error!(switch = self.name, "{reason}"),
            None => info!(switch = self.name, "it takes routes again"),
        }
        self.failure = failure;
    }

    /// The changes to make, in this order, if the cache has moved. They count as made.
    pub fn take_changes(&mut self, view: View<'_>) -> Option<Vec<Change>> {
        let (entries, rib_out) =
            (view.entries?, self.rib_out.as_mut().filter(|it| it.has_changes())?);
        self.has_started = true;
        let changes = rib_out.take_changes(entries, view.table);
        let changes = changes
            .inspect_err(|refusal| error!(switch = self.name, %refusal, "the routes do not fit"));
        for change in changes.iter().flatten() {
            self.echoes.note(change, view.table);
            *match change {
                Change::Add(_) => &mut self.counters.installs,
                Change::Replace(_) => &mut self.counters.rewrites,
                Change::Remove(_) => &mut self.counters.evictions,
            } += 1;
        }
        changes.ok()
    }

    /// The routes that packets meet.
    fn in_force(&self) -> Option<&Switch> {
        let sent = self.rib_out.as_ref().map(|rib_out| &rib_out.held);
        self.loaded.as_ref().map(|loaded| &loaded.certain).or(sent)
    }

    /// All that the device holds, the most specific first. Its changes must have been taken.
    pub fn routes(&self, view: View<'_>) -> Option<Vec<Route>> {
        view.entries.and(self.rib_out.as_ref()).map(|rib_out| rib_out.routes(view.table))
    }
}

struct RouteTarget<T> {
    transport: T,
    exports: Exports,
    own_reader: Option<OwnReader>,
    seat: Option<usize>,
    barrier: Barrier,
    /// What the device holds while it takes no routes.
    nothing: Switch,
}

/// The spec of a target whose transport `open` makes.
pub fn spec<T: Transport + 'static>(
    mut member: MemberSpec,
    exporter: Exporter,
    open: impl Fn(&Opening<'_>) -> io::Result<T> + Send + Sync + 'static,
) -> TargetSpec {
    let (name, abilities) = (exporter.name.clone(), exporter.abilities);
    member.cache.possible_entries = abilities.entries(&member.cache.miss_next_hops);
    let spec = TargetSpec::new(name.clone(), member, move |member, with| {
        let (transport, (seat, own_name)) = (open(with)?, member.seat.clone().unzip());
        let links = member
            .exits
            .iter()
            .flat_map(|exit| exit.addresses.iter().map(|&address| (exit.link, address)));
        let mut exports = Exports {
            name: own_name.unwrap_or(name.clone()),
            config: member.cache.clone(),
            links: links.collect(),
            own_addresses: OwnAddresses::new(with.bound.into(), transport.is_local(), with.threads),
            echoes: Echoes::new(transport.echo()),
            ..Exports::default()
        };
        if !T::CONNECTS {
            exports.connect(abilities);
        }
        let own_reader = transport.own_table().and_then(|own| OwnReader::start(own, with.threads));
        exports.awaits_own = own_reader.is_some();
        let nothing = Switch::new(member.cache.settings().capacity);
        Ok(RouteTarget {
            transport,
            exports,
            own_reader,
            seat,
            barrier: Barrier::default(),
            nothing,
        })
    });
    TargetSpec { exporter: Some(exporter), ..spec }
}

impl<T: Transport> RouteTarget<T> {
    fn own_problem(&self, table: &Table) -> Option<String> {
        if let Some(reason) = &self.exports.own_failure {
            return Some(format!("may misroute, since its own routes cannot be read: {reason}"));
        }
        let rib_out = self.exports.rib_out.as_ref().filter(|_| !self.exports.awaits_own)?;
        self.transport.own_table().filter(|own| own.needs_default)?;
        let mut all = [Family::V4, Family::V6].map(Prefix::all).into_iter();
        let can_miss = |all| table.within(all).nth(rib_out.held.within(all).count()).is_some();
        let all = all.find(|&all| !rib_out.reach.own.has_default(all.family()) && can_miss(all))?;
        Some(format!("has no route for {all}, so misses are dropped; give it a default route"))
    }

    fn advance_barrier(&mut self, now: Timestamp) {
        let has_changes = self.exports.rib_out.as_ref().is_some_and(RibOut::has_changes);
        let delay = self.exports.config.write_delay.max(T::LEAST_DELAY);
        self.barrier.advance((has_changes, self.transport.is_drained()), now + delay);
    }
}

impl<T: Transport> Target for RouteTarget<T> {
    #[inline]
    fn profile(&self) -> Profile<'_> {
        let reach = self.exports.rib_out.as_ref().map(|rib_out| &rib_out.reach);
        Profile {
            abilities: reach.map_or(&Abilities::ALL, |reach| &reach.abilities),
            seat: self.seat,
            keeps_unread_entries: T::KEEPS_UNREAD_ENTRIES,
            linked: Some(self),
            next_hops: reach.map(|reach| reach as _),
            reach,
            ..Profile::new(&self.exports.name, SwitchKind::Routes)
        }
    }

    fn write(&mut self, writes: &[Write], _: &Table) {
        self.exports
            .rib_out
            .iter_mut()
            .for_each(|rib_out| rib_out.touch(writes.iter().map(Write::prefix)));
    }

    fn handle(&mut self, task: Task<'_>, now: Timestamp) {
        let Exports { name, rib_out, own_addresses, awaits_own, echoes, events, .. } =
            &mut self.exports;
        match task {
            Task::ReadBack if !T::IS_READABLE => events.push_back(Event::Found(Vec::new(), None)),
            Task::Start(_) => rib_out.iter_mut().for_each(RibOut::touch_all),
            Task::Reconsider(prefix) => rib_out.iter_mut().for_each(|out| out.touch([prefix])),
            Task::Configure(_, member, with, view) => {
                let miss_next_hops = &member.cache.miss_next_hops;
                rib_out
                    .iter_mut()
                    .for_each(|out| out.set_miss_next_hops(miss_next_hops, view.table));
                own_addresses.rebind(with.bound, self.transport.is_local(), with.threads);
                self.exports.config.clone_from(&member.cache);
            }
            Task::Barrier => self.barrier = Barrier::Raised,
            Task::Tick(_) => {
                own_addresses.tick(now);
                rib_out.iter_mut().for_each(|out| out.reach.set_own_addresses(&own_addresses.all));
            }
            Task::Flush(_) if *awaits_own => {}
            Task::Flush(_) => {
                echoes.set_time(now);
                // A transport that always has more to send is drained only between two flushes.
                self.advance_barrier(now);
                self.transport.handle(task, &mut self.exports, now);
                self.advance_barrier(now);
            }
            Task::ShutDown(_) => {
                info!(switch = name, "{}", T::ON_STOP);
                self.transport.handle(task, &mut self.exports, now);
            }
            _ => self.transport.handle(task, &mut self.exports, now),
        }
    }

    fn next_event(&mut self) -> Option<Event> {
        self.own_reader.iter().for_each(|reader| reader.poll(&mut self.exports));
        self.transport.hear(&mut self.exports);
        if self.exports.awaits_own { None } else { self.exports.events.pop_front() }
    }

    fn does(&mut self, prefix: Prefix, action: Action, table: &Table) -> bool {
        self.exports.rib_out.as_ref().is_some_and(|rib_out| rib_out.does(prefix, action, table))
    }

    fn held(&mut self) -> Option<&mut Switch> {
        let sent = self.exports.rib_out.as_mut().map_or(&mut self.nothing, |out| &mut out.held);
        Some(self.exports.loaded.as_mut().map_or(sent, |loaded| &mut loaded.certain))
    }

    fn report(&self, view: View<'_>, report: &mut Report, now: Timestamp) {
        self.transport.report(report, now);
        let Report { switch: status, problems, .. } = report;
        let Exports { rib_out, has_started, failure, counters: own, .. } = &self.exports;
        let state = match rib_out {
            _ if view.entries.is_none() => status.state,
            None => SwitchState::Disconnected,
            _ if failure.is_some() => SwitchState::Failing,
            _ if !has_started => SwitchState::Reading,
            _ => SwitchState::Running,
        };
        (status.target, status.state) = (T::KIND.into(), state);
        status.oldest_write_seconds = self.transport.oldest_write(now).as_secs();
        status.entries = self.exports.in_force().map_or(0, Switch::len);
        status.counters = Counters { refusals: own.refusals, ..status.counters.with_writes(*own) };
        problems.extend(failure.as_ref().map(|failure| format!("fails: {failure}")));
        problems.extend(self.exports.echoes.problem());
        problems.extend(rib_out.is_none().then(|| "is not connected".into()));
        problems.extend(self.own_problem(view.table));
        // A route that only waits for its feed's table is no fault.
        let next_hop =
            |prefix| view.table.resolve(view.table.next_hop(view.table.longest_cover(prefix)?));
        let is_lasting =
            |&prefix: &Prefix| !matches!(next_hop(prefix), Some(NextHop::Provisional(_)));
        problems.extend(rib_out.iter().flat_map(RibOut::blockers).find(is_lasting).map(|prefix| {
            format!("can take neither {prefix} nor a route to a miss next hop for it, so its covers are left out")
        }));
    }

    fn explain(&self, view: View<'_>, address: IpAddr) -> SwitchExplanation {
        let (rib_out, route) = (self.exports.rib_out.as_ref(), view.table.lookup(address));
        match rib_out.and_then(|out| out.reach.own.winner(Prefix::host(address), route, view.table))
        {
            Some((own, _)) => SwitchExplanation {
                forwarding: "by a route that is not the agent's".into(),
                reason: Some(format!("the switch has a route of its own for {own}")),
                ..SwitchExplanation::default()
            },
            None => {
                let entry = self.exports.in_force().and_then(|routes| routes.matching(address));
                let forwarding = entry.filter(|entry| !entry.action.passes_on());
                explain(view, address, |_| forwarding.map(|entry| entry.prefix))
            }
        }
    }

    fn endpoint(&mut self) -> Option<&mut dyn Endpoint> {
        self.transport.endpoint()
    }
}

impl<T> Linked for RouteTarget<T> {
    fn is_ready(&self) -> bool {
        self.exports.rib_out.is_some()
    }

    fn is_confirmed(&self, now: Timestamp) -> bool {
        self.barrier.is_passed(now)
    }

    fn held(&self) -> Option<&Switch> {
        Some(self.exports.rib_out.as_ref().map_or(&self.nothing, |rib_out| &rib_out.held))
    }
}
