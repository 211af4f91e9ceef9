//! An OpenFlow 1.3 switch, from its handshake to the end of its connection.
//!
//! | module | job |
//! |---|---|
//! | [`channel`] | the connection's bytes, queues and keepalives |
//! | [`messages`], [`packets`], [`errors`] | what the switch's messages mean |
//! | [`layout`] | which entries the agent owns, and what they look like |
//! | [`mirror`] | turns writes into flow-mods and group-mods |
//! | [`pipeline`] | sends those so that a refusal never leaves a cover without what is inside it |
//! | [`survey`] | reads the switch back |
//! | [`refusals`] | what the agent does without |
//! | [`lease`] | which agent is master |
//! | [`fallback`] | where misses go while none is |
//! | [`polling`] | reads the entries' counters |

mod channel;
mod errors;
mod fallback;
mod layout;
mod lease;
mod messages;
mod mirror;
mod packets;
mod pipeline;
mod polling;
mod refusals;
mod report;
mod survey;

use std::cell::LazyCell;
use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::time::Duration;

pub use layout::Layout;
use tracing::{info, warn};

use self::channel::{Channel, Inbox, PATIENCE};
use self::fallback::Fallback;
use self::lease::Lease;
use self::mirror::Mirror;
use self::refusals::Refusals;
use self::survey::Survey;
use super::{Event, NextHops, Profile, Report, Target, Task, Unreachable, View};
use crate::config::{Config, DatapathId, MemberSpec};
use crate::net::{ConnectionId, Endpoint, Ends, Socket, Throttle};
use crate::site::{Linked, SwitchKind};
use crate::status::SwitchExplanation;
use crate::switch::{Action, Counters, Entry, LinkId, Write};
use crate::table::{Family, NextHop, Prefix, Table, Timestamp};
use crate::target::router::Neighbors;
use crate::wire::openflow::{Command, Failure, Request};

const GROUP_SWEEP_INTERVAL: Duration = Duration::from_secs(60);
/// Longer than from one renewal to the next.
const LEASE_REFUSAL_SHOWN: Duration = Duration::from_secs(2);

pub struct Datapath {
    layout: Arc<Layout>,
    remote: SocketAddr,
    /// `None` until the switch has said who it is.
    id: Option<DatapathId>,
    name: String,
    inbox: Inbox,
    channel: Channel,
    lease: Lease,
    lease_refusal: Option<(Timestamp, Failure)>,
    fallback: Fallback,
    /// Whether the driver waits for a reading, which only the master makes.
    is_asked: bool,
    /// From the start of a reading until the driver has heard of its result.
    survey: Option<Survey>,
    /// Whether the switch has confirmed all that followed from reading it.
    is_settled: bool,
    /// The changes that the pipeline had taken at the last [`Task::Barrier`].
    awaited: u64,
    next_sweep: Timestamp,
    meter: Option<u32>,
    /// The transaction ids of the meter-mods.
    meter_xids: [Option<u32>; 2],
    mirror: Mirror,
    neighbors: Neighbors,
    events: VecDeque<Event>,
    /// Those that the driver cannot know: `shed`, `unresolved` and `discarded`.
    counters: Counters,
    log: Throttle,
}

impl Datapath {
    pub fn new(layout: &Arc<Layout>, Ends { local, remote }: Ends, now: Timestamp) -> Self {
        let meter = layout.config.max_misses_per_second.map(|_| layout.config.meter.get());
        Self {
            layout: layout.clone(),
            remote,
            id: None,
            name: String::new(),
            inbox: Inbox::default(),
            channel: Channel::new(now),
            lease: Lease::new(layout.owner, local),
            lease_refusal: None,
            fallback: Fallback::default(),
            is_asked: false,
            survey: None,
            is_settled: false,
            awaited: 0,
            next_sweep: now,
            meter,
            meter_xids: [None; 2],
            mirror: Mirror::new(layout.clone(), meter, Refusals::default()),
            neighbors: Neighbors::new(0, layout.gateways.clone()),
            events: VecDeque::new(),
            counters: Counters::default(),
            log: Throttle::default(),
        }
    }

    fn start_survey(&mut self, now: Timestamp) {
        let channel = &mut self.channel;
        if let Some((id, rate)) = self.meter.zip(self.layout.config.max_misses_per_second) {
            // Deleting the meter would delete table-miss, so it is added in case it is missing.
            self.meter_xids = [Command::Add, Command::Modify].map(|command| {
                channel.send(&Request::Barrier);
                Some(channel.send(&Request::Meter { command, id, packets_per_second: rate.get() }))
            });
        }
        self.survey = Some(Survey::start(&self.layout, channel, now));
    }

    /// Drops all that is under way, and has the driver start again.
    fn reset(&mut self) {
        self.events.retain(|event| !matches!(event, Event::Found(..)));
        self.events.push_back(Event::Reset);
        self.survey = None;
        self.stop();
    }

    fn configure(&mut self, config: &Config, member: &MemberSpec, view: View<'_>) {
        let Some(id) = self.id else {
            self.layout = Arc::new(Layout::new(config));
            return self.stop();
        };
        self.layout = Arc::new(Layout::of(config, member, &self.layout.gateways.hops));
        if let Err(reason) = self.layout.admit(id) {
            return self.channel.close(&reason);
        }
        self.neighbors.set_gateways(self.layout.gateways.clone());
        self.mirror.set_layout(
            self.layout.clone(),
            (view.entries, view.table),
            &mut self.neighbors,
        );
    }

    fn is_present(&self) -> bool {
        self.id.is_some() && self.channel.is_open()
    }

    fn stop(&mut self) {
        let refusals = std::mem::take(&mut self.mirror.refusals);
        self.mirror = Mirror::new(self.layout.clone(), self.meter, refusals);
        self.is_settled = false;
    }

    fn flush(&mut self, view: View<'_>, now: Timestamp) {
        if self.lease.is_held() && std::mem::take(&mut self.is_asked) {
            self.start_survey(now);
        }
        if self.lease.is_held() {
            let Self { layout, meter, neighbors, channel, .. } = self;
            self.fallback.renew_if_due((layout, *meter), neighbors, channel, now);
        }
        // No cache has started on it, but misses must reach the agent meanwhile.
        if self.survey.take_if(|survey| survey.is_done()).is_some() {
            self.mirror.add_fixed_entries();
        }
        if std::mem::take(&mut self.neighbors.has_turned) {
            return self.events.push_back(Event::Reachability);
        }
        let Some(entries) = view.entries else { return };
        if std::mem::take(&mut self.neighbors.has_moved) {
            self.mirror.refresh(entries, view.table, &mut self.neighbors);
        }
        if self.is_settled && self.mirror.polling.is_due() {
            let expected = self.mirror.expected_entries(entries);
            self.mirror.polling.start(self.layout.owner, expected, &mut self.channel, now);
        }
    }

    fn tick(&mut self, view: View<'_>, now: Timestamp) {
        self.channel.tick(self.id.is_some(), now);
        self.mirror.pipeline.tick(now);
        let delay = match &self.survey {
            Some(survey) => now.since(survey.started),
            None => self.mirror.pipeline.delay(now).max(self.mirror.polling.delay(now)),
        };
        if delay.max(self.lease.delay(now)) >= PATIENCE {
            self.channel.close("it does not answer");
        }
        if !self.is_present() {
            return;
        }
        self.lease.tick(&mut self.channel, now);
        self.lease_refusal.take_if(|(time, _)| now.since(*time) >= LEASE_REFUSAL_SHOWN);
        if self.mirror.refusals.expire(now) {
            return self.reset();
        }
        let in_use = LazyCell::new(|| self.mirror.gateways_in_use());
        let fallback = self.layout.fallback.map(|(_, gateway)| gateway);
        let is_in_use = |gateway| fallback == Some(gateway) || in_use.contains(&gateway);
        self.neighbors.tick(view.table, is_in_use, &mut self.channel, now);
        drop(in_use);
        if let Some(entries) = view.entries.filter(|_| now >= self.next_sweep) {
            self.next_sweep = now + GROUP_SWEEP_INTERVAL;
            self.mirror.delete_unused_groups(entries, view.table);
        }
    }
}

impl Target for Datapath {
    #[inline]
    fn profile(&self) -> Profile<'_> {
        Profile {
            name: self.is_present().then_some(&self.name),
            seat: self.layout.member.as_ref().map(|&(seat, _)| seat),
            pending_writes: self.mirror.pipeline.len(),
            linked: Some(self),
            next_hops: Some(self),
            ..Profile::new("", SwitchKind::OpenFlow)
        }
    }

    fn write(&mut self, writes: &[Write], table: &Table) {
        self.mirror.follow(writes, table, &mut self.neighbors);
    }

    fn handle(&mut self, task: Task<'_>, now: Timestamp) {
        match task {
            Task::ReadBack => self.is_asked = true,
            Task::Start(evictions) => {
                if let Some(survey) = self.survey.take() {
                    self.mirror.adopt(&survey, evictions, &mut self.neighbors);
                    self.next_sweep = survey.started + GROUP_SWEEP_INTERVAL;
                }
            }
            Task::Barrier => self.awaited = self.mirror.pipeline.pushed,
            Task::Stop => self.stop(),
            Task::Configure(config, member, _, view) => self.configure(config, member, view),
            Task::PollCounters => self.mirror.polling.is_asked = true,
            Task::Tick(view) => self.tick(view, now),
            Task::Flush(view) => self.flush(view, now),
            Task::Receive(_, bytes, view) => {
                self.channel.heard(now);
                let mut inbox = std::mem::take(&mut self.inbox);
                let outcome =
                    inbox.deliver(bytes, |header, body| self.message(header, body, view, now));
                outcome.unwrap_or_else(|reason| self.channel.close(reason));
                self.inbox = inbox;
            }
            Task::ShutDown(_) if self.is_present() && self.lease.is_held() => {
                self.lease.release(&mut self.channel);
                Fallback::release(&self.layout, &mut self.channel);
                let fate =
                    self.layout.fallback.map_or("are lost", |_| "go to the fallback next hop");
                info!(
                    switch = self.name,
                    "the entries stay; misses {fate} until an agent takes over"
                );
            }
            Task::ShutDown(_) | Task::Reconsider(_) => {}
        }
    }

    fn next_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn does(&mut self, prefix: Prefix, action: Action, table: &Table) -> bool {
        let found =
            self.survey.as_ref().and_then(|survey| Some((survey, survey.entries.get(&prefix)?)));
        found.is_some_and(|(survey, flow)| {
            self.mirror.does(survey, flow, Entry::new(prefix, action), table)
        })
    }

    fn report(&self, view: View<'_>, report: &mut Report, now: Timestamp) {
        let oldest = self.mirror.pipeline.oldest(now).max(self.lease.oldest(now));
        report.switch.oldest_write_seconds = oldest.as_secs();
        self.complete_status(view, &mut report.switch);
        report.problems.extend(self.problems());
        report
            .problems
            .extend(self.fallback.problem(&self.layout, now).filter(|_| self.lease.is_held()));
    }

    fn explain(&self, view: View<'_>, address: IpAddr) -> SwitchExplanation {
        self.explanation(view, address)
    }

    fn endpoint(&mut self) -> Option<&mut dyn Endpoint> {
        Some(self)
    }
}

impl NextHops for Datapath {
    #[inline]
    fn unreachable(&self, _: Family, next_hop: Option<&NextHop>) -> Option<Unreachable> {
        let gateways = &self.layout.gateways;
        if let Some(gateway) = gateways.of(next_hop) {
            return self.neighbors.is_dead(gateway).then_some(Unreachable::Dead);
        }
        match &gateways.all(next_hop)[..] {
            [] if next_hop == Some(&NextHop::Connected) || gateways.discards(next_hop) => None,
            [] => Some(Unreachable::Unusable),
            all => all.iter().all(|&it| self.neighbors.is_dead(it)).then_some(Unreachable::Dead),
        }
    }

    fn reaches(&self, host: IpAddr) -> bool {
        let gateway = self.layout.gateways.of(Some(&NextHop::Address(host)));
        gateway.and_then(|gateway| self.neighbors.egress(gateway)).is_some()
    }
}

impl Linked for Datapath {
    fn is_ready(&self) -> bool {
        self.is_settled && self.lease.is_held()
    }

    fn is_confirmed(&self, _: Timestamp) -> bool {
        self.mirror.pipeline.has_confirmed(self.awaited)
    }

    fn is_link_up(&self, link: LinkId) -> bool {
        self.layout.gateways.of_link(link).is_some_and(|it| !self.neighbors.is_dead(it))
    }

    fn is_cut_off(&self, next_hop: &NextHop) -> bool {
        let gateways = &self.layout.gateways;
        gateways.of(Some(next_hop)).is_some_and(|it| !self.neighbors.ports.is_up(gateways.port(it)))
    }
}

impl Endpoint for Datapath {
    fn is_in_session(&self, _: ConnectionId) -> bool {
        self.is_present()
    }

    fn has_output(&self, _: ConnectionId) -> bool {
        self.channel.has_output() || self.mirror.pipeline.can_send()
    }

    fn take_output(&mut self, _: ConnectionId, out: &mut Vec<u8>, now: Timestamp) -> Socket {
        if self.channel.is_open() {
            self.mirror.pipeline.send(&mut self.channel, now);
        }
        self.channel.take_output(out)
    }

    fn disconnected(&mut self, _: ConnectionId, reason: &str, now: Timestamp) {
        let reason = self.channel.closed_because().unwrap_or(reason);
        if let Some(id) = self.id {
            warn!(switch = %id, reason, "switch disconnected");
        } else if let Ok(mut log) = self.layout.refusal_log.lock()
            && let Some(suppressed) = log.admit_distinct(reason, now)
        {
            warn!(remote = %self.remote, reason, suppressed, "OpenFlow connection refused");
        }
    }

    fn close(&mut self, reason: &str) {
        self.channel.close(reason);
    }
}
